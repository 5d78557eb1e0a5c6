"""Solves seeded random networks, measures what each costs, and checks each verdict by other means.

    ./run python benchmarks/survey.py [--first 4000] [--count 200] [--unchecked] [--multipliers]

Seeds under 4000 are for tuning. Each network has a process of its own, on one core, which also
times the unit: the cycle and adjoint of the paper's network. Times are the processor's.
"""

import argparse
import json
import multiprocessing
import resource
import signal
import sys
import time
import timeit
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from random_networks import STYLES, random_network
from timing import NETWORK, ROOT
from verdict_checks import check_no_rhythm, check_rhythm, check_sampled

import macroprc as mp
from macroprc.execution.blas import serial_algebra
from macroprc.execution.workers import usable_cores

Row = dict[str, Any]
_MEGABYTES, _UNANSWERED, _UNITS = 1000, 0.01, 150  # the last is for 95% of those with a density
_PATIENCE = 300  # seconds, after which a network counts as unanswered
_FOR_KERNELS = "excitatory", "ping", "theta", "brunel", "qif_ping"  # which every process then has


def _give_up(*_: object) -> None:
    raise TimeoutError(f"no answer within {_PATIENCE} s")


def solve(network: mp.Network) -> tuple[Any, Any]:
    """The cycle and the adjoint."""
    cycle = mp.find_cycle(network, threads=1)
    return cycle, mp.solve_adjoint(cycle, threads=1)


@serial_algebra
def survey_one(given: argparse.Namespace, seed: int) -> Row:
    """The verdict on one network, what it cost, and what is wrong with it."""
    network = random_network(seed)
    unit = min(timeit.repeat(partial(solve, NETWORK), timer=time.process_time, repeat=3, number=1))
    started = time.process_time()
    row: Row = {"seed": seed, "style": STYLES[seed % len(STYLES)], "wrong": None}
    check: Callable[[], str | None] = type(None)
    signal.signal(signal.SIGPROF, _give_up)
    signal.setitimer(signal.ITIMER_PROF, _PATIENCE)
    try:
        cycle, adjoint = solve(network)
        row |= {"verdict": "rhythm", "period": float(cycle["period"])}
        row |= {"error": float(adjoint["error_estimate"]), "start": cycle.attrs["start"]}
        row["sampled"] = adjoint.attrs["method"] == "sampled"
        check = partial(check_rhythm, network, cycle, adjoint)
    except mp.NoRhythmError as error:
        row |= {"verdict": error.behaviour.value, "sampled": error.method == "sampled"}
        check = partial(check_no_rhythm, network, error.behaviour, seed)
    except (mp.MacroPRCError, TimeoutError) as error:
        row |= {"verdict": "unanswered", "note": str(error)[:1000], "sampled": True}
    signal.setitimer(signal.ITIMER_PROF, 0)
    row["seconds"] = time.process_time() - started
    row["units"] = row["seconds"] / unit
    row["megabytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    if row["sampled"]:
        is_judged = row["verdict"] in ("rhythm", "rest")
        check = partial(check_sampled, network, row.get("period")) if is_judged else type(None)
    elif row["verdict"] == "rhythm" and given.multipliers:
        try:
            row["multiplier"] = float(mp.floquet_multipliers(cycle)["modulus"][0])
        except mp.MacroPRCError as error:
            row["no_multipliers"] = str(error)
    try:
        row["wrong"] = None if given.unchecked else check()
    except Exception as error:  # it must not end the survey
        row["wrong"] = f"the check itself failed: {error}"
    return row


def summarise(rows: list[Row]) -> bool:
    """Print each figure beside its target. Returns whether all are met."""
    for method, is_sampled in (("by a density", False), ("sampled or unanswered", True)):
        if own := [row for row in rows if row["sampled"] == is_sampled]:
            seconds = np.percentile([row["seconds"] for row in own], [50, 95, 100]).round(1)
            print(method, dict(Counter(row["verdict"] for row in own)), f"in {seconds} s")
    units = [row["units"] for row in rows if not row["sampled"]]
    unanswered = sum(row["verdict"] == "unanswered" for row in rows)
    figures = {
        "wrong verdicts": (sum(bool(row["wrong"]) for row in rows), 0),
        "without an answer": (unanswered, _UNANSWERED * len(rows)),
        "rhythms without multipliers": (sum("no_multipliers" in row for row in rows), 0),
        "most megabytes": (max(row["megabytes"] for row in rows), _MEGABYTES),
        "units for 95% of the densities": (np.percentile(units, 95), _UNITS),
    }
    for name, (value, most) in figures.items():
        print(f"{name}: {value:.4g}, at most {most:.4g}, {'met' if value <= most else 'MISSED'}")
    return all(value <= most for value, most in figures.values())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=4000, help="the first seed")
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--unchecked", action="store_true", help="only measure the cost")
    parser.add_argument("--multipliers", action="store_true", help="also list the Floquet ones")
    parser.add_argument("--processes", type=int, default=usable_cores())
    given, rows = parser.parse_args(), []
    warnings.simplefilter("ignore", mp.AccuracyWarning)
    for name in _FOR_KERNELS:
        solve(mp.read_network(ROOT / f"config/networks/{name}.yaml"))
    seeds = range(given.first, given.first + given.count)
    with multiprocessing.get_context("fork").Pool(given.processes, maxtasksperchild=1) as pool:
        for row in pool.imap_unordered(partial(survey_one, given), seeds):
            print(json.dumps(row), flush=True)
            rows.append(row)
    return int(not summarise(rows))


if __name__ == "__main__":
    sys.exit(main())
