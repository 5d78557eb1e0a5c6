"""Quadrature over age: Gauss panels past T_ref, placed where the hazard needs them."""

import math
from collections.abc import Callable

import numpy as np

from macroprc.errors import BadRate, ConvergenceError
from macroprc.neurons.on_cycle import NoRoom
from macroprc.neurons.renewal.hazard import PROBE_AGES, Hazard
from macroprc.neurons.renewal.kernels.survival import cross_panel
from macroprc.numerics.arrays import Floats
from macroprc.numerics.kernels.legendre import misfit
from macroprc.numerics.quadrature import Panels, gauss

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
    unrecovered = hazard.unrecovered(levels, PROBE_AGES)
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
            raise NoRoom.for_ages(hazard.population)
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
