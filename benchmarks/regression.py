"""Times this checkout against an earlier commit, in turns, and fails if anything is 10% slower.

./run python benchmarks/regression.py COMMIT [PART...]
"""

import argparse
import hashlib
import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from timing import FILE, ROOT, best_of
from workloads import WORKLOADS

ALLOWED = 1.10
Trees = tuple[Path, Path]  # this checkout, and the earlier one


def environment(tree: Path, **more: str) -> dict[str, str]:
    return os.environ | {"PYTHONPATH": str(tree / "src"), **more}


def python(tree: Path, *arguments: object, folder: str | None = None, **more: str) -> float:
    command = [sys.executable, *map(str, arguments)]
    settings = {"env": environment(tree, **more), "cwd": folder}
    return best_of(1, lambda: subprocess.run(command, check=True, capture_output=True, **settings))


def compare(name: str, rounds: int, ours: Callable[[], float], theirs: Callable[[], float]) -> bool:
    """By the median ratio of neighbouring runs, since a shared machine's speed drifts."""
    pairs = [(ours(), theirs()) if k % 2 else (theirs(), ours())[::-1] for k in range(rounds)]
    ratio = statistics.median(now / then for now, then in pairs)
    (now, then), holds = map(min, zip(*pairs, strict=True)), ratio <= ALLOWED
    verdict = "" if holds else ", SLOWER"
    print(f"{name}: {ratio:.2f}{verdict} (at best {now:.3g} s against {then:.3g} s)", flush=True)
    return holds


def calls(trees: Trees) -> list[bool]:
    def ask(worker: subprocess.Popen[str], name: str) -> float:
        assert worker.stdin and worker.stdout
        print(name, file=worker.stdin, flush=True)
        return float(worker.stdout.readline())

    command, verdicts = [sys.executable, ROOT / "benchmarks/workloads.py"], []
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        workers = [
            stack.enter_context(subprocess.Popen(command, env=environment(tree), **pipes))
            for tree in trees
        ]
        for name in WORKLOADS:
            clocks = [partial(ask, worker, name) for worker in workers]
            seconds = max(min(clock(), clock()) for clock in clocks)  # the first may compile
            verdicts.append(compare(name, min(max(int(10 / seconds), 9), 60), *clocks))
    return verdicts


def start_up(trees: Trees) -> list[bool]:
    commands = {"--help": (60, "--help"), "prc": (20, "prc", FILE)}
    return [
        compare(
            f"macroprc {name}",
            rounds,
            *(partial(python, tree, "-m", "macroprc", *words) for tree in trees),
        )
        for name, (rounds, *words) in commands.items()
    ]


def compiling(trees: Trees) -> list[bool]:
    def cold(tree: Path, call: str) -> float:
        code = f"import macroprc as mp; n = mp.read_network({str(FILE)!r}); {call}"
        with tempfile.TemporaryDirectory() as empty:
            return python(tree, "-c", code, NUMBA_CACHE_DIR=empty)

    def command(tree: Path) -> float:
        with tempfile.TemporaryDirectory() as empty:
            return python(tree, "-m", "macroprc", "prc", FILE, NUMBA_CACHE_DIR=empty)

    uses = {
        "solvers": "mp.find_cycle(n)",
        "with spiking": "mp.find_cycle(n); mp.simulate_network(n, 1)",
    }
    return [compare("first macroprc prc", 3, *(partial(command, tree) for tree in trees))] + [
        compare(f"first use, {name}", 2, *(partial(cold, tree, call) for tree in trees))
        for name, call in uses.items()
    ]


def study(trees: Trees) -> list[bool]:
    def build(tree: Path) -> float:
        with tempfile.TemporaryDirectory() as folder:
            python(tree, "-m", "macroprc", "init", folder)
            return python(tree, "-m", "snakemake", "--cores", 2, "paper", folder=folder)

    return [compare("Figures 1 to 3", 3, *(partial(build, tree) for tree in trees))]


PARTS = {part.__name__: part for part in (calls, start_up, compiling, study)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=f"The parts are {', '.join(PARTS)}."
    )
    parser.add_argument("commit", metavar="COMMIT")
    parser.add_argument("parts", nargs="*", default=list(PARTS), metavar="PART")
    given = parser.parse_args()
    for unknown in set(given.parts) - set(PARTS):
        parser.error(f"no part is called {unknown}")
    archive = subprocess.check_output(["git", "archive", given.commit], cwd=ROOT)
    # A fixed place, since the cache of compiled kernels is named after it.
    earlier = ROOT / "benchmarks/.earlier" / hashlib.sha256(archive).hexdigest()[:12]
    if not earlier.exists():
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(earlier, filter="data")
    verdicts = [holds for name in given.parts for holds in PARTS[name]((ROOT, earlier))]
    sys.exit(not all(verdicts))
