import subprocess
import sys

import numpy as np
import pytest
from conftest import solved

import macroprc as mp

PAPER = mp.Pulse("E", "synapse", 8, 0.8)
ROUGH = [
    0.0629,
    0.0621,
    0.0660,
    0.0702,
    0.0748,
    0.0796,
    0.0847,
    0.0899,
    0.0956,
    0.1017,
    0.1081,
    0.1148,
    0.1216,
    0.1274,
    0.1244,
    0.0927,
]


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
        ("excitatory", "E", "current", 0.2),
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
            mp.direct_prc(cycle, pulse, phases)["phase_shift"]
            - mp.predict_prc(adjoint, pulse, phases)["phase_shift"]
        )
        errors.append(float(np.abs(gap).max()))
    np.testing.assert_allclose(-np.diff(np.log2(errors)), 2, atol=0.15)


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
        "print([m for m in sys.modules if 'macroprc.adjoint' in m])"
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
