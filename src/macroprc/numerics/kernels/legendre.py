"""Legendre series on Gauss panels.

A panel's values are [place, column]: at its left edge, at each node, and at its right edge.
"""

from macroprc.execution.compiler import inlined, kernel
from macroprc.numerics.arrays import Floats
from macroprc.numerics.kernels.elementary import find_cell


@inlined
def on_nodes(matrix: Floats, values: Floats, out: Floats) -> None:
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
def misfit(values: Floats, to_legendre: Floats, first_node: float, scratch: Floats) -> float:
    """The error of the quadrature per unit width, from how the Legendre coefficients fall."""
    order, c = len(to_legendre), scratch
    on_nodes(to_legendre, values, c)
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
