"""The exact simulator against Brian2 and NEST, and paired trials against independent ones."""

import json
import subprocess
from functools import cache
from typing import Any

import numpy as np
from timing import NETWORK, PULSE, ROOT, best_of, report

import macroprc as mp

PEERS = ROOT / "benchmarks/.peers"


@cache
def peers_python() -> str:
    """Brian2 and NEST get an environment of their own. Brian2 also needs a C++ compiler."""
    uv = ROOT / ".tools/bin/uv"
    subprocess.run([uv, "venv", "--quiet", "--allow-existing", PEERS], check=True)
    subprocess.run(
        [uv, "pip", "install", "--quiet", "-p", PEERS, "-r", ROOT / "benchmarks/peers.txt"],
        check=True,
    )
    return str(PEERS / "bin/python")


def peer(name: str, network: mp.Network, **settings: float) -> dict[str, Any]:
    values = {key.rpartition(".")[2]: value for key, value in network.parameters().items()}
    command = [
        peers_python(),
        ROOT / "benchmarks/peers.py",
        name,
        json.dumps(values | {"repeats": 1} | settings),
    ]
    return json.loads(subprocess.check_output(command, text=True).splitlines()[-1])


def against_brian2() -> None:
    def ours() -> float:
        return best_of(15, lambda: mp.simulate_network(NETWORK, 500))

    for dt, target in ((0.005, 20), (0.05, 2)):
        before = ours()
        run = peer("brian2", NETWORK, dt=dt, neurons=5000, duration=500, repeats=10)
        report(f"spiking, Brian2 at dt = {dt}", min(before, ours()), run["seconds"], target)
        print(f"  Brian2 compiled for {run['compiling']:.1f} s")


def rate_and_period(A: np.ndarray, dt: float, guess: float) -> tuple[float, float]:
    """Over the second half, from the drift of the first harmonic and from whole cycles."""
    A, steps = A[len(A) // 2 :], round(guess / dt)
    harmonic = A[: len(A) // steps * steps].reshape(-1, steps) @ np.exp(
        -2j * np.pi * np.arange(steps) / steps
    )
    period = (
        steps
        * dt
        / (
            1
            + np.polyfit(np.arange(len(harmonic)), np.unwrap(np.angle(harmonic)), 1)[0]
            / (2 * np.pi)
        )
    )
    return float(np.average(A, weights=np.hanning(len(A)))), period


def witnesses() -> None:
    dead_time = NETWORK.with_parameters({"tau": 0, "I_ext": 0, "J": 12})
    for name, network, neurons, steps in (
        ("brian2", NETWORK, 5000, (0.1, 0.025, 0.005)),
        ("nest", dead_time, 500, (0.1, 0.025, 0.005)),
    ):
        cycle = mp.find_cycle(network)
        rate, period = float(cycle["A"].mean()), float(cycle["period"])
        for dt in steps:
            found = rate_and_period(
                np.array(peer(name, network, dt=dt, neurons=neurons, duration=4000)["A"]),
                dt,
                period,
            )
            print(
                f"{name} at dt = {dt}: rate off by {found[0] / rate - 1:+.3%}, "
                f"period by {found[1] - period:+.4f} ms",
                flush=True,
            )


def paired_trials() -> None:
    """Both kinds fire as many spikes a trial, so those for an error bar go as the variance."""
    cycle = mp.find_cycle(NETWORK)
    variances = [
        float(
            np.square(
                mp.spiking_prc(cycle, PULSE, 4, trials=32, paired=paired, threads=2)["uncertainty"]
            ).mean()
        )
        * 32
        for paired in (True, False)
    ]
    report("variance of one spiking trial", *variances, 10, "rad²")
