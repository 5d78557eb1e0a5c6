"""The limit of a sequence that settles geometrically, by reduced rank extrapolation.

A moving mean with the right weights removes the geometric terms. Other sequences with the same
terms, whose limit is known to be 0, help to find the weights and show how well they work.
"""

import numpy as np

from macroprc.numerics.arrays import Floats
from macroprc.numerics.kernels.extrapolation import extrapolate

_MOST_TERMS = 8


def limit_and_doubt(
    values: Floats, ratio: float, fading: Floats | None = None
) -> tuple[float, float]:
    """The limit of a dozen values or more, and about the largest that its error can be.

    `ratio` is that of the slowest term from one value to the next. `fading` holds those others.
    """
    count = len(values)
    rows = np.empty((0, count)) if fading is None else fading
    terms = min(_MOST_TERMS, count - 6)
    space, gain = np.empty((terms + 2, terms + 1)), 1 / (1 - ratio)
    limit, left = extrapolate(values, rows, gain, count, space)
    earlier = extrapolate(values, rows, gain, count - max(2, count // 8), space)[0]
    return limit, left + abs(limit - earlier) + 1e-12
