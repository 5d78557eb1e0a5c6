"""Suggests what a misspelt word meant."""

import difflib
from collections.abc import Iterable


def nearest(word: object, known: Iterable[str]) -> str | None:
    """The known word that was probably meant, if any is near."""
    spelling = {name.lower(): name for name in known}
    close = difflib.get_close_matches(str(word).lower()[:100], spelling, n=1, cutoff=0.5)
    return spelling[close[0]] if close else None


def suggest(word: object, known: Iterable[str]) -> str:
    """A remedy for an unknown word: the nearest known one, and the whole choice."""
    choices = list(dict.fromkeys(known))
    meant, listed = nearest(word, choices), f"the choices are {', '.join(choices)}"
    return f"did you mean {meant!r}? ({listed})" if meant else listed
