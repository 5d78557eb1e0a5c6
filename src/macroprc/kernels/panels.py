"""What choosing and reading Gauss panels of age does for each cohort.

A panel's values are [place, cohort]: at its left edge, at each node, and at its right edge.
"""

import math

from macroprc.arrays import Floats
from macroprc.kernels.compiler import inlined, kernel
from macroprc.kernels.functions import exp, find_cell


@inlined
def _combine(matrix: Floats, values: Floats, out: Floats) -> None:
    """A matrix on the values at the nodes."""
    for i in range(len(matrix)):
        row = out[i]
        for j in range(len(row)):
            row[j] = 0.0
        for k in range(matrix.shape[1]):
            factor, given = matrix[i, k], values[k + 1]
            for j in range(len(row)):
                row[j] += factor * given[j]


@kernel
def cross_panel(
    rates: Floats, survival: Floats, width: float, within: Floats, density: Floats, lived: Floats
) -> tuple[float, float]:
    """Fill in the density of the next spike, and the survival at the right edge.

    Returns the spikes that the quadrature misses, which is infinite if a living cohort meets a bad
    rate, and the largest integral of the rate.
    """
    places, cohorts = rates.shape
    for i in range(places):
        for j in range(cohorts):
            if not 0.0 <= rates[i, j] < math.inf:
                if survival[j] > 1e-200:
                    return math.inf, 0.0
                rates[i, j] = 0.0
            rates[i, j] = min(rates[i, j], 1e100)
    _combine(within, rates, density[1:])
    missed = exposure = 0.0
    for j in range(cohorts):
        density[0, j], spent = 0.0, width * density[places - 1, j]
        lived[j], exposure = survival[j] * math.exp(-max(spent, 0.0)), max(exposure, spent)
    for i in range(places):
        row, given = density[i], rates[i]
        for j in range(cohorts):
            spent = max(0.0, width * row[j])
            row[j] = given[j] * survival[j] * exp(-spent)
    for j in range(cohorts):
        fired = 0.0
        for k in range(places - 2):
            fired += within[places - 2, k] * density[k + 1, j]
        missed = max(missed, abs(width * fired - (survival[j] - lived[j])) - 1e-14 * survival[j])
    return missed, exposure


@kernel
def misfit(values: Floats, to_legendre: Floats, first_node: float, scratch: Floats) -> float:
    """The error of the quadrature per unit width, from how the Legendre coefficients fall."""
    order, c = len(to_legendre), scratch
    _combine(to_legendre, values, c)
    last = middle = hidden = 0.0
    for j in range(values.shape[1]):
        size, left, right = max(abs(values[0, j]), abs(values[order + 1, j])), 0.0, 0.0
        for k in range(order - 1, -1, -1):
            size, left, right = max(size, abs(values[k + 1, j])), c[k, j] - left, c[k, j] + right
        tail = max(abs(c[order - 1, j]) + abs(c[order - 2, j]) - 1e-13 * size, 0.0)
        last = max(last, tail)
        middle = max(middle, abs(c[order // 2 - 1, j]) + abs(c[order // 2 - 2, j]))
        # A layer between an edge and the nearest node shows only at the edge.
        at_edges = abs(left - values[0, j]) + abs(right - values[order + 1, j])
        hidden = max(hidden, at_edges - 30 * tail - 1e-7 * size)
    # Gauss quadrature gains on interpolation as much as the coefficients keep falling.
    return max(last * min(1.0, last / (middle + 1e-300)), hidden * first_node)


@kernel
def interpolate_panels(edges: Floats, coefficients: Floats, x: Floats, out: Floats) -> None:
    """Add Legendre series, as [panel, degree, column], at the ages that are within the edges."""
    for m in range(len(x)):
        if x[m] < edges[-1]:
            panel = find_cell(edges, x[m])
            local = 2 * (x[m] - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1
            before, here = 0.0, 1.0
            for k in range(coefficients.shape[1]):
                for j in range(out.shape[1]):
                    out[m, j] += here * coefficients[panel, k, j]
                before, here = here, ((2 * k + 1) * local * here - k * before) / (k + 1)
