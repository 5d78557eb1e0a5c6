"""The optional sections of a network file, each of which asks for an analysis."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from macroprc.arguments import limits
from macroprc.arguments.numbers import read_number
from macroprc.network.fields import (
    Count,
    FrozenDict,
    Name,
    Number,
    Section,
    Time,
    as_list,
    read_keyword,
)
from macroprc.network.neurons import take_file
from macroprc.network.populations import Connections
from macroprc.network.starts import SquarePulse, Stimulated
from macroprc.network.tables import read_waveform

DEFAULT_PHASES = 16

Neurons = Annotated[Count, Field(ge=1, le=limits.NEURONS)]
Sizes = Annotated[dict[Name, Neurons], AfterValidator(FrozenDict)]
Seed = Annotated[Count, Field(ge=0, lt=2**53, description="Fixes every random number.")]
Phases = Annotated[Count, Field(ge=1, le=limits.PHASES, description="How many onsets, evenly.")]
Trials = Annotated[Count, Field(ge=2, le=limits.TRIALS)]


class Spiking(Section):
    """Measures the direct PRC of a pulse in the spiking network too."""

    neurons: Neurons | Sizes = Field(5000, description="One size for all, or a size by name.")
    trials: Trials = Field(8, description="Paired trials at each phase.")
    phases: Phases = 8
    seed: Seed = 0
    wait: Count | None = Field(
        None,
        ge=0,
        le=limits.TRIALS,
        description="The cycles to wait before the shift is read, if noise loses the phase "
        "sooner than transients fade.",
    )


class PulseRequest(SquarePulse):
    """A square pulse whose direct PRC is measured in the mean field."""

    phases: Phases = DEFAULT_PHASES
    spiking: Spiking | None = Field(None, description="Spiking trials with this pulse.")


class Range(Section):
    """Evenly spaced values."""

    first: Any = Field(alias="from", description="The first value.")
    last: Any = Field(alias="to", description="The last value.")
    points: Count = Field(ge=2, le=limits.SWEEP_POINTS, description="How many values.")


def _quantity(value: Any) -> float:
    """A number in the project's units, whichever parameter it is for."""
    with suppress(ValueError):
        return read_number(value, "kHz")
    return read_number(value, "ms")


def _spread(given: Any) -> Any:
    if isinstance(given, Mapping):
        if {str(key).lower() for key in given} != set(Range.file_keys()):
            raise ValueError("a range has the keys from, to and points")
        span = Range.model_validate(given)
        given = np.linspace(_quantity(span.first), _quantity(span.last), span.points)
        given = [float(f"{value:.14g}") for value in given]
    values = [_quantity(value) for value in as_list(given)]
    if not values or len(set(values)) < len(values):
        raise ValueError("give at least one value, and none twice")
    return sorted(values)


Quantity = Annotated[Number, BeforeValidator(_quantity)]
Values = Annotated[tuple[Number, ...], BeforeValidator(_spread)]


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
    times: tuple[Number, ...] = Field((), description="For a table without a file.")
    values: tuple[Number, ...] = Field((), description="For a table without a file.")

    @model_validator(mode="before")
    @classmethod
    def _load(cls, given: Any, info: ValidationInfo) -> Any:
        if isinstance(given, str):
            return {"kind": given}
        if isinstance(given, Mapping):
            given = dict(given)
            if path := take_file(given, info):
                times, values = read_waveform(path)
                kind = {} if "kind" in map(str.lower, given) else {"kind": "table"}
                given |= {**kind, "times": times.tolist(), "values": values.tolist()}
        return given

    @model_validator(mode="after")
    def _is_one_period(self) -> Self:
        if self.kind != "table":
            if self.times or self.values:
                raise ValueError("only a waveform of kind table has samples; change the kind")
        elif len(self.times) != len(self.values) or len(self.times) < 2:
            raise ValueError("a table needs a file, or two or more times and as many values")
        elif (gaps := np.diff(self.times)).min() < 0 or not gaps.any():
            raise ValueError("the times of a waveform must rise; repeat one only for a jump")
        elif not (gaps[1:] + gaps[:-1]).all():
            raise ValueError("a time is given three times; give a jump as its two values")
        return self


def _ratio(given: Any) -> Any:
    parts = given.split(":") if isinstance(given, str) else given
    if not isinstance(parts, list | tuple) or len(parts) != 2:
        raise ValueError("write a ratio as cycles:drives, such as 1:1 or 2:1")
    return parts


Whole = Annotated[Count, Field(ge=1, le=16)]
Ratio = Annotated[tuple[Whole, Whole], BeforeValidator(_ratio)]


class Entrainment(Stimulated):
    """Predicts the Arnold tongues of a periodic drive, and finds them in the driven mean field."""

    waveform: Waveform = Field(Waveform.model_construct(kind="sine"), description="The drive.")
    amplitudes: Values = Field(description="Positive factors on the waveform: a list or a range.")
    ratios: Annotated[tuple[Ratio, ...], BeforeValidator(as_list)] = Field(
        ((1, 1),), min_length=1, description="n:m is n cycles of the rhythm to m of the drive."
    )

    @model_validator(mode="after")
    def _positive(self) -> Self:
        if self.amplitudes[0] <= 0:
            raise ValueError("amplitudes must be positive; give the sign to the waveform")
        return self


class Locking(Section):
    """Couples two copies of the network both ways, and finds their locked states."""

    links: Connections = Field(min_length=1, description="Weak links from one copy to the other.")
    delays: Values = Field(description="Delays in ms, added to every link: a list or a range.")
    simulate: Annotated[tuple[Time, ...], BeforeValidator(as_list)] = Field(
        (), description="The delays at which the pair is also simulated."
    )

    @model_validator(mode="after")
    def _causal(self) -> Self:
        if self.delays[0] < 0:
            raise ValueError("a delay is negative; start the delays at 0")
        return self


class Noise(Section):
    """Predicts the phase noise of finite networks, and measures it in spiking ones."""

    neurons: Annotated[tuple[Neurons | Sizes, ...], BeforeValidator(as_list)] = Field(
        min_length=1, description="The networks to run: for each, a size or a size by name."
    )
    trials: Trials = Field(40, description="Independent runs of each network.")
    seed: Seed = 0


class Branch(Section):
    """Follows the rhythm in one parameter, and draws it with the steady states."""

    parameter: Name = Field(description="Its name, which may be shortened while it stays unique.")
    low: Quantity = Field(alias="from", description="One end of a range around the file's value.")
    high: Quantity = Field(alias="to", description="The other end.")
    step: Number = Field(
        0.08, gt=0, le=0.3, description="The longest, as a part of the range, period or activity."
    )
    doublings: Count = Field(2, ge=0, le=6, description="How often a doubled cycle is followed.")

    @property
    def ends(self) -> tuple[float, float]:
        """The lower, then the higher."""
        return min(self.low, self.high), max(self.low, self.high)


def _grid(given: dict[str, tuple[float, ...]]) -> FrozenDict:
    points = int(np.prod([len(values) for values in given.values()]))
    if not 1 <= len(given) <= 2:
        raise ValueError("a sweep has one parameter or two")
    if points > limits.SWEEP_POINTS:
        raise ValueError(f"{points:,} points are past the limit of {limits.SWEEP_POINTS:,}")
    return FrozenDict(given)


Sweep = Annotated[dict[Name, Values], AfterValidator(_grid)]


class Requests(Section):
    """The analyses that a study runs on a network, beside its cycle and adjoint."""

    pulses: Annotated[tuple[PulseRequest, ...], BeforeValidator(as_list)] = Field(
        (), description="Pulses for direct PRCs. Without any, a small one to the first population."
    )
    entrainment: Entrainment | None = Field(None, description="Arnold tongues.")
    locking: Locking | None = Field(None, description="Locking of two copies.")
    noise: Noise | None = Field(None, description="Phase noise.")
    sweep: Sweep | None = Field(
        None, description="One or two parameters, each with a list or `{from, to, points}`."
    )
    branch: Branch | None = Field(None, description="A bifurcation diagram.")
    sensitivity: bool = Field(False, description="The derivative of the period in each parameter.")
