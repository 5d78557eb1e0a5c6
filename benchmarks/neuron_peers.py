"""Runs a network of `lif` or `noisy_lif` neurons in NEST or Brian2, and prints its first activity.

Like `peers.py`, this runs without macroprc. It takes the network as plain data.
"""

import json
import sys
import tempfile
import time
from typing import Any

import numpy as np

Data = dict[str, Any]
C_M = 250.0  # pF; it cancels, as long as currents and weights use the same value


def _start_nest(dt: float) -> Any:
    import nest

    nest.verbosity = nest.VerbosityLevel.ERROR
    nest.set(resolution=dt, rng_seed=1)
    return nest


def _nest_parameters(population: Data) -> Data:
    """What `gif_psc_exp` and `gif_pop_psc_exp` share. The synapses must be named ex and in."""
    neuron, adaptation = population["neuron"], population["neuron"].get("adaptation", [])
    return {
        "C_m": C_M,
        "t_ref": neuron["T_ref"],
        "E_L": neuron["V_rest"],
        "V_reset": neuron["V_reset"],
        "V_m": neuron["V_reset"],
        "V_T_star": neuron["threshold"],
        "Delta_V": neuron["softness"],
        "lambda_0": 1e3 * neuron["rate"],
        "I_e": population["I_ext"] * C_M / neuron["tau_m"],
        "q_sfa": [float(each["jump"]) for each in adaptation],
        "tau_sfa": [float(each["tau"]) for each in adaptation],
    } | {f"tau_syn_{name}": synapse["tau"] for name, synapse in population["synapses"].items()}


def _nest_weight(network: Data, link: Data, neurons: int) -> float:
    target = network["populations"][link["to"]]
    tau = target["synapses"][link["synapse"]]["tau"]
    return link["J"] * C_M / (neurons * tau * target["neuron"]["tau_m"])


def nest_populations(network: Data, p: Data) -> tuple[np.ndarray, float]:
    """`gif_pop_psc_exp`. Each of the `pulses` is a population and an onset, and lasts 0.5 ms."""
    nest, nodes = _start_nest(p["dt"]), {}
    for name, population in network["populations"].items():
        own = {"N": p["neurons"], "tau_m": population["neuron"]["tau_m"]}
        own |= {"q_sfa": [0.0], "tau_sfa": [1.0]}  # it must have one, which is to cost nothing
        shared = _nest_parameters(population)
        del shared["V_m"]
        if "memory" in p:  # in units of tau_m; by default it forgets a reset after five
            own["len_kernel"] = round(p["memory"] * own["tau_m"] / p["dt"])
        nodes[name] = nest.Create("gif_pop_psc_exp", params=shared | own)
    for link in network["connections"]:
        synapse = {"weight": _nest_weight(network, link, p["neurons"]), "delay": link["delay"]}
        nest.Connect(nodes[link["from"]], nodes[link["to"]], syn_spec=synapse)
    for name, node in nodes.items():
        if onsets := [round(onset, 1) for target, onset in p.get("pulses", []) if target == name]:
            steps = {
                "amplitude_times": [t for onset in onsets for t in (onset, onset + 0.5)],
                "amplitude_values": [25.0, 0.0] * len(onsets),
            }
            nest.Connect(nest.Create("step_current_generator", params=steps), node)
    meter = nest.Create("multimeter", params={"record_from": ["mean"], "interval": p["dt"]})
    nest.Connect(meter, next(iter(nodes.values())))
    started = time.perf_counter()
    nest.Simulate(p["duration"])
    seconds = time.perf_counter() - started
    return np.array(meter.events["mean"]) / (p["neurons"] * p["dt"]), seconds


def nest_neurons(network: Data, p: Data) -> tuple[np.ndarray, float]:
    """`gif_psc_exp`. One relay a population stands for its connections from all to all."""
    nest, cells, relays, dt = _start_nest(p["dt"]), {}, {}, p["dt"]
    for name, population in network["populations"].items():
        leak = {"g_L": C_M / population["neuron"]["tau_m"]}
        cells[name] = nest.Create("gif_psc_exp", p["neurons"], _nest_parameters(population) | leak)
        relays[name] = nest.Create("parrot_neuron")
        nest.Connect(cells[name], relays[name], syn_spec={"delay": dt})
    for link in network["connections"]:
        synapse = {"weight": _nest_weight(network, link, p["neurons"]), "delay": link["delay"] - dt}
        nest.Connect(relays[link["from"]], cells[link["to"]], syn_spec=synapse)
    recorder = nest.Create("spike_recorder")
    nest.Connect(next(iter(cells.values())), recorder, syn_spec={"delay": dt})
    started = time.perf_counter()
    nest.Simulate(p["duration"])
    seconds, steps = time.perf_counter() - started, round(p["duration"] / dt)
    counts = np.bincount(np.rint(recorder.events["times"] / dt).astype(int), minlength=steps)
    return counts[:steps] / (p["neurons"] * dt), seconds


def nest_sparse(network: Data, p: Data) -> tuple[np.ndarray, float]:
    """`iaf_psc_delta` with Poisson drive, as `noisy_lif` with `inputs` stands for it."""
    nest, cells, dt = _start_nest(p["dt"]), {}, p["dt"]
    for name, population in network["populations"].items():
        neuron, mean = population["neuron"], population["I_ext"]
        parameters = {
            "C_m": C_M,
            "tau_m": neuron["tau_m"],
            "t_ref": neuron["T_ref"],
            "E_L": neuron["V_rest"],
            "V_reset": neuron["V_reset"],
            "V_th": neuron["threshold"],
            "V_m": nest.random.uniform(neuron["V_rest"], neuron["threshold"]),
        }
        cells[name] = nest.Create("iaf_psc_delta", p["neurons"][name], parameters)
        jump = 2 * neuron["sigma"] ** 2 / mean
        drive = nest.Create(
            "poisson_generator", params={"rate": 1e3 * mean / jump / neuron["tau_m"]}
        )
        nest.Connect(drive, cells[name], syn_spec={"weight": jump, "delay": 1.5})
    for link in network["connections"]:
        tau_m, K = network["populations"][link["to"]]["neuron"]["tau_m"], int(link["inputs"])
        synapse = {"weight": link["J"] / (K * tau_m), "delay": link["delay"]}
        rule = {"rule": "fixed_indegree", "indegree": K}
        nest.Connect(cells[link["from"]], cells[link["to"]], rule, synapse)
    recorder, (first, *_) = nest.Create("spike_recorder"), cells
    nest.Connect(cells[first], recorder, syn_spec={"delay": 1.5})
    nest.Simulate(p["settling"])
    started = time.perf_counter()
    nest.Simulate(p["duration"])
    seconds, skipped = time.perf_counter() - started, round(p["settling"] / dt)
    counts = np.bincount(np.rint(recorder.events["times"] / dt).astype(int))
    return counts[skipped:-1] / (p["neurons"][first] * dt), seconds


def _brian_synapses(b: Any, population: Data) -> Any:
    """A population's synapses, as one unit that all its neurons read."""
    lines = []
    for name, synapse in population["synapses"].items():
        first = f"x_{name}" if synapse.get("tau_rise") else f"s_{name}"
        lines.append(f"d{first}/dt = -{first} / ({synapse['tau']} * ms) : 1")
        if rise := synapse.get("tau_rise"):
            lines.append(f"ds_{name}/dt = (x_{name} - s_{name}) / ({rise} * ms) : 1")
    return b.NeuronGroup(1, "\n".join(lines), method="exact")


def _brian_cells(b: Any, population: Data, synapses: Any, size: int, dt: float) -> Any:
    """The step is exact for currents, and of first order for conductances."""
    neuron, terms = population["neuron"], []
    for name, synapse in population["synapses"].items():
        force = f" * ({synapse['reversal']} - V)" if synapse.get("reversal") is not None else ""
        terms.append(f"s_{name} * ({synapse.get('gate') or 1}){force}")
    drive = f"{neuron['V_rest'] + population['I_ext']} + {' + '.join(terms)}"
    linked = "".join(f"s_{name} : 1 (linked)\n" for name in population["synapses"])
    rate = f"{neuron['rate']} * exp((V - {neuron['threshold']}) / {neuron['softness']})"
    # A neuron fires when its exposure uses up an exponential variate: one draw a spike.
    cells = b.NeuronGroup(
        size,
        f"{linked}V : 1\nready : second\nbudget : 1",
        threshold="budget < 0",
        reset=f"V = {neuron['V_reset']}; ready = t + {neuron['T_ref'] + dt / 2} * ms;"
        "budget = -log(rand())",
    )
    part = -np.expm1(-dt / neuron["tau_m"])
    cells.run_regularly(
        f"free = clip((t - ready) / ms * 1e9, 0, 1)\n"
        f"V += free * {part} * ({drive} - V)\nbudget -= free * {dt} * {rate}"
    )
    for name in population["synapses"]:
        variable = b.linked_var(synapses, f"s_{name}")
        setattr(cells, f"s_{name}", variable)
    cells.V, cells.budget = neuron["V_reset"], "-log(rand())"
    return cells


def brian2(network: Data, p: Data) -> tuple[np.ndarray, float]:
    """C++ standalone mode on one core, with synaptic variables that a population shares."""
    import brian2 as b

    with tempfile.TemporaryDirectory() as folder:
        b.set_device("cpp_standalone", directory=folder, build_on_run=False)
        # Its default flags keep the compiler from taking several exponentials at once.
        b.prefs.codegen.cpp.extra_compile_args_gcc = ["-w", "-O3", "-ffast-math", "-march=native"]
        b.defaultclock.dt = p["dt"] * b.ms
        b.seed(1)
        synapses, cells, links = {}, {}, []
        for name, population in network["populations"].items():
            synapses[name] = _brian_synapses(b, population)
            cells[name] = _brian_cells(b, population, synapses[name], p["neurons"][name], p["dt"])
        for link in network["connections"]:
            synapse = network["populations"][link["to"]]["synapses"][link["synapse"]]
            first = f"{'x' if synapse.get('tau_rise') else 's'}_{link['synapse']}"
            jump = link["J"] / (p["neurons"][link["from"]] * synapse["tau"])
            pathway = b.Synapses(
                cells[link["from"]],
                synapses[link["to"]],
                on_pre=f"{first}_post += {jump}",
                delay=link["delay"] * b.ms,
            )
            pathway.connect()
            links.append(pathway)
        rate = b.PopulationRateMonitor(next(iter(cells.values())))
        model = b.Network(*synapses.values(), *cells.values(), *links, rate)
        model.run(p["duration"] * b.ms, namespace={})
        b.device.build(directory=folder, run=False)
        runs = []
        for _ in range(p.get("repeats", 1)):
            b.device.run(with_output=False)
            runs.append(b.device._last_run_time)
        return np.array(rate.rate / b.kHz), min(runs)


if __name__ == "__main__":
    simulators = {
        each.__name__: each for each in (nest_populations, nest_neurons, nest_sparse, brian2)
    }
    A, seconds = simulators[sys.argv[1]](*map(json.loads, sys.argv[2:]))
    print(json.dumps({"A": A.tolist(), "seconds": seconds}))
