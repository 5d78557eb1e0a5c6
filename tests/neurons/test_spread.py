"""A Gaussian I_ext across a population."""

import numpy as np
import pytest
from conftest import at_phases, once_a_run, one_population, relative_error, solved
from scipy import integrate, stats
from stateful_examples import LIF, rate_and_period, uncoupled, variant

import macroprc as mp
from macroprc.network.assembly import circuit_of
from macroprc.neurons.mixture.one_class import Mixable
from macroprc.neurons.mixture.population import with_spread
from macroprc.neurons.on_cycle import Wave
from macroprc.neurons.renewal.population import RenewalPopulation
from macroprc.numerics import fourier


@once_a_run
def spread(sd=1.5, tolerance=None):
    cycle = mp.find_cycle(variant("lif_inhibitory", sd), tolerance)
    return cycle, mp.solve_adjoint(cycle)


def test_the_steady_rate_is_the_mean_over_the_gaussian():
    neuron = {"kind": "exp_recovery", "T_ref": 5, "tau": 0}
    found = mp.steady_states(uncoupled(neuron, {"mean": -6, "sd": 2}), 1)["A"].item()
    expected = integrate.quad(
        lambda h: stats.norm.pdf(h, -6, 2) / (5 + np.exp(-h)), -30, 20, epsabs=1e-15
    )
    assert found == pytest.approx(expected[0], rel=1e-10)


def test_a_small_spread_changes_the_results_by_its_square():
    plain = solved("lif_inhibitory")[1]
    gaps = [
        relative_error(at_phases(spread(sd, 1e-7)[1]["Z_h"]), at_phases(plain["Z_h"]))
        for sd in (0.02, 0.04)
    ]
    assert gaps[0] < 1e-3 and gaps[1] / gaps[0] == pytest.approx(4, rel=0.02)
    for name in ("phase_diffusion", "mu"):
        assert spread(0.02, 1e-7)[1][name].item() == pytest.approx(plain[name].item(), rel=1e-3)


def test_the_narrow_resonance_of_regular_neurons_is_not_missed():
    state = mp.steady_states(one_population({"mean": 2, "sd": 0.003}), 1).isel(state=0, mode=0)
    assert state["growth_rate"] == pytest.approx(0.0022844435, abs=2e-6) and not state["stable"]


def test_the_estimate_covers_the_quadrature():
    exact, rough = spread()[1], spread(tolerance=1e-3)[1]
    assert (
        relative_error(at_phases(rough["Z_h"]), at_phases(exact["Z_h"])) < rough["error_estimate"]
    )
    assert np.abs(exact["normalisation"] * exact["period"] / (2 * np.pi) - 1).max() < 1e-8
    assert list(exact["population"]) == ["I"]
    assert np.abs(spread()[0]["q"].integrate("age") - 1).max() < 2e-3


def test_spiking_neurons_with_their_own_inputs_agree():
    cycle = spread()[0]
    T, plain = float(cycle["period"]), float(solved("lif_inhibitory")[0]["period"])
    run = mp.simulate_network(variant("lif_inhibitory", 1.5), 500, 100_000, start=cycle)
    rate, period = rate_and_period(run, T)
    assert run.attrs["sampler"] == "exact" and abs(period - T) < abs(plain - T) / 5
    assert rate == pytest.approx(float(cycle["A"].mean()), rel=2e-3)
    counts = np.bincount(run["spike_neuron"])
    assert counts.std() > 0.15 * counts.mean()


def test_a_spread_of_adapting_neurons_has_its_mean_fields_rate():
    network = uncoupled(LIF | {"adaptation": [{"jump": 1, "tau": 30}]}, {"mean": 18, "sd": 2})
    circuit = circuit_of(network)
    expected = circuit.gains(circuit.resting)[0].item()
    runs = mp.simulate_network(network, 400, 20_000), mp.simulate_mean_field(network, 400, dt=0.2)
    for run in runs:
        assert run["A"].sel(time=slice(200, None)).mean() == pytest.approx(expected, rel=0.015)


def test_its_mean_and_its_width_are_parameters():
    network = variant("lif_inhibitory", 1.5).with_parameters({"I_ext": 30, "I.I_ext.sd": 2})
    assert network.to_dict()["populations"]["I"]["I_ext"] == {"mean": 30, "sd": 2}


def test_a_hazard_can_be_mixed_through_the_interface_of_a_population_alone():
    """Neurons that fire at the rate exp(h) do so exp(sd²/2) times as fast with a spread."""

    class Single(RenewalPopulation, Mixable):
        densities = None  # it is not simulated

    hazard = one_population(tau=0, T_ref=0).populations["E"].neuron.compiled("E")
    mixed, more, at = with_spread(Single(hazard), -3, 0.5), np.exp(0.5**2 / 2), fourier.phases(48)
    rate, slopes = mixed.steady_rate(np.array([-3.0]))
    np.testing.assert_allclose([rate, *slopes], more * np.exp(-3), rtol=1e-11)
    own, gains = mixed.linear_response(np.array([-3.0]), 0.0).terms(np.array([0.3j]))
    np.testing.assert_allclose(gains[0] / own, slopes, rtol=1e-7)
    inputs = np.cos(at[None]) - 3
    wave = Wave(more * np.exp(inputs[0]), inputs, 0.4)
    response = mixed.periodic_response(wave, mixed.grid(wave, 1e-9, 12).with_order(14))
    assert relative_error(response.spikes, wave.A) < 1e-8
    assert response.mass == pytest.approx(1, abs=1e-8)
