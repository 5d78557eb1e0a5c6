"""Whether sampled errors are honest: `./run python benchmarks/sampled_errors.py CASE SEEDS`.

A case is a network of the tests' data, or a file. It is sampled with each seed, and the true error
of each result is set against its stated one, which is a 95% bound. Where no density solves it, the
truth is taken from another seed, at 0.4 of the tolerance.
"""

import argparse
import json
import time

import numpy as np
from timing import ROOT
from xarray import Dataset

import macroprc as mp
from macroprc.numerics import fourier

CASES = {
    name: case["network"]
    for file in ("cycles", "neurons", "rates")
    for name, case in json.loads((ROOT / f"tests/data/{file}.json").read_text()).items()
}


def true_error(found: Dataset, exact: Dataset, *names: str) -> float:
    """The largest of any of these curves, over its peak."""
    ours, theirs = (
        np.vstack([fourier.interpolate(each[name].values, fourier.phases(256)) for name in names])
        for each in (found, exact)
    )
    return float((np.abs(ours - theirs).max(axis=1) / np.abs(theirs).max(axis=1)).max())


def main(network: mp.Network, seeds: int, tolerance: float) -> None:
    exact, covered = (
        mp.solve_adjoint(
            mp.find_cycle(network, 0.4 * tolerance if network.sampled else 1e-4, seed=seeds)
        ),
        [],
    )
    for seed in range(seeds):
        started = time.perf_counter()
        cycle = mp.find_cycle(network, tolerance, "sampled", seed)
        adjoint = mp.solve_adjoint(cycle)
        pairs = {
            "period": (abs(cycle["period"] - exact["period"]), 2 * cycle["period_error"]),
            "activity": (true_error(cycle, exact, "A"), cycle["error_estimate"]),
            "PRCs": (true_error(adjoint, exact, "Z_h", "Z_p"), adjoint["error_estimate"]),
        }
        covered.append([true <= stated for true, stated in pairs.values()])
        listed = ", ".join(
            f"{name} {true:.3f} of {stated:.3f}" for name, (true, stated) in pairs.items()
        )
        print(f"seed {seed}, {time.perf_counter() - started:.0f} s: {listed}", flush=True)
    counts = zip(pairs, np.sum(covered, axis=0), strict=True)
    print(f"Of {seeds}, within the bound:", ", ".join(f"{name} {count}" for name, count in counts))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", help=f"a file, or one of {', '.join(CASES)}")
    parser.add_argument("seeds", type=int)
    parser.add_argument("changes", nargs="*", metavar="NAME=VALUE")
    parser.add_argument("--tolerance", type=float, default=0.05)
    given = parser.parse_args()
    changes = {name: float(value) for name, value in (each.split("=") for each in given.changes)}
    case = CASES.get(given.case)
    chosen = mp.Network.from_dict(case) if case else mp.read_network(given.case)
    main(chosen.with_parameters(changes), given.seeds, given.tolerance)
