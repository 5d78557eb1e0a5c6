"""What the benchmarks share: the paper's network, a clock, and how a result is printed."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import macroprc as mp

ROOT = Path(__file__).resolve().parents[1]
FILE = ROOT / "config/networks/excitatory.yaml"
NETWORK = mp.read_network(FILE)
PULSE = mp.Pulse("E", "synapse", 8, 0.8)
ROWS: list[tuple[str, str]] = []  # of the benchmark that is running


def best_of(repeats: int, work: Callable[[], Any]) -> float:
    """The shortest time in seconds. The first of several runs also takes any compiling."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def in_turns(rounds: int, *works: Callable[[], Any]) -> list[float]:
    """The shortest time of each. They take turns, so that a busy spell slows all of them."""
    times = [[best_of(1, work) for work in works] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def row(what: str, found: str) -> None:
    """One row of the benchmark's table."""
    ROWS.append((what, found))
    print(f"{what}: {found}", flush=True)


def report(work: str, ours: float, theirs: float, target: float, unit: str = "s") -> None:
    """A row that says how many times better the project is, against its target."""
    missed = ", missed" * bool(theirs / ours < target)
    ratio = f"{theirs / ours:.3g}× (target {target:.2g}×{missed})"
    row(work, f"{ours:.3g} {unit} against {theirs:.3g} {unit}: {ratio}")
