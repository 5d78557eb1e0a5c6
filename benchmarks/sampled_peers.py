"""Times unconnected neurons in Brian2 or NEST. Like `peers.py`, this runs without macroprc."""

import json
import sys
import tempfile
import time

import numpy as np

Settings = dict[str, float]
WANG_BUZSAKI = """
dV/dt = (I - sodium - 9*n**4*(V + 90) - 0.1*(V + 65))/ms : 1
sodium = 35*(opening/(opening + 4*exp(-(V + 60)/18)))**3*h*(V - 55) : 1
opening = 0.1*(V + 35)/(1 - exp(-(V + 35)/10)) : 1
dh/dt = 5*(0.07*exp(-(V + 58)/20)*(1 - h) - h/(1 + exp(-(V + 28)/10)))/ms : 1
dn/dt = 5*(0.01*(V + 34)/(1 - exp(-(V + 34)/10))*(1 - n) - 0.125*exp(-(V + 44)/80)*n)/ms : 1
"""


def brian2(p: Settings) -> tuple[float, float]:
    """The rate in kHz and the seconds, in C++ standalone mode with Euler's step."""
    import brian2 as b

    with tempfile.TemporaryDirectory() as folder:
        b.set_device("cpp_standalone", directory=folder, build_on_run=False)
        b.prefs.codegen.cpp.extra_compile_args_gcc = ["-w", "-O3", "-ffast-math", "-march=native"]
        b.defaultclock.dt = p["dt"] * b.ms
        cells = b.NeuronGroup(
            p["neurons"],
            WANG_BUZSAKI,
            threshold="V > 0",
            refractory="V > -20",
            method="euler",
            namespace={"I": p["I_ext"], "noise": p["I_noise"]},
        )
        # With `xi` in it, Brian2 would expand the equation into a slow and ill-conditioned form.
        cells.run_regularly("V += noise * sqrt(dt / ms) * randn()")
        cells.V, cells.h, cells.n = -65, 0.8, 0.1
        rate = b.PopulationRateMonitor(cells)
        b.Network(cells, rate).run(p["duration"] * b.ms, namespace={})
        b.device.build(directory=folder, run=False)
        b.device.run(with_output=False)
        return float(np.mean(rate.rate / b.kHz)), b.device._last_run_time


def nest(p: Settings) -> tuple[float, float]:
    """The same for `iaf_psc_exp` cells, each with a Poisson train of its own."""
    import nest as n

    n.verbosity = n.VerbosityLevel.ERROR
    n.set(resolution=p["dt"], rng_seed=1)
    own = {"E_L": 0.0, "V_m": 0.0, "V_reset": 0.0, "V_th": 15.0, "t_ref": 2.0, "tau_m": 10.0}
    cells = n.Create("iaf_psc_exp", p["neurons"], own | {"C_m": 250.0, "tau_syn_ex": 2.0})
    drive = n.Create("poisson_generator", params={"rate": 1e3 * p["train"]})
    n.Connect(drive, cells, syn_spec={"weight": p["area"] * 250 / (10 * 2), "delay": 1.0})
    n.Connect(cells, recorder := n.Create("spike_recorder"))
    started = time.perf_counter()
    n.Simulate(p["duration"])
    return recorder.n_events / (p["neurons"] * p["duration"]), time.perf_counter() - started


if __name__ == "__main__":
    print(json.dumps({"brian2": brian2, "nest": nest}[sys.argv[1]](json.loads(sys.argv[2]))))
