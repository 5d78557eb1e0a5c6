"""How time and memory grow, what a second thread gains, and what starting up costs."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from timing import FILE, NETWORK, PULSE, best_of, in_turns, report, row
from workloads import prc, ring

import macroprc as mp
from macroprc.analyses.sweeps.grid import merge_sweep, sweep_part
from macroprc.study.folder import create_study

COMMAND = Path(sys.executable).with_name("macroprc")


def cost(work: Callable[[], Any]) -> tuple[float, float]:
    """Seconds, and the peak of the arrays in MB beyond the result's own."""
    seconds = best_of(2, work)
    tracemalloc.start()
    result = work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, (peak - result.nbytes) / 1e6


def exponents() -> None:
    """The logarithm of what ten times the size costs, which is 1 if the cost is in proportion.

    Memory is the peak of the arrays, less the result. A spike costs more among many populations,
    since it reaches each at a time of its own.
    """
    cases: dict[str, Callable[[int], Any]] = {
        "Exact spiking, 5,000 to 50,000 neurons": lambda k: mp.simulate_network(
            NETWORK, 500, 5000 * k
        ),
        "Exact spiking, 500 to 5,000 ms": lambda k: mp.simulate_network(NETWORK, 500 * k, sample=0),
        "Exact spiking, 2 to 20 populations": lambda k: mp.simulate_network(ring(2 * k), 200, 2000),
        "The cohort sampler, 10⁷ to 10⁸ neurons": lambda k: mp.simulate_network(
            NETWORK, 500, 10**7 * k
        ),
        "A sweep, 10 to 100 points": lambda k: mp.sweep_parameters(
            NETWORK, {"J": np.linspace(12, 18, 10 * k)}
        ),
    }
    for name, work in cases.items():
        usual, tenfold = cost(lambda w=work: w(1)), cost(lambda w=work: w(10))
        powers = np.log10(np.array(tenfold) / usual)
        row(name, f"time {powers[0]:.2f}, memory {powers[1]:.2f}")


def circuits() -> None:
    """The cycle and adjoint of E–I pairs of hazards that are all connected."""
    for count in (2, 8):
        seconds, memory = cost(lambda n=count: prc(ring(n)))
        row(f"{count} populations", f"{seconds:.2f} s, {memory:.0f} MB")


def second_synapse() -> None:
    """The paper's network, with a third of its weight moved to a synapse with a rise time."""
    data = NETWORK.dynamics_data()
    del data["populations"]["E"]["tau_s"]
    data["populations"]["E"]["synapses"] = {"a": {"tau": 10}, "b": {"tau": 8, "tau_rise": 0.5}}
    data["connections"] = [
        {"from": "E", "to": "E", "synapse": name, "J": J} for name, J in (("a", 10), ("b", 5))
    ]
    networks = mp.Network.from_dict(data), NETWORK
    cycles = [mp.find_cycle(network) for network in networks]
    works: dict[str, Callable[[int], Any]] = {
        "cycle and adjoint": lambda k: prc(networks[k]),
        "direct PRC": lambda k: mp.direct_prc(cycles[k], PULSE),
        "a spike among 5,000 neurons": lambda k: mp.simulate_network(networks[k], 500),
        "a spike among 200": lambda k: mp.simulate_network(
            networks[k], 10_000, 200, bin_width=5, sample=0
        ),
    }
    for name, work in works.items():
        two, one = in_turns(15, partial(work, 0), partial(work, 1))
        row(
            name.capitalize().replace("prc", "PRC"),
            f"{two / one:.2f} times as long as with one synapse",
        )


def large_sweep() -> None:
    """A sweep of 20 × 20 points across the paper's Hopf line, on two cores."""
    grid = {"I_ext": np.linspace(0, 3, 20).tolist(), "J": np.linspace(2, 20, 20).tolist()}
    starts, started = range(0, 400, 100), time.perf_counter()
    with ProcessPoolExecutor(2) as pool:
        sweep = merge_sweep(
            list(pool.map(sweep_part, [NETWORK] * 4, [grid] * 4, starts, [s + 100 for s in starts]))
        )
        seconds = time.perf_counter() - started
        points = [{"I_ext": x, "J": y} for x in grid["I_ext"] for y in grid["J"]]
        scratch = np.array(list(pool.map(period_from_scratch, points))).reshape(20, 20)
    same = np.array_equal(np.isnan(scratch), sweep["status"] == "no rhythm")
    gap = np.nanmax(np.abs(scratch - sweep["period"].values))
    row("Time", f"{seconds:.0f} s, with {int(np.isnan(scratch).sum())} points that have no rhythm")
    row(
        "Against solves from scratch",
        f"{'the same' if same else 'other'} verdicts, periods within {gap:.0e} ms",
    )


def period_from_scratch(values: dict[str, float]) -> float:
    try:
        return float(mp.find_cycle(NETWORK.with_parameters(values))["period"])
    except mp.NoRhythmError:
        return np.nan


def threads() -> None:
    """Two threads against one, with the same numbers.

    In a direct PRC, much of the time is Python between the kernels, which only one thread can run.
    """
    cycle = mp.find_cycle(NETWORK)
    works: dict[str, Callable[[int], Any]] = {
        "direct PRC to 2e-4 rad": lambda n: mp.direct_prc(cycle, PULSE, 64, threads=n),
        "direct PRC to 1e-5 rad": lambda n: mp.direct_prc(cycle, PULSE, tolerance=1e-5, threads=n),
        "spiking PRC": lambda n: mp.spiking_prc(cycle, PULSE, 3, trials=4, threads=n),
    }
    for name, work in works.items():
        assert work(1).identical(work(2))
        times = in_turns(5, partial(work, 2), partial(work, 1))
        report(name[0].upper() + name[1:], *times, 1.7)


def process(*command: Any, repeats: int = 7, **environment: str) -> float:
    return best_of(
        repeats,
        lambda: subprocess.run(
            command, check=True, capture_output=True, env=os.environ | environment
        ),
    )


def start_up() -> None:
    """Commands as processes. A new formula compiles nothing, since it is data to the kernels."""
    row("`macroprc --help`", f"{process(COMMAND, '--help'):.2f} s")
    imports, solve, whole = in_turns(
        10,
        lambda: process(sys.executable, "-c", "import numpy, scipy, xarray", repeats=1),
        lambda: mp.solve_adjoint(mp.find_cycle(NETWORK)),
        lambda: process(COMMAND, "prc", FILE, repeats=1),
    )
    ratio = f"{whole / (imports + solve):.2f} times the solve plus importing its libraries"
    row("`macroprc prc`", f"{whole:.2f} s, or {ratio}")
    for name, call in (
        ("the solvers", "find_cycle(n)"),
        ("exact spiking too", "find_cycle(n); mp.simulate_network(n, 1)"),
    ):
        code = f"import macroprc as mp; n = mp.read_network({str(FILE)!r}); mp.{call}"
        with tempfile.TemporaryDirectory() as empty:
            cold, warm = (
                process(sys.executable, "-c", code, repeats=1, NUMBA_CACHE_DIR=empty)
                for _ in range(2)
            )
        row(f"Compiling {name}, once", f"{cold - warm:.1f} s")


def planning() -> None:
    """Snakemake's plan of a large sweep for a cluster."""
    sweep = "sweep: {J: {from: 5, to: 20, points: 100}, tau: {from: 1, to: 9, points: 100}}\n"
    with tempfile.TemporaryDirectory() as folder:
        create_study(Path(folder), bare=True)
        dynamics = FILE.read_text("utf-8").partition("pulses:")[0]
        Path(folder, "config/networks/wide.yaml").write_text(dynamics + sweep, "utf-8")
        options = ("--dry-run", "--directory", folder, "--profile", "workflow/profiles/generic")
        seconds = process(COMMAND, "run", *options, repeats=2)
    row("100 × 100 points", f"{seconds:.1f} s")


def study() -> None:
    """The study from an empty folder, on two cores and with compiling."""
    for target, name in (("paper", "Figures 1 to 3"), ("all", "All figures, claims and networks")):
        with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as cache:
            create_study(Path(folder))
            command = COMMAND, "run", "--directory", folder, "--cores", "2", target
            seconds = process(*command, repeats=1, NUMBA_CACHE_DIR=cache)
            jobs = len(list(Path(folder, "logs").rglob("*.log")))
        row(name, f"{seconds:.0f} s for {jobs} jobs")
