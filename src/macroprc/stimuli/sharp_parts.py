"""Finds where a stimulus that is given as a function jumps, or bends too fast for a step.

A simulation samples a function once in each piece of time. A brief pulse can fall between the
samples of two runs alike, and then their agreement hides that both have missed it.
"""

from dataclasses import replace

import numpy as np

from macroprc.numerics.arrays import Floats
from macroprc.stimuli.piecewise import require_few_pieces
from macroprc.stimuli.signals import Signal, Stimulus

_SPACING, _MOST_SAMPLES = 0.002, 20_000_000  # ms; past 40 s of simulation the samples spread out
_AT_ONCE = 500_000
_BEND = 0.1  # of the peak: a change of slope, over one step, that the step does not resolve
_LEAST_JUMP = 2e-4  # of the peak: a jump of this size is found however short the step is
_BISECTIONS = 30
_PIECE_BEND = (
    1e-3  # of the peak: the bend over one piece. Two runs share those, and so their error.
)


def with_breaks(signals: tuple[Signal, ...], duration: float, step: float) -> tuple[Signal, ...]:
    """The same stimuli, each function with breaks around all that steps of `step` ms would miss."""
    return tuple(
        replace(each, breaks=np.union1d(each.jumps(0, duration), _breaks(each, duration, step)))
        if isinstance(each, Stimulus)
        else each
        for each in signals
    )


def _breaks(stimulus: Stimulus, duration: float, step: float) -> Floats:
    count = int(np.clip(duration / _SPACING, 2, _MOST_SAMPLES))
    spacing, peak = duration / count, 0.0
    limit, places, bends = min(_BEND * (spacing / step) ** 2, _LEAST_JUMP), [], []
    for first in range(0, count - 1, _AT_ONCE):
        values = stimulus.values(spacing * np.arange(first, min(first + _AT_ONCE + 1, count) + 1))
        peak, bend = max(peak, np.abs(values).max()), np.abs(np.diff(values, 2))
        sharp = np.flatnonzero(bend > limit * peak)
        places.append(first + sharp)
        bends.append(bend[sharp])
    bend = np.concatenate(bends)
    before, bend = np.concatenate(places)[bend > limit * peak], bend[bend > limit * peak]
    if not len(cells := np.union1d(before, before + 1)):
        return np.zeros(0)
    parts = np.zeros(len(cells), int)  # into which the time from a sample to the next is cut
    needed = np.ceil(np.sqrt(bend / peak / _PIECE_BEND)).astype(int)
    for side in (before, before + 1):
        np.maximum.at(parts, np.searchsorted(cells, side), needed)
    require_few_pieces(parts.sum() + len(cells))
    cuts = np.interp(np.arange(parts.sum()), np.cumsum([0, *parts]), np.arange(len(cells) + 1))
    low, high = spacing * cells, spacing * (cells + 1)
    inner = low[cuts.astype(int)] + spacing * (cuts % 1)
    return np.concatenate([inner, high, _steepest(stimulus, low, high)])


def _steepest(stimulus: Stimulus, low: Floats, high: Floats) -> Floats:
    """Where it jumps between each two times, if it does."""
    left, right = stimulus.values(low), stimulus.values(high)
    for _ in range(_BISECTIONS):
        value = stimulus.values(middle := (low + high) / 2)
        is_early = np.abs(value - left) > np.abs(right - value)
        low, left = np.where(is_early, [low, left], [middle, value])
        high, right = np.where(is_early, [middle, value], [high, right])
    return high
