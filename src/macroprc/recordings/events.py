"""Sorts stimuli into events (pulses, bursts or blocks), and finds sham times between them."""

from typing import NamedTuple

import numpy as np

from macroprc.numerics.arrays import Floats, Integers
from macroprc.recordings.phases import Reader

# In cycles: the longest pause within a burst, and within a block.
_IN_BURST, _IN_BLOCK = 0.5, 2.2
_LEAST_BLOCK = 3  # bursts in the usual block
_MOST_SHAMS, _SHAM_STEP = 4000, 0.382  # and the cycles from one to the next, which suit all phases


class Events(NamedTuple):
    """The first and the last stimulus of each; and the start of each burst, with its event."""

    starts: Floats
    ends: Floats
    bursts: Floats
    owner: Integers

    @classmethod
    def of(cls, times: Floats, period: float) -> "Events":
        """A block has a burst in nearly each cycle."""
        begins = np.diff(times, prepend=-np.inf) > _IN_BURST * period
        firsts, lasts = times[begins], times[np.roll(begins, -1)]
        is_new = np.diff(firsts, prepend=-np.inf) > _IN_BLOCK * period
        is_new[1:] &= firsts[1:] - lasts[:-1] > _IN_BURST * period
        if np.median(np.bincount(np.cumsum(is_new))[1:]) < _LEAST_BLOCK:
            is_new[:] = True
        return cls(firsts[is_new], lasts[np.roll(is_new, -1)], firsts, np.cumsum(is_new) - 1)

    @property
    def counts(self) -> Integers:
        """The bursts of each."""
        return np.bincount(self.owner)

    @property
    def pauses(self) -> Floats:
        """Before each, and after the last."""
        return np.append(self.starts, np.inf) - np.append(-np.inf, self.ends)

    def have_room(self, reader: Reader, wait: float) -> np.ndarray:
        """Whether the windows of each hold no other stimulus."""
        needed = sum(reader.blank) + reader.window
        return (self.pauses[:-1] >= needed) & (
            self.pauses[1:] >= needed + wait * reader.period + reader.width
        )

    def shams(self, reader: Reader, wait: float) -> tuple[Floats, Integers]:
        """Times whose windows hold no stimulus, and a label for those that may share noise."""
        signal, needed = reader.signal, sum(reader.blank) + reader.window
        times = np.arange(signal.start + needed, signal.end, _SHAM_STEP * reader.period)
        place = np.searchsorted(self.starts, times)
        reach = needed + wait * reader.period + reader.width
        is_free = times - np.append(-np.inf, self.ends)[place] >= needed
        times = times[is_free & (np.append(self.starts, signal.end)[place] - times >= reach)]
        times = times[:: len(times) // _MOST_SHAMS + 1]
        blocks = np.diff(times // (3 * (needed + reach)), prepend=-1) > 0
        return times, np.cumsum(blocks | (np.diff(times, prepend=-np.inf) > needed + reach))
