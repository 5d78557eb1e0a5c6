"""Reads the paths that a caller gives."""

import os
from os import PathLike
from pathlib import Path

from macroprc.errors import NetworkError


def user_path(given: object) -> Path:
    """A path in which `~` is the home folder, as it is in a shell."""
    if not isinstance(given, str | PathLike):
        raise NetworkError(f"the path of a file is needed here, not a {type(given).__name__}")
    return Path(os.path.expanduser(given))
