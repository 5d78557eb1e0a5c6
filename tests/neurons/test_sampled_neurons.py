"""Sampled neurons without feedback, against ODE solves and closed forms."""

import numpy as np
import pytest
from conftest import NAMED_KINDS, reference_network
from scipy.integrate import solve_ivp
from scipy.stats import norm

import macroprc as mp
from macroprc.network.assembly import any_circuit
from macroprc.neurons.sampled.kernels import layout

PERFECT = {
    "kind": "equations",
    "threshold": 1,
    "state": {"V": {"reset": "V - 1", "derivative": "h"}},
}
LEAKY = {"kind": "noisy_lif", "tau_m": 10, "T_ref": 2, "V_reset": 0, "threshold": 15, "sigma": 2}


def alone(neuron, I_ext=0, links=(), tau=2, top=None, **keys):
    data = {
        "populations": {
            "E": {"I_ext": I_ext, "neuron": neuron, "synapses": {"in": {"tau": tau}}, **keys}
        },
        "connections": [{"to": "E"} | link for link in links],
    }
    if any(link["from"] == "outside" for link in links):
        data["sources"] = {"outside": {"rate": "20 Hz"}}
    return mp.Network.from_dict(data | (top or {}))


def rate(network, duration=600, neurons=4096):
    """In kHz, over the last two thirds."""
    A = mp.simulate_network(network, duration, neurons)["A"].values[0]
    return A[len(A) // 3 :].mean()


def adex(y, h):
    V, w = y
    upswing = 60 * np.exp(min(V + 50.4, 60) / 2)
    return [(30 * (-70.6 - V) + upswing - w + h) / 281, (4 * (V + 70.6) - w) / 144]


def izhikevich(y, h):
    V, u = y
    return [0.04 * V**2 + 5 * V + 140 - u + h, 0.02 * (0.2 * V - u)]


def gated(y, h, rates, g_Na, g_K, E_Na, E_K, E_L, phi=1):
    (V, inactive, n), (am, bm, ah, bh, an, bn) = y, rates
    sodium = g_Na * (am / (am + bm)) ** 3 * inactive * (V - E_Na)
    return [
        h - sodium - g_K * n**4 * (V - E_K) - 0.1 * (V - E_L),
        phi * (ah - (ah + bh) * inactive),
        phi * (an - (an + bn) * n),
    ]


def ramp(x, width):
    return -x / np.expm1(-x / width)


def wang_buzsaki(y, h):
    V = y[0]
    m = 0.1 * ramp(V + 35, 10), 4 * np.exp(-(V + 60) / 18)
    inactive = 0.07 * np.exp(-(V + 58) / 20), 1 / (np.exp(-0.1 * (V + 28)) + 1)
    n = 0.01 * ramp(V + 34, 10), 0.125 * np.exp(-(V + 44) / 80)
    return gated(y, h, (*m, *inactive, *n), 35, 9, 55, -90, -65, phi=5)


def traub_miles(y, h):
    V = y[0]
    m = 0.32 * ramp(V + 54, 4), 0.28 * ramp(-V - 27, 5)
    inactive = 0.128 * np.exp(-(V + 50) / 18), 4 / (1 + np.exp(-(V + 27) / 5))
    n = 0.032 * ramp(V + 52, 5), 0.5 * np.exp(-(V + 57) / 40)
    return gated(y, h, (*m, *inactive, *n), 100, 80, 50, -100, -67)


# The equations, the input, the start, the voltage of a spike, and the reset.
PAPERS = {
    "adex": (adex, 1000, [-70.6, 0], -25, lambda y: [-70.6, y[1] + 80.5]),
    "izhikevich": (izhikevich, 10, [-65, -13], 30, lambda y: [-65, y[1] + 8]),
    "wang_buzsaki": (wang_buzsaki, 1, [-65, 0.8, 0.1], 0, lambda y: [1e-6, *y[1:]]),
    "traub_miles": (traub_miles, 1.5, [-65, 0.8, 0.1], 0, lambda y: [1e-6, *y[1:]]),
}


@pytest.mark.parametrize("kind", NAMED_KINDS)
def test_a_named_neuron_fires_as_its_papers_equations_do(kind):
    equations, h, y, threshold, reset = PAPERS[kind]

    def spike(_, y):
        return y[0] - threshold

    spike.terminal, spike.direction, intervals = True, 1, []
    for _ in range(5):
        found = solve_ivp(lambda _, y: equations(y, h), (0, 300), y, events=spike, rtol=1e-7)
        y = reset(found.y[:, -1])
        intervals.append(found.t[-1])
    run = mp.simulate_network(alone({"kind": kind}, h), round(1.1 * sum(intervals)), 1)
    np.testing.assert_allclose(run["spike_time"][:5], np.cumsum(intervals), rtol=0.02)


@pytest.mark.parametrize(
    "noise",
    [
        {},
        {"I_noise": 12},
        {"links": [{"from": "outside", "J": 100, "inputs": 200}], "tau": 0, "I_ext": 12},
    ],
)
def test_white_noise_gives_the_rate_of_the_density(noise):
    network = alone(LEAKY, **{"I_ext": 14} | noise)
    exact = mp.steady_states(network, 1)["A"].item()
    assert rate(network.with_method("sampled")) == pytest.approx(exact, rel=0.015)


def test_many_small_jumps_cross_the_threshold_within_a_step():
    """Twelve come in each step, and the values at its ends alone would lose 4% of the rate."""
    network = alone(
        LEAKY | {"sigma": 0}, -172.5, [{"from": "outside", "J": 9375, "inputs": 6250}], tau=0
    )
    exact = mp.steady_states(network, 1)["A"].item()
    assert rate(network) == pytest.approx(exact, rel=0.015)


def test_coloured_noise_crosses_a_threshold_at_rices_rate():
    passive = {"kind": "equations", "threshold": 1, "state": {"V": {"derivative": "(h - V) / 5"}}}
    expected = np.exp(-1 / (2 * 1.5**2 * 10 / 15)) / (2 * np.pi * np.sqrt(5 * 10))
    found = rate(alone(passive, I_noise={"sd": 1.5, "tau": 10}))
    assert found == pytest.approx(expected, rel=0.1)  # a step hides the briefest excursions


def test_jumps_are_whole_and_not_diffusion():
    """It takes three of 0.4 to pass 1, and not two and a half."""
    counting = PERFECT | {"state": {"V": {"reset": 0, "derivative": "h"}}}
    link = {"from": "outside", "J": 2, "inputs": 5}
    assert rate(alone(counting, 0, [link], tau=0)) == pytest.approx(0.1 / 3, rel=0.02)


@pytest.mark.parametrize("inputs", [{}, {"inputs": 3}, {"inputs": 3000}])
def test_a_source_brings_its_whole_drive_through_a_decay(inputs):
    link = {"from": "outside", "J": 5} | inputs
    assert rate(alone(PERFECT, 0, [link])) == pytest.approx(0.1, rel=0.015)


def test_each_neuron_has_its_own_input_from_a_spread():
    expected = 0.05 * norm.cdf(0.5) + 0.1 * norm.pdf(0.5)
    assert rate(alone(PERFECT, {"mean": 0.05, "sd": 0.1})) == pytest.approx(expected, rel=0.01)


def test_plasticity_follows_each_senders_own_spikes():
    """A regular train releases more than a Poisson train of the same rate would."""
    link = {"from": "E", "J": 1e-4, "delay": 1, "plasticity": {"U": 0.5, "tau_rec": 40}}
    s = mp.simulate_network(alone(PERFECT, 0.05, [link]), 1000, 4)["s"].sel(time=slice(400, None))
    left = np.exp(-20 / 40)
    released = 0.5 * (1 - left) / (1 - 0.5 * left)
    assert float(s.mean()) == pytest.approx(1e-4 * 0.05 * released, rel=0.01)


@pytest.mark.parametrize(
    ("network", "reason"),
    [
        (alone(PERFECT), "threshold"),
        (alone(LEAKY | {"sigma": 0}), "no white noise"),
        (alone(LEAKY, I_noise={"sd": 1, "tau": 3}), "coloured"),
        (alone(LEAKY, 0, [{"from": "outside", "J": 100, "inputs": 200}]), "decay time"),
    ],
)
def test_what_has_no_density_is_refused_one_by_name(network, reason):
    assert reason in network.sampled["E"]
    with pytest.raises(mp.NetworkError, match=f"'E'.*{reason}"):
        mp.find_cycle(network, method="density")
    with pytest.raises(mp.NetworkError, match="'E'.*sampled"):
        mp.steady_states(network)


def test_only_small_jumps_are_taken_as_white_noise():
    few, many = (
        alone(LEAKY, 0, [{"from": "E", "J": -300, "inputs": K, "delay": 2}], tau=0)
        for K in (5, 500)
    )
    assert "too large" in few.sampled["E"] and not few.with_method("density").sampled
    assert not many.sampled and not reference_network("brunel_fast").sampled


def test_a_populations_size_is_the_default_and_a_seed_gives_one_run():
    network = alone({"kind": "izhikevich"}, 8, I_noise=3, size=70)
    one, again, other = (mp.simulate_network(network, 50, seed=seed) for seed in (1, 1, 2))
    assert one["neurons"].item() == 70
    assert one["A"].equals(again["A"]) and not one["A"].equals(other["A"])


def test_one_step_of_white_noise_has_a_gaussians_variance_and_kurtosis():
    diffusing = {"kind": "equations", "threshold": 1e3, "state": {"V": {"derivative": "h"}}}
    population = any_circuit(alone(diffusing, I_noise=3)).sampled[0]
    neurons = population.drawn(population.model.at_start(), 2**18, np.random.default_rng(0))
    V = population.model.follow(neurons, np.zeros((1, 1)), 0.25, 1, 0)[1].blocks[:, layout.STATE]
    assert (V**2).mean() == pytest.approx(9 * 0.25, rel=0.02)
    assert (V**4).mean() / (V**2).mean() ** 2 == pytest.approx(3, abs=0.06)
