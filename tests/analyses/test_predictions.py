import numpy as np
import pytest
from conftest import at_phases, reference_network, solved

import macroprc as mp

SAWTOOTH = ([0, 1, 3, 4], [0, 1, -0.5, 0.3])


@pytest.mark.parametrize(
    ("drive", "ratio"),
    [
        (mp.Drive("I"), (1, 1)),
        (mp.Drive("I", "current"), (1, 2)),
        (mp.Drive("I", "synapse", "pulses", 0.07), (2, 1)),
        (mp.Drive("I", "current", SAWTOOTH), (3, 2)),
    ],
)
def test_locking_ranges_approach_the_driven_mean_field(drive, ratio):
    cycle, adjoint = solved("inhibitory_delay")
    amplitudes = [0.004, 0.04] if ratio == (3, 2) else [0.02, 0.2]
    predicted = mp.entrainment(adjoint, drive, amplitudes, ratio)
    found = mp.simulate_entrainment(cycle, drive, amplitudes, ratio)
    gaps = np.maximum(
        abs(found["lower"] - predicted["lower"]), abs(found["upper"] - predicted["upper"])
    )
    weak, strong = (gaps / (predicted["upper"] - predicted["lower"])).values
    assert weak < min(0.03, strong)


def driven_phases(drive, frequency, periods):
    """The rhythm's phase at each start of a period of the drive, with no steering at all."""
    cycle, period = solved("inhibitory_delay")[0], 2 * np.pi / frequency
    stimulus = mp.Stimulus("I", "synapse", lambda t: 0.2 * drive.at(frequency * t))
    run = mp.simulate_mean_field(
        reference_network("inhibitory_delay"),
        periods * period,
        stimulus,
        dt=period / 200,
        start=cycle,
    )
    harmonic = run["A"].values.reshape(periods, -1) @ np.exp(
        -2j * np.pi * (np.arange(200) + 0.5) / 200
    )
    return np.unwrap(np.angle(harmonic / np.fft.rfft(cycle["A"].values[0])[1]))


def test_a_plain_drive_locks_inside_the_tongue_and_slips_outside():
    drive = mp.Drive("I")
    tongue = mp.entrainment(solved("inhibitory_delay")[1], drive, 0.2).isel(amplitude=0)
    locked = driven_phases(drive, float(tongue["frequency"][30]), 600)
    assert np.ptp(locked[-50:]) < 1e-3
    assert abs(np.angle(np.exp(1j * (locked[-1] - float(tongue["locked_phase"][30]))))) < 0.05
    outside = float(tongue["upper"] + 0.1 * (tongue["upper"] - tongue["lower"]))
    assert np.ptp(driven_phases(drive, outside, 600)) > 2 * np.pi


def test_the_map_of_a_strong_pulse_beats_the_adjoint():
    cycle, adjoint = solved("inhibitory_delay")
    drive = mp.Drive("I", "synapse", "pulses", 0.03)
    found = mp.simulate_entrainment(cycle, drive, 8, (3, 1))
    period = 2 * np.pi / found["upper"].item()
    mapped = mp.pulse_train_locking(
        mp.direct_prc(cycle, mp.Pulse("I", "synapse", 8, 0.03 * period)), (3, 1)
    )
    linear = mp.entrainment(adjoint, drive, 8, (3, 1), check=False)
    misses = [abs(guess["upper"] - found["upper"]).item() for guess in (mapped, linear)]
    assert misses[0] < min(0.03 * (found["upper"] - found["lower"]).item(), misses[1])


@pytest.mark.parametrize("ratio", [(1, 1), (2, 1), (1, 2)])
def test_the_least_power_waveform_just_reaches_its_frequency(adjoint, ratio):
    frequency = 1.002 * ratio[1] / ratio[0] * 2 * np.pi / float(adjoint["period"])
    best = mp.least_power_waveform(adjoint, "E", "current", frequency, ratio, zero_mean=True)
    values = at_phases(best["waveform"], 1024)
    tongue = mp.entrainment(
        adjoint, mp.Drive("E", "current", (np.arange(1025), np.append(values, values[0]))), 1, ratio
    )
    assert tongue["upper"].item() == pytest.approx(frequency, rel=2e-6)
    assert abs(values.mean()) < 1e-12
    sine = mp.entrainment(
        adjoint, mp.Drive("E", "current"), np.sqrt(2 * float(best["power"])), ratio, check=False
    )
    assert sine["upper"].item() < frequency


def test_a_waveform_from_a_file(tmp_path, adjoint):
    (tmp_path / "wave.csv").write_text("My drive\n\nTime (ms);Value\n0;0\n1;1\n3;-0,5\n4;0,3\n")
    tongues = [
        mp.entrainment(adjoint, mp.Drive("E", "synapse", given))
        for given in (tmp_path / "wave.csv", SAWTOOTH)
    ]
    assert tongues[0].identical(tongues[1])


def test_locked_states_of_two_copies(cycle, adjoint):
    links, delays = [{"from": "E", "to": "E", "J": 0.2}], [0, 2.5, 5]
    states, found = (
        mp.locked_states(adjoint, links, delays),
        mp.simulate_locking(cycle, links, delays, [2.0], threads=2),
    )
    stable = states["phase_difference"].values[states["stable"].values]
    assert len(stable) == 4  # in phase; either copy leading; anti-phase
    np.testing.assert_allclose(stable[[0, 3]], [0, np.pi], atol=1e-9)
    np.testing.assert_allclose(found["phase_difference"].values[:, 0], stable[[0, 1, 3]], atol=0.02)


def test_interaction_function_is_its_integral():
    adjoint = solved("ei")[1]
    step = float(adjoint["period"]) / adjoint.sizes["phase"]
    H = mp.interaction_function(adjoint, {"from": "E", "to": "I", "J": -0.3, "delay": 5 * step})[
        "H"
    ]
    Z, A = adjoint["Z_I"].sel(population="I").values, adjoint["A"].sel(population="E").values
    np.testing.assert_allclose(
        H, [np.mean(-0.03 * Z * np.roll(A, 5 - k)) for k in range(len(A))], atol=1e-13
    )
