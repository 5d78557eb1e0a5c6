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
_PARTS = 4  # pieces between two samples, for a smooth pulse that is only a few samples wide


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
    before = np.concatenate(places)[np.concatenate(bends) > limit * peak]
    require_few_pieces((_PARTS + 1) * len(cells := np.union1d(before, before + 1)))
    low, high = spacing * cells, spacing * (cells + 1)
    if not len(cells):
        return low
    parts = spacing * np.add.outer(cells, np.linspace(0, 1, _PARTS + 1))
    return np.append(parts, _steepest(stimulus, low, high))


def _steepest(stimulus: Stimulus, low: Floats, high: Floats) -> Floats:
    """Where it jumps between each two times, if it does."""
    left, right = stimulus.values(low), stimulus.values(high)
    for _ in range(_BISECTIONS):
        value = stimulus.values(middle := (low + high) / 2)
        is_early = np.abs(value - left) > np.abs(right - value)
        low, left = np.where(is_early, [low, left], [middle, value])
        high, right = np.where(is_early, [middle, value], [high, right])
    return high
