"""Chooses the Gauss panels of age past T_ref for a hazard.

Those of cohorts resolve the density of the next spike. On those of a `Tail`, the fate of a neuron
is a polynomial in its age.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from macroprc.errors import BadRate, ConvergenceError
from macroprc.neurons.on_cycle import NoRoom, Wave
from macroprc.neurons.renewal.hazard import PROBE_AGES, Hazard
from macroprc.neurons.renewal.kernels.panels import cross_panel
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.numerics.kernels.legendre import misfit
from macroprc.numerics.quadrature import Panels, gauss
from macroprc.numerics.time_blocks import PHASES_PER_BLOCK

_NARROWEST = 1e-13  # ms
_MOST_PANELS = 3000


def choose_panels(
    hazard: Hazard,
    inputs: Callable[[Floats], Floats],
    accuracy: float,
    order: int,
    *,
    start: float = 0.0,
    end: float = np.inf,
    narrowest: float = _NARROWEST,
    growth: float = 0.0,
    also_resolve: Callable[[Floats, Floats], Floats] | None = None,
    room: float = np.inf,
) -> Panels:
    """March through the ages until all neurons have fired, their hazard has recovered, or `end`.

    `inputs(x)` gives h at each age for a set of cohorts, one per column. Each panel resolves the
    density of their next spike, weighted by e^(growth x), and whatever `also_resolve` makes of it.
    A negative or infinite rate that a neuron meets raises `BadRate`. Memory has `room` for so many
    panels.
    """
    rule = gauss(order)
    offsets = np.concatenate([[1e-9], rule.nodes, [1 - 1e-9]])
    levels = inputs(np.array([start]))
    survival, lived = np.ones((2, levels.shape[1]))
    density, scratch = np.empty((order + 2, len(survival))), np.empty((order + 2, len(survival)))
    levels = np.unique(levels)
    levels = levels[np.linspace(0, len(levels) - 1, min(len(levels), 24)).astype(int)]
    unrecovered = hazard.recovery_left(levels, PROBE_AGES)
    edges, width, weight = [start], 1.0, 1.0
    while len(edges) <= _MOST_PANELS and edges[-1] < PROBE_AGES[-1] and weight < 1e200:
        left = edges[-1]
        alive = float(survival.max())
        change = unrecovered[max(int(np.searchsorted(PROBE_AGES, left, side="right")) - 1, 0)]
        # Survivors of a fading hazard linger, and so weigh more than their number.
        if (gone := alive * weight < accuracy * 1e-3) or left >= end:
            return Panels(np.array(edges), order, lumped=not gone)
        if change * alive * weight < accuracy * 1e-2:
            return Panels(np.array(edges), order, lumped=True)
        if len(edges) > room:
            raise NoRoom.for_ages(hazard.name)
        width = min(width, end - left)
        x = left + width * offsets
        h = inputs(x)
        rates = hazard.rate(h, x[:, None])
        missed, exposure = cross_panel(rates, survival, width, rule.within, density, lived)
        if not missed < np.inf:
            if width > 1e-3 * max(left, 1e-3):
                width /= 4
                continue
            i, j = np.argwhere(~((rates >= 0) & (rates < np.inf)) & (survival > 1e-200))[0]
            raise BadRate(hazard.refusal(np.broadcast_to(h, rates.shape)[i, j], x[i]))
        error = max(missed, width * misfit(density, rule.to_legendre, rule.nodes[0], scratch))
        if also_resolve is not None and error * weight < 1e5 * accuracy:
            other = also_resolve(x, density)
            error = max(error, width * misfit(other, rule.to_legendre, rule.nodes[0], scratch))
        error *= weight
        # However rough the hazard, survival itself must be resolved.
        floor = narrowest if exposure < 3 else _NARROWEST
        if error > accuracy and width > max(floor, 1e-14 * left):
            width *= 0.5 if error < 1e5 * accuracy else 0.25
            continue
        edges.append(end if width == end - left else left + width)
        survival, lived, weight = lived, survival, math.exp(min(growth * edges[-1], 500))
        width *= 2.0 if error < 1e-3 * accuracy or width < narrowest else 1.2
        width = min(width, 1 / growth) if growth else width
    raise ConvergenceError(
        f"the ages could not be resolved: after {len(edges)} panels, neurons still survive "
        f"{edges[-1]:.3g} ms past T_ref, with a hazard that has not settled"
    )


_LEVELS = 33  # quantiles of the input
# A tail costs about as much as cohorts of so many ages, and so many values more.
_AGES, _VALUES = 250, 40_000
_MOST_IN_TAIL = 40  # panels, whose matrices are dense
_OVERSTATED = 10  # the factor by which the last terms of a series overstate its error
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
    rates = hazard.capped_rate(levels[:, None], PROBE_AGES)
    spent = np.cumsum(np.sort(rates, axis=0)[:-1, :-1].mean(axis=0) * np.diff(PROBE_AGES))

    def alive(x: Floats | float) -> Floats:
        """Only whole periods are sure to bring the mean rate, which still rises during each."""
        since, until = (
            np.interp(age, PROBE_AGES[1:], spent) for age in (all_until, x - 2 * period)
        )
        return np.exp(np.minimum(since - until, 0))

    unrecovered = hazard.recovery_left(levels[::4], PROBE_AGES)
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
    last = panels.edges[-_MOST_IN_TAIL - 1 :]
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
