"""Prints nnmt's rate in kHz and transfer function in kHz/mV of a `noisy_lif` neuron, as JSON."""

import json
import sys

import numpy as np
from nnmt.lif import delta, exp

if __name__ == "__main__":
    mean, neuron, hertz = map(json.loads, sys.argv[1:])
    shared = {
        "mu": mean / 1e3,
        "sigma": np.sqrt(2) * neuron["sigma"] / 1e3,
        "tau_m": neuron["tau_m"] / 1e3,
        "tau_r": 0.0,
        "V_th_rel": neuron["threshold"] / 1e3,
        "V_0_rel": neuron["V_reset"] / 1e3,
    }
    rate = float(np.squeeze(delta._firing_rates_for_given_input(**shared))) / 1e3
    omegas = 2 * np.pi * np.array(hertz)
    response = exp._transfer_function_shift(**shared, tau_s=0.0, omegas=omegas).ravel() / 1e6
    parts = {"real": response.real.tolist(), "imaginary": response.imag.tolist()}
    print(json.dumps({"rate": rate, **parts}))
