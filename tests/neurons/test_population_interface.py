"""Nothing above `Population` knows the kind of neuron: a new one mixes in and goes through all."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from conftest import at_phases, relative_error
from poisson_kind import Poisson

import macroprc as mp
from macroprc.execution import compiler
from macroprc.network.assembly import circuit_of

NETWORK = mp.Network.from_dict(
    {
        "populations": {
            "P": {
                "I_ext": -3,
                "neuron": {"kind": "exp_recovery", "T_ref": 0, "tau": 0},
                "synapses": {"down": {"tau": 4, "tau_rise": 1}, "up": {"tau": 2}},
            },
            "I": {"I_ext": 4, "tau_s": 5, "neuron": {"kind": "exp_recovery", "T_ref": 8, "tau": 3}},
        },
        "connections": [
            {"from": "I", "to": "I", "J": -60, "delay": 4},
            {"from": "P", "to": "I", "J": 9, "delay": 0.5},
            {"from": "I", "to": "P", "synapse": "up", "J": 6},
            {"from": "P", "to": "P", "synapse": "down", "J": -12, "delay": 1},
        ],
    }
)


def mixed_circuit(network):
    """P becomes the new kind, and its inhibition goes to its second input with the sign turned."""
    circuit = circuit_of(network)
    links = circuit.connections
    return replace(
        circuit,
        populations=(Poisson("P"), circuit.populations[1]),
        feeds=np.array([1, 0, 2]),
        connections=links._replace(J=np.where(links.synapse == 0, -links.J, links.J)),
    )


def everything():
    cycle = mp.find_cycle(NETWORK)
    adjoint, unshared = mp.solve_adjoint(cycle), ["P.neuron.T_ref", "P.neuron.tau"]
    return {
        "steady": mp.steady_states(NETWORK, 2),
        "hopf": mp.bifurcation_points(NETWORK, "I->I.J", -6, -1, samples=2),
        "cycle": cycle,
        "adjoint": adjoint,
        "multipliers": mp.floquet_multipliers(cycle, 1),
        "sensitivity": mp.period_sensitivity(adjoint).drop_sel(parameter=unshared),
        "direct": mp.direct_prc(cycle, mp.Pulse("P", "current", 1, 1), 3),
        "spiking": mp.simulate_network(NETWORK, 20, 400_000, start=cycle, bin_width=0.5),
    }


@pytest.mark.slow
def test_a_new_kind_with_two_inputs_gives_what_its_twin_does(monkeypatch):
    expected = everything()
    monkeypatch.setattr(compiler, "cache_folder", lambda: None)  # it would not notice an edit here
    for name, module in list(sys.modules.items()):
        if name.startswith("macroprc.") and vars(module).get("circuit_of") is circuit_of:
            monkeypatch.setattr(module, "circuit_of", mixed_circuit)
    found = everything()

    for result, name, allowed in (
        ("steady", "A", 1e-12),
        ("steady", "growth_rate", 1e-9),
        ("hopf", "value", 1e-8),
        ("cycle", "period", 1e-9),
        ("adjoint", "phase_diffusion", 1e-8),
        ("multipliers", "modulus", 1e-5),
        ("sensitivity", "sensitivity", 1e-7),
        ("direct", "phase_shift", 2e-4),
        ("spiking", "A", 0.01),
    ):
        np.testing.assert_allclose(
            found[result][name], expected[result][name], atol=allowed, err_msg=name
        )
    adjoint, twin = found["adjoint"], expected["adjoint"]
    assert relative_error(at_phases(adjoint["Z_h"]), at_phases(twin["Z_h"])) < 1e-8
    assert (
        relative_error([[-1], [1], [1]] * at_phases(adjoint["Z_p"]), at_phases(twin["Z_p"])) < 1e-8
    )
    np.testing.assert_allclose(adjoint["normalisation"], 2 * np.pi / adjoint["period"], rtol=1e-8)
    # Each kind stores its own density, which the other lacks.
    np.testing.assert_allclose(found["cycle"]["m"][0], 1, atol=1e-9)
    assert found["cycle"]["q"][0].isnull().all() and found["cycle"]["q"][1].notnull().all()
