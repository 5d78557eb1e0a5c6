"""What `macroprc import` and `macroprc example` write and print."""

import shlex
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path

from macroprc.arguments import limits, numbers
from macroprc.errors import ConvergenceError, NetworkError
from macroprc.execution.files import write_bytes
from macroprc.study.folder import shipped_network, shipped_networks

_SHORTEST_CHECK = 100  # ms


def _write(output: Path, content: bytes) -> None:
    write_bytes(output, content)
    print(f"wrote {output}; see its PRC with:")
    print(" ", shlex.join(["macroprc", "prc", str(output), "-o", str(output.with_suffix(".png"))]))


def report_import(
    script: Path, arguments: Sequence[str], python: str, check: str | None, output: Path
) -> None:
    """Import, say what was approximated and how the two runs compare, and write if they agree."""
    from macroprc.importers.scripts import import_script

    duration = None if check is None else numbers.number("--check", check, "ms")
    if duration and not _SHORTEST_CHECK <= duration <= limits.DURATION:
        raise NetworkError(
            f"--check is {duration:g} ms, but must be 0, or {_SHORTEST_CHECK} or more"
        )
    found = import_script(script, arguments, python, duration)
    for note in found.notes:
        print(f"approximated: {note}")
    print(*found.runs or ["not checked against the original"], sep="\n")
    if found.disagreements:
        raise ConvergenceError(
            f"the import disagrees with the original in {' and '.join(found.disagreements)}, "
            "so nothing was written. What is approximated, or the script's own step, may be why. "
            "`--check 0` writes it all the same"
        )
    _write(output, found.text.encode())


def list_examples() -> None:
    """Each with the first sentence of its file."""
    for shelf, files in shipped_networks().items():
        print(f"{shelf}:")
        for name, path in files.items():
            lines = takewhile(
                lambda line: line.startswith("#"), path.read_text("utf-8").splitlines()
            )
            heading = " ".join(line.lstrip("# ") for line in lines).replace("al. ", "al.\0")
            print(f"  {name:<22} {heading.partition('. ')[0].rstrip('.')}".replace("\0", " "))


def write_example(name: str, output: Path) -> None:
    """With its comments."""
    _write(output, shipped_network(name).read_bytes())
