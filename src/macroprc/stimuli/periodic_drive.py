"""Periodic drives, and the ratios at which a rhythm locks to them."""

from dataclasses import dataclass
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
from macroprc.stimuli.piecewise import Polyline
from macroprc.stimuli.signals import Signal

_SINE_LINES = 64


@dataclass(frozen=True)
class Drive:
    """A periodic stimulus of unit amplitude, as a function of its own phase.

    `waveform` is "sine" (a cosine), "pulses" (1 for the first `duty` of each period), a CSV file
    with columns `time` and `value`, or a pair of such sequences. Samples span exactly one period,
    from the first time to the last, and are joined by lines. A repeated time is a jump.
    """

    population: str
    route: str = "synapse"
    waveform: Any = "sine"
    duty: float = 0.1

    def __post_init__(self) -> None:
        checked = Signal(self.population, self.route)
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
        for name, value in (
            *vars(checked).items(),
            ("waveform", waveform),
            ("duty", waveform.duty),
        ):
            object.__setattr__(self, name, value)

    @classmethod
    def of(cls, section: PeriodicDrive) -> "Drive":
        """The drive that a network file describes."""
        return cls(section.population, section.route, section.waveform)

    def _samples(self) -> tuple[Floats, Floats]:
        times = np.array(self.waveform.times)
        return fourier.TWO_PI * (times - times[0]) / np.ptp(times), np.array(self.waveform.values)

    def at(self, phase: Floats) -> Floats:
        """The waveform."""
        if self.waveform.kind == "sine":
            return np.cos(phase)
        if self.waveform.kind == "pulses":
            return 1.0 * (phase % fourier.TWO_PI < fourier.TWO_PI * self.duty)
        return np.interp(phase % fourier.TWO_PI, *self._samples())

    def corners(self) -> Floats:
        """The phases in one period at which it jumps or bends."""
        if self.waveform.kind == "table":
            return self._samples()[0][:-1]
        return np.array([0, fourier.TWO_PI * self.duty] if self.waveform.kind == "pulses" else [])

    def one_period(self, period: float) -> Polyline:
        """A period of so many ms as a stimulus. A sine's lines have its exact first harmonic."""
        if self.waveform.kind == "sine":
            phases = np.linspace(0, fourier.TWO_PI, _SINE_LINES + 1)
            values = np.cos(phases) / np.sinc(1 / _SINE_LINES) ** 2
        elif self.waveform.kind == "pulses":
            phases, values = self.corners(), np.ones(2)
        else:
            phases, values = self._samples()
        return Polyline(self.population, self.route, period * phases / fourier.TWO_PI, values)

    def coefficients(self, n: Floats) -> Complexes:
        """Its exact Fourier coefficients, for harmonics n >= 0."""
        if self.waveform.kind == "sine":
            return 0.5 * (n == 1) + 0j
        if self.waveform.kind == "pulses":
            return self.duty * np.exp(-1j * np.pi * n * self.duty) * np.sinc(n * self.duty)
        phase, values = self._samples()
        middle, width = (phase[1:] + phase[:-1]) / 2, np.diff(phase)
        # By parts: each line's rise, less the jump at which the period closes.
        rises = [
            np.diff(values) * np.sinc(k * width / fourier.TWO_PI) @ np.exp(-1j * k * middle)
            for k in n
        ]
        parts = (np.array(rises) - (values[-1] - values[0])) / (1j * np.maximum(n, 1))
        return np.where(n, parts, np.trapezoid(values, phase)) / fourier.TWO_PI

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
        raise NetworkError("amplitudes must be one or more positive numbers")
    return values, {"amplitude": ("amplitude", values, "1", "factor on the waveform")}


def tongue(lower: ArrayLike, upper: ArrayLike, dimensions: tuple[str, ...]) -> dict[str, Variable]:
    """The edges of a locking range."""
    return {
        "lower": (
            dimensions,
            lower,
            "rad ms-1",
            "lowest angular frequency of the drive that locks",
        ),
        "upper": (
            dimensions,
            upper,
            "rad ms-1",
            "highest angular frequency of the drive that locks",
        ),
    }
