"""Imports each script of some folders: `./run python benchmarks/imports.py FOLDER...`.

It prints a table of what became of them. The examples of NEST are in its package, under
`nest/doc/examples/pynest`, and those of Brian2 in its source archive.
"""

import argparse
import re
import signal
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from spiking import peers_python

from macroprc.execution.workers import usable_cores

_CONNECTS = re.compile(r"Synapses\(|nest\.Connect\(|run_simulation\(|ClusteredNetwork\(")
_PATIENCE = 180  # seconds


def outcome(python: str, script: Path) -> tuple[str, str]:
    """Whether it agrees, is refused or is wrong, and what was said."""
    command = [sys.executable, "-m", "macroprc", "import", script.resolve(), "--python", python]
    with tempfile.TemporaryDirectory() as folder:
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        process = subprocess.Popen(command, cwd=folder, text=True, **pipes)
        try:
            printed, errors = process.communicate(timeout=_PATIENCE)
        except subprocess.TimeoutExpired:
            process.send_signal(signal.SIGINT)
            process.wait()
            return "not run", f"it takes over {_PATIENCE} s"
    runs = " / ".join(re.findall(r"^(?:Brian2|NEST|this network).*?: (.*)", printed, re.MULTILINE))
    if not process.returncode:
        return "agrees, but is silent" if "is silent" in printed else "agrees", runs
    if refusal := re.search("no mean field here: (.*)", errors):
        return "refused", refusal[1]
    if re.search("it fails before|it ends without", errors):
        return "not run", errors.replace("\nName the Python", " ").splitlines()[-1][-100:]
    return "disagrees" if "disagrees" in errors else "wrong", runs or errors.splitlines()[-1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER")
    parser.add_argument("--python", help="with the simulators (default: the benchmarks' own)")
    given, counts = parser.parse_args(), Counter[str]()
    scripts = [
        path
        for folder in given.folders
        for path in sorted(folder.rglob("*.py"))
        if _CONNECTS.search(path.read_text("utf-8"))
    ]
    print("| Script | Outcome | The original / the import, or the cause |\n|---|---|---|")
    with ThreadPoolExecutor(usable_cores()) as pool:
        found = pool.map(partial(outcome, given.python or peers_python()), scripts)
        for script, (verdict, said) in zip(scripts, found, strict=True):
            counts[verdict] += 1
            print(f"| `{script.stem}` | {verdict} | {said} |", flush=True)
    print(", ".join(f"{verdict}: {count}" for verdict, count in counts.most_common()))


if __name__ == "__main__":
    main()
