"""Extrapolates a sequence that settles geometrically."""

import math

import numpy as np

from macroprc.arrays import Floats


def geometric_limit(values: Floats) -> float:
    """The limit of a constant plus geometric terms, by linear prediction of the differences."""
    changes = np.diff(values)
    order = min(6, (len(changes) - 1) // 2)
    if order < 1 or np.abs(changes).max() < 1e-13:
        return float(values[-1])
    rows = np.lib.stride_tricks.sliding_window_view(changes, order + 1)
    weights = np.append(np.linalg.lstsq(rows[:, :-1], -rows[:, -1], rcond=1e-8)[0], 1)
    total = weights.sum()
    return float(weights @ values[-order - 1 :] / total) if abs(total) > 1e-9 else math.inf


def limit_and_doubt(values: Floats) -> tuple[float, float]:
    """The limit, and how far the limits of shorter stretches lie from it."""
    count = len(values)
    ends = count, count - count // 8, count - count // 4
    limit, *earlier = (geometric_limit(values[end // 4 : end]) for end in ends)
    if not np.isfinite([limit, *earlier]).all():
        return float(values[-1]), math.inf
    return limit, max(abs(limit - other) for other in earlier) + 1e-12
