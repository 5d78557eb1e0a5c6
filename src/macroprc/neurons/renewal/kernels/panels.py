"""A hazard on panels of age: the survival across one panel, and Laplace transforms over all."""

import cmath
import math

from macroprc.execution.compiler import kernel
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.numerics.kernels.elementary import exp
from macroprc.numerics.kernels.legendre import on_nodes


@kernel
def cross_panel(
    rates: Floats, survival: Floats, width: float, within: Floats, density: Floats, lived: Floats
) -> tuple[float, float]:
    """Fill in the density of the next spike, and the survival at the right edge.

    Values are [place, cohort]: at the left edge, each node, and the right edge. Returns the spikes
    that the quadrature misses (infinite if a living cohort meets a bad rate), and the largest ∫ S.
    """
    places, cohorts = rates.shape
    for i in range(places):
        for j in range(cohorts):
            if not 0.0 <= rates[i, j] < math.inf:
                if survival[j] > 1e-200:
                    return math.inf, 0.0
                rates[i, j] = 0.0
            rates[i, j] = min(rates[i, j], 1e100)
    on_nodes(within, rates, density[1:])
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
