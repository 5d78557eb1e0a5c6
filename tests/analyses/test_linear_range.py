"""Every prediction for weak input measures its nonlinearity, and gives no verdict past a tenth."""

import warnings

import numpy as np
import pytest
from conftest import ROOT, beta_loop, once_a_run, solved

import macroprc as mp
from macroprc.analyses.direct.linearity import pulse_and_onsets

BRIEF = mp.Drive("E", "current", "pulses", 0.005)


@once_a_run
def ping():
    cycle = mp.find_cycle(mp.read_network(ROOT / "config/networks/ping.yaml"), 1e-5)
    return cycle, mp.solve_adjoint(cycle)


def too_strong(simulation):
    return pytest.warns(mp.AccuracyWarning, match=f"(too strong|reshapes).*use {simulation}")


@pytest.mark.parametrize(
    ("name", "drive", "weak", "strong"),
    [
        ("excitatory", BRIEF, 0.05, 2),
        ("inhibitory_delay", mp.Drive("I", "current", "sine"), 0.02, 1.5),
    ],
)
def test_a_tongue_is_within_its_uncertainty_or_missing(name, drive, weak, strong):
    cycle, adjoint = solved(name)
    with too_strong("simulate_entrainment"):
        both = mp.entrainment(adjoint, drive, [weak, strong])
    inside, outside = both.isel(amplitude=0), both.isel(amplitude=1)
    assert outside["nonlinearity"] > 0.1
    assert all(outside[each].isnull().all() for each in ("lower", "upper", "frequency"))
    true = mp.simulate_entrainment(cycle, drive, weak)
    for edge in ("lower", "upper"):
        # The simulation finds an edge to a hundredth of the width.
        slack = 0.01 * (inside["upper"] - inside["lower"])
        assert abs(true[edge] - inside[edge]) < inside["uncertainty"] + slack


def test_default_amplitudes_are_in_the_linear_range(adjoint):
    cycle, of_ping = ping()
    with warnings.catch_warnings(action="error"):
        results = [
            mp.entrainment(adjoint, BRIEF),
            mp.predict_prc(of_ping, pulse_and_onsets(None, cycle)[0]),
            mp.least_power_suppression(beta_loop()[2], "GPe", "current"),
        ]
    assert all(each["nonlinearity"] < 0.1 and "linearity" not in each.attrs for each in results)


def test_without_a_check_the_linear_theory_says_that_it_is_unchecked(adjoint):
    found = mp.entrainment(adjoint, BRIEF, 2, check=False)
    assert 500 / np.pi * (found["upper"] - found["lower"]) == pytest.approx(0.263, abs=1e-3)
    assert "not checked" in found.attrs["linearity"] and "uncertainty" not in found


def test_a_pulse_train_that_gives_no_time_to_recover_gets_no_range(cycle):
    def locking(amplitude):
        pulse = mp.Pulse("E", "current", amplitude, float(cycle["period"]) / 10)
        return mp.pulse_train_locking(mp.direct_prc(cycle, pulse, 32))

    with too_strong("simulate_entrainment"):
        strong = locking(1)
    assert strong["nonlinearity"] > 0.1 and strong["lower"].isnull() and strong["upper"].isnull()
    weak = locking(0.1)
    true = mp.simulate_entrainment(cycle, mp.Drive("E", "current", "pulses", 0.1), 0.1)
    slack = 0.01 * (weak["upper"] - weak["lower"])
    assert abs(true["upper"] - weak["upper"]) < weak["uncertainty"] + slack


def test_strong_links_get_no_locked_state_and_the_simulation_has_it():
    cycle, adjoint = ping()
    links = [
        {"from": "E", "to": target, "synapse": "AMPA", "J": J}
        for target, J in (("E", 15), ("I", 100))
    ]
    with too_strong("simulate_locking"):
        assert not mp.locked_states(adjoint, links, 6).sizes["state"]
    found = mp.simulate_locking(cycle, links, 6, 2.4)
    assert found["phase_difference"].item() == pytest.approx(0.98, abs=0.01)


def test_a_locked_state_is_within_its_uncertainty(cycle, adjoint):
    link = {"from": "E", "to": "E", "J": 0.5}
    states = mp.locked_states(adjoint, link, 2.5)
    own = states.isel(state=states["stable"].values.argmax())
    true = mp.simulate_locking(cycle, link, 2.5, 1.0)
    assert abs(own["phase_difference"] - true["phase_difference"]) < own["phase_uncertainty"] < 0.1


def test_a_strong_loop_has_no_best_phase():
    with too_strong("simulate_closed_loop"):
        found = mp.predict_closed_loop(beta_loop()[2], mp.Pulse("STN", "current", -3, 1))
    assert found["best_phase"].isnull() and found["size_change"].notnull().all()
