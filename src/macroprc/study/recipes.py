"""Hands each job its recipe, and tells which results were not made by theirs.

A recipe's file is named by its hash and never changes. What must rerun follows from the results and
their records. So planning, a dry run's included, cannot disturb a run that is under way.
"""

import hashlib
import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from macroprc.errors import NetworkError
from macroprc.execution.files import write_own_file
from macroprc.study import records
from macroprc.study.code import digest

Recipe = Mapping[str, Any]
_FOLDER = ".snakemake/recipes"


def store(recipe: Recipe, folder: Path) -> str:
    """Keep a recipe beside the results of a folder, and return its path from there."""
    content = json.dumps(recipe).encode()
    path = f"{_FOLDER}/{hashlib.sha256(content).hexdigest()[:32]}.json"
    if not ((folder / path).is_file() and (folder / path).read_bytes() == content):
        write_own_file(folder / path, content)
    return path


@cache
def _digest(path: Path, _changed: int) -> str:
    return digest(path)


def _has_hash(path: Path, known: str) -> bool:
    try:
        return _digest(path, path.stat().st_ctime_ns) == known
    except FileNotFoundError:
        return False


def is_made_by(recipe: Recipe, results: Path, file: Path) -> bool:
    """Whether a result is what this recipe made of the present inputs."""
    name = file.relative_to(results).as_posix()
    try:
        record = records.read_record(results, name)
    except NetworkError:
        return False
    files = {name: record["sha256"], **record["inputs"]}
    # As text, since the order of the populations matters.
    same_recipe = json.dumps({key: record.get(key) for key in recipe}) == json.dumps(recipe)
    return same_recipe and all(_has_hash(results / each, known) for each, known in files.items())
