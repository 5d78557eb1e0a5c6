"""Draws from a distribution that is given by its mass in bins."""

import numpy as np

from macroprc.numerics.arrays import Floats


def quantiles(edges: Floats, masses: Floats, levels: Floats) -> Floats:
    """Where the running total of the masses reaches each level. A negative mass counts as none."""
    return np.interp(levels, np.append(0, np.cumsum(np.maximum(masses, 0) + 1e-300)), edges)
