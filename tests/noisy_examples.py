"""Networks of neurons with diffusive noise, and their closed forms at rest."""

from copy import deepcopy

import mpmath
from conftest import NEURONS

import macroprc as mp

NOISY = NEURONS["noisy_inhibitory"]["network"]["populations"]["I"]["neuron"]
NMDA_BLOCK = "1/(1 + exp(-0.2*V)/0.5)"


def lone(I_ext, **changes):
    population = {"I_ext": I_ext, "tau_s": 5.5, "neuron": NOISY | changes}
    return mp.Network.from_dict({"populations": {"I": population}})


def with_conductance(gate=None):
    synapse = {"tau": 5, "reversal": -10} | ({"gate": gate} if gate else {})
    population = {"I_ext": 30, "neuron": NOISY, "synapses": {"GABA": synapse}}
    link = {"from": "I", "to": "I", "J": 20, "delay": 2}
    return mp.Network.from_dict({"populations": {"I": population}, "connections": [link]})


def with_follower(population, J=-300, **link):
    """The inhibitory rhythm, and a population E that it drives and hears."""
    data = deepcopy(NEURONS["noisy_inhibitory"]["network"])
    data["populations"]["E"] = population
    data["populations"]["I"]["synapses"]["fast"] = {"tau": 0}
    data["connections"] += [
        {"from": "I", "to": "E", "J": J, "delay": 1},
        {"from": "E", "to": "I", "synapse": "fast", "J": 20, "delay": 1} | link,
    ]
    return mp.Network.from_dict(data)


@mpmath.workdps(25)
def siegert(mean, neuron):
    """The rate in kHz."""
    ends = [(neuron[key] - mean) / (2**0.5 * neuron["sigma"]) for key in ("V_reset", "threshold")]
    time = mpmath.quad(lambda x: mpmath.exp(x * x) * mpmath.erfc(-x), mpmath.linspace(*ends, 5))
    return float(1 / (neuron["T_ref"] + neuron["tau_m"] * mpmath.sqrt(mpmath.pi) * time))


@mpmath.workdps(25)
def transfer(mean, neuron, exponent):
    """The response of the rate to the current, in parabolic cylinder functions."""
    sigma, z = neuron["sigma"], exponent * neuron["tau_m"]

    def u(key, order):
        x = mpmath.mpf(mean - neuron[key]) / sigma
        return mpmath.exp(x * x / 4) * mpmath.pcfd(-order, x)

    rise = u("threshold", z + 1) - u("V_reset", z + 1)
    kept = u("threshold", z) - mpmath.exp(-exponent * neuron["T_ref"]) * u("V_reset", z)
    return complex(siegert(mean, neuron) / sigma * z / (1 + z) * rise / kept)
