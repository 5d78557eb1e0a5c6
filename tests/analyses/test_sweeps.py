import numpy as np
import pytest
from conftest import at_phases, once_a_run, one_population, reference_network, relative_error

import macroprc as mp
from macroprc.analyses.sweeps.grid import merge_sweep, read_grid, sweep_part

# Its rhythms of two and of one volley in each refractory time coexist over a range of delays.
BISTABLE = one_population(I_ext=3.5, tau_s=3, tau=1.5, J=-20, delay=3.15)


def test_a_sweep_across_the_hopf_line_agrees_with_solves_from_scratch():
    network = one_population()
    sweep = mp.sweep_parameters(
        network, {"J": [5, 8.5, 10, 11.5], "E.tau": {"from": 5, "to": 7, "points": 2}}
    )
    assert sweep["period"].dims == ("J", "E_tau")
    assert {"rhythm", "no rhythm"} == set(sweep["status"].values.ravel())
    for J in sweep["J"].values:
        for tau in sweep["E_tau"].values:
            point, varied = sweep.sel(J=J, E_tau=tau), network.with_parameters({"J": J, "tau": tau})
            if point["status"] == "no rhythm":
                assert "settles" in point["message"].item() and point["period"].isnull()
                with pytest.raises(mp.NoRhythmError):
                    mp.find_cycle(varied)
                continue
            scratch = mp.solve_adjoint(mp.find_cycle(varied))
            assert float(point["period"]) == pytest.approx(float(scratch["period"]), abs=1e-8)
            assert relative_error(at_phases(point["Z_I"]), at_phases(scratch["Z_I"])) < 1e-8
            assert point["prc_type"].item() == 1 + (scratch["Z_I"].min() < 0)


@pytest.mark.parametrize(
    ("name", "parameter", "values"),
    [
        ("excitatory", "J", np.linspace(14, 16, 16)),
        ("excitatory", "tau_s", np.linspace(24.5, 27.5, 16)),  # towards a Hopf point
        ("inhibitory_delay", "delay", np.linspace(4, 4.6, 12)),
    ],
)
def test_each_point_of_a_fine_sweep_is_within_its_estimate(name, parameter, values):
    network = reference_network(name)
    sweep = mp.sweep_parameters(network, {parameter: values})
    for index in range(4, len(values), 2):
        point = sweep.isel({parameter: index})
        cycle = mp.find_cycle(network.with_parameters({parameter: values[index]}), 1e-10)
        truth = mp.solve_adjoint(cycle)
        for curve in ("A", "Z_I", "Z_h"):
            error = relative_error(at_phases(point[curve], 97), at_phases(truth[curve], 97))
            assert error <= point["error_estimate"] <= 1e-8
        modulus = float(cycle["leading_multiplier"])
        assert float(point["leading_multiplier"]) == pytest.approx(
            modulus, abs=0.02 * (1 - modulus) + 1e-3
        )


def test_a_sweep_says_which_errors_it_measured():
    sweep = mp.sweep_parameters(one_population(), {"J": np.linspace(14, 15, 12)})
    measured = sweep["error_measured"].values == 1
    assert measured[0] and not measured.all()
    assert (sweep["error_estimate"].values[~measured] == 1e-8).all()
    assert (sweep["error_estimate"].values[measured] < 1e-8).all()


def in_chunks(network, grid, size):
    grid = read_grid(network, grid)
    count = np.prod([len(axis) for axis in grid.values()])
    return [sweep_part(network, grid, start, start + size) for start in range(0, count, size)]


CUTS = {
    "one seam": ({"delay": np.linspace(2.65, 3.17, 14)}, 12),
    "each point": ({"delay": np.linspace(2.6, 4.4, 7)}, 1),
    "two parameters": ({"J": [-21, -20], "delay": np.linspace(2.6, 4.4, 5)}, 3),
}


@once_a_run
def whole_and_in_chunks(cut):
    parts = in_chunks(BISTABLE, *CUTS[cut])
    return mp.sweep_parameters(BISTABLE, CUTS[cut][0]), parts, merge_sweep(parts)


@pytest.mark.parametrize("cut", CUTS)
def test_a_sweep_does_not_depend_on_where_its_chunks_begin(cut):
    whole, _, joined = whole_and_in_chunks(cut)
    for name in ("status", "branch", "message"):
        assert joined[name].equals(whole[name])
    np.testing.assert_allclose(joined["period"], whole["period"], rtol=1e-9)
    assert relative_error(joined["Z_h"], whole["Z_h"]) < 2e-8


def test_a_chunk_that_began_on_another_rhythm_is_solved_again():
    _, parts, sweep = whole_and_in_chunks("one seam")
    assert parts[1]["period"][0] > 10
    assert sweep["period"].max() < 5.5 and (sweep["branch"] == 1).all()


def test_a_change_of_branch_is_marked():
    sweep = whole_and_in_chunks("each point")[0]
    is_slow = sweep["period"].values > 10
    assert not is_slow[0] and is_slow[-1]
    assert (sweep["branch"].values == 1 + is_slow).all()
    assert np.flatnonzero(sweep["message"].values != "").tolist() == [is_slow.argmax()]


def test_only_the_parts_of_one_whole_sweep_are_joined():
    grid = {"J": [14, 15, 16]}
    parts = in_chunks(one_population(), grid, 1)
    stranger = in_chunks(one_population(tau=4), grid, 2)[1]
    for wrong in (parts[:2], parts[::-1], [*parts, parts[2]], [*parts[:2], stranger]):
        with pytest.raises(mp.NetworkError, match="not the parts of one sweep"):
            merge_sweep(wrong)
