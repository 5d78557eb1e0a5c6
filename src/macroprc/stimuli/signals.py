"""Stimuli, and the routes by which they reach a population."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from macroprc.arguments import limits, numbers
from macroprc.arguments.quantities import measured
from macroprc.errors import NetworkError
from macroprc.network.circuit import Circuit
from macroprc.network.fields import read_route
from macroprc.numerics.arrays import Floats


@dataclass(frozen=True)
class Signal:
    """What every stimulus has. Through a synapse it is p(t), and as a current c(t)."""

    population: str
    route: str

    def __post_init__(self) -> None:
        try:
            object.__setattr__(self, "route", read_route(self.route))
        except ValueError as error:
            raise NetworkError(f"route: {error}") from None
        object.__setattr__(self, "population", str(self.population))

    @property
    def end(self) -> float:
        """The time after which it is 0."""
        return math.inf

    @property
    def is_piecewise_constant(self) -> bool:
        """Whether it is constant between its jumps."""
        return False

    def in_steps(self, longest: float) -> "Signal":
        """As a simulation takes it, if that holds a slope constant for at most so many ms."""
        return self

    def values(self, t: Floats) -> Floats:
        """The stimulus at these times."""
        raise NotImplementedError

    def jumps(self, start: float, stop: float) -> Floats:
        """At least the times in this span at which it jumps."""
        raise NotImplementedError


@dataclass(frozen=True)
class Pulse(Signal):
    """A square pulse of `duration` ms, which starts at `onset`.

    In a simulation that is a time. In a PRC it counts from the phase, but only within a list: the
    onset of a pulse that is given alone is ignored.

    `route` is "current", the name of one of the population's synapses, or "synapse" for its first.
    """

    amplitude: float
    duration: float
    onset: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "amplitude", numbers.number("amplitude", self.amplitude))
        object.__setattr__(self, "onset", numbers.number("onset", self.onset, "ms"))
        duration = numbers.positive("duration", self.duration, limits.DURATION, "ms")
        object.__setattr__(self, "duration", duration)

    @property
    def end(self) -> float:
        return self.onset + self.duration

    @property
    def is_piecewise_constant(self) -> bool:
        return True

    def values(self, t: Floats) -> Floats:
        return self.amplitude * ((t >= self.onset) & (t < self.end))

    def jumps(self, start: float, stop: float) -> Floats:
        return np.array([self.onset, self.end])


@dataclass(frozen=True)
class Stimulus(Signal):
    """Any function of time in ms.

    A simulation finds its jumps and its sharp parts from samples 2 µs apart, or from 20 million in
    a run of over 40 s. List in `breaks` the edges of any pulse that is shorter than that.
    """

    function: Callable[[Any], ArrayLike]
    breaks: Iterable[float] = field(default=())

    def __post_init__(self) -> None:
        super().__post_init__()
        given = numbers.entries("breaks", self.breaks, limits.OUTPUT_VALUES)
        times = tuple(numbers.number("breaks", time, "ms") for time in given)
        object.__setattr__(self, "breaks", times)
        if not callable(self.function):
            raise NetworkError("a Stimulus needs a function of time")

    def _at(self, t: Floats | float) -> Any:
        """What the function returns, which may be neither masked nor a quantity."""
        returned = self.function(t)
        try:
            found = measured(returned)
        except ValueError as error:
            raise NetworkError(f"the stimulus: {error}") from None
        if found.unit and not found.is_label:
            raise NetworkError(f"the stimulus is in {found.unit!r}; return plain numbers")
        return found.magnitude

    def values(self, t: Floats) -> Floats:
        try:
            values = np.broadcast_to(np.asarray(self._at(t), float), t.shape)
        except NetworkError:
            raise
        except (TypeError, ValueError):  # written for one time at a time
            values = np.array([self._at(float(time)) for time in t], float)
        if not np.isfinite(values).all():
            raise NetworkError(f"the stimulus is not finite at {t[~np.isfinite(values)][0]:g} ms")
        return values

    def jumps(self, start: float, stop: float) -> Floats:
        return np.array(self.breaks, float)


class Composite:
    """A stimulus that stands for one or more signals."""

    def signals(self) -> tuple[Signal, ...]:
        """What it stands for."""
        raise NotImplementedError


Stimuli = Signal | Composite | Iterable[Signal | Composite] | None


def listed(stimulus: object) -> tuple[Any, ...]:
    """An argument that is no stimulus, one, or several."""
    if stimulus is None:
        return ()
    return tuple(numbers.entries("stimulus", stimulus, limits.STIMULUS_PIECES))


def as_signals(circuit: Circuit, stimulus: Stimuli) -> tuple[Signal, ...]:
    """None, one or several stimuli as a tuple, checked against the circuit."""
    signals: list[Signal] = []
    for each in listed(stimulus):
        if not isinstance(each, Signal | Composite):
            raise NetworkError(
                "a stimulus is a Pulse, a Waveform, a Train or a Stimulus, "
                f"not a {type(each).__name__}"
            )
        signals += each.signals() if isinstance(each, Composite) else [each]
    for each in signals:
        circuit.entry(each.population, each.route)
    return tuple(signals)


def in_pieces(
    circuit: Circuit, signals: tuple[Signal, ...], grid: Floats
) -> tuple[Floats, Floats, Floats]:
    """Cut a grid of times at every jump. Returns the edges, and p and c with a row a piece."""
    jumps = np.concatenate([[], *(each.jumps(grid[0], grid[-1]) for each in signals)])
    edges = np.union1d(grid, jumps[(jumps > grid[0]) & (jumps < grid[-1])])
    p, c = (np.zeros((len(edges) - 1, count)) for count in (len(circuit.synapses), circuit.size))
    for each in signals:
        a, synapse = circuit.entry(each.population, each.route)
        column = c[:, a] if synapse is None else p[:, synapse]
        column += each.values((edges[1:] + edges[:-1]) / 2)
    return edges, p, c
