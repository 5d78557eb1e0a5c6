import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from conftest import reference_network, solved

import macroprc as mp
from macroprc.solve.cycle.snapshots import Snapshots
from macroprc.solve.cycle.solved import Cycle

PAPER = mp.Pulse("E", "synapse", 8, 0.8)
ROUGH = np.ravel(
    [
        [0.0629, 0.0621, 0.0660, 0.0702, 0.0748, 0.0796, 0.0847, 0.0899],
        [0.0956, 0.1017, 0.1081, 0.1148, 0.1216, 0.1274, 0.1244, 0.0927],
    ]
)


@pytest.mark.parametrize(
    ("pulse", "expected"),
    [(PAPER, ROUGH), (mp.Pulse("E", "synapse", 3, 5), [0.159, 0.198, 0.236, 0.207])],
)
def test_the_papers_pulses(cycle, pulse, expected):
    found = mp.direct_prc(cycle, pulse, len(expected))
    np.testing.assert_allclose(found["phase_shift"], expected, atol=3e-3)
    finer = mp.direct_prc(cycle, pulse, 4, tolerance=4e-6)
    coarse = found.sel(phase=finer["phase"], method="nearest")
    assert (
        np.abs(coarse["phase_shift"].values - finer["phase_shift"].values)
        <= coarse["uncertainty"].values
    ).all()
    assert found["uncertainty"].max() <= 2e-4


@pytest.mark.parametrize(
    ("name", "population", "route", "amplitude"),
    [
        ("excitatory", "E", "synapse", 2),
        ("excitatory", "E", "current", 0.08),
        ("inhibitory_delay", "I", "current", -0.2),
        ("ei", "I", "synapse", 4),
    ],
)
def test_small_pulses_approach_the_prediction_at_second_order(name, population, route, amplitude):
    cycle, adjoint = solved(name)
    phases, errors = [0.3, 4.0, 5.9], []
    for size in amplitude / np.array([1, 2, 4]):
        pulse = mp.Pulse(population, route, size, 0.8)
        gap = (
            mp.direct_prc(cycle, pulse, phases, tolerance=2e-5)["phase_shift"]
            - mp.predict_prc(adjoint, pulse, phases)["phase_shift"]
        )
        errors.append(float(np.abs(gap).max()))
    np.testing.assert_allclose(-np.diff(np.log2(errors)), 2, atol=0.15)


@pytest.mark.parametrize(
    ("name", "population", "route", "amplitude", "duration"),
    [
        ("excitatory_tau20", "E", "synapse", 8, 0.8),
        ("excitatory_tau20", "E", "current", -2, 0.13),  # shorter than a step
        ("dead_time", "E", "current", -2, 0.13),  # a few stragglers turn the shift back late
        ("ei", "I", "synapse", 8, 0.8),  # fast modes hide the slowest
        ("inhibitory_delay", "I", "current", 0.5, 0.8),
    ],
)
def test_the_uncertainty_bounds_the_error(name, population, route, amplitude, duration):
    cycle, pulse = solved(name)[0], mp.Pulse(population, route, amplitude, duration)
    exact = mp.direct_prc(cycle, pulse, 12, tolerance=1e-5)["phase_shift"]
    for tolerance in (5e-3, 5e-4, 2e-4):
        found = mp.direct_prc(cycle, pulse, 12, tolerance=tolerance)
        assert (abs(found["phase_shift"] - exact) <= found["uncertainty"]).all()
        assert found["uncertainty"].max() <= tolerance


def test_the_limit_is_what_a_long_simulation_reaches():
    cycle, pulse = solved("ei")[0], mp.Pulse("I", "synapse", 8, 0.8)
    network, period, phase = reference_network("ei"), float(cycle["period"]), 0.8
    found = mp.direct_prc(cycle, pulse, [phase], tolerance=2e-5)
    angles = []
    for stimulus in (replace(pulse, onset=phase / (2 * np.pi) * period), None):
        run = mp.simulate_mean_field(network, 300 * period, stimulus, dt=period / 1000, start=cycle)
        angles.append(np.angle(np.fft.rfft(run["A"].values[0, -4000:] * np.hanning(4000))[4]))
    assert np.angle(np.exp(1j * (angles[0] - angles[1]))) == pytest.approx(
        found["phase_shift"].item(), abs=1e-5
    )


def test_a_huge_pulse_resets_the_phase():
    cycle = solved("inhibitory_delay")[0]
    found = mp.direct_prc(cycle, mp.Pulse("I", "current", -30, 40), 4)
    # Every neuron has recovered by its end, so the new phase does not depend on the old.
    new = np.exp(1j * (found["phase"] + found["phase_shift"]).values)
    assert np.abs(new - new[0]).max() < 2e-3


def test_threads_and_batches_give_the_same_numbers(cycle):
    whole = mp.direct_prc(cycle, PAPER, 4, threads=2)
    parts = [
        mp.direct_prc(cycle, PAPER, [phase])["phase_shift"].item()
        for phase in whole["phase"].values
    ]
    assert parts == list(whole["phase_shift"].values)


def test_the_direct_checks_never_import_the_adjoint():
    names = "direct_prc, simulate_entrainment, simulate_locking, spiking_prc, measure_phase_noise"
    code = (
        f"import sys; from macroprc import {names}\n"
        "print([m for m in sys.modules if 'macroprc.solve.adjoint' in m])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: (mp.Pulse("X", "synapse", 1, 1), 4), "unknown population 'X'"),
        (lambda: (mp.Pulse("E", "axon", 1, 1), 4), "route"),
        (lambda: (mp.Pulse("E", "current", float("nan"), 1), 4), "amplitude"),
        (lambda: (mp.Pulse("E", "current", 1, -1), 4), "duration"),
        (lambda: (PAPER, [np.inf]), "finite"),
        (lambda: (PAPER, []), "at least 1"),
    ],
)
def test_bad_arguments(cycle, make, message):
    with pytest.raises(mp.NetworkError, match=message):
        mp.direct_prc(cycle, *make())


def test_short_steps_around_a_brief_pulse_give_what_short_steps_throughout_do(monkeypatch):
    cycle = solved("lif_inhibitory")[0]
    name = mp.network_of(cycle).names[0]
    pulse = [mp.Pulse(name, "current", 200, 0.1), mp.Pulse(name, "current", -200, 0.1, 0.1)]
    zoomed = mp.direct_prc(cycle, pulse, [0.3], tolerance=1e-3)
    monkeypatch.setattr("macroprc.analyses.direct.prc.shortest_lobe", lambda *_: np.inf)
    monkeypatch.setattr(Snapshots, "steps", 4 * Snapshots(Cycle.read(cycle).orbit).steps)
    plain = mp.direct_prc(cycle, pulse, [0.3], tolerance=1e-3)
    errors = zoomed["uncertainty"] + plain["uncertainty"]
    assert (
        abs(zoomed["phase_shift"] - plain["phase_shift"]) < errors < abs(plain["phase_shift"]) / 20
    )
