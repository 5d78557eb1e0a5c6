"""Suggests what a misspelt word meant."""

import difflib
from collections.abc import Iterable


def suggest(word: object, known: Iterable[str]) -> str:
    """A remedy for an unknown word: the nearest known one, and the whole choice."""
    spelling = {name.lower(): name for name in known}
    close = difflib.get_close_matches(str(word).lower()[:100], spelling, n=1, cutoff=0.5)
    choice = f"the choices are {', '.join(spelling.values())}"
    return f"did you mean {spelling[close[0]]!r}? ({choice})" if close else choice
