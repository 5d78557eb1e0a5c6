"""The phase model of unlike circuits, against the joined network and against closed forms."""

import numpy as np
import pytest
from conftest import at_phases, once_a_run, one_population
from scipy.special import i0e, i1e

import macroprc as mp
from macroprc.analyses.predictions.noise import locking_values
from macroprc.analyses.predictions.phase_equations import PhaseEquations
from macroprc.numerics import fourier

NETWORKS = {
    "p": one_population(4, -60, 3, T_ref=8, tau_s=5, delay=4),
    "q": one_population(4, -60, 3, T_ref=8.005, tau_s=5, delay=4),
    "r": one_population(4, -60, 3, T_ref=7.99, tau_s=5, delay=4),
    "s": one_population(),
    "t": one_population(2.003),
}


@once_a_run
def solved(name):
    cycle = mp.find_cycle(NETWORKS[name])
    return cycle, mp.solve_adjoint(cycle)


def links(*rows):
    return [
        {"from": f"{ends[0]}.E", "to": f"{ends[1]}.E", "J": J, "delay": d} for ends, J, d in rows
    ]


def cycles(names):
    return {name: solved(name)[0] for name in names}


def model(names, joins, **settings):
    return mp.phase_model({name: solved(name)[1] for name in names}, joins, **settings)


@pytest.mark.parametrize(
    ("names", "joins"),
    [
        ("pq", links(("pq", -1, 1), ("qp", -0.8, 2))),
        ("st", links(("st", 1, 1), ("ts", 0.8, 2))),  # the search's first guess leads to no cycle
        ("pqr", links(("pq", -1.5, 1), ("qr", -0.9, 2), ("rp", -1.2, 4))),
    ],
)
def test_the_locked_phases_are_those_of_the_joined_cycle(names, joins):
    found = model(names, joins)
    (state,) = found["phase_difference"].values[found["stable"].values]
    joined = mp.find_cycle(mp.join_networks({name: NETWORKS[name] for name in names}, joins), 1e-5)
    assert list(joined["population"].values) == [f"{name}.E" for name in names]
    own = [fourier.analyse(each["A"].values)[0, 1] for each in cycles(names).values()]
    leads = np.angle(fourier.analyse(joined["A"].values)[:, 1] / own)
    assert np.abs(fourier.wrap(leads - leads[0] - state)).max() < 0.02
    assert (
        (found["lower"] < found["natural_frequency"])
        & (found["natural_frequency"] < found["upper"])
    ).all()
    run = mp.simulate_joined(cycles(names), joins)
    assert run["locked"].all() and found["locks"] and not found["slip_rate"].any()
    assert np.abs(fourier.wrap(run["phase_difference"][:, -1] - leads + leads[0])).max() < 5e-3


@pytest.mark.parametrize(
    ("names", "joins"),
    [
        ("sp", links(("sp", 0.6, 1), ("ps", -0.2, 2))),
        ("sp", links(("sp", 0.8, 3))),
        ("spq", links(("sp", 1, 1), ("pq", -0.5, 2), ("qs", -0.2, 0))),
    ],
)
def test_slip_rates_are_those_of_a_simulation(names, joins):
    found, run = model(names, joins), mp.simulate_joined(cycles(names), joins, 40_000)
    assert not found["locks"]
    peak = np.abs(found["slip_rate"]).max().item()
    np.testing.assert_allclose(found["slip_rate"], run["slip_rate"], rtol=0.05, atol=1e-3 * peak)
    detuning = (found["natural_frequency"] - found["natural_frequency"][0]) / (2 * np.pi)
    assert np.abs(detuning - run["slip_rate"]).max() > 0.15 * peak


def test_two_copies_lock_as_locked_states_says():
    adjoint = solved("s")[1]
    found = mp.phase_model({"a": adjoint, "b": adjoint}, links(("ab", 0.1, 2), ("ba", 0.1, 2)))
    expected = mp.locked_states(adjoint, {"from": "E", "to": "E", "J": 0.1, "delay": 2})
    np.testing.assert_allclose(
        found["phase_difference"][:, 1], expected["phase_difference"], atol=1e-6
    )
    np.testing.assert_allclose(found["growth_rate"], expected["growth_rate"], rtol=1e-5)
    np.testing.assert_allclose(at_phases(found["H"][0, 1]), at_phases(expected["H"]), atol=1e-12)


def kuramoto(omega, weights):
    return PhaseEquations(np.array(omega), np.multiply.outer(weights, np.sin(fourier.phases(16))))


def test_adlers_equation():
    weights = [[0, 0.001], [0.003, 0]]
    assert kuramoto([1, 1.005], weights).locking_range(1) == pytest.approx((0.996, 1.004), abs=1e-8)
    mean, _ = kuramoto([1, 1.005], weights).mean_frequencies()
    assert mean[1] - mean[0] == pytest.approx(0.003, rel=1e-4)
    for diffusion in (4e-3, 1e-9):
        values, _ = locking_values(kuramoto([1.0, 1.0], weights), np.array([diffusion, diffusion]))
        assert values[0, 1] == pytest.approx(
            i1e(0.004 / diffusion) / i0e(0.004 / diffusion), abs=1e-7
        )


def test_a_chain_has_every_state_and_the_ranges_of_its_links():
    equations = kuramoto([1, 1.001, 1, 0.999, 1], 0.004 * np.eye(5, k=-1))
    states = equations.locked_states()
    assert len(states) == 16 and (equations.rates(states).max(axis=1) < 0).sum() == 1
    assert equations.locking_range(0) == pytest.approx((0.997, 1.003), abs=1e-6)


def test_a_walk_of_three_agrees_with_the_density_of_two():
    diffusion = np.array([5e-4, 1e-3, 5e-4])
    expected = locking_values(kuramoto([1, 1.002], 0.004 * np.eye(2, k=-1)), diffusion[:2])[0]
    found, error = locking_values(kuramoto([1, 1.002, 1], 0.004 * np.eye(3, k=-1)), diffusion)
    assert abs(found[0, 1] - expected[0, 1]) < error.max() < 0.01


def test_the_locking_value_is_that_of_the_spiking_network():
    joins = links(("pq", -1.5, 1), ("qp", -0.5, 5))
    expected = model("pq", joins, neurons=60)["locking_value"].item(1)
    joined = mp.join_networks({name: NETWORKS[name] for name in "pq"}, joins)
    T = float(solved("p")[0]["period"])
    A = mp.simulate_network(joined, 30_000 * T, 60, bin_width=T / 8, sample=0)["A"].values
    first, second = A.reshape(2, -1, 32) @ (np.hanning(32) * np.exp(-4j * fourier.phases(32)))
    assert abs(np.exp(1j * np.angle(second / first)).mean()) == pytest.approx(expected, abs=0.06)
    assert 0.2 < expected < 0.9


def test_strong_links_get_no_verdict():
    with pytest.warns(mp.AccuracyWarning, match="too strong.*use simulate_joined"):
        found = model("pq", links(("pq", -40, 1)))
    assert found["nonlinearity"] > 0.1 and not {"locks", "phase_difference"} & set(found)


def test_a_slow_drift_is_no_lock():
    """Both leads move by under 0.02 rad in the last quarter of 1,000 cycles."""
    same = dict.fromkeys("ab", solved("s")[0])
    for joins in (links(("ab", 0.04, 1), ("ba", 0.02, 1)), links(("ab", 0.02, 3), ("ba", 0.02, 3))):
        with pytest.warns(mp.AccuracyWarning, match="undecided; run for longer"):
            run = mp.simulate_joined(same, joins, 10_500)
        assert not run["locked"][1] and not run["slipping"][1]
        assert run["phase_uncertainty"][1] == np.inf


def test_a_run_goes_on_until_it_locks_or_slips():
    same, adjoints = (dict.fromkeys("ab", each) for each in solved("s"))
    joins = links(("ab", 0.4, 1), ("ba", 0.2, 1))
    run, expected = mp.simulate_joined(same, joins), mp.phase_model(adjoints, joins)
    assert run["slipping"][1] and not run["locked"][1]
    assert run["slip_rate"].item(1) == pytest.approx(expected["slip_rate"].item(1), rel=0.03)
    run = mp.simulate_joined(same, links(("ab", 0.2, 3), ("ba", 0.2, 3)))
    assert run["locked"][1] and run["phase_uncertainty"][1] < 0.02
    assert run["phase_difference"][1, -1] == pytest.approx(1.931, abs=0.02)


def test_two_copies_lock_however_slowly_but_not_without_links():
    cycle, link = solved("s")[0], {"from": "E", "to": "E", "J": 0.02}
    found = mp.simulate_locking(cycle, link, 3, [1.0, 3.0])
    assert (abs(found["phase_difference"] - 1.931) < found["uncertainty"] + 1e-3).all()
    assert not mp.simulate_locking(cycle, link | {"J": 3}, 0)["phase_difference"].any()
    with pytest.raises(mp.ConvergenceError, match="too weak"):
        mp.simulate_locking(cycle, link | {"J": 0})


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: model("pq", links(("px", 1, 1))), r"links.*unknown population 'x.E'"),
        (lambda: model("pq", []), "nothing can lock them"),
        (lambda: model("pqr", links(("pq", 1, 1), ("rq", 1, 1))), "both 'p' and 'r'"),
        (lambda: model("p", links(("pp", 1, 1))), "2 or more"),
        (lambda: mp.phase_model(cycles("pq"), links(("pq", 1, 1))), "solve_adjoint"),
        (lambda: mp.join_networks([NETWORKS["p"]]), "by name"),
        (lambda: mp.join_networks({"a": "a.yaml"}), "read_network"),
        (lambda: mp.simulate_joined(cycles("pq"), [], 100), "at least"),
    ],
)
def test_bad_circuits_are_refused(call, cause):
    with pytest.raises(mp.NetworkError, match=cause):
        call()
