"""Sampled cycles and adjoints, against networks that a density solves exactly.

A stated error is a 95% bound. Twice that is over four standard errors, so no seed is lucky.
"""

from dataclasses import replace

import numpy as np
import pytest
from conftest import ROOT, at_phases, once_a_run, reference_network, relative_error, solved

import macroprc as mp
from macroprc.cli.commands import main
from macroprc.solve.adjoint.solved import adjoint_on, joined_shares, sampled_share
from macroprc.solve.cycle.solved import Cycle

TOLERANCE = 0.15
NAME = "noisy_inhibitory"
INTERNEURONS = [-0.3479, -0.0257, 0.0211, 0.0595, 0.1356, 0.2308, 0.1879, -0.2383]  # Z_h


@once_a_run
def sampled(name=NAME):
    cycle = mp.find_cycle(reference_network(name), TOLERANCE, method="sampled")
    return cycle, mp.solve_adjoint(cycle)


@pytest.mark.parametrize("name", [NAME, "qif_ping", "excitatory"])
def test_the_true_errors_are_within_the_stated_ones(name):
    """The paper's neurons are so regular that they remember their timing for ten cycles."""
    (cycle, adjoint), (exact_cycle, exact) = sampled(name), solved(name)
    assert (adjoint.attrs["method"], exact.attrs["method"]) == ("sampled", "density")
    assert abs(cycle["period"] - exact_cycle["period"]) < 5 * cycle["period_error"]
    assert (
        relative_error(at_phases(cycle["A"]), at_phases(exact["A"])) < 2 * cycle["error_estimate"]
    )
    assert TOLERANCE / 10 < adjoint["error_estimate"] <= TOLERANCE
    gap = relative_error(at_phases(adjoint["Z_h"]), at_phases(exact["Z_h"]))
    assert gap < 2 * adjoint["error_estimate"]
    assert 0 < adjoint["Z_h_error"].max() < adjoint["error_estimate"] * np.abs(adjoint["Z_h"]).max()


def test_a_stored_cycle_gives_the_same_adjoint_on_any_number_of_threads(tmp_path):
    cycle, adjoint = sampled()
    mp.write_result(cycle, tmp_path / "cycle.nc")
    again = mp.solve_adjoint(mp.read_result(tmp_path / "cycle.nc"), threads=3)
    np.testing.assert_allclose(again["Z_h"], adjoint["Z_h"], rtol=1e-9)


def test_shares_of_an_estimate_are_independent_and_join():
    cycle = sampled()[0]
    shares = [sampled_share(cycle, part, 2, 1) for part in range(2)]
    assert not np.array_equal(shares[0]["response"][0], shares[1]["response"][0])
    joined = joined_shares(cycle, shares, 1)
    gap = relative_error(at_phases(joined["Z_h"]), at_phases(solved(NAME)[1]["Z_h"]))
    assert gap < 2 * joined["error_estimate"] <= 2 * TOLERANCE


def test_a_cycle_that_is_too_rough_for_its_adjoint_is_sampled_again():
    cycle = Cycle.read(sampled()[0], may_sample=True)
    rough = replace(cycle, sampling=replace(cycle.sampling, of_shape=0.5))
    found = adjoint_on(rough, rough.tolerance, 2, {})
    assert found.error <= cycle.tolerance.value and found.cycle.sampling.of_shape < 0.1


def test_predictions_carry_the_sampling_error():
    adjoints = sampled()[1], solved(NAME)[1]
    population = mp.network_of(adjoints[0]).names[0]
    pulse = mp.Pulse(population, "current", 0.3, 1)
    ours, exact = (mp.predict_prc(each, pulse, 8, check=False) for each in adjoints)
    gap = np.abs(ours["phase_shift"] - exact["phase_shift"]).max()
    assert gap < 2 * ours["uncertainty"] < np.abs(exact["phase_shift"]).max()

    ours, exact = (mp.period_sensitivity(each) for each in adjoints)
    assert {"I.I_ext", "I->I.GABA.delay"} <= set(ours["parameter"].values)
    exact = exact["sensitivity"].sel(parameter=ours["parameter"])
    assert (np.abs(ours["sensitivity"] - exact) < 3 * ours["uncertainty"]).all()


def test_locking_and_entrainment_carry_it_too():
    adjoints, link = (sampled()[1], solved(NAME)[1]), {"from": "I", "to": "I", "J": -1, "delay": 1}
    ours, exact = (mp.interaction_function(each, link) for each in adjoints)
    assert relative_error(at_phases(ours["H"]), at_phases(exact["H"])) < 3 * TOLERANCE
    drive = mp.Drive("I", "current")
    ours, exact = (mp.entrainment(each, drive, [0.01], check=False) for each in adjoints)
    widths = [(each["upper"] - each["lower"]).item() / 2 for each in (ours, exact)]
    assert abs(widths[0] - widths[1]) < 2 * ours["uncertainty"].item()


def test_the_amplitude_response_is_sampled_too():
    ours, exact = (mp.amplitude_response(each[0]) for each in (sampled(), solved(NAME)))
    assert relative_error(at_phases(ours["Y_h"]), at_phases(exact["Y_h"])) < 2 * TOLERANCE


def test_pulses_into_sampled_neurons_land_on_the_exact_prc():
    cycle = sampled()[0]
    pulse = mp.Pulse(mp.network_of(cycle).names[0], "current", 4, 1)
    found, exact = (
        mp.spiking_prc(cycle, pulse, 2, 30_000, 8),
        mp.direct_prc(solved(NAME)[0], pulse, 2),
    )
    peak = np.abs(exact["phase_shift"]).max()
    gap = np.abs(found["phase_shift"] - exact["phase_shift"])
    assert (gap < 6 * found["uncertainty"] + 0.1 * peak).all()
    assert found["uncertainty"].max() < 0.4 * peak


def test_what_needs_a_density_says_so():
    cycle, adjoint = sampled()
    for analysis, given in ((mp.floquet_multipliers, cycle), (mp.phase_noise, adjoint)):
        with pytest.raises(mp.NetworkError, match="sampled"):
            analysis(given)


def test_a_rest_that_rings_is_no_rhythm():
    network = reference_network(NAME)
    network = network.with_parameters({"J": network.parameters()["I->I.J"] / 4})
    with pytest.raises(mp.NoRhythmError, match="fluctuations fall") as caught:
        mp.find_cycle(network, method="sampled")
    assert caught.value.behaviour == mp.Behaviour.REST
    assert caught.value.rates == pytest.approx(
        mp.steady_states(network, 1)["A"][0].values, rel=0.02
    )


def test_identical_neurons_without_noise_are_not_called_irregular():
    cells = {"I_ext": 10, "tau_s": 5, "neuron": {"kind": "izhikevich", "a": 0.1, "d": 2}}
    link = {"from": "I", "to": "I", "J": -20, "delay": 1}
    with pytest.raises(mp.ConvergenceError, match="volleys"):
        mp.find_cycle(mp.Network.from_dict({"populations": {"I": cells}, "connections": [link]}))


def test_the_command_gives_a_hodgkin_huxley_prc_and_the_frequency_at_its_own_size(tmp_path, capsys):
    """The values are from an independent estimate, good to 1% and to 4% of the peak."""
    text = (ROOT / "config/networks/interneurons.yaml").read_text("utf-8")
    (file := tmp_path / "mine.yaml").write_text(text.replace("I_ext: 3", "I_ext: 3\n    size: 500"))
    assert main(["prc", str(file), "--tolerance", "0.15", "-o", str(tmp_path / "prc.nc")]) == 0
    output, adjoint = capsys.readouterr().out, mp.read_result(tmp_path / "prc.nc")
    assert "sampled" in output and "500" in output
    assert adjoint["period"] == pytest.approx(16.213, rel=0.02)
    assert relative_error(at_phases(adjoint["Z_h"][0], 8), INTERNEURONS) < 0.3
    assert mp.plot(adjoint).axes
