"""Chooses the ages of a `Tail`: panels on which the fate of a neuron is a polynomial in its age."""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from macroprc.neurons.on_cycle import Wave
from macroprc.neurons.renewal.hazard import PROBE_AGES, Hazard
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.numerics.quadrature import Panels
from macroprc.numerics.time_blocks import PHASES_PER_BLOCK

_LEVELS = 33  # quantiles of the input
# A tail costs about as much as cohorts of so many ages, and so many values more.
_AGES, _VALUES = 250, 40_000
_MOST_PANELS = 40  # their matrices are dense
_OVERSTATED = 10  # the last terms of a series, against its error
_TRIALS = 2.0 ** -np.arange(0, 4, 0.5)  # the widths that are tried together


@cache
def _last_terms(order: int) -> tuple[Floats, Floats]:
    """Points on [0, 1], with both ends, and the matrix to the last two Chebyshev terms."""
    points = chebyshev.chebpts2(order)
    return (points + 1) / 2, np.linalg.inv(chebyshev.chebvander(points, order - 1))[-2:]


def tail_panels(
    hazard: Hazard, wave: Wave, accuracy: float, order: int, start: float, all_until: float
) -> Panels | None:
    """From where the hazard is smooth in age, to where it has recovered or all have fired.

    None if cohorts would cost less. Past `all_until`, ages that few reach are resolved less.
    """
    size, period = len(wave.A), fourier.TWO_PI / wave.omega
    step = PHASES_PER_BLOCK * period / size
    levels = np.sort(wave.inputs[0])[np.linspace(0, size - 1, _LEVELS).astype(int)]
    rates = np.nan_to_num(hazard.rate(levels[:, None], PROBE_AGES)).clip(0, 1e100)
    spent = np.cumsum(np.sort(rates, axis=0)[:-1, :-1].mean(axis=0) * np.diff(PROBE_AGES))

    def alive(x: Floats | float) -> Floats:
        """Only whole periods are sure to bring the mean rate, which still rises during each."""
        since, until = (
            np.interp(age, PROBE_AGES[1:], spent) for age in (all_until, x - 2 * period)
        )
        return np.exp(np.minimum(since - until, 0))

    unrecovered = hazard.unrecovered(levels[::4], PROBE_AGES)
    matters = (alive(PROBE_AGES + period) > 1e-9) & (unrecovered > accuracy / 100)
    as_cohorts = PROBE_AGES[matters].max(initial=0) * size / period
    if hazard.kinked or as_cohorts < _AGES + _VALUES / size:
        return None
    edges, width, weight = [max(start, 2 * step)], step, 1.0
    while weight * np.interp(edges[-1], PROBE_AGES, unrecovered, right=0) > accuracy / 100:
        widths = np.maximum(3 * width * _TRIALS, step)
        errors = _misfits(hazard, levels[::4], edges[-1] - step, widths + 2 * step, period, order)
        fits = errors * weight < max(_OVERSTATED * accuracy, 1e-13)
        if fits.any():
            edges.append(edges[-1] + (width := widths[fits][0]))
            # An error leaks through a polynomial to younger ages, even if no neuron gets that old.
            weight = max(float(alive(edges[-1])), weight / (3 + wave.omega * width))
        elif widths[-1] > step:
            width = widths[-1] / 3
        elif (age := edges[-1] + step) < as_cohorts * period / size:
            edges = [age]  # a neuron meets every later age, so a kink spoils all before it
        else:
            return None
    panels = Panels(np.array(edges), order, lumped=True)
    # For the same reason, no panel may be far wider than a later one.
    panels = panels.narrowed(2.01 * np.minimum.accumulate(panels.widths[::-1])[::-1])
    last = panels.edges[-_MOST_PANELS - 1 :]
    return Panels(last, order, lumped=True) if len(last) > 1 else None


def _misfits(
    hazard: Hazard, levels: Floats, left: float, widths: Floats, period: float, order: int
) -> Floats:
    """How far the chance to survive is from a polynomial in age, on panels of each width.

    That chance bends most over the time in which the neurons fire about twice.
    """
    points, to_last = _last_terms(order)
    with np.errstate(all="ignore"):
        rates = hazard.rate(levels[:, None, None], left + widths[:, None] * points)
        time = np.minimum(2 / rates.mean(axis=2), np.maximum(widths, period))
        return np.abs(np.exp(-time[..., None] * rates) @ to_last.T).sum(axis=2).max(axis=0)
