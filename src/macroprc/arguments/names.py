"""Names that a user types: of routes, of keys that may be misspelt, and of files."""

import difflib
import os
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from macroprc.errors import NetworkError

CURRENT = "current"
FIRST_SYNAPSE = "synapse"  # also the name of the one synapse that `tau_s` stands for


def nearest(word: object, known: Iterable[str], likeness: float = 0.5) -> str | None:
    """The known word that was probably meant, if any is near."""
    spelling = {name.lower(): name for name in known}
    close = difflib.get_close_matches(str(word).lower()[:100], spelling, n=1, cutoff=likeness)
    return spelling[close[0]] if close else None


def suggest(word: object, known: Iterable[str]) -> str:
    """A remedy for an unknown word: the nearest known one, and the whole choice."""
    choices = list(dict.fromkeys(known))
    meant, listed = nearest(word, choices), f"the choices are {', '.join(choices)}"
    return f"did you mean {meant!r}? ({listed})" if meant else listed


def user_path(given: object) -> Path:
    """A path in which `~` is the home folder, as it is in a shell."""
    if not isinstance(given, str | PathLike):
        raise NetworkError(f"the path of a file is needed here, not a {type(given).__name__}")
    return Path(os.path.expanduser(given))
