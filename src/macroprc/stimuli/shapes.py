"""Stimuli of any shape and a known length: waveforms from samples, and trains."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np

from macroprc.arguments import limits, numbers
from macroprc.arguments.names import user_path
from macroprc.arguments.numbers import unlabelled
from macroprc.errors import NetworkError
from macroprc.network.stimuli import crowding_fault
from macroprc.network.tables import read_samples, rising_times
from macroprc.stimuli.piecewise import Polyline, Stimulation, Target, require_few_pieces
from macroprc.stimuli.signals import Pulse, listed

PULSE_FIELDS = ("population", "route", "amplitude", "duration")


@dataclass(frozen=True)
class Waveform(Target, Stimulation):
    """A stimulus of `values` at `times` in ms, joined by lines. It is 0 before and after them.

    A repeated time is a jump. In a PRC the times count from the phase. In place of both, give the
    path of a CSV file with the columns `time` and `value`. `route` is as for a `Pulse`.
    """

    times: Any
    values: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.values is not None:
            times = numbers.several("times", self.times, "ms", limits.TABLE_VALUES)
            samples = map(unlabelled, numbers.entries("values", self.values, limits.TABLE_VALUES))
            values = numbers.several("values", samples, most=limits.TABLE_VALUES)
        elif isinstance(self.times, str | PathLike):
            times, values = read_samples(user_path(self.times))
        else:
            raise NetworkError("a Waveform needs times and values, or the path of a CSV file")
        try:
            times = rising_times(times, values)
        except ValueError as error:
            raise NetworkError(str(error)) from None
        vars(self).update(times=tuple(times.tolist()), values=tuple(values.tolist()))

    def signals(self) -> tuple[Polyline, ...]:
        return (Polyline(self.population, self.route, np.array(self.times), np.array(self.values)),)


@dataclass(frozen=True)
class Train(Stimulation):
    """A `shape` that repeats at a `frequency` in Hz, for `duration` ms from `onset`.

    The shape is a `Pulse`, a `Waveform` or a list of them. It keeps its width at any frequency, and
    must fit into one period. The last one that starts is given whole.
    """

    shape: Any
    frequency: float
    duration: float
    onset: float = 0.0

    def __post_init__(self) -> None:
        vars(self).update(
            shape=listed(self.shape),
            frequency=numbers.positive("frequency", self.frequency, unit="Hz"),
            duration=numbers.positive("duration", self.duration, limits.DURATION, "ms"),
            onset=numbers.number("onset", self.onset, "ms"),
        )
        parts = polylines(self.shape)
        width = max(part.end for part in parts) - min(part.times[0] for part in parts)
        if fault := crowding_fault(width, self.frequency):
            raise NetworkError(fault)
        require_few_pieces(self.count * sum(len(part.times) + 2 for part in parts))

    @property
    def count(self) -> int:
        """How often the shape is given."""
        return math.ceil(self.duration * self.frequency / 1e3 * (1 - 1e-12))

    def signals(self) -> tuple[Polyline, ...]:
        onsets = self.onset + 1e3 / self.frequency * np.arange(self.count)
        return tuple(part.repeated(onsets) for part in polylines(self.shape))


Shape = Pulse | Waveform | Train | Iterable[Pulse | Waveform | Train]


def polylines(given: tuple[Any, ...]) -> tuple[Polyline, ...]:
    """The parts of a stimulus that must have a known shape and end."""
    if not given:
        raise NetworkError("the stimulus is empty; give at least one Pulse or Waveform")
    for each in given:
        if not isinstance(each, Pulse | Waveform | Train):
            raise NetworkError(
                "a Pulse, a Waveform, a Train or a list of them is needed here, "
                f"not a {type(each).__name__}"
            )
    return tuple(part for each in given for part in each.signals())


def from_section(section: dict[str, Any]) -> Shape:
    """What a file describes as a pulse. A plain square one is a `Pulse`."""
    parts = [part for each in (section, *section.get("also", ())) for part in _parts(each)]
    if "train" in section:
        return Train(parts, **section["train"])
    return parts[0] if len(parts) == 1 and not section.get("onset") else parts


def _parts(section: dict[str, Any]) -> list[Pulse | Waveform]:
    first = Pulse(**{key: section[key] for key in (*PULSE_FIELDS, "onset") if key in section})
    second = replace(first, amplitude=-first.amplitude, onset=first.end)
    pulses = [first, second] if section.get("biphasic") else [first]
    if "samples" not in section:
        return [*pulses]
    times, values = (np.array(section["samples"][key]) for key in ("times", "values"))
    times *= first.duration / np.ptp(times)
    return [
        Waveform(each.population, each.route, each.onset + times, each.amplitude * values)
        for each in pulses
    ]
