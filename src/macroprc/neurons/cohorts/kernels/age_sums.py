"""The sums over age of the periodic renewal equation, each in one pass over the cohorts.

Arrays are [age node, phase]. `within` is [panel, node, phase]: integrals over a panel of unit width
from its left edge to each node, and in a last row to its right edge.
"""

from macroprc.execution.compiler import inlined, kernel, summing_kernel
from macroprc.numerics.arrays import Floats
from macroprc.numerics.kernels.elementary import exp


@inlined
def _add(total: Floats, factor: float, row: Floats) -> None:
    for j in range(len(total)):
        total[j] += factor * row[j]


@kernel
def survive(within: Floats, widths: Floats, U: Floats, spent: Floats) -> None:
    """From the integrals of S, the survival at each node. Their total is added to `spent`."""
    order = within.shape[1] - 1
    for panel in range(len(widths)):
        width = widths[panel]
        for node in range(order):
            here, out = within[panel, node], U[panel * order + node]
            for j in range(len(spent)):
                out[j] = exp(-max(-1.0, spent[j] + width * here[j]))
        _add(spent, width, within[panel, order])


@summing_kernel
def vary_flux(
    within: Floats,
    widths: Floats,
    weights: Floats,
    S: Floats,
    U: Floats,
    A: Floats,
    dA: Floats,
    dS: Floats,
    spent: Floats,
) -> float:
    """From the integrals of dS, replace it by the change in S q. Returns that in Σ ∫ q dr."""
    order, mass = within.shape[1] - 1, 0.0
    for panel in range(len(widths)):
        width = widths[panel]
        for node in range(order):
            m, here = panel * order + node, within[panel, node]
            rates, survival, out, total = S[m], U[m], dS[m], 0.0
            for j in range(len(spent)):
                dq = survival[j] * (dA[j] - A[j] * (spent[j] + width * here[j]))
                out[j] = rates[j] * dq + out[j] * A[j] * survival[j]
                total += dq
            mass += weights[m] * total
        _add(spent, width, within[panel, order])
    return mass


@kernel
def income_by_age(S: Floats, U: Floats, reward: Floats, mu: float, income: Floats) -> None:
    """What a cohort earns per unit of age."""
    for m in range(len(S)):
        rates, survival, gained, out = S[m], U[m], reward[m], income[m]
        for j in range(len(out)):
            out[j] = (rates[j] * gained[j] - mu) * survival[j]


@kernel
def gain_of_firing(
    within: Floats, widths: Floats, U: Floats, reward: Floats, later: Floats
) -> None:
    """From the integrals of the income, replace the reward by U (R - Z).

    `later` is what is earned past the last edge, and becomes what is earned past the first.
    """
    order = within.shape[1] - 1
    for panel in range(len(widths) - 1, -1, -1):
        width, whole = widths[panel], within[panel, order]
        for node in range(order):
            m, here = panel * order + node, within[panel, node]
            survival, out = U[m], reward[m]
            for j in range(len(later)):
                out[j] = survival[j] * out[j] - later[j] - width * (whole[j] - here[j])
        _add(later, width, whole)


@kernel
def gather(transforms: Floats, ahead: Floats, weights: Floats, total: Floats) -> None:
    """Add the integral over age of Fourier transforms, each shifted back by its age.

    Complex numbers are pairs of floats here, since Numba's own do not vectorise.
    """
    for m in range(len(weights)):
        row, shift, weight = transforms[m], ahead[m], weights[m]
        for n in range(len(total) // 2 - 1):
            x, y, c, s = row[2 * n], row[2 * n + 1], shift[2 * n], shift[2 * n + 1]
            total[2 * n] += weight * (x * c + y * s)
            total[2 * n + 1] += weight * (y * c - x * s)
