"""The optional sections of a network file, each of which asks for an analysis."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from macroprc.arguments import limits
from macroprc.arguments.numbers import read_number, read_quantity
from macroprc.network.document import read_document
from macroprc.network.dynamics import Dynamics
from macroprc.network.fields import (
    ByName,
    Count,
    Frequency,
    FrozenDict,
    Listed,
    Name,
    Number,
    PositiveTime,
    Quantity,
    Section,
    Time,
    as_list,
    key_as_typed,
)
from macroprc.network.neurons import take_file
from macroprc.network.populations import Connections
from macroprc.network.stimuli import PeriodicDrive, PulseShape

DEFAULT_PHASES = 16

Neurons = Annotated[Count, Field(ge=1, le=limits.NEURONS)]
Sizes = ByName[Neurons]
Seed = Annotated[Count, Field(ge=0, lt=2**53, description="Fixes every random number.")]
OwnSeed = Annotated[Seed | None, Field(description="In place of the config's seed.")]
Phases = Annotated[Count, Field(ge=1, le=limits.PHASES, description="How many onsets, evenly.")]
Trials = Annotated[Count, Field(ge=2, le=limits.TRIALS)]


class SpikingTrials(Section):
    """Runs of the spiking network."""

    neurons: Neurons | Sizes | None = Field(
        None,
        description="One size for all, or a size by name. By default their own, or else 5000.",
    )
    trials: Trials = Field(8, description="Paired trials at each phase.")
    phases: Phases = 8
    seed: OwnSeed = None


class Spiking(SpikingTrials):
    """Measures the direct PRC of a pulse in the spiking network too."""

    wait: Count | None = Field(
        None,
        ge=0,
        le=limits.TRIALS,
        description="The cycles to wait before the shift is read, if noise loses the phase "
        "sooner than transients fade.",
    )


class Measurements(Section):
    """How a pulse's PRC is measured."""

    phases: Phases = DEFAULT_PHASES
    spiking: Spiking | None = Field(None, description="Spiking trials with this pulse.")


class PulseRequest(Measurements, PulseShape):
    """A stimulus whose direct PRC is measured in the mean field."""


class Range(Section):
    """Evenly spaced values."""

    first: Any = Field(alias="from", description="The first value.")
    last: Any = Field(alias="to", description="The last value.")
    points: Count = Field(ge=2, le=limits.SWEEP_POINTS, description="How many values.")


def _spread(given: Any, read: Callable[[Any], float]) -> Any:
    """The rising values of a list or a range."""
    if isinstance(given, Mapping):
        if {str(key).lower() for key in given} != set(Range.file_keys()):
            raise ValueError("a range has the keys from, to and points")
        span = Range.model_validate(given)
        given = np.linspace(read(span.first), read(span.last), span.points)
        given = [float(f"{value:.14g}") for value in given]
    values = [read(value) for value in as_list(given)]
    if not values or len(set(values)) < len(values):
        raise ValueError("give at least one value, and none twice")
    return sorted(values)


def _values_in(unit: str) -> BeforeValidator:
    return BeforeValidator(lambda given: _spread(given, partial(read_number, unit=unit)))


Values = Annotated[tuple[Number, ...], BeforeValidator(lambda given: _spread(given, read_quantity))]
PlainValues = Annotated[tuple[Number, ...], _values_in("")]
TimeValues = Annotated[tuple[Number, ...], _values_in("ms")]
Frequencies = Annotated[tuple[Frequency, ...], _values_in("Hz")]


def _require_few(points: int) -> None:
    if points > limits.SWEEP_POINTS:
        raise ValueError(f"{points:,} points are past the limit of {limits.SWEEP_POINTS:,}")


def _ratio(given: Any) -> Any:
    parts = given.split(":") if isinstance(given, str) else given
    if not isinstance(parts, list | tuple) or len(parts) != 2:
        raise ValueError("write a ratio as cycles:drives, such as 1:1 or 2:1")
    return parts


Whole = Annotated[Count, Field(ge=1, le=16)]
Ratio = Annotated[tuple[Whole, Whole], BeforeValidator(_ratio)]


class Entrainment(PeriodicDrive):
    """Predicts the Arnold tongues of a periodic drive, and finds them in the driven mean field."""

    amplitudes: PlainValues = Field(
        description="Positive factors on the waveform: a list or a range."
    )
    ratios: Listed[Ratio] = Field(
        ((1, 1),), min_length=1, description="n:m is n cycles of the rhythm to m of the drive."
    )

    @model_validator(mode="after")
    def _positive(self) -> Self:
        if self.amplitudes[0] <= 0:
            raise ValueError("amplitudes must be positive; give the sign to the waveform")
        return self


class LoopTrials(SpikingTrials):
    """Closes the loop in the spiking network too."""

    cycles: Count = Field(
        40, ge=4, le=limits.TRIALS, description="Over which the size is measured, in each run."
    )


class ClosedLoop(Section):
    """Gives a pulse once a cycle, at each phase in turn, and measures the size of the rhythm."""

    pulse: PulseShape = Field(description="The stimulus.")
    observed: Name | None = Field(
        None, description="The population whose phase and size count; by default the first."
    )
    latency: Time = Field(0.0, description="From the estimated phase to the stimulus.")
    phases: Phases = DEFAULT_PHASES
    spiking: LoopTrials | None = Field(None, description="Spiking trials with this loop.")
    suppression: Number | None = Field(
        None,
        gt=0,
        lt=1,
        description="The waveform of least power shrinks the rhythm by this part; by default 0.02, "
        "or less if that is outside the linear range.",
    )


class OpenLoop(Section):
    """Maps the size and frequency of the rhythm under a train of pulses, or under a drive."""

    pulse: PulseShape | None = Field(None, description="The pulse of a train; it keeps its width.")
    drive: PeriodicDrive | None = Field(None, description="Or else a drive.")
    amplitudes: PlainValues = Field(
        description="Factors on the pulse or the drive: a list or a range."
    )
    frequencies: Frequencies = Field(description="In Hz: a list or a range.")

    @model_validator(mode="after")
    def _one_stimulus(self) -> Self:
        if (self.pulse is None) == (self.drive is None):
            raise ValueError("needs either a `pulse` or a `drive`")
        if self.pulse and self.pulse.train:
            raise ValueError("repeats its pulse at each of the frequencies; remove `train`")
        if self.pulse:
            self.pulse.require_room_at(self.frequencies[-1])
        _require_few(len(self.amplitudes) * len(self.frequencies))
        return self


class CoupledCircuit(Section):
    """One of the circuits. Without a `file` or a `network`, it is this file's own."""

    file: None = Field(
        None, exclude=True, description="Another network file, relative to this one."
    )
    network: Dynamics | None = Field(None, description="Or else its populations and connections.")
    parameters: ByName[Quantity] | None = Field(
        None, description="Values that differ from that network's, by name."
    )

    @model_validator(mode="before")
    @classmethod
    def _load(cls, given: Any, info: ValidationInfo) -> Any:
        given = {"file": given} if isinstance(given, str) else {} if given is None else given
        if not (isinstance(given, Mapping) and (path := take_file(given := dict(given), info))):
            return given
        if key_as_typed(given, "network"):
            raise ValueError("has both a file and a network; keep one")
        document = read_document(path)
        if document.faults or not isinstance(document.data, Mapping):
            raise ValueError(document.report(document.faults or [(1, "is no network file")]))
        own = {
            key: value
            for key, value in document.data.items()
            if str(key).strip().lower() in Dynamics.model_fields
        }
        context = (info.context or {}) | {"folder": path.parent}
        return {**given, "network": Dynamics.model_validate(own, context=context)}


class Coupling(Section):
    """Links unlike circuits weakly, and finds how they lock or slip."""

    circuits: ByName[CoupledCircuit] = Field(
        min_length=2, description="The circuits by name. Phases count from the first one's."
    )
    links: Connections = Field(
        min_length=1, description="Like connections, between populations named `circuit.E`."
    )
    neurons: Neurons | Sizes | None = Field(
        None, description="One size for all, or by `circuit.E`; it adds the phase-locking value."
    )
    simulate: PositiveTime | None = Field(
        None,
        description="The length of the joined simulation; by default until it locks or slips.",
    )


class Locking(Section):
    """Couples two copies of the network both ways, and finds their locked states."""

    links: Connections = Field(min_length=1, description="Weak links from one copy to the other.")
    delays: TimeValues = Field(description="Delays in ms, added to every link: a list or a range.")
    simulate: Listed[Time] = Field(
        (), description="The delays at which the pair is also simulated."
    )

    @model_validator(mode="after")
    def _causal(self) -> Self:
        if self.delays[0] < 0:
            raise ValueError("a delay is negative; start the delays at 0")
        return self


class Noise(Section):
    """Predicts the phase noise of finite networks, and measures it in spiking ones."""

    neurons: Listed[Neurons | Sizes] = Field(
        min_length=1, description="The networks to run: for each, a size or a size by name."
    )
    trials: Trials = Field(40, description="Independent runs of each network.")
    seed: OwnSeed = None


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
    if not 1 <= len(given) <= 2:
        raise ValueError("a sweep has one parameter or two")
    _require_few(math.prod(map(len, given.values())))
    return FrozenDict(given)


Sweep = Annotated[dict[Name, Values], AfterValidator(_grid)]


class Requests(Section):
    """The analyses that a study runs on a network, beside its cycle and adjoint."""

    pulses: Listed[PulseRequest] = Field(
        (), description="Pulses for direct PRCs. Without any, a weak one to the first population."
    )
    entrainment: Entrainment | None = Field(None, description="Arnold tongues.")
    closed_loop: ClosedLoop | None = Field(None, description="Phase-locked stimulation.")
    open_loop: OpenLoop | None = Field(None, description="Stimulation at fixed frequencies.")
    coupling: Coupling | None = Field(None, description="Locking of unlike circuits.")
    locking: Locking | None = Field(None, description="Locking of two copies.")
    noise: Noise | None = Field(None, description="Phase noise.")
    sweep: Sweep | None = Field(
        None, description="One or two parameters, each with a list or `{from, to, points}`."
    )
    branch: Branch | None = Field(None, description="A bifurcation diagram.")
    sensitivity: bool = Field(False, description="The derivative of the period in each parameter.")
