"""Periodic drives, and the ratios at which a rhythm locks to them."""

from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import TypeAdapter, ValidationError

from macroprc.arguments import limits, numbers
from macroprc.errors import NetworkError
from macroprc.network.document import dotted
from macroprc.network.messages import explain
from macroprc.network.requests import Ratio
from macroprc.network.stimuli import PeriodicDrive, Waveform
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.results.datasets import Variable
from macroprc.stimuli.piecewise import Function, Polyline, Target

_SINE_LINES = 64  # of a sine as a polyline, which leave its other harmonics under 3e-4


@dataclass(frozen=True)
class Drive(Target):
    """A periodic stimulus of unit amplitude, as a function of its own phase.

    `waveform` is "sine" (a cosine), "pulses" (1 for the first `duty` of each period), a CSV file
    with columns `time` and `value`, or a pair of such sequences. Samples span exactly one period,
    from the first time to the last, and are joined by lines. A repeated time is a jump.
    """

    route: str = "synapse"
    waveform: Any = "sine"
    duty: float = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        given = self.waveform
        if isinstance(given, PathLike) or (isinstance(given, str) and Path(given).suffix):
            given = {"file": str(given)}
        elif isinstance(given, str):
            given = {"kind": given, "duty": self.duty}
        elif not isinstance(given, Waveform) and not numbers.is_single(given):
            rows = numbers.entries("waveform", given, limits.TABLE_VALUES)
            if len(rows) != 2:
                raise NetworkError("waveform: give its samples as a pair, (times, values)")
            given = {"kind": "table", "times": rows[0], "values": rows[1]}
        try:
            waveform = Waveform.model_validate(given)
        except ValidationError as error:
            faults = (
                f"{dotted(('waveform', *at))}: {text}" for at, text in explain(error, Waveform)
            )
            raise NetworkError("\n".join(faults)) from None
        vars(self).update(waveform=waveform, duty=waveform.duty)

    @classmethod
    def of(cls, section: PeriodicDrive) -> "Drive":
        """The drive that a network file describes."""
        return cls(section.population, section.route, section.waveform)

    @cached_property
    def _turn(self) -> Polyline:
        """One period, with the phase as its time. A sine's lines have its exact first harmonic."""
        if self.waveform.kind == "sine":
            turns = np.linspace(0, 1, _SINE_LINES + 1)
            values = np.cos(fourier.TWO_PI * turns) / np.sinc(1 / _SINE_LINES) ** 2
        elif self.waveform.kind == "pulses":
            turns, values = np.array([0, self.duty]), np.ones(2)
        else:
            times, values = np.array([self.waveform.times, self.waveform.values])
            turns = (times - times[0]) / np.ptp(times)
        return Polyline(self.population, self.route, fourier.TWO_PI * turns, values)

    def at(self, phase: Floats) -> Floats:
        """The waveform."""
        if self.waveform.kind == "sine":
            return np.cos(phase)
        return self._turn.values(phase % fourier.TWO_PI)

    def one_period(self, period: float) -> Polyline:
        """A period of so many ms as a stimulus."""
        return replace(self._turn, times=period / fourier.TWO_PI * self._turn.times)

    def running(
        self, amplitude: float, frequency: float, phase: float, start: float, stop: float
    ) -> Function:
        """As a stimulus from `start`, where it has this phase, to `stop`, at so many rad/ms."""
        corners = np.zeros(0) if self.waveform.kind == "sine" else self._turn.edges
        first, last = (phase + frequency * np.array([0, stop - start])) // fourier.TWO_PI
        turns = fourier.TWO_PI * np.arange(first, last + 1)
        angles = np.add.outer(turns, corners[corners < fourier.TWO_PI]).ravel()

        def values(t: Floats) -> Floats:
            return amplitude * self.at(phase + frequency * (t - start))

        return Function(self.population, self.route, values, start + (angles - phase) / frequency)

    def coefficients(self, n: Floats) -> Complexes:
        """Its exact Fourier coefficients, for harmonics n >= 0."""
        if self.waveform.kind == "sine":
            return 0.5 * (n == 1) + 0j
        return self._turn.transform(n).conj() / fourier.TWO_PI

    def attributes(self) -> dict[str, Any]:
        """As a result's attributes."""
        waveform = self.waveform.model_dump_json(exclude_defaults=True)
        return {
            "drive_population": self.population,
            "drive_route": self.route,
            "drive_waveform": waveform,
        }


def require_drive(drive: object) -> Drive:
    """Return an argument that must be a drive."""
    if not isinstance(drive, Drive):
        raise NetworkError(
            f"a Drive is needed here, not a {type(drive).__name__}; "
            "make one like Drive('E', 'current', 'sine')"
        )
    return drive


def read_ratio(ratio: object) -> tuple[int, int]:
    """(n, m) in lowest terms, for n cycles of the rhythm to m of the drive."""
    try:
        n, m = TypeAdapter(Ratio).validate_python(ratio)
    except ValidationError:
        raise NetworkError(
            f"ratio is {ratio!r}, but must be like (2, 1) or '2:1', up to 16"
        ) from None
    return n // int(np.gcd(n, m)), m // int(np.gcd(n, m))


def amplitude_axis(amplitudes: ArrayLike) -> tuple[Floats, dict[str, Variable]]:
    """Positive amplitudes, and their coordinate."""
    values = numbers.several("amplitudes", amplitudes)
    if not (values > 0).all():
        raise NetworkError("amplitudes must be positive; give the sign to the waveform")
    return values, {"amplitude": ("amplitude", values, "1", "factor on the waveform")}


def tongue(lower: ArrayLike, upper: ArrayLike, dimensions: tuple[str, ...]) -> dict[str, Variable]:
    """The edges of a locking range."""
    meaning = "angular frequency of the drive that locks"
    return {
        "lower": (dimensions, lower, "rad ms-1", f"lowest {meaning}"),
        "upper": (dimensions, upper, "rad ms-1", f"highest {meaning}"),
    }
