"""Solves (λ W - L) v = given, or its transpose, for many complex λ."""

from typing import Any

from macroprc.execution.compiler import kernel
from macroprc.neurons.diffusion.kernels.elements import factor, solve
from macroprc.neurons.diffusion.kernels.marching import DEGREE
from macroprc.numerics.arrays import Complexes, Floats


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
    """Fill `v[λ, node]`, and the determinant of each element's block as [λ, element]."""
    for k in range(len(exponents)):
        factor(DEGREE, stencil, widths, weights, drift, D, exponents[k], factors, determinants[k])
        for i in range(len(b)):
            b[i] = given[i]
        solve(DEGREE, len(widths), factors, b, v[k])
