"""Gauss quadrature on panels of any widths."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from macroprc.numerics.arrays import Floats
from macroprc.numerics.kernels.legendre import interpolate_panels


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


def lagrange(order: int, x: Floats) -> Floats:
    """[point, node]: the weights of interpolation from a rule's nodes to points of [0, 1]."""
    return legendre.legvander(2 * x - 1, order - 1) @ gauss(order).to_legendre


@dataclass(frozen=True, eq=False)
class Panels:
    """Panels between rising edges. Arrays on them have a row per node."""

    edges: Floats
    order: int
    lumped: bool = False  # what lies past the last edge counts too, as one lump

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

    def with_order(self, order: int) -> "Panels":
        """The same panels, with so many nodes each."""
        return replace(self, order=order)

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
        """Columns of values at other points; 0 past the last edge."""
        result = np.zeros((len(x), values.shape[1]))
        coefficients = gauss(self.order).to_legendre @ self.split(values)
        interpolate_panels(self.edges, coefficients, x, result)
        return result

    def in_runs(self, count: int) -> list["Panels"]:
        """Consecutive parts, each of about so many panels."""
        cuts = np.linspace(0, len(self.widths), len(self.widths) // count + 2).astype(int)
        return [Panels(self.edges[a : b + 1], self.order) for a, b in pairwise(cuts) if b > a]

    def narrowed(self, widest: float | Floats) -> "Panels":
        """The same range, with each wider panel split evenly."""
        parts = np.ceil(self.widths / widest).astype(int)
        index = np.append(0, np.cumsum(parts))
        return Panels(
            np.interp(np.arange(index[-1] + 1), index, self.edges), self.order, self.lumped
        )
