"""Stimuli of any shape, in predictions, direct PRCs and simulations."""

import warnings

import numpy as np
import pytest
from conftest import beta_loop, biphasic, one_population, reference_network, relative_error, solved

import macroprc as mp
from macroprc.results.datasets import network_of

PULSE = mp.Pulse("E", "current", 0.3, 0.7)
RAMP = mp.Waveform("E", "current", [0.5, 2, 2, 4], [0, 1.5, -1, 0.5])


def shift_in_a_simulation(cycle, stimulus, cycles, dt):
    """From the first harmonic of the last cycles, with steps that end on the stimulus's edges."""
    T = float(cycle["period"])
    steps, harmonics = round(cycles * T / dt), []
    for own in (stimulus, None):
        run = mp.simulate_mean_field(network_of(cycle), steps * dt, own, dt=dt, start=cycle)
        late = run.isel(time=slice(-round(4 * T / dt), None))
        window = np.hanning(late.sizes["time"]) ** 2
        harmonics.append(
            late["A"].values[0] @ (window * np.exp(-2j * np.pi * late["time"].values / T))
        )
    return np.angle(harmonics[0] / harmonics[1])


def test_a_list_of_one_pulse_is_that_pulse(cycle, adjoint):
    alone = mp.Pulse("E", "current", 0.3, 0.7, onset=5)  # whose onset is ignored
    assert mp.direct_prc(cycle, [PULSE], 3).identical(mp.direct_prc(cycle, alone, 3))
    predictions = [mp.predict_prc(adjoint, each, 3, check=False) for each in ([PULSE], alone)]
    assert predictions[0].identical(predictions[1])
    trials = [mp.spiking_prc(cycle, each, 2, 300, 2, wait=1) for each in ([PULSE], alone)]
    assert trials[0].identical(trials[1])


@pytest.mark.parametrize("onset", [-3.0, 4.0, 25.0])
def test_an_onset_in_a_list_counts_from_the_phase(cycle, adjoint, onset):
    late, angle = (
        [mp.Pulse("E", "current", 0.3, 0.7, onset)],
        2 * np.pi * onset / float(cycle["period"]),
    )
    for prc in (
        lambda *given: mp.direct_prc(cycle, *given),
        lambda *given: mp.predict_prc(adjoint, *given, check=False),
        # Rounding must not change a spiking run, as it would if it could end each window early.
        lambda *given: mp.spiking_prc(cycle, *given, 300, 2, wait=1),
    ):
        found, expected = prc(late, [1.0]), prc(PULSE, [1.0 + angle])
        assert found["phase_shift"].item() == pytest.approx(
            expected["phase_shift"].item(), abs=1e-7
        )


@pytest.mark.parametrize(
    ("name", "route", "amplitude", "tolerance"),
    [
        ("beta", "current", 3, 2e-4),
        ("beta", "synapse", 100, 2e-4),
        ("lif_inhibitory", "current", 200, 1e-2),
    ],
)
def test_a_biphasic_pulse_of_60_microseconds_meets_the_tolerance(name, route, amplitude, tolerance):
    cycle = beta_loop()[0] if name == "beta" else solved(name)[0]
    pulse = biphasic(cycle["population"].values[0], route, amplitude)
    found = mp.direct_prc(cycle, pulse, [0.0], tolerance=tolerance)
    cycles, steps = 18 if name == "beta" else 24, (0.03, 0.015)
    coarse, fine = (shift_in_a_simulation(cycle, pulse, cycles, dt) for dt in steps)
    expected = fine + (fine - coarse) / 3
    assert abs(found["phase_shift"].item() - expected) < found["uncertainty"].item() <= tolerance
    assert abs(expected) > 8 * found["uncertainty"].item()


def test_a_spiking_prc_times_a_list_from_the_phase():
    cycle = solved("inhibitory_delay")[0]
    stimulus = [mp.Pulse("I", "current", 1, 0.5, 14), mp.Waveform("I", "synapse", [16, 18], [2, 0])]
    found, expected = mp.spiking_prc(cycle, stimulus, 3, 2000, 4), mp.direct_prc(cycle, stimulus, 3)
    assert relative_error(found["phase_shift"], expected["phase_shift"]) < 0.2


def test_weak_stimuli_to_several_populations_add_up_as_predicted():
    cycle, adjoint = solved("kinetics")
    stimulus = [
        mp.Waveform("E", "NMDA", [0, 3, 9], [0, 0.02, -0.01]),
        mp.Pulse("I", "current", 0.004, 1, onset=2),
        mp.Train(mp.Pulse("I", "GABA", -0.02, 0.2), "130 Hz", 40),
    ]
    predicted, direct = mp.predict_prc(adjoint, stimulus, 5), mp.direct_prc(cycle, stimulus, 5)
    assert relative_error(direct["phase_shift"], predicted["phase_shift"]) < 0.01
    assert predicted["nonlinearity"] < 0.02 and "Waveform" in direct.attrs["stimulus"]


def test_a_waveform_is_the_function_that_joins_its_samples(cycle):
    def ramp(t):
        return np.interp(t, RAMP.times, RAMP.values, left=0, right=0)

    network, function = network_of(cycle), mp.Stimulus("E", "current", ramp, RAMP.times)
    runs = [
        mp.simulate_mean_field(network, 20, each, dt=0.004, start=cycle)
        for each in (RAMP, function)
    ]
    assert relative_error(runs[0]["A"], runs[1]["A"]) < 1e-4
    spiking = mp.simulate_network(network, 20, 100_000, stimulus=RAMP, start=cycle, bin_width=1)
    expected = runs[0]["A"].values.reshape(20, -1).mean(axis=1)
    assert relative_error(spiking["A"][0], expected) < 0.02


def test_a_waveform_comes_from_a_file_in_any_unit_of_time(tmp_path):
    rows = "".join(
        f"{1e3 * t};{value}\r\n" for t, value in zip(RAMP.times, RAMP.values, strict=True)
    )
    (tmp_path / "ramp.csv").write_text(f"Time (us);Value\r\n{rows}", "utf-8-sig")
    assert mp.Waveform("E", "Current", tmp_path / "ramp.csv") == RAMP


def test_a_train_is_its_pulses_at_a_fixed_width():
    train = mp.Train(biphasic("E", "current", 1, 0.2), "0.125 kHz", 24, onset=1)
    pulses = [
        mp.Pulse("E", "current", a, 0.2, t + d) for t in (1, 9, 17) for a, d in ((1, 0), (-1, 0.2))
    ]
    runs = [mp.simulate_mean_field(one_population(), 40, each, dt=0.02) for each in (train, pulses)]
    np.testing.assert_allclose(runs[0]["A"], runs[1]["A"], rtol=1e-9, atol=1e-14)


def test_pulses_that_are_lost_in_rounding_add_nothing():
    lost = mp.Pulse("E", "current", 1, 1e-20, onset=3)
    plain, *others = (
        mp.simulate_mean_field(one_population(), 10, each, dt=0.02, bin_width=0.1)["A"]
        for each in (None, lost, [lost, lost])
    )
    np.testing.assert_allclose(others, [plain, plain], rtol=1e-9)


def test_a_long_train_needs_no_shorter_step_and_keeps_its_accuracy():
    cycle, train = beta_loop()[0], mp.Train(biphasic("STN", "current", 1), 130, 500)
    plain, run = (
        mp.simulate_mean_field(network_of(cycle), 500, each, start=cycle) for each in (None, train)
    )
    assert run.attrs["dt"] > plain.attrs["dt"] / 2.1
    fine = mp.simulate_mean_field(
        network_of(cycle), 500, train, start=cycle, dt=0.004, bin_width=run.attrs["bin_width"]
    )
    assert relative_error(run["A"], fine["A"]) < run["error_estimate"] <= 2e-3


def test_bins_hold_the_means_of_their_steps_and_a_run_can_go_on_from_them():
    network = reference_network("inhibitory_delay")
    whole = mp.simulate_mean_field(network, 60, dt=0.02)
    binned = mp.simulate_mean_field(network, 30, dt=0.02, bin_width=0.5)
    expected = whole.isel(time=slice(1500)).coarsen(time=25).mean()
    for name in ("time", "A", "s"):
        np.testing.assert_allclose(binned[name], expected[name], rtol=1e-10, atol=1e-14)
    rest = mp.simulate_mean_field(network, 30, dt=0.02, start=binned)
    assert relative_error(rest["A"], whole["A"][:, 1500:]) < whole["error_estimate"]


@pytest.mark.parametrize(
    "stimulus",
    [mp.Pulse("STN", "current", 3, 0.1), biphasic("STN", "current", 3, 0.1)],
    ids=["short", "balanced"],
)
def test_a_stimulus_that_is_too_strong_to_predict_gets_a_warning(stimulus):
    cycle, adjoint, _ = beta_loop()
    with pytest.warns(mp.AccuracyWarning, match="too strong.*direct_prc"):
        predicted = mp.predict_prc(adjoint, stimulus, 8)
    error = relative_error(
        mp.direct_prc(cycle, stimulus, 8)["phase_shift"], predicted["phase_shift"]
    )
    assert float(predicted["nonlinearity"]) == pytest.approx(error, rel=0.3)


@pytest.mark.parametrize("name", ["ei", "lif_inhibitory", "noisy_inhibitory"])
@pytest.mark.parametrize("amplitude", [0, 1e-6, 0.01])
def test_a_weak_one_gets_none(name, amplitude):
    adjoint = solved(name)[1]
    with warnings.catch_warnings(action="error"):
        found = mp.predict_prc(
            adjoint, mp.Pulse(adjoint["population"].values[0], "current", amplitude, 1)
        )
    assert found["nonlinearity"] < 0.03


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: mp.Waveform("E", "current", [0, 2, 1], [0, 1, 0]), "must rise"),
        (lambda: mp.Waveform("E", "current", [0, 1], [0, 1, 0]), "as many values"),
        (lambda: mp.Waveform("E", "current", [0, 1], [0, np.nan]), "values: nan"),
        (lambda: mp.Waveform("E", "current", [0, 1]), "times and values"),
        (lambda: mp.Waveform("E", "current", "nowhere.csv"), "nowhere.csv"),
        (lambda: mp.Train(PULSE, 2000, 10), "does not fit"),
        (lambda: mp.Train(PULSE, 0, 10), "frequency"),
        (lambda: mp.Train(PULSE, 1000, 1e8), "past the limit"),
        (lambda: mp.Train([], 130, 10), "empty"),
        (lambda: mp.direct_prc(solved("excitatory")[0], [PULSE, "pulse"]), "not a str"),
        (
            lambda: mp.direct_prc(solved("excitatory")[0], mp.Stimulus("E", "current", np.sin)),
            "Stimulus",
        ),
        (lambda: mp.simulate_mean_field(one_population(), 1e8, dt=1e-3, bin_width=1e3), "steps"),
    ],
)
def test_a_bad_stimulus_is_refused(make, cause):
    with pytest.raises(mp.NetworkError, match=cause):
        make()


def square(onset, width):
    return lambda t: 3.0 * ((t >= onset) & (t < onset + width))


def bump(onset, width):
    return lambda t: 3.0 * np.exp(-(((t - onset) / width) ** 2))


@pytest.mark.parametrize(("shape", "width"), [(square, 0.01), (square, 0.2), (bump, 0.004)])
def test_the_estimate_covers_a_brief_pulse_in_a_function(shape, width):
    cycle, onset = beta_loop()[0], 7.313

    def activity(breaks, **settings):
        stimulus = mp.Stimulus("STN", "current", shape(onset, width), breaks)
        return mp.simulate_mean_field(network_of(cycle), 15, stimulus, start=cycle, **settings)

    found = activity(())
    step = 15 / found.sizes["time"]
    edges = onset + width * np.arange(-128, 129) / 32
    true = activity(edges, dt=step / 16, bin_width=step)
    assert relative_error(found["A"], true["A"]) < found["error_estimate"] < 3e-3
