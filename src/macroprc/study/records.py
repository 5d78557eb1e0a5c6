"""Where the provenance record of each result is kept."""

import json
from pathlib import Path
from typing import Any

from macroprc.errors import NetworkError
from macroprc.results.datasets import require_format

RECORDS = "provenance"
CRATE = "ro-crate-metadata.json"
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
    require_format(record, str(path))
    return dict(record)


def with_ancestors(results: Path, names: list[str]) -> dict[str, Record]:
    """The records of these results, and of everything that they were made from."""
    found: dict[str, Record] = {}
    queue = list(names)
    while queue:
        if (name := queue.pop()) not in found:
            found[name] = read_record(results, name)
            queue += found[name]["inputs"]
    return dict(sorted(found.items()))
