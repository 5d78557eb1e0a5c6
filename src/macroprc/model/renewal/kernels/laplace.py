"""The Laplace transforms over age that make up the characteristic function."""

import cmath

from macroprc.execution.compiler import kernel
from macroprc.numerics.arrays import Complexes, Floats


@kernel
def transform(
    exponents: Complexes,
    edges: Floats,
    rule: tuple[Floats, Floats, Floats],
    survival: Floats,
    slope: Floats,
    decay: Complexes,
    source: Floats,
    out: Complexes,
) -> None:
    """For each λ, with y(x) = ∫_0^x slope(u) e^{-λ(x - u)} du, fill a row of `out` with
    ∫ survival e^{-λx} dx, ∫ survival y dx, and y at the last edge.

    `rule` is a Gauss rule's nodes, weights and matrix of running integrals. Each panel has its
    own origin for the exponentials, so that none overflows. `decay` and `source` are scratch space.
    """
    nodes, weights, running = rule
    source_real, source_imag = source[0], source[1]
    for k in range(len(exponents)):
        exponent = exponents[k]
        plain = weighted = y = across = 0j
        origin, width = 1.0 + 0j, -1.0
        for panel in range(len(edges) - 1):
            if abs(edges[panel + 1] - edges[panel] - width) > 1e-13 * width:
                width = edges[panel + 1] - edges[panel]
                across = cmath.exp(-exponent * width)
                for i in range(len(nodes)):
                    decay[i] = cmath.exp(-exponent * (width * nodes[i]))
            gained = 0j
            for i in range(len(nodes)):
                size = decay[i].real ** 2 + decay[i].imag ** 2
                term = decay[i].conjugate() * (width * slope[panel, i] / size)
                source_real[i], source_imag[i] = term.real, term.imag
                gained += weights[i] * term
            for i in range(len(nodes)):
                real, imag = y.real, y.imag
                for j in range(len(nodes)):
                    real += running[i, j] * source_real[j]
                    imag += running[i, j] * source_imag[j]
                share = decay[i] * (width * weights[i] * survival[panel, i])
                plain += origin * share
                weighted += share * complex(real, imag)
            y, origin = (y + gained) * across, origin * across
        out[k, 0], out[k, 1], out[k, 2] = plain, weighted, y
