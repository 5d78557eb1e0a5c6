"""How a network file describes a stimulus: a pulse of any shape, or a periodic drive."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from macroprc.arguments.numbers import is_single, measured, read_number
from macroprc.network.fields import (
    Frequency,
    Inputs,
    Listed,
    Number,
    PositiveTime,
    Section,
    Time,
    Times,
    as_list,
    key_as_typed,
    read_keyword,
)
from macroprc.network.neurons import take_file
from macroprc.network.starts import SquarePulse, Stimulated
from macroprc.network.tables import read_samples, read_waveform, rising_times


def crowding_fault(width: float, frequency: float) -> str:
    """Why a shape of so many ms cannot repeat at so many Hz; nothing if it can."""
    if width * frequency <= 1e3 * (1 + 1e-9):
        return ""
    return (
        f"a shape of {width:g} ms does not fit into a period at {frequency:g} Hz; "
        "shorten it, or lower the frequency"
    )


def _proportions(given: Any) -> Any:
    """Only the proportions of one period's times count, so any unit will do that they all share."""
    if is_single(given):
        return given
    times = [measured(each) for each in as_list(given)]
    if len({each.unit for each in times}) == 1 and times[0].unit:
        return [each.magnitude for each in times]
    return [read_number(each, "ms") for each in times]


def _with_samples(given: Any, info: ValidationInfo, read: Callable[[Path], Any]) -> Any:
    """A section with the samples of its `file` in place of that key, if it names one."""
    if not isinstance(given, Mapping) or not (path := take_file(rest := dict(given), info)):
        return given
    times, values = read(path)
    return rest | {"times": times.tolist(), "values": values.tolist()}


class Waveform(Section):
    """One period of a drive, with a peak of 1 unless it comes from a file."""

    kind: Annotated[Literal["sine", "pulses", "table"], BeforeValidator(read_keyword)] = Field(
        description="A cosine, a train of square pulses, or samples joined by lines. "
        "A repeated time is a jump."
    )
    duty: Number = Field(0.1, gt=0, lt=1, description="For pulses: the part of a period they fill.")
    file: None = Field(
        None,
        exclude=True,
        description="For a table: a CSV file of one period, with columns `time` and `value`.",
    )
    times: Annotated[tuple[Number, ...], BeforeValidator(_proportions)] = Field(
        (), description="For a table without a file."
    )
    values: Inputs = Field((), description="For a table without a file.")

    @model_validator(mode="before")
    @classmethod
    def _load(cls, given: Any, info: ValidationInfo) -> Any:
        if isinstance(given, str):
            return {"kind": given}
        loaded = _with_samples(given, info, read_waveform)
        if loaded is given or key_as_typed(given, "kind"):
            return loaded
        return loaded | {"kind": "table"}

    @model_validator(mode="after")
    def _is_one_period(self) -> Self:
        if self.kind != "table":
            if self.times or self.values:
                raise ValueError("only a waveform of kind table has samples; change the kind")
        else:
            rising = rising_times(self.times, self.values)
            object.__setattr__(self, "times", tuple(rising.tolist()))
        return self


class PeriodicDrive(Stimulated):
    """A drive whose waveform fills each period."""

    waveform: Waveform = Field(Waveform.model_construct(kind="sine"), description="The drive.")


class Samples(Section):
    """A shape, as samples joined by lines. A repeated time is a jump. A file's name will do."""

    file: None = Field(
        None, exclude=True, description="A CSV file with columns `time` and `value`."
    )
    times: Times = Field((), description="Without a file.")
    values: Inputs = Field((), description="Without a file.")

    @model_validator(mode="before")
    @classmethod
    def _load(cls, given: Any, info: ValidationInfo) -> Any:
        given = {"file": given} if isinstance(given, str) else given
        return _with_samples(given, info, read_samples)

    @model_validator(mode="after")
    def _is_a_shape(self) -> Self:
        object.__setattr__(self, "times", tuple(rising_times(self.times, self.values).tolist()))
        return self


class PulsePart(SquarePulse):
    """A pulse to one population. It is square, unless it has `samples`."""

    onset: Time | None = Field(None, description="How long after the phase it starts.")
    biphasic: bool | None = Field(
        None, description="Follow it at once with its negative, which balances its charge."
    )
    samples: Samples | None = Field(
        None,
        description="Its shape. Then `amplitude` is a factor, 1 by default, and a `duration` "
        "stretches the times.",
    )

    @model_validator(mode="before")
    @classmethod
    def _from_samples(cls, given: Any, info: ValidationInfo) -> Any:
        if (key := key_as_typed(given, "samples")) is None or given[key] is None:
            return given
        samples = Samples.model_validate(given[key], context=info.context)
        defaults = {"amplitude": 1.0, "duration": samples.times[-1] - samples.times[0]}
        lacking = {name: value for name, value in defaults.items() if not key_as_typed(given, name)}
        return {**given, **lacking, key: samples}

    @property
    def span(self) -> tuple[float, float]:
        """When it starts and ends."""
        start = self.onset or 0.0
        if self.samples:
            start += self.samples.times[0] * self.duration / float(np.ptp(self.samples.times))
        return start, start + self.duration * (2 if self.biphasic else 1)


class Repeats(Section):
    """Makes a train of a pulse, which keeps its width."""

    frequency: Frequency = Field(description="Of the pulses.")
    duration: PositiveTime = Field(description="Of the train.")


class PulseShape(PulsePart):
    """A stimulus: one pulse or several, given once or as a train."""

    also: Listed[PulsePart] | None = Field(
        None, description="More pulses of the same stimulus, to any population and route."
    )
    train: Repeats | None = Field(None, description="Repeats all of it.")

    def require_room_at(self, frequency: float) -> None:
        """Raise ValueError unless its pulses fit into one period at so many Hz."""
        starts, ends = zip(*(part.span for part in (self, *(self.also or ()))), strict=True)
        if fault := crowding_fault(max(ends) - min(starts), frequency):
            raise ValueError(fault)

    @model_validator(mode="after")
    def _fits_its_train(self) -> Self:
        if self.train:
            self.require_room_at(self.train.frequency)
        return self
