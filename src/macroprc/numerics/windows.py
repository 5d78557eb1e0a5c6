"""Means and deviations of evenly spaced samples, over windows of time along the last axis."""

import numpy as np

from macroprc.numerics.arrays import Floats


def taper(size: int) -> Floats:
    """Weights of sum 1. Over eight periods or more, a mean with them is blind to a part of one."""
    weights = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 8
    return weights / weights.sum()


def tapered_mean(values: Floats) -> Floats:
    """The long-run mean of something periodic or quasi-periodic."""
    return values @ taper(values.shape[-1])


def tapered_deviation(values: Floats) -> Floats:
    """Its standard deviation."""
    return np.sqrt(tapered_mean(np.square(values - tapered_mean(values)[..., None])))


def deviations(rows: Floats, edges: Floats) -> Floats:
    """The standard deviation of each row between each two edges, which may cut a sample."""
    centred = rows - rows[:, :1]
    moments, whole = np.array([centred, centred**2]), edges.astype(int)
    sums = np.add.reduceat(moments, whole, axis=2)[..., :-1]
    mean, square = (sums + np.diff(moments[..., whole] * (edges - whole))) / np.diff(edges)
    return np.sqrt(np.maximum(square - mean**2, 0))
