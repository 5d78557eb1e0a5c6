"""Neurons with diffusive noise under constant inputs."""

import numpy as np
import pytest
from conftest import ROOT, reference_network
from noisy_examples import NMDA_BLOCK, NOISY, lone, siegert, transfer, with_conductance
from scipy.optimize import brentq

import macroprc as mp
from macroprc.network.assembly import circuit_of

REGIMES = {
    "ordinary": (13, {}),
    "a tenth of a hertz": (7.4, {}),
    "300 Hz": (120, {}),
    "weak noise above the threshold": (20, {"sigma": 0.2}),
    "weak noise under it": (14.5, {"sigma": 0.2}),
    "a reset near the threshold": (10, {"sigma": 3, "V_reset": 14.9, "T_ref": 0}),
    "strong noise": (-10, {"sigma": 8}),
}


@pytest.mark.parametrize("regime", REGIMES)
def test_the_rate_is_siegerts_and_the_response_the_closed_form(regime):
    mean, changes = REGIMES[regime]
    network, neuron = lone(mean, **changes), NOISY | changes
    state = mp.steady_states(network, 1)
    assert state["A"].item() == pytest.approx(siegert(mean, neuron), rel=1e-12)
    exponents = 2j * np.pi * np.array([1e-3, 0.03, 0.5])
    response = circuit_of(network).populations[0].linear_response(np.array([mean, 0.0]), 0.0)
    own, gains = response.terms(exponents)
    expected = [transfer(mean, neuron, each) for each in exponents]
    np.testing.assert_allclose(gains[:, 0] / own, expected, rtol=1e-8)
    # A mode of uncoupled neurons is a pole of that response.
    mode = state["growth_rate"].values[0, 0] + 1j * state["angular_frequency"].values[0, 0]
    near, further = (abs(transfer(mean, neuron, mode * (1 + gap))) for gap in (1e-7, 1e-5))
    assert near / further == pytest.approx(100, rel=0.05)


@pytest.mark.parametrize("inputs", [[30, 0.5, 0], [10, 1, 2], [300, 3, 0], [-20, 0.1, 0]])
def test_a_gate_that_is_open_changes_neither_rate_nor_slopes(inputs):
    plain, gated = (
        circuit_of(with_conductance(gate)).populations[0].steady_rate(np.array(inputs, float))
        for gate in (None, "1 + 1e-30*V")
    )
    np.testing.assert_allclose(np.hstack(gated), np.hstack(plain), rtol=1e-9)


@pytest.mark.parametrize("gate", [None, NMDA_BLOCK])
@pytest.mark.parametrize("J", [3, 20, 40, 400])
def test_the_steady_state_is_found_where_the_rate_is_s_shaped_in_a_conductance(gate, J):
    network = with_conductance(gate).with_parameters({"J": J, "delay": 0})
    rate = circuit_of(network).populations[0].steady_rate
    expected = brentq(lambda A: rate(np.array([30, J * A, 0]))[0] - A, 0, 0.2, xtol=1e-15)
    assert mp.steady_states(network, 1)["A"].item() == pytest.approx(expected, rel=1e-9)


def test_the_noise_of_sparse_connections_follows_the_rate():
    network = mp.read_network(ROOT / "config/networks/brunel.yaml")
    neuron = network.to_dict()["populations"]["E"]["neuron"]

    def excess(A):
        sigma = np.sqrt(4 + (1000 * 0.1**2 + 250 * 0.6**2) * 20 * A / 2)
        return siegert(80 - 1000 * A, neuron | {"sigma": sigma}) - A

    state = mp.steady_states(network, 1)
    np.testing.assert_allclose(state["A"][0], brentq(excess, 0.05, 0.06, xtol=1e-14), rtol=1e-10)
    assert state["unstable_modes"].item() == 1


@pytest.mark.parametrize(
    ("name", "parameter", "ends"),
    [("noisy_inhibitory", "J", (-600, -400)), ("brunel_fast", "I_ext", (50, 80))],
)
def test_the_rhythm_is_born_at_its_hopf_point(name, parameter, ends):
    network = reference_network(name)
    hopf = mp.bifurcation_points(network, parameter, *ends, samples=2)
    assert hopf["kind"].item() == "supercritical Hopf"
    cycle = mp.find_cycle(network.with_parameters({parameter: 1.004 * hopf["value"].item()}), 1e-5)
    assert 2 * np.pi / cycle["period"] == pytest.approx(hopf["angular_frequency"].item(), rel=3e-3)
    assert np.ptp(cycle["A"].values) < 0.6 * cycle["A"].mean()


def test_a_spread_of_inputs_averages_the_rate():
    z, weights = np.polynomial.hermite_e.hermegauss(30)
    expected = weights @ [siegert(13 + each, NOISY) for each in z] / weights.sum()
    assert mp.steady_states(lone({"mean": 13, "sd": 1}), 1)["A"].item() == pytest.approx(expected)
