"""Distributions that are given by their mass in bins, and averages of a signal over windows."""

import numpy as np

from macroprc.numerics.arrays import Floats


def quantiles(edges: Floats, masses: Floats, levels: Floats) -> Floats:
    """Where the running total of the masses reaches each level. A negative mass counts as none."""
    return np.interp(levels, np.append(0, np.cumsum(np.maximum(masses, 0) + 1e-300)), edges)


def rebinned(edges: Floats, masses: Floats, new_edges: Floats) -> Floats:
    """The masses of other bins, along the first axis. Positive ones stay positive."""
    from scipy.interpolate import PchipInterpolator

    totals = np.concatenate([np.zeros((1, *masses.shape[1:])), np.cumsum(masses, axis=0)])
    with np.errstate(all="ignore"):  # between totals that hardly differ
        running = PchipInterpolator(edges, totals)
    return np.diff(running(new_edges.clip(edges[0], edges[-1])), axis=0)


def restepped(masses: Floats, step: float, new_step: float, count: int | None = None) -> Floats:
    """The same for even bins from 0. If a `count` of them reaches further, the last bin repeats."""
    if count is None:
        count = int(np.ceil(len(masses) * step / new_step - 1e-9))
    elif (lacking := int(np.ceil(count * new_step / step)) - len(masses)) > 0:
        masses = np.concatenate([masses, masses[-1:].repeat(lacking, axis=0)])
    return rebinned(step * np.arange(len(masses) + 1), masses, new_step * np.arange(count + 1))


def interpolated(values: Floats, known: Floats, wanted: Floats, axis: int) -> Floats:
    """Values at other points of one axis, linearly. Past an end they are those at the end."""
    place = np.interp(wanted, known, np.arange(len(known)))
    below, values = place.astype(np.int64), np.moveaxis(values, axis, -1)
    low, high = values[..., below], values[..., np.minimum(below + 1, len(known) - 1)]
    return np.moveaxis(low + (place - below) * (high - low), -1, axis)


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
    """[row, series, part]: the standard deviation between each two edges of each series of them.

    An edge may cut a sample.
    """
    centred = rows - rows[:, :1]
    moments, whole = np.array([centred, centred**2]), edges.astype(int)
    sums = np.stack([np.add.reduceat(moments, own, axis=2)[..., :-1] for own in whole], axis=2)
    mean, square = (sums + np.diff(moments[..., whole] * (edges - whole))) / np.diff(edges)
    return np.sqrt(np.maximum(square - mean**2, 0))
