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

    `rule` is a Gauss rule's nodes, weights and transposed running integrals. Each panel has its
    own origin for the exponentials, so that none overflows. `decay` and `source` are scratch space.
    """
    nodes, weights, running = rule
    source_real, source_imag, real, imag = source[0], source[1], source[2], source[3]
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
            # By columns, which vectorises without letting the compiler reorder a sum.
            for i in range(len(nodes)):
                real[i], imag[i] = y.real, y.imag
            for j in range(len(nodes)):
                column, of_real, of_imag = running[j], source_real[j], source_imag[j]
                for i in range(len(nodes)):
                    real[i] += column[i] * of_real
                    imag[i] += column[i] * of_imag
            for i in range(len(nodes)):
                share = decay[i] * (width * weights[i] * survival[panel, i])
                plain += origin * share
                weighted += share * complex(real[i], imag[i])
            y, origin = (y + gained) * across, origin * across
        out[k, 0], out[k, 1], out[k, 2] = plain, weighted, y
