"""Closed and open loops, against predictions and against plain simulations."""

import numpy as np
import pytest
from conftest import beta_loop, biphasic, relative_error, solved

import macroprc as mp
from macroprc.results.datasets import network_of

WEAK = mp.Pulse("STN", "synapse", -0.1, 1)


@pytest.mark.parametrize(
    ("name", "pulse", "settings"),
    [
        ("beta", mp.Pulse("STN", "current", 0.02, 0.06), {}),
        ("beta", WEAK, {"observed": "GPe", "latency": "60 ms"}),
        ("lif_inhibitory", mp.Pulse("I", "current", 0.02, 1), {}),
        ("noisy_inhibitory", mp.Pulse("I", "synapse", 0.005, 1), {}),
    ],
)
def test_weak_pulses_change_the_mean_field_as_predicted(name, pulse, settings):
    cycle, adjoint = (beta_loop() if name == "beta" else solved(name))[:2]
    response = beta_loop()[2] if name == "beta" else mp.amplitude_response(cycle)
    predicted = mp.predict_closed_loop(response, pulse, 4, **settings, check=False)
    found = mp.simulate_closed_loop(cycle, pulse, 4, **settings)
    assert relative_error(found["size_change"], predicted["size_change"]) < 0.03
    entering = found["phase"] + 2 * np.pi * found.attrs["latency"] / cycle["period"]
    advance = mp.predict_prc(adjoint, pulse, entering, check=False)["phase_shift"]
    assert relative_error(found["phase_shift"], advance) < 0.03


def test_the_spiking_network_changes_as_the_mean_field_does():
    cycle, pulse = solved("inhibitory_delay")[0], mp.Pulse("I", "current", 0.3, 1)
    expected = mp.simulate_closed_loop(cycle, pulse, 4)
    found = mp.spiking_closed_loop(cycle, pulse, 4, 3000, 6, threads=2)
    for name, error in (("size_change", "size_uncertainty"), ("phase_shift", "uncertainty")):
        pooled = np.sqrt(np.square(found[error]).mean())
        assert np.abs(found[name] - expected[name]).max() < 3.5 * pooled
        assert pooled < 0.15 * np.abs(expected[name]).max()


def test_a_prediction_warns_of_a_loop_that_is_too_strong():
    response = beta_loop()[2]
    assert mp.predict_closed_loop(response, WEAK)["nonlinearity"] < 0.03
    with pytest.warns(mp.AccuracyWarning, match="too strong.*simulate_closed_loop"):
        mp.predict_closed_loop(response, biphasic("STN", "current", 2, 0.25))


@pytest.mark.parametrize("sampler", ["mean field", "exact", "cohort"])
def test_a_loop_triggers_once_a_cycle_at_its_phase(sampler):
    cycle = solved("inhibitory_delay")[0]
    network, T = network_of(cycle), float(cycle["period"])
    loop = mp.ClosedLoop(cycle, mp.Pulse("I", "current", 0, 1), "90 deg", onset=3 * T)
    if sampler == "mean field":
        run = mp.simulate_mean_field(network, 10 * T, loop, start=cycle)
    else:
        run = mp.simulate_network(
            network, 10 * T, 50_000, stimulus=loop, start=cycle, sampler=sampler, bin_width=2
        )
    np.testing.assert_allclose(run["trigger_time"] / T, np.arange(3, 10) + 0.25, atol=0.01)


@pytest.mark.parametrize("name", ["inhibitory_delay", "lif_inhibitory", "noisy_inhibitory"])
def test_single_neurons_get_what_their_loop_triggers_beside_other_stimuli(name):
    cycle = solved(name)[0]
    network, T = network_of(cycle), float(cycle["period"])
    loop = mp.ClosedLoop(cycle, mp.Pulse("I", "current", 5, 2), 4, latency=1.5)
    wave = mp.Stimulus("I", "current", lambda t: 0.3 * np.sin(t / 5))
    settings = {"start": cycle, "bin_width": T / 8}
    closed = mp.simulate_network(network, 4 * T, 20_000, stimulus=[loop, wave], **settings)
    pulses = [mp.Pulse("I", "current", 5, 2, time + 1.5) for time in closed["trigger_time"].values]
    replayed, without = (
        relative_error(closed["A"], mp.simulate_mean_field(network, 4 * T, each, **settings)["A"])
        for each in ([*pulses, wave], wave)
    )
    assert len(pulses) == 3 and replayed < 0.25 * without


def test_a_trigger_depends_on_the_past_alone():
    cycle = solved("inhibitory_delay")[0]
    loop = mp.ClosedLoop(cycle, mp.Pulse("I", "current", 0.5, 1), 2)

    def triggers(*others):
        run = mp.simulate_mean_field(network_of(cycle), 80, [loop, *others], dt=0.02, start=cycle)
        return run["trigger_time"].values

    alone = triggers()
    kicked = triggers(mp.Pulse("I", "current", 3, 3, onset=alone[2]))
    np.testing.assert_allclose(kicked[:3], alone[:3], atol=1e-9)
    assert np.abs(kicked[3:5] - alone[3:5]).max() > 0.01


def test_the_waveform_of_least_power_is_balanced_and_works():
    response = beta_loop()[2]
    found = mp.least_power_suppression(response, "GPe", "synapse", 0.01)
    values = found["waveform"].values[:-1]
    assert abs(values.mean()) < 1e-12 and np.mean(values**2) == pytest.approx(float(found["power"]))
    assert float(found["achieved"]) == pytest.approx(0.01, rel=0.03)
    sine = mp.Waveform("GPe", "synapse", found["time"], np.sin(found["phase"]))
    rival = mp.predict_closed_loop(response, sine, check=False)["best_change"]
    assert 1 < (0.01 / rival) ** 2 / 2 / found["power"] < 1.2


def test_a_map_shows_no_change_then_locking_and_suppression():
    cycle, pulse = beta_loop()[0], mp.Pulse("STN", "synapse", -10, 0.2)
    found = mp.simulate_open_loop(cycle, pulse, [0, 4], [25, "0.13 kHz"]).sel(population="STN")
    undriven, driven = found.isel(amplitude=0), found.isel(amplitude=1)
    for name, expected in (
        ("size", "unperturbed_size"),
        ("band_size", "unperturbed_band_size"),
        ("frequency", "natural_frequency"),
    ):
        np.testing.assert_allclose(undriven[name], float(found[expected]), rtol=1e-3)
    assert float(driven["frequency"][0]) == pytest.approx(25, abs=0.01)
    assert np.isnan(driven["frequency"][1]) and driven["band_size"][1] < 0.01 * undriven["size"][1]
    train = mp.Train(mp.Pulse("STN", "synapse", -40, 0.2), 25, 4000)
    run = mp.simulate_mean_field(network_of(cycle), 4000, train, start=cycle, bin_width=0.25)
    assert float(driven["size"][0]) == pytest.approx(float(run["A"][0, -1600:].std()), rel=5e-3)


def test_a_weak_drive_locks_within_its_tongue_and_not_outside():
    (cycle, adjoint, _), drive = beta_loop(), mp.Drive("STN", "current", "sine")
    tongue = mp.entrainment(adjoint, drive, 0.05)
    natural, edge = 1e3 / float(cycle["period"]), 500 / np.pi * tongue["upper"].item()
    inside, outside = natural + 0.5 * (edge - natural), natural + 5 * (edge - natural)
    found = mp.simulate_open_loop(cycle, drive, 0.05, [inside, outside])["frequency"].values[
        0, :, 0
    ]
    assert found[0] == pytest.approx(inside, abs=0.02) and found[1] < edge


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda c, y: mp.ClosedLoop(c, WEAK, 0, latency=-1), "latency"),
        (
            lambda c, y: mp.ClosedLoop(c, [mp.Pulse("STN", "current", 1, 1, -2)], 0),
            "before its trigger",
        ),
        (lambda c, y: mp.ClosedLoop(c, WEAK, 0, observed="GPi"), "GPe"),
        (
            lambda c, y: mp.simulate_mean_field(network_of(c), 9, [mp.ClosedLoop(c, WEAK, 0)] * 2),
            "one",
        ),
        (lambda c, y: mp.predict_closed_loop(c, WEAK), "amplitude_response"),
        (lambda c, y: mp.predict_closed_loop(y.isel(observed=0), WEAK, observed="GPe"), "no size"),
        (lambda c, y: mp.least_power_suppression(y, "STN", "current", 5), "5% is 0.05"),
        (lambda c, y: mp.simulate_open_loop(c, WEAK, 1, [130, 2000]), "does not fit"),
        (lambda c, y: mp.simulate_open_loop(c, WEAK, 1, 0), "positive"),
        (lambda c, y: mp.simulate_open_loop(c, WEAK, 1, 130, band=[30, 13]), "band"),
    ],
)
def test_a_bad_loop_is_refused(call, cause):
    cycle, _, response = beta_loop()
    with pytest.raises(mp.NetworkError, match=cause):
        call(cycle, response)
