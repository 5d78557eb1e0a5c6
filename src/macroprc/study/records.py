"""Where the provenance record of each result is kept."""

import json
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import Any

from macroprc.errors import NetworkError
from macroprc.results.formats import RECORD_FORMAT, require_format

RECORDS = "provenance"
CRATE = "ro-crate-metadata.json"
SOURCES = "study"  # the crate's copy of the workflow, the config and the package
Record = dict[str, Any]
_FIELDS = {
    "result": str,
    "sha256": str,
    "job": str,
    "script": str,
    "config": dict,
    "code": dict,
    "inputs": dict,
    "packages": dict,
}


def record_path(results: Path, name: str) -> Path:
    """The record of a result, by its name within the results."""
    return results / RECORDS / f"{name}.json"


def recorded(results: Path) -> list[str]:
    """The names of the results that have a record."""
    paths = (path.relative_to(results / RECORDS) for path in (results / RECORDS).rglob("*.json"))
    return sorted(path.as_posix().removesuffix(".json") for path in paths)


def read_record(results: Path, name: str) -> Record:
    """Read the record of a result."""
    path = record_path(results, name)
    try:
        record = json.loads(path.read_bytes())
        if record["result"] != name or not all(
            isinstance(record[k], kind) for k, kind in _FIELDS.items()
        ):
            raise ValueError
    except (OSError, ValueError, KeyError, TypeError):
        raise NetworkError(
            f"{results / name} has no readable provenance in {path}; delete it and run again"
        ) from None
    require_format(record, str(path), RECORD_FORMAT)
    return dict(record)


def remove(results: Path, name: str) -> None:
    """Remove a result and its record, and the folders that this empties."""
    for path in (results / name, record_path(results, name)):
        path.unlink(missing_ok=True)
        for folder in takewhile(results.__ne__, path.parents):
            with suppress(OSError):
                folder.rmdir()


def with_ancestors(results: Path, names: list[str]) -> dict[str, Record]:
    """The records of these results, and of everything that they were made from."""
    found: dict[str, Record] = {}
    queue = list(names)
    while queue:
        if (name := queue.pop()) not in found:
            found[name] = read_record(results, name)
            queue += found[name]["inputs"]
    return dict(sorted(found.items()))
