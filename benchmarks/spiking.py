"""The exact simulator against Brian2 and NEST, and paired trials against independent ones."""

import json
import subprocess
from functools import cache
from typing import Any

import numpy as np
from timing import NETWORK, PULSE, ROOT, best_of, report, row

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


def run_peer(script: str, *arguments: Any) -> Any:
    """The last line that a script prints in their environment, as JSON."""
    words = [each if isinstance(each, str) else json.dumps(each) for each in arguments]
    command = [peers_python(), ROOT / "benchmarks" / script, *words]
    return json.loads(subprocess.check_output(command, text=True).splitlines()[-1])


def peer(name: str, network: mp.Network, **settings: float) -> dict[str, Any]:
    values = {key.rpartition(".")[2]: value for key, value in network.parameters().items()}
    return run_peer("peers.py", name, values | {"repeats": 1} | settings)


def against_brian2() -> None:
    """500 ms of 5,000 exact spiking neurons, against Brian2.

    Brian2 runs in C++ standalone mode with one shared synaptic variable, and is charged for its run
    alone. Its neurons hold the time at which they are ready, which is faster than its `refractory`.
    """

    def ours() -> float:
        return best_of(15, lambda: mp.simulate_network(NETWORK, 500))

    for dt, target in ((0.005, 20), (0.05, 2)):
        before = ours()
        run = peer("brian2", NETWORK, dt=dt, neurons=5000, duration=500, repeats=10)
        report(f"Brian2 at `Δt = {dt}`", min(before, ours()), run["seconds"], target)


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
    """Two other simulators approach macroprc's mean rate and period as their step shrinks.

    Brian2 runs 5,000 neurons of the paper's network. NEST runs 500 `pp_psc_delta` neurons, with
    `tau = 0`, `I_ext = 0` and `J = 12`. Both are measured over the second half of 4 s.
    """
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
            gaps = f"rate {found[0] / rate - 1:+.3%}, period {found[1] - period:+.4f} ms"
            row(f"`{name}` at `Δt = {dt}`", gaps)


def paired_trials() -> None:
    """Paired trials of a spiking PRC, against independent ones.

    Both fire as many spikes, so those for one error bar go as the variance. Where cells skip most
    cycles, as in `ping.yaml`, the phase diffuses far faster, and more neurons or trials are needed.
    """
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
    report("Variance of one trial", *variances, 10, "rad²")
