"""Quadrature over age: Gauss panels past T_ref, placed where the hazard needs them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from macroprc.arrays import Floats
from macroprc.errors import ConvergenceError
from macroprc.hazard.program import PROBE_AGES, Hazard
from macroprc.kernels.panels import cross_panel, interpolate_panels, misfit

_NARROWEST = 1e-13  # ms
_MOST_PANELS = 3000


class Rule(NamedTuple):
    """A Gauss rule on [0, 1]."""

    nodes: Floats
    weights: Floats
    to_legendre: Floats  # values at the nodes to Legendre coefficients
    running: Floats  # values at the nodes to integrals from 0 to each node
    within: Floats  # the same, and in a last row to 1


@cache
def gauss(order: int) -> Rule:
    """The rule with this many nodes."""
    nodes, weights = legendre.leggauss(order)
    to_legendre = np.linalg.inv(legendre.legvander(nodes, order - 1))
    running = legendre.legvander(nodes, order) @ legendre.legint(to_legendre, lbnd=-1) / 2
    return Rule(
        (nodes + 1) / 2, weights / 2, to_legendre, running, np.vstack([running, weights / 2])
    )


@dataclass(frozen=True, eq=False)
class Panels:
    """Panels of age past T_ref. Arrays on them have a row per node."""

    edges: Floats
    order: int
    lumped: bool = False  # older neurons still count, and all have the hazard of the last edge

    @cached_property
    def widths(self) -> Floats:
        """The width of each panel."""
        return np.diff(self.edges)

    @cached_property
    def x(self) -> Floats:
        """The nodes."""
        return (self.edges[:-1, None] + self.widths[:, None] * gauss(self.order).nodes).ravel()

    @cached_property
    def weights(self) -> Floats:
        """The weights."""
        return (self.widths[:, None] * gauss(self.order).weights).ravel()

    @property
    def end(self) -> float:
        """The last edge."""
        return float(self.edges[-1])

    def split(self, values: Floats) -> Floats:
        """Values as [panel, node, column]."""
        return values.reshape(len(self.widths), self.order, values.shape[-1])

    def running(self, values: Floats) -> tuple[Floats, Floats]:
        """The integral from the first edge to each node, and to the last edge."""
        rule, scaled = gauss(self.order), self.split(values) * self.widths[:, None, None]
        totals = rule.weights @ scaled
        integrals = rule.running @ scaled
        integrals[1:] += np.cumsum(totals[:-1], axis=0)[:, None]
        return integrals.reshape(values.shape), totals.sum(axis=0)

    def within(self, values: Floats) -> Floats:
        """[panel, node, column]: as if panels were 1 wide, integrals to each node and the end."""
        return gauss(self.order).within @ self.split(values)

    def interpolate(self, values: Floats, x: Floats) -> Floats:
        """Columns of values at other ages; 0 past the last edge."""
        result = np.zeros((len(x), values.shape[1]))
        coefficients = gauss(self.order).to_legendre @ self.split(values)
        interpolate_panels(self.edges, coefficients, x, result)
        return result

    def narrowed(self, widest: float) -> "Panels":
        """The same ages, with each wider panel split evenly."""
        parts = np.ceil(self.widths / widest).astype(int)
        index = np.append(0, np.cumsum(parts))
        return Panels(
            np.interp(np.arange(index[-1] + 1), index, self.edges), self.order, self.lumped
        )


def choose_panels(
    hazard: Hazard,
    inputs: Callable[[Floats], Floats],
    accuracy: float,
    order: int,
    *,
    start: float = 0.0,
    narrowest: float = _NARROWEST,
    lump: bool = True,
    growth: float = 0.0,
    also_resolve: Callable[[Floats, Floats], Floats] | None = None,
    most: int = _MOST_PANELS,
) -> Panels:
    """March through the ages until the neurons have all fired or their hazard has recovered.

    `inputs(x)` gives h at each age for a set of cohorts, one per column. Each panel resolves the
    density of their next spike, weighted by e^(growth x), and whatever `also_resolve` makes of it.
    A negative or infinite rate that a neuron meets raises `BadRate`.
    """
    rule = gauss(order)
    offsets = np.concatenate([[1e-9], rule.nodes, [1 - 1e-9]])
    levels = inputs(np.array([start]))
    survival, lived = np.ones((2, levels.shape[1]))
    density, scratch = np.empty((order + 2, len(survival))), np.empty((order + 2, len(survival)))
    unrecovered = np.ones(len(PROBE_AGES))
    if lump:
        levels = np.unique(levels)
        levels = levels[np.linspace(0, len(levels) - 1, min(len(levels), 24)).astype(int)]
        unrecovered = hazard.unrecovered(levels, PROBE_AGES)
    edges, width, weight = [start], 1.0, 1.0
    while len(edges) <= most and edges[-1] < PROBE_AGES[-1] and weight < 1e200:
        left = edges[-1]
        alive = float(survival.max())
        change = unrecovered[max(int(np.searchsorted(PROBE_AGES, left, side="right")) - 1, 0)]
        # Survivors of a fading hazard linger, and so weigh more than their number.
        if alive * weight < accuracy * 1e-3 or (lump and change * alive * weight < accuracy * 1e-2):
            return Panels(np.array(edges), order, lump and alive * weight >= accuracy * 1e-3)
        x = left + width * offsets
        h = inputs(x)
        rates = hazard.rate(h, x[:, None])
        missed, exposure = cross_panel(rates, survival, width, rule.within, density, lived)
        if not missed < np.inf:
            if width > 1e-3 * max(left, 1e-3):
                width /= 4
                continue
            i, j = np.argwhere(~((rates >= 0) & (rates < np.inf)) & (survival > 1e-200))[0]
            raise BadRate(float(np.broadcast_to(h, rates.shape)[i, j]), float(x[i]), hazard)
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
        edges.append(left + width)
        survival, lived, weight = lived, survival, math.exp(min(growth * edges[-1], 500))
        width *= 2.0 if error < 1e-3 * accuracy or width < narrowest else 1.2
        width = min(width, 1 / growth) if growth else width
    raise ConvergenceError(
        f"the ages could not be resolved: after {len(edges)} panels, neurons still survive "
        f"{edges[-1]:.3g} ms past T_ref, with a hazard that has not settled"
    )


class BadRate(Exception):
    """A hazard is negative or not finite. The caller knows if the network really goes there."""

    def __init__(self, h: float, x: float, hazard: Hazard) -> None:
        self.h, self.x, self.hazard = h, x, hazard
