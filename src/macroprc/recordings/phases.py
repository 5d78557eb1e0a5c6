"""Reads a rhythm before and after a time, from windows that never reach across it.

The past alone gives a forecast, by an autoregression that is fitted between the stimuli. A shift is
the phase that follows, less that of the forecast. What surprises a forecast cannot be foretold from
the past, so neither noise in the earlier phase nor a trigger that reads it gives a shift.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.signal import oaconvolve

from macroprc.numerics.arrays import Complexes, Floats
from macroprc.recordings.rhythm import Bins, Blank
from macroprc.recordings.signals import Signal

BINS = 12  # in a cycle
_MOST_ROWS = 50_000  # to which the autoregression is fitted
_RIDGE = 1e-8  # for a signal without noise


class Readings(NamedTuple):
    """By event: the fundamental as a complex amplitude."""

    before: Complexes  # in the window before it
    at_onset: Complexes  # by the forecast
    expected: Complexes  # in the window after it, by the forecast for an event without a length
    after: Complexes  # there in truth

    def of(self, chosen: np.ndarray) -> "Readings":
        """Some events."""
        return Readings(*(own[chosen] for own in self))


class Reader:
    """Windows of so many `cycles`. It works on differences, which no offset or drift disturbs."""

    def __init__(
        self, signal: Signal, period: float, cycles: int, times: Floats, blank: Blank
    ) -> None:
        self.signal, self.period, self.blank = signal, period, blank
        self.width, self.length = period / BINS, BINS * cycles
        self.window = (self.length + 1) * self.width
        self.bins = Bins.of(signal, self.width, times, blank)

    def _probe(self, offsets: Floats, length: float) -> Complexes:
        """On differences at so many bins from a time: the amplitude at that time."""
        taper, turn = np.cos(np.pi * (offsets / length).clip(-0.5, 0.5)) ** 2, 2 * np.pi / BINS
        return (
            2
            * taper
            / taper.sum()
            * np.exp(-1j * turn * offsets)
            / (1j * turn * np.sinc(1 / BINS) ** 2)
        )

    @cached_property
    def _coefficients(self) -> Floats:
        steps, spoilt = np.diff(self.bins.values), np.append(0, np.cumsum(~self.bins.clean))
        firsts = np.flatnonzero(spoilt[self.length + 2 :] == spoilt[: -self.length - 2])
        if len(firsts) < 10 * self.length:  # then the bridges must serve
            firsts = np.arange(len(steps) - self.length)
        rows = steps[firsts[:: len(firsts) // _MOST_ROWS + 1, None] + np.arange(self.length + 1)]
        moments = rows.T @ rows
        ridge = _RIDGE * np.trace(moments) * np.eye(self.length)
        return np.linalg.solve(moments[:-1, :-1] + ridge, moments[:-1, -1])

    def _forecast(self, count: int) -> Floats:
        """[difference, past difference]: those of the past, and so many more."""
        rows = np.eye(self.length + count, self.length)
        for k in range(count):
            rows[self.length + k] = self._coefficients @ rows[k : self.length + k]
        return rows

    def gap(self, wait: float) -> int:
        """The bins from the end of the window before to the start of that after, at no length."""
        return math.ceil((sum(self.blank) + wait * self.period) / self.width)

    def read(self, starts: Floats, lengths: Floats | float, wait: float) -> Readings:
        """The later window begins `wait` cycles past the blank. What lacks a sample is NaN."""
        edges, gap = self.width * np.arange(self.length + 2), self.gap(wait)
        last = starts - self.blank.before
        past = np.diff(self.signal.means((last - self.window)[:, None] + edges))
        later = np.diff(self.signal.means((last + gap * self.width + lengths)[:, None] + edges))
        rows = self._forecast(gap + self.length + 1)
        probe = self._probe(np.arange(self.length) - (self.length - 1) / 2, self.length)
        from_onset = np.arange(len(rows)) - self.length - self.blank.before / self.width
        at_onset = self._probe(from_onset, self.length) @ rows
        return Readings(
            past @ probe, past @ at_onset, past @ (probe @ rows[-self.length :]), later @ probe
        )

    @cached_property
    def _running(self) -> Floats:
        offsets = np.arange(-self.length, self.length + 1.0)
        analytic = oaconvolve(
            np.diff(self.bins.values), self._probe(-offsets, 2 * self.length), "same"
        )
        return np.unwrap(np.angle(analytic))

    def two_sided(self, times: Floats) -> Floats:
        """The unwrapped phase from both sides. A response leaks into it, so it gives no shift."""
        return np.interp(times, self.bins.middles[1:] - self.width / 2, self._running)
