"""Solves seeded random networks, measures what each costs, and checks each verdict by other means.

    ./run python benchmarks/survey.py [--first 3000] [--count 200] [--unchecked]

Seeds under 3000 are for tuning. Each network has a process of its own, on one core, which also
times the unit: the cycle and adjoint of the paper's network. Times are the processor's.
"""

import argparse
import json
import multiprocessing
import resource
import sys
import time
import timeit
import warnings
from collections import Counter
from functools import partial
from typing import Any

import numpy as np
from random_networks import STYLES, random_network
from timing import NETWORK, ROOT
from verdict_checks import check_no_rhythm, check_rhythm

import macroprc as mp
from macroprc.execution.blas import serial_algebra
from macroprc.execution.workers import usable_cores

Row = dict[str, Any]
_UNITS = {50: 25, 95: 250, 100: 1500}  # the target of each percentile
_MEGABYTES, _UNANSWERED, _OSCILLATING = 1000, 0.01, 2 / 3


def solve(network: mp.Network) -> tuple[Any, Any]:
    """The cycle and the adjoint."""
    cycle = mp.find_cycle(network)
    return cycle, mp.solve_adjoint(cycle)


@serial_algebra
def survey_one(checked: bool, seed: int) -> Row:
    """The verdict on one network, what it cost, and what is wrong with it."""
    network = random_network(seed)  # which simulates it, and so compiles its stepper
    unit = min(timeit.repeat(partial(solve, NETWORK), timer=time.process_time, repeat=3, number=1))
    started = time.process_time()
    row: Row = {"seed": seed, "style": STYLES[seed % len(STYLES)], "wrong": None}
    try:
        cycle, adjoint = solve(network)
        row |= {"verdict": "rhythm", "period": float(cycle["period"])}
        row |= {"error": float(adjoint["error_estimate"]), "start": cycle.attrs["start"]}
        check = partial(check_rhythm, network, cycle, adjoint)
    except mp.NoRhythmError as error:
        row["verdict"] = error.behaviour.value
        check = partial(check_no_rhythm, network, error.behaviour, seed)
    except mp.MacroPRCError as error:
        row |= {"verdict": "unanswered", "note": str(error)[:400]}
    row["seconds"] = time.process_time() - started
    row["units"] = row["seconds"] / unit
    row["megabytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    if row["verdict"] == "rhythm":
        started = time.process_time()
        try:
            row["multiplier"] = float(mp.floquet_multipliers(cycle)["modulus"][0])
        except mp.MacroPRCError as error:
            row["no_multipliers"] = str(error)
        row["multiplier_seconds"] = time.process_time() - started
    if checked and row["verdict"] != "unanswered":
        try:
            row["wrong"] = check()
        except mp.MacroPRCError as error:
            row["wrong"] = f"the check itself failed: {error}"
    return row


def summarise(rows: list[Row]) -> bool:
    """Print each figure beside its target. Returns whether all are met."""
    verdicts = Counter(row["verdict"] for row in rows)
    print(dict(verdicts), f"in a median of {np.median([row['seconds'] for row in rows]):.2g} s")
    figures = {
        "wrong verdicts": (sum(bool(row["wrong"]) for row in rows), 0),
        "without an answer": (verdicts["unanswered"], _UNANSWERED * len(rows)),
        "at rest": (verdicts["rest"], (1 - _OSCILLATING) * len(rows)),
        "rhythms without multipliers": (sum("no_multipliers" in row for row in rows), 0),
        "most megabytes": (max(row["megabytes"] for row in rows), _MEGABYTES),
    }
    for level, most in _UNITS.items():
        units = np.percentile([row["units"] for row in rows], level)
        figures[f"units at percentile {level}"] = units, most
    for name, (value, most) in figures.items():
        print(f"{name}: {value:.4g}, at most {most:.4g}, {'met' if value <= most else 'MISSED'}")
    return all(value <= most for value, most in figures.values())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=3000, help="the first seed")
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--unchecked", action="store_true", help="only measure the cost")
    parser.add_argument("--processes", type=int, default=usable_cores())
    given, rows = parser.parse_args(), []
    warnings.simplefilter("ignore", mp.AccuracyWarning)
    for name in ("excitatory", "ping", "brunel"):  # so that every process has their kernels
        solve(mp.read_network(ROOT / f"config/networks/{name}.yaml"))
    seeds = range(given.first, given.first + given.count)
    with multiprocessing.get_context("fork").Pool(given.processes, maxtasksperchild=1) as pool:
        for row in pool.imap_unordered(partial(survey_one, not given.unchecked), seeds):
            print(json.dumps(row), flush=True)
            rows.append(row)
    return int(not summarise(rows))


if __name__ == "__main__":
    sys.exit(main())
