"""The carried values that repeat from one spike to the next, at many constant inputs at once.

A *generation* takes the values with which neurons are born to the mean values after their next
spike. The *excess* is the second less the first. Slow adaptation needs thousands of generations to
settle, so Newton's method takes their place, held back so that it ends where they would.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from macroprc.neurons.stateful.kernels.machine import LARGEST_STATE
from macroprc.numerics.arrays import Floats, Integers

_MOST_STEPS, _MOST_FAILURES = 80, 3
_LONGEST_STEP = 4.0  # as a multiple of the values' distance from rest
_LEAST_DISTANCE = 0.1  # is added to that distance, so that values near rest can move


class Rest(NamedTuple):
    """By column. The interval is NaN where the equations fail."""

    interval: Floats  # the mean, which is infinite if neurons never fire
    carried: Floats  # [carried variable, column], just after a spike


def _length(vectors: Floats) -> Floats:
    return np.abs(vectors).max(axis=0) + 1e-300


def _damped_step(slopes: Floats, excess: Floats, radius: Floats) -> Floats:
    """Newton's step as [variable, column], from a generation's slopes as [column, after, before].

    The damping turns a step longer than `radius` towards the excess. It does so too where Newton's
    step would lead against the generations, to a state from which they move away.
    """
    eigenvalues, one = np.linalg.eigvals(slopes), np.eye(len(excess))
    fastest = np.where(eigenvalues.imag == 0, eigenvalues.real, 1).max(axis=1, initial=1)
    diagonal = np.where(np.linalg.det(one - slopes) > 0, 1, fastest) + _length(excess) / radius
    step = np.matvec(np.linalg.pinv(diagonal[:, None, None] * one - slopes), excess.T).T
    return step * np.minimum(1, radius / _length(step))


def repeating_values(
    generation: Callable[[Integers, Floats], Rest], first: Rest, accuracy: float
) -> Rest:
    """From the `first` generation on. `generation` takes columns, and their values at birth."""
    (count, columns), found = first.carried.shape, first
    nudge = max(accuracy**0.4, 1e-6)
    nudges = nudge * np.hstack([np.zeros((count, 1)), np.eye(count)])[:, :, None]
    # Of each column's last step: the step, the excess that it was to mend, and its relative size.
    steps, excesses = first.carried.copy(), first.carried.copy()
    sizes, radii, failures = np.outer([np.inf, _LONGEST_STEP, 0], np.ones(columns))
    active = np.flatnonzero(~np.isnan(first.interval))
    for _ in range(_MOST_STEPS):
        if not len(active):
            break
        c = found.carried[:, active]
        scale = np.abs(c) + np.abs(steps[:, active]) + _LEAST_DISTANCE
        last, before = steps[:, active] / scale, excesses[:, active] / scale
        trials = (c[:, None] + scale[:, None] * nudges).reshape(count, -1)
        intervals, after = generation(np.tile(active, count + 1), trials)
        after = (after.reshape(count, count + 1, -1) - c[:, None]) / scale[:, None]
        interval, failed = intervals[: len(active)], ~np.isfinite(after).all(axis=(0, 1))
        after[..., failed] = 0
        excess, slopes = after[:, 0], (after[:, 1:] - after[:, :1]).transpose(2, 0, 1) / nudge

        # A long step that doubles the rate may have left for another steady state, such as one of
        # neurons that are stuck at the top of a spike. Like one that fails, it is halved.
        has_leapt = (interval < found.interval[active] / 2) & (_length(last) > 2 * _length(before))
        is_undone = failed | has_leapt
        has_overshot = (excess * before).sum(axis=0) < -0.5 * (before**2).sum(axis=0)
        radius = np.where(is_undone | has_overshot, _length(last) / 2, 2 * radii[active])
        radii[active] = radius = radius.clip(nudge, _LONGEST_STEP)
        step = np.where(is_undone, -last / 2, _damped_step(slopes, excess, radius))
        found.carried[:, active] += step * scale
        steps[:, active] = np.where(is_undone, -step, step) * scale
        kept = active[~is_undone]
        found.interval[kept], excesses[:, kept] = (
            interval[~is_undone],
            (excess * scale)[:, ~is_undone],
        )

        # A small step alone proves nothing, and rounding may keep it from shrinking further.
        size = np.maximum(_length(step), _length(excess))
        has_stalled = (size < min(1e4 * accuracy, 1e-3)) & (size > sizes[active] / 2)
        is_done = ((size < 10 * accuracy) | has_stalled) & ~is_undone
        sizes[active], failures[active] = size, failures[active] + failed
        is_lost = (failures[active] > _MOST_FAILURES) | (_length(c) > LARGEST_STATE)
        found.interval[active[is_lost]] = np.nan
        active = active[~(is_done | is_lost)]
    found.interval[active] = np.nan
    return found
