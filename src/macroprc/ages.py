"""Quadrature over age: Gauss panels past T_ref, placed where the hazard needs them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from macroprc.arrays import Floats
from macroprc.errors import ConvergenceError
from macroprc.hazard.program import PROBE_AGES, Hazard

_NARROWEST = 1e-13  # ms
_MOST_PANELS = 3000


class Rule(NamedTuple):
    """A Gauss rule on [0, 1]."""

    nodes: Floats
    weights: Floats
    to_legendre: Floats  # values at the nodes to Legendre coefficients
    running: Floats  # values at the nodes to integrals from 0 to each node


@cache
def gauss(order: int) -> Rule:
    """The rule with this many nodes."""
    nodes, weights = legendre.leggauss(order)
    to_legendre = np.linalg.inv(legendre.legvander(nodes, order - 1))
    running = legendre.legvander(nodes, order) @ legendre.legint(to_legendre, lbnd=-1) / 2
    return Rule((nodes + 1) / 2, weights / 2, to_legendre, running)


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

    def remaining(self, values: Floats) -> Floats:
        """The integral from each node to the last edge: the transpose of `running`."""
        rule, scaled = gauss(self.order), self.split(values) * self.widths[:, None, None]
        integrals = (rule.weights - rule.running) @ scaled
        integrals[:-1] += np.cumsum((rule.weights @ scaled)[:0:-1], axis=0)[::-1, None]
        return integrals.reshape(values.shape)

    def interpolate(self, values: Floats, x: Floats) -> Floats:
        """One column of values at other ages; 0 past the last edge."""
        result, inside = np.zeros(len(x)), x < self.end
        panel = np.searchsorted(self.edges, x[inside], side="right") - 1
        local = 2 * (x[inside] - self.edges[panel]) / self.widths[panel] - 1
        coefficients = gauss(self.order).to_legendre @ values.reshape(-1, self.order).T
        result[inside] = legendre.legval(local, coefficients[:, panel], tensor=False)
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
    levels = np.unique(inputs(np.array([start])))
    levels = levels[np.linspace(0, len(levels) - 1, min(len(levels), 24)).astype(int)]
    unrecovered = hazard.unrecovered(levels, PROBE_AGES) if lump else np.ones(len(PROBE_AGES))
    survival: Floats = np.ones(1)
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
        bad = ~((rates >= 0) & (rates < np.inf))
        if bad.any():
            bad &= survival > 1e-200
            if bad.any() and width > 1e-3 * max(left, 1e-3):
                width /= 4
                continue
            for i, j in np.argwhere(bad)[:1]:
                raise BadRate(float(np.broadcast_to(h, bad.shape)[i, j]), float(x[i]), hazard)
            rates = np.where(survival > 1e-200, rates, 0.0)
        rates = np.minimum(rates, 1e100)
        spent = width * np.vstack([0 * rule.weights, rule.running, rule.weights]) @ rates[1:-1]
        lived = survival * np.exp(-np.maximum(spent, 0))
        density = rates * lived
        missed = (
            np.abs(width * rule.weights @ density[1:-1] - (survival - lived[-1])) - 1e-14 * survival
        )
        error = max(width * _misfit(rule, density), missed.max())
        if also_resolve is not None:
            error = max(error, width * _misfit(rule, also_resolve(x, density)))
        error *= weight
        # However rough the hazard, survival itself must be resolved.
        floor = narrowest if spent[-1].max() < 3 else _NARROWEST
        if error > accuracy and width > max(floor, 1e-14 * left):
            width *= 0.5 if error < 1e5 * accuracy else 0.25
            continue
        edges.append(left + width)
        survival, weight = lived[-1], float(np.exp(min(growth * edges[-1], 500)))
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


def _misfit(rule: Rule, values: Floats) -> float:
    """The quadrature error per unit width, from values at the left edge, nodes and right edge."""
    coefficients = rule.to_legendre @ values[1:-1]
    size = np.abs(coefficients)
    noise = 1e-14 * np.abs(values).max(axis=0)
    half = len(size) // 2
    last = np.maximum(size[-2:].sum(axis=0) - 10 * noise, 0)
    # Gauss quadrature gains on interpolation as much as the coefficients keep falling.
    gain = min(1.0, last.max() / (size[half - 2 : half].sum(axis=0).max() + 1e-300))
    signs = (-1.0) ** np.arange(len(size))
    at_edges = np.abs(signs @ coefficients - values[0]) + np.abs(
        coefficients.sum(axis=0) - values[-1]
    )
    hidden = at_edges - 30 * last - 1e7 * noise  # a layer between an edge and the nearest node
    return float(max(last.max() * gain, hidden.max() * rule.nodes[0]))
