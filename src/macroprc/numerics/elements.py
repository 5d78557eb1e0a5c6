"""Continuous piecewise polynomials, held by their values at each element's Lobatto nodes.

Neighbouring elements share a node. Arrays on them have a row per node and a column per function.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from macroprc.numerics.arrays import Floats, Integers


class Basis(NamedTuple):
    """The polynomials on [0, 1] that are 1 at one node and 0 at the others."""

    nodes: Floats
    weights: Floats
    to_legendre: Floats  # values at the nodes to Legendre coefficients
    slopes: Floats  # values at the nodes to the derivative there
    transport: Floats  # a flux at the nodes to its integral against each polynomial's derivative


@cache
def lobatto(degree: int) -> Basis:
    """The basis of this degree."""
    highest = legendre.Legendre.basis(degree)
    x = np.concatenate([[-1], highest.deriv().roots(), [1]])
    x[1:-1] -= highest.deriv()(x[1:-1]) / highest.deriv(2)(x[1:-1])
    values, gaps = highest(x), x[:, None] - x
    np.fill_diagonal(gaps, np.inf)
    slopes = 2 * values[:, None] / (values * gaps)
    slopes -= np.diag(slopes.sum(axis=1))
    weights = 1 / (degree * (degree + 1) * values**2)
    to_legendre = np.linalg.inv(legendre.legvander(x, degree))
    return Basis((x + 1) / 2, weights, to_legendre, slopes, (slopes.T * weights).copy())


@dataclass(frozen=True, eq=False)
class Elements:
    """Elements between rising edges."""

    edges: Floats
    degree: int

    @cached_property
    def widths(self) -> Floats:
        """The width of each element."""
        return np.diff(self.edges)

    @cached_property
    def x(self) -> Floats:
        """The nodes."""
        inner = self.edges[:-1, None] + self.widths[:, None] * lobatto(self.degree).nodes[:-1]
        return np.append(inner, self.edges[-1])

    @cached_property
    def weights(self) -> Floats:
        """The weight of each node in an integral."""
        return self.joined((self.widths[:, None] * lobatto(self.degree).weights)[..., None])[:, 0]

    @cached_property
    def _rows(self) -> Integers:
        return self.degree * np.arange(len(self.widths))[:, None] + np.arange(self.degree + 1)

    def split(self, values: Floats) -> Floats:
        """Values as [element, node, column]."""
        return values[self._rows]

    def joined(self, parts: Floats) -> Floats:
        """The transpose of `split`: a shared node gets the sum."""
        whole = np.zeros((len(self.x), parts.shape[-1]), parts.dtype)
        whole[:-1] = parts[:, :-1].reshape(-1, parts.shape[-1])
        whole[self.degree :: self.degree] += parts[:, -1]
        return whole

    def slopes(self, values: Floats) -> Floats:
        """The derivative as [element, node, column], since it jumps at the edges."""
        return lobatto(self.degree).slopes @ self.split(values) / self.widths[:, None, None]

    def inflow(self, flux: Floats) -> Floats:
        """What each node gains from a flux of [element, node, column] that crosses neither end."""
        return self.joined(lobatto(self.degree).transport @ flux)

    def integral(self, parts: Floats) -> Floats:
        """Of each column of [element, node, column]."""
        return self.widths @ (lobatto(self.degree).weights @ parts)

    def misfits(self, values: Floats) -> Floats:
        """The size of each element's two highest Legendre terms, in the worst column."""
        return np.abs(lobatto(self.degree).to_legendre[-2:] @ self.split(values)).max(axis=(1, 2))

    def interpolate(self, values: Floats, x: Floats) -> Floats:
        """The values at other points. Past an end they are those at the end."""
        element = (np.searchsorted(self.edges, x) - 1).clip(0, len(self.widths) - 1)
        within = ((x - self.edges[element]) / self.widths[element]).clip(0, 1)
        rows = legendre.legvander(2 * within - 1, self.degree) @ lobatto(self.degree).to_legendre
        return np.einsum("xn,xnc->xc", rows, values[self._rows[element]])
