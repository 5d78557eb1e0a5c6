"""Neurons with state against NEST and Brian2, their memory, and the cost of the closure."""

import json
import subprocess
import sys
from typing import Any

import numpy as np
from spiking import rate_and_period, run_peer
from timing import ROOT, best_of, report, row

import macroprc as mp

CASES = json.loads((ROOT / "tests/data/neurons.json").read_text())
SIZES = {"E": 4000, "I": 1000}


def case(name: str) -> mp.Network:
    return mp.Network.from_dict(CASES[name]["network"])


def peer(simulator: str, name: str, **settings: Any) -> dict[str, Any]:
    return run_peer("neuron_peers.py", simulator, case(name).to_dict(), settings)


def neuron_witnesses() -> None:
    """Three witnesses approach macroprc's period as their step shrinks.

    NEST runs `gif_pop_psc_exp` populations, and 10,000 `gif_psc_exp` neurons, whose noise is 0.3%.
    """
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
            row(f"`{simulator}` on `{name}` at `Δt = {dt}`", f"{found / period - 1:+.2%}")


def prc_against_nest() -> None:
    """Both PRCs of `lif_ping`, against pulses in NEST's `gif_pop_psc_exp`.

    The networks here are those of `tests/data/neurons.json`. NEST runs 16 phases of 10 cycles for
    each PRC, at a step of 0.1 ms, and its time grows with the neurons. Its noise is the phase
    diffusion over four cycles, against 0.06 rad, the largest shift that is linear to a tenth.
    """
    network = case("lif_ping")
    ours = best_of(3, lambda: mp.solve_adjoint(mp.find_cycle(network)))
    adjoint = mp.solve_adjoint(mp.find_cycle(network))
    period, diffusion = float(adjoint["period"]), float(adjoint["phase_diffusion"].sum())
    pulses = [("EI"[k // 16], period * (10 * k + 3 + k % 16 / 16)) for k in range(32)]
    settings = {"dt": 0.1, "neurons": 10**6, "duration": round(320 * period), "pulses": pulses}
    seconds = peer("nest_populations", "lif_ping", **settings)["seconds"]
    noise = np.sqrt(diffusion / 10**6 * 4 * period) / 0.06
    report(f"To 1e-8, against 1e6 neurons with {noise:.0%} noise", ours, seconds, 20)
    rough = best_of(3, lambda: mp.solve_adjoint(mp.find_cycle(network, 1e-3)))
    row("To 1e-3", f"{rough:.3g} s: {seconds / rough:.3g}×")


def lif_against_brian2() -> None:
    """10 s of 5,000 exact neurons of `lif_ping`, against Brian2.

    Brian2 draws one variate a spike, and is compiled to take several exponentials at once.
    """
    network = case("lif_ping")

    def ours() -> float:
        return best_of(7, lambda: mp.simulate_network(network, 10_000, SIZES))

    before = ours()
    run = peer("brian2", "lif_ping", dt=0.1, neurons=SIZES, duration=10_000, repeats=7)
    report("Brian2 at `Δt = 0.1`", min(before, ours()), run["seconds"], 5)


def neuron_memory() -> None:
    """The cycle and adjoint of each reference network, as a process, and its peak of memory."""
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
        row(f"`{name}`", f"{seconds:.1f} s, {kilobytes / 1e3:.0f} MB")


def closure() -> None:
    """What the [closure](neurons.md#the-closure) costs: true neurons against their mean field.

    The network is `adapting`, which is `theta.yaml`, and the errors are standard errors.
    """
    cycle = mp.find_cycle(case("adapting"))
    pulse, D = mp.Pulse("E", "current", 0.8, 10), mp.solve_adjoint(cycle)["phase_diffusion"].item()
    direct = mp.direct_prc(cycle, pulse, 8)["phase_shift"]
    spiking = mp.spiking_prc(cycle, pulse, 8, 50_000, 16, threads=2)
    peak, period = float(np.abs(direct).max()), float(cycle["period"])
    gap, error = (
        float(spiking["period"]) / period - 1,
        float(spiking["period_uncertainty"]) / period,
    )
    row("Period, 50,000 neurons", f"{gap:+.2%} ± {error:.2%}")
    gap = float(np.abs(spiking["phase_shift"] - direct).max()) / peak
    error = float(np.sqrt(np.square(spiking["uncertainty"]).mean())) / peak
    row("PRC at the worst of 8 phases, 50,000 neurons", f"{gap:.1%} ± {error:.1%} of its peak")
    noise = mp.measure_phase_noise(cycle, 4000, 100, threads=2)
    ratio, error = (4000 * float(noise[name]) / D for name in ("diffusion", "uncertainty"))
    row("Phase diffusion, 4,000 neurons", f"{ratio - 1:+.0%} ± {error:.0%}")
