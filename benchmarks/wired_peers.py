"""The wired networks of `networks/` in Brian2 or NEST, written from their models and not the files.

Like `peers.py`, this runs without macroprc. The first population gets a current that is constant
within each ms, in the units of the file.
"""

import json
import runpy
import sys
import tempfile
from typing import Any
from unittest.mock import patch

import numpy as np

BIN = 0.1  # ms
Activities = list[list[float]]  # of each population in each bin, in kHz


def _wired(b: Any, senders: Any, targets: Any, inputs: int, effect: str) -> Any:
    synapses, rng = (
        b.Synapses(senders, targets, on_pre=effect, delay=b.ms),
        np.random.default_rng(1),
    )
    drawn = rng.integers(len(senders), size=inputs * len(targets))
    synapses.connect(i=drawn, j=np.arange(len(targets)).repeat(inputs))
    return synapses


def _brunel_wang(b: Any) -> tuple[list[Any], list[Any]]:
    equations = """
    dV/dt = (-70 - V - sA*V + sG*(-70 - V) + pulses(t))/(10*ms) : 1 (unless refractory)
    dsA/dt = (xA - sA)/(0.5*ms) : 1
    dxA/dt = -xA/(2*ms) : 1
    dsG/dt = (xG - sG)/(0.5*ms) : 1
    dxG/dt = -xG/(5*ms) : 1
    """
    keys = {"threshold": "V > -52", "reset": "V = -59", "refractory": b.ms, "method": "rk2"}
    cells = b.NeuronGroup(16_000, equations, dt=0.025 * b.ms, **keys)
    cells.V = -65
    drive = b.PoissonInput(cells, "xA", 800, 15 * b.Hz, 0.2 / 2)
    return [cells], [drive, _wired(b, cells, cells, 200, "xG += 2.0/5")]


def _adex(b: Any) -> tuple[list[Any], list[Any]]:
    equations = """
    dV/dt = (30*(-70.6 - V) + 60*exp((V + 50.4)/2) - w + h)/(281*ms) : 1 (unless refractory)
    dw/dt = (a*(V + 70.6) - w)/(50*ms) : 1
    dg/dt = -g/(tau*ms) : 1
    h = {} : 1
    """
    groups = []
    for size, h, own in (
        (8000, "900 + g*(-80 - V) + pulses(t)", {"a": 4, "jump": 20, "tau": 6}),
        (2000, "400 - g*V", {"a": 0, "jump": 0, "tau": 3}),
    ):
        keys = {"threshold": "V > -40", "reset": "V = -70.6; w += jump", "refractory": 2 * b.ms}
        cells = b.NeuronGroup(size, equations.format(h), method="euler", dt=0.05 * b.ms, **keys)
        cells.run_regularly("V += int(not_refractory) * 400/281 * sqrt(dt/ms) * randn()")
        cells.namespace.update(own)
        cells.V = -70.6
        groups.append(cells)
    excitatory, inhibitory = groups
    forth = _wired(b, excitatory, inhibitory, 400, "g += 1.25/3")
    return groups, [forth, _wired(b, inhibitory, excitatory, 100, "g += 10.0/6")]


def brian2(name: str, current: list[float]) -> Activities:
    """In C++ standalone mode."""
    import brian2 as b

    with tempfile.TemporaryDirectory() as folder:
        b.set_device("cpp_standalone", directory=folder)
        b.seed(1)
        groups, others = {"brunel_wang": _brunel_wang, "adex": _adex}[name](b)
        rates = [b.PopulationRateMonitor(each) for each in groups]
        pulses = {"pulses": b.TimedArray(np.array(current, float), b.ms)}
        b.Network(groups, others, rates).run(len(current) * b.ms, namespace=pulses)
        bins = round(len(current) / BIN)
        return [(each.rate / b.kHz).reshape(bins, -1).mean(axis=1).tolist() for each in rates]


def nest(_: str, current: list[float]) -> Activities:
    """Brunel's network with alpha currents."""
    import nest as n

    n.verbosity = n.VerbosityLevel.ERROR
    n.set(resolution=BIN, rng_seed=1)
    own = {"E_L": 0.0, "V_m": 0.0, "V_reset": 0.0, "V_th": 20.0, "t_ref": 2.0, "tau_m": 20.0}
    own |= {"C_m": 250.0, "tau_syn_ex": 0.5, "tau_syn_in": 0.5}
    groups = [n.Create("iaf_psc_alpha", size, own) for size in (10_000, 2500)]
    cells, drive = groups[0] + groups[1], n.Create("poisson_generator", params={"rate": 71_156.0})
    n.Connect(drive, cells, syn_spec={"weight": 20.68, "delay": 1.5})
    for senders, inputs, weight in zip(groups, (1000, 250), (20.68, -12 * 20.68), strict=True):
        rule = {"rule": "fixed_indegree", "indegree": inputs}
        n.Connect(senders, cells, rule, {"weight": weight, "delay": 1.5})
    # A generator acts after its delay, and 1 mV takes 12.5 pA.
    steps = {"amplitude_times": np.arange(2.0, len(current)) - 1.5}
    steps["amplitude_values"] = 12.5 * np.array(current[2:])
    n.Connect(n.Create("step_current_generator", params=steps), groups[0], None, {"delay": 1.5})
    recorders = [n.Create("spike_recorder") for _ in groups]
    for group, recorder in zip(groups, recorders, strict=True):
        n.Connect(group, recorder)
    n.Simulate(len(current))
    edges = BIN * (np.arange(round(len(current) / BIN) + 1) + 0.5)
    return [
        (np.histogram(recorder.events["times"], edges)[0] / (BIN * len(group))).tolist()
        for group, recorder in zip(groups, recorders, strict=True)
    ]


def brian2_script(path: str, current: list[float]) -> Activities:
    """In place of its own run. 1 mV takes its `g_L`."""
    import brian2 as b

    with patch("brian2.run"):
        own = runpy.run_path(path)
    cells, pulses = own["cells"], b.TimedArray(np.array(current, float), b.ms)
    cells.run_regularly("v += int(not_refractory) * pulses(t)*mV * g_L/C * dt")
    network = b.Network(
        cells, own["inhibition"], own["background"], rate := b.PopulationRateMonitor(cells)
    )
    network.run(len(current) * b.ms, namespace=own | {"pulses": pulses})
    return [(rate.rate / b.kHz).reshape(round(len(current) / BIN), -1).mean(axis=1).tolist()]


def nest_script(path: str, current: list[float]) -> Activities:
    """After its own run. 1 mV takes 25 pA."""
    import nest as n

    cells, start = runpy.run_path(path)["cells"], n.biological_time
    steps = {"amplitude_times": start + np.arange(3.0, len(current)) - 2}
    steps["amplitude_values"] = 25 * np.array(current[3:])
    n.Connect(n.Create("step_current_generator", params=steps), cells, None, {"delay": 2.0})
    n.Connect(cells, recorder := n.Create("spike_recorder"), None, {"delay": 2.0})
    n.Simulate(len(current))
    edges = start + BIN * (np.arange(round(len(current) / BIN) + 1) + 0.5)
    return [(np.histogram(recorder.events["times"], edges)[0] / (BIN * len(cells))).tolist()]


if __name__ == "__main__":
    simulator, name, given = sys.argv[1:]
    print(json.dumps(globals()[simulator](name, json.loads(given))))
