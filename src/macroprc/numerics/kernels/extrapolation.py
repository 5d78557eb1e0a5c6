"""Fits the weights of reduced rank extrapolation."""

import math

from macroprc.execution.compiler import brief_kernel, inner
from macroprc.numerics.arrays import Floats


@inner
def _term(values: Floats, fading: Floats, gain: float, row: int, k: int) -> float:
    """A sequence that tends to 0: one of those given, or after them the change of the values."""
    return float(fading[row, k + 1] if row < len(fading) else gain * (values[k + 1] - values[k]))


@inner
def _fit(values: Floats, fading: Floats, gain: float, start: int, end: int, space: Floats) -> None:
    """Put in the last row of `space` the weights, of sum 1, whose moving means are least.

    The other rows hold the triangle of a QR factorisation by Givens rotations. It starts as a
    ridge, which drops the terms that rounding hides.
    """
    size, largest = space.shape[1], 1e-100
    for row in range(len(fading) + 1):
        for k in range(start, end - 1):
            largest = max(largest, abs(_term(values, fading, gain, row, k)))
    for i in range(size):
        for j in range(size):
            space[i, j] = 1e-7 * (i == j)
    for row in range(len(fading) + 1):
        for k in range(start, end - size):
            for j in range(size):
                space[size, j] = _term(values, fading, gain, row, k + j) / largest
            for i in range(size):
                inverse = 1 / math.sqrt(space[i, i] ** 2 + space[size, i] ** 2)
                cos, sin = space[i, i] * inverse, space[size, i] * inverse
                for j in range(i, size):
                    old, new = space[i, j], space[size, j]
                    space[i, j], space[size, j] = cos * old + sin * new, cos * new - sin * old
    total = 0.0
    for i in range(size):
        rest = 1.0
        for j in range(i):
            rest -= space[j, i] * space[size, j]
        space[size, i] = rest / space[i, i]
        total += space[size, i] ** 2
    for i in range(size - 1, -1, -1):
        rest = space[size, i] / total
        for j in range(i + 1, size):
            rest -= space[i, j] * space[size, j]
        space[size, i] = rest / space[i, i]


@brief_kernel
def extrapolate(
    values: Floats, fading: Floats, gain: float, end: int, space: Floats
) -> tuple[float, float]:
    """The limit of the values before `end`, and the largest late mean that should have been 0.

    `space` has a column for each weight, and one row more.
    """
    start, size, limit, left = end * end // (end + 100), space.shape[1], values[end - 1], 0.0
    _fit(values, fading, gain, start, end, space)
    for j in range(size):
        limit += space[size, j] * (values[end - size + j] - values[end - 1])
    for row in range(len(fading) + 1):
        for k in range(max(start, end - size - max(3, (end - start - size) // 3)), end - size):
            mean = 0.0
            for j in range(size):
                mean += space[size, j] * _term(values, fading, gain, row, k + j)
            left = max(left, abs(mean))
    return limit, left
