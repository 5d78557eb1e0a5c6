"""How time and memory grow, what a second thread gains, and what starting up costs."""

import os
import re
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
from timing import FILE, NETWORK, PULSE, best_of, in_turns, report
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
    cases: dict[str, Callable[[int], Any]] = {
        "exact spiking in N": lambda k: mp.simulate_network(NETWORK, 500, 5000 * k),
        "exact spiking in the duration": lambda k: mp.simulate_network(NETWORK, 500 * k, sample=0),
        "exact spiking in the populations": lambda k: mp.simulate_network(ring(2 * k), 200, 2000),
        "cohort sampler in N": lambda k: mp.simulate_network(NETWORK, 500, 10**7 * k),
        "a sweep in its points": lambda k: mp.sweep_parameters(
            NETWORK, {"J": np.linspace(12, 18, 10 * k)}
        ),
    }
    for name, work in cases.items():
        usual, tenfold = cost(lambda w=work: w(1)), cost(lambda w=work: w(10))
        powers = np.log10(np.array(tenfold) / usual)
        print(
            f"{name}: time {usual[0]:.3g} to {tenfold[0]:.3g} s, exponent {powers[0]:.2f}; "
            f"memory {usual[1]:.3g} to {tenfold[1]:.3g} MB, exponent {powers[1]:.2f}",
            flush=True,
        )


def circuits() -> None:
    for count in (2, 8):
        seconds, memory = cost(lambda n=count: prc(ring(n)))
        print(f"cycle and adjoint of {count} populations: {seconds:.2f} s, {memory:.0f} MB")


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
        print(f"a second synapse, {name}: {two / one:.2f}× the time, target at most 2×", flush=True)


def large_sweep() -> None:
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
    print(
        f"20 × 20 sweep on two cores: {seconds:.0f} s, "
        f"{int(np.isnan(scratch).sum())} points without a rhythm"
    )
    print(
        f"  from scratch: the same verdicts: {same}; "
        f"periods within {np.nanmax(np.abs(scratch - sweep['period'].values)):.0e} ms"
    )


def period_from_scratch(values: dict[str, float]) -> float:
    try:
        return float(mp.find_cycle(NETWORK.with_parameters(values))["period"])
    except mp.NoRhythmError:
        return np.nan


def threads() -> None:
    cycle = mp.find_cycle(NETWORK)
    works: dict[str, Callable[[int], Any]] = {
        "direct PRC to 2e-4 rad": lambda n: mp.direct_prc(cycle, PULSE, 64, threads=n),
        "direct PRC to 1e-5 rad": lambda n: mp.direct_prc(cycle, PULSE, tolerance=1e-5, threads=n),
        "spiking PRC": lambda n: mp.spiking_prc(cycle, PULSE, 3, trials=4, threads=n),
    }
    for name, work in works.items():
        assert work(1).identical(work(2))
        times = in_turns(5, partial(work, 2), partial(work, 1))
        report(f"{name} on two threads", *times, 1.7)


def process(*command: Any, repeats: int = 7, **environment: str) -> float:
    return best_of(
        repeats,
        lambda: subprocess.run(
            command, check=True, capture_output=True, env=os.environ | environment
        ),
    )


def start_up() -> None:
    print(f"macroprc --help: {process(COMMAND, '--help'):.3f} s, target 0.3 s")
    imports, solve, whole = in_turns(
        10,
        lambda: process(sys.executable, "-c", "import numpy, scipy, xarray", repeats=1),
        lambda: mp.solve_adjoint(mp.find_cycle(NETWORK)),
        lambda: process(COMMAND, "prc", FILE, repeats=1),
    )
    print(
        f"macroprc prc: {whole:.2f} s, "
        f"which is {whole / (imports + solve):.2f}× the imports and the solve, target 1.5×"
    )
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
        print(f"compiling {name}, once: {cold - warm:.1f} s")


def planning() -> None:
    sweep = "sweep: {J: {from: 5, to: 20, points: 100}, tau: {from: 1, to: 9, points: 100}}\n"
    with tempfile.TemporaryDirectory() as folder:
        create_study(Path(folder), bare=True)
        dynamics = FILE.read_text("utf-8").partition("pulses:")[0]
        Path(folder, "config/networks/wide.yaml").write_text(dynamics + sweep, "utf-8")
        options = ("--dry-run", "--directory", folder, "--profile", "workflow/profiles/generic")
        seconds = process(COMMAND, "run", *options, repeats=2)
    print(f"planning a 100 × 100 sweep for a cluster: {seconds:.1f} s (target: 20 s)")


def study() -> None:
    for target in ("paper", "all"):
        with tempfile.TemporaryDirectory() as folder:
            create_study(Path(folder))
            command = [COMMAND, "run", "--cores", "2", target]
            times = [
                best_of(
                    1,
                    lambda c=command: subprocess.run(
                        c, cwd=folder, check=True, capture_output=True
                    ),
                )
                for _ in range(2)
            ]
            jobs = len(list(Path(folder, "logs").rglob("*.log")))
            log = min(Path(folder, ".snakemake/log").iterdir()).read_text()
            assert re.search(r"\(100%\) done", log)
        overhead = times[1] + jobs * job_overhead() / 2
        print(
            f"target {target} on two cores: {times[0]:.0f} s for {jobs} jobs; "
            f"Snakemake's own part is about {overhead:.0f} s",
            flush=True,
        )


def job_overhead() -> float:
    """What Snakemake takes for each of a chain of jobs that do nothing."""
    rules = (
        'rule step:\n input: lambda w: [str(int(w.n) - 1)] * (w.n != "0")\n'
        ' output: "{n,[0-9]+}"\n shell: "touch {output}"\n'
    )
    times = []
    for last in ("0", "20"):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "Snakefile").write_text(rules)
            times.append(
                process(
                    sys.executable,
                    "-m",
                    "snakemake",
                    "-c1",
                    "-s",
                    Path(folder, "Snakefile"),
                    "-d",
                    folder,
                    last,
                    repeats=1,
                )
            )
    return (times[1] - times[0]) / 20
