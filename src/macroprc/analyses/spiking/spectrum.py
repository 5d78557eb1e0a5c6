"""The rates of a finite network's run, and the peak of its spectrum."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.signal import welch

from macroprc.numerics.arrays import Floats, Integers

_TRANSIENT = 0.3  # the part of a run that is left out
_BLOCKS = 8  # of a run, whose rates give a standard error
_SEGMENTS, SLOWEST = (
    4,
    3,
)  # of a run, over which its spectrum is averaged; the fewest cycles in each
# A peak has so many times the power of counting spikes, and of the spectrum well below it.
_ABOVE_COUNTING, _ABOVE_SLOWER = 10, 5
_WIDTH, _SHARP = 0.1, 0.85  # of its frequency, over which a peak is averaged; a share of the power


@dataclass(frozen=True)
class Activity:
    """Of populations of these sizes, in kHz and in bins of this width, without the transient."""

    A: Floats
    width: float
    sizes: Integers

    @classmethod
    def of_run(cls, A: Floats, width: float, sizes: Integers) -> "Activity":
        """From all of it."""
        return cls(A[:, int(_TRANSIENT * A.shape[1]) :], width, sizes)

    @property
    def rates(self) -> Floats:
        """In kHz."""
        return self.A.mean(axis=1)

    @property
    def errors(self) -> Floats:
        """Their standard errors."""
        blocks = [own.mean(axis=1) for own in np.array_split(self.A, _BLOCKS, axis=1)]
        return np.std(blocks, axis=0, ddof=1) / math.sqrt(_BLOCKS)

    @cached_property
    def spectrum(self) -> tuple[Floats, Floats]:
        """Frequencies in Hz, and the power of all spikes over that of counting them."""
        spikes = self.sizes @ self.A
        hertz, power = welch(spikes, 1e3 / self.width, nperseg=len(spikes) // _SEGMENTS)
        return hertz, power / (2e-3 * spikes.mean() + 1e-300)

    @cached_property
    def frequency(self) -> float | None:
        """In Hz, of the first peak that is nearly the highest; None unless that stands out."""
        hertz, power = self.spectrum
        k = 1 + int(np.argmax(power[1:] > power[1:].max() / 2))
        while k + 1 < len(power) and power[k + 1] > power[k]:
            k += 1
        if k < SLOWEST or power[k] < max(
            _ABOVE_COUNTING, _ABOVE_SLOWER * np.median(power[1 : k // 2 + 1])
        ):
            return None
        near = np.abs(hertz - hertz[k]) <= max(1.5 * hertz[1], _WIDTH * hertz[k])
        return float(np.average(hertz[near], weights=power[near] ** 2))

    @property
    def is_sharp(self) -> bool:
        """Whether the peak has most of the power within half its frequency of it."""
        hertz, power = self.spectrum
        apart = np.abs(hertz - (frequency := self.frequency or 0))
        own = power[apart <= max(1.5 * hertz[1], _WIDTH * frequency)].sum()
        return bool(frequency and own > _SHARP * power[apart <= frequency / 2].sum())
