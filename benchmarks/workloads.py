"""The benchmarks' work, through the public API alone, so that any release can do it.

As a program, it reads the name of a workload from each line, and prints the seconds that it took.
"""

import json
import sys
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from timing import NETWORK, PULSE, ROOT, best_of

import macroprc as mp


def ring(count: int) -> mp.Network:
    """Unequal E-I pairs, or for an odd count E cells alone, each of which hears all the E cells."""
    ei = mp.read_network(ROOT / "config/networks/ei.yaml").to_dict()
    pairs = max(count // 2, 1)
    kinds = "E" if count == 1 else "EI"
    populations = {
        f"{k}{i}": ei["populations"][k] | {"tau_s": 10 - 0.2 * i}
        for i in range(pairs)
        for k in kinds
    }
    connections = [
        {
            "from": f"{c['from']}{i}",
            "to": f"{c['to']}{j}",
            "J": c["J"] / pairs,
            "delay": 0.06 * abs(i - j),
        }
        for c in ei["connections"]
        for i in range(pairs)
        for j in range(pairs)
        if c["from"] in kinds and c["to"] in kinds
    ]
    return mp.Network.from_dict({"populations": populations, "connections": connections})


@cache
def cycle() -> Any:
    return mp.find_cycle(NETWORK)


@cache
def case(name: str) -> mp.Network:
    cases = json.loads((ROOT / "tests/data/neurons.json").read_text())
    return mp.Network.from_dict(cases[name]["network"])


def prc(network: mp.Network) -> Any:
    return mp.solve_adjoint(mp.find_cycle(network))


WORKLOADS: dict[str, Callable[[], Any]] = {
    "cycle and adjoint": lambda: prc(NETWORK),
    "the same, 2 populations": lambda: prc(ring(2)),
    "the same, 8 populations": lambda: prc(ring(8)),
    "the same, lif": lambda: prc(case("lif_inhibitory")),
    "the same, equations": lambda: prc(case("potassium")),
    "the same, noisy_lif": lambda: prc(case("brunel_fast")),
    "direct PRC": lambda: mp.direct_prc(cycle(), PULSE, 32, tolerance=5e-4),
    "direct PRC, two threads": lambda: mp.direct_prc(cycle(), PULSE, tolerance=1e-5, threads=2),
    "sweep": lambda: mp.sweep_parameters(NETWORK, {"J": np.linspace(14, 16, 23)}),
    "sweep across the Hopf line": lambda: mp.sweep_parameters(NETWORK, {"J": np.arange(2, 20, 2)}),
    "steady states": lambda: mp.steady_states(ring(2)),
    "mean field": lambda: mp.simulate_mean_field(ring(2), 1000, dt=0.01),
    "exact spiking": lambda: mp.simulate_network(NETWORK, 500),
    "the same, 50,000 neurons": lambda: mp.simulate_network(NETWORK, 500, 50_000),
    "the same, 20 populations": lambda: mp.simulate_network(ring(20), 200, 2000),
    "the same, lif neurons": lambda: mp.simulate_network(case("lif_ping"), 1000),
    "spiking PRC": lambda: mp.spiking_prc(cycle(), PULSE, 3, trials=2),
    "cohort sampler": lambda: mp.simulate_network(NETWORK, 500, 10**7),
}

if __name__ == "__main__":
    for line in sys.stdin:
        print(best_of(1, WORKLOADS[line.strip()]), flush=True)
