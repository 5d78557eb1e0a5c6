"""What a result rests on, beyond the errors that it states.

Each caveat is a sentence in an attribute of the dataset. Figures, tables and the console all take
them from here, so that none shows a number without them.
"""

from collections.abc import Iterable, Mapping
from typing import Any

# The attribute, which is also the column in a table, and the words that introduce its sentence.
CAVEATS = {
    "closure": "closure",
    "approximation": "approximation",
    "linearity": "linear prediction",
    "read_out": "early read-out",
    "other_rhythms": "other stable rhythms",
    "stepped": "too sharp to solve, so",
    "fallback": "sampled, since the density failed",
    "stimuli_left_out": "left out",
    "untried": "phases never tried",
    "uncontrolled": "no sham times",
    "origins": "phase 0 differs",
}
Caveats = dict[str, Any]
_BETWEEN = " | "  # two sentences of one kind


def caveats_in(attributes: Iterable[Mapping[Any, Any]]) -> Caveats:
    """Those of several results together, each sentence once."""
    found: dict[str, dict[str, None]] = {name: {} for name in CAVEATS}
    for own in attributes:
        for name in filter(own.get, found):
            found[name] |= dict.fromkeys(str(own[name]).split(_BETWEEN))
    return {name: _BETWEEN.join(sentences) for name, sentences in found.items() if sentences}


def caveat_lines(caveats: Mapping[Any, Any]) -> list[str]:
    """A line for each sentence, as the console and the figures show it."""
    return [
        f"{words}: {sentence}"
        for name, words in CAVEATS.items()
        if caveats.get(name)
        for sentence in caveats[name].split(_BETWEEN)
    ]
