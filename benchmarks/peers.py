"""Runs the paper's network in Brian2 or NEST, and prints its activity as JSON.

This runs in an environment of its own, without macroprc: Brian2 needs an older NumPy.
"""

import json
import sys
import tempfile
import time
from typing import Any

import numpy as np


def brian2(p: dict[str, Any]) -> tuple[np.ndarray, float, float]:
    """C++ standalone mode on one core, with one shared synaptic variable."""
    import brian2 as b

    with tempfile.TemporaryDirectory() as folder:
        b.set_device("cpp_standalone", directory=folder, build_on_run=False)
        b.defaultclock.dt = p["dt"] * b.ms
        b.seed(1)
        constants = {key: p[key] * b.ms for key in ("tau_s", "tau", "T_ref")}
        constants |= {"I_ext": p["I_ext"], "jump": p["J"] / (p["neurons"] * p["tau_s"])}
        # The exponential of the input is taken once a step, not once a neuron.
        synapse = b.NeuronGroup(
            1, "dI/dt = -I / tau_s : 1\nchance : 1", method="exact", namespace=constants
        )
        synapse.run_regularly("chance = exp(I_ext + I) * dt / ms")
        # Brian2's own `refractory=` would cost a pass over all neurons at every step.
        cells = b.NeuronGroup(
            p["neurons"],
            "chance : 1 (linked)\nready : second",
            threshold="t > ready and rand() < chance * (1 - exp(-(t - ready) / tau))",
            reset="ready = t + T_ref",
            namespace=constants,
        )
        cells.chance = b.linked_var(synapse, "chance", index=np.zeros(p["neurons"], int))
        cells.ready = "T_ref - (1 + 0.2 * randn()) * ms"
        feedback = b.Synapses(cells, synapse, on_pre="I_post += jump", namespace=constants)
        feedback.connect()
        rate = b.PopulationRateMonitor(cells)
        b.Network(synapse, cells, feedback, rate).run(p["duration"] * b.ms, namespace={})
        started = time.perf_counter()
        b.device.build(directory=folder, run=False)
        compiling, runs = time.perf_counter() - started, []
        for _ in range(p["repeats"]):
            b.device.run(with_output=False)
            runs.append(b.device._last_run_time)
        return np.array(rate.rate / b.kHz), min(runs), compiling


def nest(p: dict[str, Any]) -> tuple[np.ndarray, float, float]:
    """`pp_psc_delta`: the membrane is the synaptic filter, and the rate is exponential in it."""
    import nest as n

    n.verbosity = n.VerbosityLevel.ERROR
    n.set(resolution=p["dt"], rng_seed=1)
    model = {"tau_m": p["tau_s"], "c_1": 0.0, "c_2": 1e3 * np.exp(p["I_ext"]), "c_3": 1.0}
    cells = n.Create(
        "pp_psc_delta", p["neurons"], model | {"dead_time": p["T_ref"], "with_reset": False}
    )
    relay, recorder = n.Create("parrot_neuron"), n.Create("spike_recorder")
    n.Connect(cells, relay, syn_spec={"delay": p["dt"]})
    n.Connect(
        relay, cells, syn_spec={"delay": p["dt"], "weight": p["J"] / (p["neurons"] * p["tau_s"])}
    )
    n.Connect(cells, recorder, syn_spec={"delay": p["dt"]})
    started = time.perf_counter()
    n.Simulate(p["duration"])
    seconds, steps = time.perf_counter() - started, round(p["duration"] / p["dt"])
    counts = np.bincount(
        np.rint(recorder.get("events")["times"] / p["dt"]).astype(int), minlength=steps
    )
    return counts[:steps] / (p["neurons"] * p["dt"]), seconds, 0.0


if __name__ == "__main__":
    A, seconds, compiling = {"brian2": brian2, "nest": nest}[sys.argv[1]](json.loads(sys.argv[2]))
    print(json.dumps({"A": A.tolist(), "seconds": seconds, "compiling": compiling}))
