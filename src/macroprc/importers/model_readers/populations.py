"""Divides a model's cells into populations: those that have the same parameters and wiring."""

import re
from collections.abc import Container, Iterator
from dataclasses import dataclass

import numpy as np

from .model import Array, Group, Model, Pathway, Refusal, has_spread

LEAST_SIZE = 10
_MOST_VALUES = 8  # of a parameter or a weight. More are a spread, and mark no populations.
_LOOKED_AT = 10_000  # values, to see whether they are so few


@dataclass
class Population:
    """Some `cells` of a group, whose first cell has the number `first`."""

    group: Group
    first: int
    cells: Array
    name: str = ""

    @property
    def size(self) -> int:
        """Its neurons."""
        return int(np.broadcast_to(self.group.stands_for, self.group.size)[self.own].sum())

    @property
    def own(self) -> Array:
        """Its cells, as its group numbers them."""
        return self.cells - self.first


def _kinds(values: Array) -> Array | None:
    """A code for each, if there are only a few different ones."""
    if not has_spread(values):
        return np.zeros(len(values), np.int8)
    distinct = np.unique(values[:: len(values) // _LOOKED_AT + 1])
    return np.searchsorted(distinct, values) if len(distinct) <= _MOST_VALUES else None


def _reached(ends: Array, size: int) -> Array:
    """Which cells these ends of edges are drawn from. Chance leaves some of them without any."""
    degrees = np.bincount(ends, minlength=size)
    if len(having := np.flatnonzero(degrees)):
        between = degrees[having[0] : having[-1] + 1]
        if (between == 0).mean() <= 2 * np.exp(1 - degrees[having].mean()):
            between[:] = 1
    return degrees > 0


def _marks(model: Model, pathway: Pathway) -> Iterator[Array]:
    """The senders and the targets of each kind of edge."""
    kinds = _kinds(pathway.weights)
    kinds = (pathway.weights < 0).astype(np.int8) if kinds is None else kinds
    for kind in np.flatnonzero(np.bincount(kinds)):
        sources, targets = pathway.sources[kinds == kind], pathway.targets[kinds == kind]
        yield _reached(
            sources if model.heard is None else sources[model.heard[targets]], model.size
        )
        yield _reached(targets if model.sent is None else targets[model.sent[sources]], model.size)


def _labels(group: Group, marks: list[Array]) -> Array:
    """A few cells that stand out join their neighbours, and then show as a spread."""
    if np.ndim(group.stands_for):
        return np.arange(group.size)
    codes = [own for own in map(_kinds, group.columns.values()) if own is not None]
    labels = np.unique([np.zeros(group.size), *codes, *marks], axis=1, return_inverse=True)[1]
    labels = labels.ravel()
    large = np.flatnonzero(np.bincount(labels)[labels] >= (LEAST_SIZE if group.describe else 1))
    if not len(large):
        raise Refusal(
            f"{group.name} has no {LEAST_SIZE} neurons that are alike, which is too few for a "
            "mean field"
        )
    return labels[large[np.searchsorted(large, np.arange(group.size)).clip(max=len(large) - 1)]]


def _role(model: Model, population: Population) -> str:
    if not population.group.describe:
        return population.group.name
    is_own = np.zeros(model.size, bool)
    is_own[population.cells] = True
    signs = {
        np.sign(own.mean()) for p in model.pathways if len(own := p.weights[is_own[p.sources]])
    }
    roles = {(1,): "E", (-1,): "I"} if any(p.weights.min() < 0 for p in model.pathways) else {}
    return roles.get(tuple(signs), population.group.name)


def unused(name: str, taken: Container[str]) -> str:
    """As one word, and with a number if it is taken."""
    word = found = re.sub(r"\W", "_", name)
    number = 1
    while found in taken:
        found = f"{word}_{(number := number + 1)}"
    return found


def populations_of(model: Model) -> list[Population]:
    """Each has the script's name for it, or else one for what it does."""
    marks, found, first = [own for p in model.pathways for own in _marks(model, p)], [], 0
    for group in model.groups:
        labels = _labels(group, [own[first : first + group.size] for own in marks])
        for label in dict.fromkeys(labels.tolist()):
            found.append(Population(group, first, first + np.flatnonzero(labels == label)))
        first += group.size
    given = [
        next((name for name, cells in model.names if np.array_equal(cells, each.cells)), "")
        for each in found
    ]
    # A name for only some of them is likely that of a loop's variable.
    are_named = all(name for name, each in zip(given, found, strict=True) if each.group.describe)
    for name, each in zip(given, found, strict=True):
        name = name if name and are_named else _role(model, each)
        each.name = unused(name, {own.name for own in found})
    return found
