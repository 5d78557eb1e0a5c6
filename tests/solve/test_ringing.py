"""A network at rest: its linear response, its spectrum and its neurons' own curves."""

import numpy as np
import pytest
from conftest import DATA, one_population, reference_network
from scipy import signal, stats
from stateful_examples import variant

import macroprc as mp

RINGING = {
    "hazards": mp.read_network(DATA / "hard/sparse_rest.yaml").with_parameters({"E.I_ext": 16.5}),
    "regular cells": one_population(-1.5, -40, 3, T_ref=8, tau_s=5, delay=4),
    "lif": reference_network("lif_inhibitory").with_parameters({"delay": 0.8}),
    "a spread": variant("lif_inhibitory", 2).with_parameters({"delay": 0.8}),
    "noisy_lif": reference_network("noisy_inhibitory").with_parameters({"delay": 1}),
    "adapting": reference_network("adapting").with_parameters({"J": 100}),
    "sparse": reference_network("brunel_fast").with_parameters(
        {"I->I.ex.delay": 0.5, "I->I.in.delay": 0.5}
    ),
}


@pytest.mark.parametrize("name", ["hazards", "regular cells", "adapting", "sparse"])
def test_the_linear_response_is_that_of_a_weakly_driven_mean_field(name):
    network, hertz, strength = RINGING[name], 50 if name != "adapting" else 10, 1e-3
    omega, period, first = np.pi / 500 * hertz, 1e3 / hertz, network.names[0]
    drive = mp.Stimulus(first, "current", lambda t: strength * np.cos(omega * t))
    rest, found = mp.steady_states(network, 1).isel(state=0), []
    for count in (400, 800):
        run = mp.simulate_mean_field(network, 12 * period, drive, dt=period / count, start=rest)
        late = run.isel(time=slice(-count, None))
        found.append(
            2 * late["A"].values @ np.exp(-1j * omega * late["time"].values) / count / strength
        )
    response = mp.linear_response(network, hertz).sel(population=first, frequency=hertz)
    expected = (response["gain"] * np.exp(-1j * response["phase_lag"])).values
    np.testing.assert_allclose((4 * found[1] - found[0]) / 3, expected, rtol=1e-3)


def test_at_0_hz_it_is_the_slope_of_the_steady_rates():
    network = RINGING["hazards"]
    above, below = (
        mp.steady_states(network.with_parameters({"I.I_ext": 12 + d}), 1)["A"][0]
        for d in (1e-4, -1e-4)
    )
    response = mp.linear_response(network, 0).sel(population="I", frequency=0)
    np.testing.assert_allclose(
        response["gain"] * np.cos(response["phase_lag"]), (above - below) / 2e-4, rtol=1e-6
    )


@pytest.mark.parametrize("name", ["regular cells", "lif", "a spread", "noisy_lif"])
def test_the_spectrum_is_that_of_the_spiking_network(name):
    network, neurons = RINGING[name], 2000
    rest = mp.steady_states(network, 1).isel(state=0)
    run = mp.simulate_network(network, 20_000, neurons, start=rest, bin_width=0.5, sample=0)
    hertz, _, pieces = signal.spectrogram(
        run["A"].values - run["A"].values.mean(axis=1, keepdims=True),
        2000,
        "hann",
        1000,
        0,
        detrend=False,
    )
    predicted = mp.power_spectrum(network, neurons, hertz[5:125])["power"].values
    ratios = 1e3 * pieces[:, 5:125] / 2 / predicted[..., None]  # two-sided, and per kHz
    bands = ratios.reshape(len(ratios), 12, 10, -1).mean(axis=2)
    deviations = (bands.mean(axis=2) - 1) / stats.sem(bands, axis=2)
    assert np.abs(deviations).max() < 4 and np.sqrt(np.mean(deviations**2)) < 1.7
    assert predicted[-1].max() > 3 * predicted[-1].min()


def test_uncoupled_neurons_have_the_spectrum_and_intervals_of_their_gamma_law():
    network = one_population(0, 0, hazard={"kind": "gamma", "shape": 4, "rate": 0.2, "T_ref": 3})
    law, A = stats.gamma(4, loc=3, scale=5), 1 / 23
    hertz = np.array([20, 43.0, 300])
    P = np.exp(-3j * np.pi / 500 * hertz) / (1 + 5j * np.pi / 500 * hertz) ** 4
    expected = [A**3 * law.var(), *(A * (1 - abs(P) ** 2) / abs(1 - P) ** 2), A]
    found = mp.power_spectrum(network, 10, [0, *hertz, "20 kHz"])["power"][0]
    np.testing.assert_allclose(10 * found, expected, rtol=1e-6)
    curves = mp.neuron_curves(network).isel(population=0)
    np.testing.assert_allclose(curves["density"], law.pdf(curves["interval"]), atol=2e-4)
    np.testing.assert_allclose(curves["rate"], 1 / (3 + 20 * np.exp(-curves["current"])), rtol=1e-8)
    assert float(curves["cv"]) == pytest.approx(law.std() / law.mean(), rel=1e-6)


@pytest.mark.parametrize("name", ["a spread", "noisy_lif", "adapting"])
def test_the_intervals_of_any_neuron_have_its_rate(name):
    curves = mp.neuron_curves(RINGING[name]).isel(population=0)
    assert np.interp(float(curves["h"]), curves["current"], curves["rate"]) == pytest.approx(
        float(curves["A"]), rel=0.03
    )
    assert np.trapezoid(curves["density"], curves["interval"]) == pytest.approx(1, abs=0.03)
    mean = np.trapezoid(curves["density"] * curves["interval"], curves["interval"])
    assert mean * float(curves["A"]) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("network", "cause"),
    [
        (RINGING["adapting"], "carry a variable"),
        (RINGING["sparse"], "`inputs`"),
        (one_population(), "no steady state of this network is stable"),
        (
            one_population(-6, 120, hazard={"kind": "formula", "rate": "0.1/(1 + exp(-h))"}),
            "give one as `state`",
        ),
    ],
)
def test_a_spectrum_that_is_not_known_is_refused(network, cause):
    with pytest.raises(mp.NetworkError, match=cause):
        mp.power_spectrum(network, 1000, 40)


def test_too_few_neurons_get_a_warning():
    with pytest.warns(mp.AccuracyWarning, match="too much for a linear spectrum"):
        mp.power_spectrum(RINGING["hazards"], 10_000, 40)
