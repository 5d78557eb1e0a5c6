"""Solves (shift W - L) P = b on elements of degree p, with P = 0 at the last node.

Each element owns its first p nodes, and meets the next in one. So the matrix is block tridiagonal
with couplings of rank one, and is eliminated upwards. An element's *factors* are p + 2 rows: the
inverse of its block, the row by which it enters the next node's equation, and its response to that
node. Callers pass a constant p, so that the small loops unroll.
"""

from typing import Any

from macroprc.execution.compiler import index, inlined, kernel
from macroprc.numerics.arrays import Complexes, Floats

DEGREE = 8  # of the elements at rest and on a cycle; the stepper has its own


@inlined
def _minus_entry(p: int, stencil: Any, drift: Floats, stiff: float, i: int, j: int) -> float:
    at = i * (p + 1) + j
    moved = stencil.of_column[at] * drift[j] + stencil.of_row[at] * drift[i]
    return stiff * stencil.stiffness[at] - moved


@inlined
def _invert(p: int, own: Any) -> Any:
    """In place, and returns the determinant. Diffusion and the shift make pivoting needless."""
    determinant = 1.0 + 0.0 * own[0]
    for k in range(p):
        determinant *= own[k * p + k]
        inverse, own[k * p + k] = 1.0 / own[k * p + k], 1.0
        for j in range(p):
            own[k * p + j] *= inverse
        for i in range(p):
            if i != k:
                multiple, own[i * p + k] = own[i * p + k], 0.0
                for j in range(p):
                    own[i * p + j] -= multiple * own[k * p + j]
    return determinant


@inlined
def factor(
    p: int,
    stencil: Any,
    widths: Floats,
    weights: Floats,
    drift: Floats,
    D: float,
    shift: Any,
    factors: Any,
    determinants: Any,
) -> None:
    """Fill `factors[element]`, and the determinant of each block."""
    handed_on = 0.0 * shift
    for e in range(len(widths)):
        own, f, W, stiff = factors[e], drift[e * p :], weights[e * p :], D / widths[e]
        for i in range(p):
            for j in range(p):
                own[i * p + j] = _minus_entry(p, stencil, f, stiff, i, j)
            own[i * p + i] += shift * W[i]
            own[p * p + i] = _minus_entry(p, stencil, f, stiff, p, i)
        own[0] += handed_on
        determinants[e] = _invert(p, own)
        handed_on = _minus_entry(p, stencil, f, stiff, p, p) + 0.0 * shift
        for i in range(p):
            response = 0.0 * shift
            for j in range(p):
                response += own[i * p + j] * _minus_entry(p, stencil, f, stiff, j, p)
            own[p * p + p + i] = response
            handed_on -= own[p * p + i] * response


@inlined
def solve(p: int, count: int, factors: Any, b: Any, P: Any) -> Any:
    """On so many elements. It spoils b, and returns the flux at the last node."""
    flux = 0.0 * b[0]
    for e in range(count):
        own, given, found = factors[e], b[e * p :], P[e * p :]
        given[0] += flux
        flux = 0.0 * b[0]
        for i in range(p):
            value = own[i * p + p - 1] * given[p - 1]
            for j in range(p - 1):
                value += own[i * p + p - 2 - j] * given[p - 2 - j]
            found[i] = value
            flux -= own[p * p + i] * value
    for e in range(count - 2, -1, -1):
        own, found = factors[index(e)], P[e * p :]
        above = found[p]
        for i in range(p):
            found[i] -= own[p * p + p + i] * above
    return flux


@kernel
def solve_shifted(
    stencil: Any,
    widths: Floats,
    weights: Floats,
    drift: Floats,
    D: float,
    exponents: Complexes,
    given: Floats,
    factors: Complexes,
    b: Complexes,
    v: Complexes,
    determinants: Complexes,
) -> None:
    """Solve (λ W - L) v = given for `v[λ, node]`, with each block's determinant by λ."""
    for k in range(len(exponents)):
        factor(DEGREE, stencil, widths, weights, drift, D, exponents[k], factors, determinants[k])
        for i in range(len(b)):
            b[i] = given[i]
        solve(DEGREE, len(widths), factors, b, v[k])
