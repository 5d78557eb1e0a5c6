"""The stimuli that users give as a square pulse or as a function, and lists of stimuli."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from macroprc.arguments import limits, numbers
from macroprc.arguments.numbers import measured
from macroprc.errors import NetworkError
from macroprc.network.circuit import Circuit
from macroprc.numerics.arrays import Floats
from macroprc.stimuli.piecewise import Function, Polyline, Signal, Stimulation, Target


@dataclass(frozen=True)
class Pulse(Target, Stimulation):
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
        vars(self).update(
            amplitude=numbers.number("amplitude", self.amplitude),
            onset=numbers.number("onset", self.onset, "ms"),
            duration=numbers.positive("duration", self.duration, limits.DURATION, "ms"),
        )

    @property
    def end(self) -> float:
        """The time at which it ends."""
        return self.onset + self.duration

    def values(self, t: Floats) -> Floats:
        """The stimulus at these times."""
        return self.amplitude * ((t >= self.onset) & (t < self.end))

    def signals(self) -> tuple[Polyline, ...]:
        times = np.array([self.onset, self.end])
        return (Polyline(self.population, self.route, times, np.full(2, self.amplitude)),)


@dataclass(frozen=True)
class Stimulus(Target, Stimulation):
    """Any function of time in ms.

    A simulation finds its jumps and its sharp parts from samples 2 µs apart, or from 20 million in
    a run of over 40 s. List in `breaks` the edges of any pulse that is shorter than that.
    """

    function: Callable[[Any], ArrayLike]
    breaks: Iterable[float] = field(default=())

    def __post_init__(self) -> None:
        super().__post_init__()
        given = numbers.entries("breaks", self.breaks, limits.OUTPUT_VALUES)
        vars(self).update(breaks=tuple(numbers.number("breaks", time, "ms") for time in given))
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
        """The stimulus at these times."""
        try:
            values = np.broadcast_to(np.asarray(self._at(t), float), t.shape)
        except NetworkError:
            raise
        except (TypeError, ValueError):  # written for one time at a time
            values = np.array([self._at(float(time)) for time in t], float)
        if not np.isfinite(values).all():
            raise NetworkError(f"the stimulus is not finite at {t[~np.isfinite(values)][0]:g} ms")
        return values

    def signals(self) -> tuple[Function, ...]:
        return (Function(self.population, self.route, self.values, np.array(self.breaks, float)),)


Stimuli = Stimulation | Iterable[Stimulation] | None


def listed(stimulus: object) -> tuple[Any, ...]:
    """An argument that is no stimulus, one, or several."""
    if stimulus is None:
        return ()
    return tuple(numbers.entries("stimulus", stimulus, limits.STIMULUS_PIECES))


def as_signals(circuit: Circuit, stimulus: Stimuli) -> tuple[Signal, ...]:
    """The signals of none, one or several stimuli, checked against the circuit."""
    signals: list[Signal] = []
    for each in listed(stimulus):
        if not isinstance(each, Stimulation):
            raise NetworkError(
                "a stimulus is a Pulse, a Waveform, a Train or a Stimulus, "
                f"not a {type(each).__name__}"
            )
        signals += each.signals()
    for each in signals:
        circuit.entry(each.population, each.route)
    return tuple(signals)
