"""A built model, in terms that both simulators share. Times are in ms, and rates in kHz."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

Array = Any
Section = dict[str, Any]  # of a network file
COMMENTS = "#"  # the key under which a section holds a comment on each of its keys
_EQUAL = 1e-6  # a relative spread under which values are one
_STEADY = 0.25  # the least part of a simulation for which its inputs must stay as they are


class Refusal(Exception):
    """The model has no mean field here. The message names what stands in the way."""


def has_spread(values: Array) -> bool:
    """Whether they differ by more than rounding."""
    return bool(np.ptp(values) > _EQUAL * np.abs(values).max())


def mean_of(values: Array, what: str, notes: list[str]) -> float:
    """Any spread goes into the notes."""
    if not has_spread(values):
        return float(np.ravel(values)[0])
    mean = float(np.mean(values))
    notes.append(f"a spread is taken as its mean: {mean:.4g} ± {np.std(values):.2g} for {what}")
    return mean


class Values:
    """The parameters of one population's neurons. A name gives its mean."""

    def __init__(self, name: str, columns: dict[str, Array], notes: list[str]) -> None:
        self.name, self.columns, self.notes = name, columns, notes

    def __getitem__(self, key: str) -> float:
        return mean_of(self.columns[key], f"{key} of {self.name}", self.notes)

    def as_input(self, values: Array) -> float | Section:
        """The I_ext of neurons with these constant inputs."""
        if not has_spread(values):
            return float(np.mean(values))
        self.notes.append(f"a spread of the constant input is taken as a Gaussian: in {self.name}")
        return {"mean": float(np.mean(values)), "sd": float(np.std(values))}


class Effect(NamedTuple):
    """What a spike does: through a `synapse`, it adds to h an area of its weight times a factor."""

    name: str
    synapse: Section
    factor: Array  # one number, or one for each edge
    meaning: str  # of that factor


@dataclass
class Pathway:
    """Edges between cells, which are numbered through all groups."""

    name: str
    sources: Array
    targets: Array
    weights: Array
    delays: Array
    port: Any  # where the spikes enter, as the simulator's reader knows it
    plasticity: Callable[[Array], Section | None] = lambda _: None  # of some edges


class Cells(NamedTuple):
    """A population's section without its synapses, and the effects of some edges onto it."""

    section: Section
    effects: Callable[[Pathway, Array], list[Effect]]


@dataclass
class Group:
    """Cells with one set of equations. Without `describe` they fire at the column `rate`."""

    name: str
    size: int
    columns: dict[str, Array]
    describe: Callable[[Values], Cells] | None = None
    stands_for: Array = 1  # the neurons in each cell
    is_private: bool = False  # whether each target gets spikes of its own from one cell


@dataclass
class Model:
    """Large ones are sampled: all edges onto the cells `heard` are there, and from those `sent`."""

    step: float
    groups: list[Group] = field(default_factory=list)
    pathways: list[Pathway] = field(default_factory=list)
    names: list[tuple[str, Array]] = field(default_factory=list)  # that the script gives to cells
    notes: list[str] = field(default_factory=list)  # on what is approximated or left out
    span: tuple[float, float] = 0.0, np.inf  # in which the inputs are as they were read
    heard: Array = None
    sent: Array = None

    @property
    def size(self) -> int:
        """The number of cells."""
        return sum(each.size for each in self.groups)

    @property
    def is_neuron(self) -> Array:
        """By cell. The others are sources."""
        return np.repeat(
            [bool(each.describe) for each in self.groups], [each.size for each in self.groups]
        )


def steady_span(changes: Iterable[float], start: float, duration: float) -> tuple[float, float]:
    """The span between two changes of the inputs that takes up most of a simulation."""
    edges = np.unique([start, *(time for time in changes if time > start), np.inf])
    lengths = np.diff(np.minimum(edges, start + duration))
    if lengths[k := int(lengths.argmax())] < _STEADY * duration:
        raise Refusal("its input keeps changing in time, and a PRC needs a network left to itself")
    return float(edges[k]), float(edges[k + 1])
