"""Neurons with state against NEST and Brian2, their memory, and the cost of the closure."""

import json
import subprocess
import sys
from typing import Any

import numpy as np
from spiking import peers_python, rate_and_period
from timing import ROOT, best_of, report

import macroprc as mp

CASES = json.loads((ROOT / "tests/data/neurons.json").read_text())
SIZES = {"E": 4000, "I": 1000}


def case(name: str) -> mp.Network:
    return mp.Network.from_dict(CASES[name]["network"])


def peer(simulator: str, name: str, **settings: Any) -> dict[str, Any]:
    given = json.dumps(case(name).to_dict()), json.dumps(settings)
    command = [peers_python(), ROOT / "benchmarks/neuron_peers.py", simulator, *given]
    return json.loads(subprocess.check_output(command, text=True).splitlines()[-1])


def neuron_witnesses() -> None:
    for simulator, name, neurons, duration in (
        ("nest_populations", "lif_ping", 10**6, 2000),
        ("nest_neurons", "adapting", 10_000, 5000),
        ("brian2", "conductance_ping", {"E": 16000, "I": 4000}, 3000),
    ):
        period = float(mp.find_cycle(case(name))["period"])
        for dt in (0.25, 0.1, 0.025):
            A = np.array(
                peer(simulator, name, dt=dt, neurons=neurons, duration=duration, memory=12)["A"]
            )
            found = rate_and_period(A, dt, period)[1]
            print(
                f"{simulator} on {name} at dt = {dt}: period off by {found / period - 1:+.3%}",
                flush=True,
            )


def prc_against_nest() -> None:
    """NEST's time grows with the neurons, and so does the quality of what it measures.

    Its noise is the phase diffusion over the four cycles that a shift takes to settle. It is held
    against a shift of 0.06 rad, the largest at which these PRCs are linear to a tenth.
    """
    network = case("lif_ping")
    ours = best_of(3, lambda: mp.solve_adjoint(mp.find_cycle(network)))
    adjoint = mp.solve_adjoint(mp.find_cycle(network))
    period, diffusion = float(adjoint["period"]), float(adjoint["phase_diffusion"].sum())
    pulses = [("EI"[k // 16], period * (10 * k + 3 + k % 16 / 16)) for k in range(32)]
    for neurons in (10**5, 10**6, 10**7):
        run = peer(
            "nest_populations",
            "lif_ping",
            dt=0.1,
            neurons=neurons,
            duration=round(320 * period),
            pulses=pulses,
        )
        noise = np.sqrt(diffusion / neurons * 4 * period) / 0.06
        report(
            f"both PRCs, NEST with {neurons:.0e} neurons and {noise:.0%} noise",
            ours,
            run["seconds"],
            50,
        )


def lif_against_brian2() -> None:
    network = case("lif_ping")

    def ours() -> float:
        return best_of(7, lambda: mp.simulate_network(network, 10_000, SIZES))

    before = ours()
    run = peer("brian2", "lif_ping", dt=0.1, neurons=SIZES, duration=10_000, repeats=7)
    report("spiking lif, Brian2 at dt = 0.1", min(before, ours()), run["seconds"], 5)


def neuron_memory() -> None:
    """The peak of a whole process, once the kernels are compiled."""
    program = (
        "import json, re, sys, time, macroprc as mp;"
        "network = mp.Network.from_dict(json.loads(sys.argv[1])); started = time.perf_counter();"
        "mp.solve_adjoint(mp.find_cycle(network)); print(time.perf_counter() - started);"
        "print(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1])"
    )
    for name, own in CASES.items():
        mp.solve_adjoint(mp.find_cycle(case(name)))
        printed = subprocess.check_output(
            [sys.executable, "-c", program, json.dumps(own["network"])]
        )
        seconds, kilobytes = map(float, printed.split())
        report(f"memory of {name}, solved in {seconds:.1f} s", kilobytes / 1e3, 500, 1, "MB")


def closure() -> None:
    """How far the true neurons of `adapting` are from their mean field."""
    cycle = mp.find_cycle(case("adapting"))
    pulse, D = mp.Pulse("E", "current", 0.8, 10), mp.solve_adjoint(cycle)["phase_diffusion"].item()
    direct = mp.direct_prc(cycle, pulse, 8)["phase_shift"]
    spiking = mp.spiking_prc(cycle, pulse, 8, 50_000, 16, threads=2)
    peak, period = float(np.abs(direct).max()), float(cycle["period"])
    print(
        f"period off by {float(spiking['period']) / period - 1:+.3%} "
        f"± {float(spiking['period_uncertainty']) / period:.3%}; PRC by at most "
        f"{float(np.abs(spiking['phase_shift'] - direct).max()) / peak:.1%} of its peak, with a "
        f"standard error of {float(np.sqrt(np.square(spiking['uncertainty']).mean())) / peak:.1%}"
    )
    noise = mp.measure_phase_noise(cycle, 4000, 100, threads=2)
    ratio, error = (4000 * float(noise[name]) / D for name in ("diffusion", "uncertainty"))
    print(f"phase diffusion off by {ratio - 1:+.1%} ± {error:.1%}", flush=True)
