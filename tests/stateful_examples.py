"""Networks of neurons with state, and how a simulation of one is measured."""

from copy import deepcopy

import numpy as np
from conftest import NEURONS

import macroprc as mp

LIF = NEURONS["lif_inhibitory"]["network"]["populations"]["I"]["neuron"]
# The gate reads the voltage and acts on it, is carried, and the rate reads the input and the age.
CARRIED_GATE = {
    "populations": {
        "I": {
            "I_ext": 50,
            "neuron": {
                "kind": "equations",
                "T_ref": 2,
                "state": {
                    "V": {"reset": -60, "derivative": "(-70 - V + m*(E_K - V) + h)/10"},
                    "m": {"reset": "m + 0.3*(1 - m)", "derivative": "(sigmoid(V/9 + 3) - m)/18"},
                },
                "rate": "0.02*exp((V + 52)/2.5 + h/100) * (1 - exp(-r))",
                "parameters": {"E_K": -85},
            },
            "synapses": {"GABA": {"tau": 5, "tau_rise": 1, "reversal": -75}},
        }
    },
    "connections": [{"from": "I", "to": "I", "J": 70, "delay": 3}],
}


def variant(name, sd=None, **changes):
    """A reference network, with other keys in its first population."""
    data = deepcopy(NEURONS[name]["network"])
    first = next(iter(data["populations"].values()))
    first |= changes
    if sd is not None:
        first["I_ext"] = {"mean": first["I_ext"], "sd": sd}
    return mp.Network.from_dict(data)


def uncoupled(neuron, I_ext):
    return mp.Network.from_dict(
        {"populations": {"E": {"I_ext": I_ext, "tau_s": 5, "neuron": neuron}}}
    )


def rate_and_period(run, guess):
    """Of the first population, from the drift of its first harmonic."""
    A, time = run["A"].values[0], run["time"].values
    starts = np.arange(0, time[-1] - 2 * guess, guess)[:, None]
    windows = np.sin(np.pi * ((time - starts) / (2 * guess)).clip(0, 1)) ** 2
    leads = np.unwrap(np.angle(windows @ (A * np.exp(-2j * np.pi * time / guess))))
    drift = np.polyfit(np.arange(len(leads)), leads, 1)[0]
    return np.average(A, weights=np.hanning(len(A))), guess / (1 + drift / (2 * np.pi))
