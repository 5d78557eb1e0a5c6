"""The adjoint is the transposed Jacobian, so every model must have ⟨Jv, w⟩ = ⟨v, Jᵀw⟩."""

import numpy as np
import pytest
from conftest import DATA, NEURONS, REFERENCE, lopsided, reference_network
from noisy_examples import NMDA_BLOCK, with_conductance
from stateful_examples import CARRIED_GATE, variant

import macroprc as mp
from macroprc.network.assembly import circuit_of
from macroprc.neurons.stateful.population import StatefulPopulation
from macroprc.numerics import fourier
from macroprc.solve.cycle.equations import Equations
from macroprc.solve.cycle.orbit import Orbit


def every_kind():
    data = mp.read_network(DATA / "format1/kinds.json").to_dict()
    data["populations"]["paper"] = reference_network("excitatory").to_dict()["populations"]["E"]
    data["populations"]["lif"] = variant("adapting").to_dict()["populations"]["E"]
    data["populations"]["gate"] = variant("potassium").to_dict()["populations"]["I"]
    data["populations"]["gate"]["synapses"]["GABA"].pop("reversal")
    data["populations"]["noisy"] = variant("noisy_inhibitory").to_dict()["populations"]["I"]
    names = list(data["populations"])
    data["connections"] = [
        {"from": source, "to": target, "J": np.cos(1 + 3 * i + j), "delay": 0.3 * i + 0.7 * j}
        for i, source in enumerate(names)
        for j, target in enumerate(names)
    ]
    return mp.Network.from_dict(data)


NETWORKS = {name: reference_network(name) for name in REFERENCE | NEURONS}
NETWORKS |= {"lopsided": lopsided(), "every kind": every_kind()}
NETWORKS |= {"own": mp.Network.from_dict(CARRIED_GATE), "noisy gate": with_conductance(NMDA_BLOCK)}


def smooth_noise(rng, rows, size):
    """Few harmonics, so that no product aliases."""
    return fourier.resample(rng.standard_normal((rows, 8)), size)


@pytest.mark.parametrize("name", NETWORKS)
def test_the_transpose_is_that_of_the_jacobian(name):
    """It holds on any periodic activity, whether or not that is a cycle."""
    circuit, rng, size = circuit_of(NETWORKS[name]), np.random.default_rng(0), 96
    orbit = Orbit(circuit, 0.04 * (1 + 0.1 * smooth_noise(rng, circuit.size, size)), 0.55)
    equations = Equations(orbit, orbit.grids(1e-12, 16))
    v, w = (
        equations.pack(smooth_noise(rng, circuit.size, size), rng.normal(size=circuit.size), last)
        for last in (0.7, -1.3)
    )
    assert equations.apply(v) @ w == pytest.approx(v @ equations.apply_transposed(w), rel=1e-9)


@pytest.mark.parametrize("name", ["excitatory", "dead_time"])
def test_the_fast_paths_of_a_hazard_give_what_those_for_any_state_do(name):
    circuit, rng = circuit_of(NETWORKS[name]), np.random.default_rng(0)
    (wave,) = Orbit(circuit, 0.04 * (1 + 0.1 * smooth_noise(rng, 1, 96)), 0.55).waves
    (dA, dh, R), (fast,), found = smooth_noise(rng, 3, 96), circuit.populations, []
    for each in (fast, StatefulPopulation(fast.hazard)):
        part = each.periodic_response(wave, each.grid(wave, 1e-12, 16))
        costate = part.costate(R, 0.3)
        found.append(
            [
                *each.steady_rate(circuit.resting),
                *each.linear_response(circuit.resting, 0.01).terms(np.array([0, 0.7j - 0.005])),
                part.spikes,
                *part.vary(dA, fourier.analyse(dh[None]), 0.2),
                costate.in_activity,
                costate.in_inputs,
                costate.diffusion(),
                costate.of_motion(),
            ]
        )
    for one, other in zip(*found, strict=True):
        assert np.abs(one - other).max() < 1e-8 * np.abs(one).max()
