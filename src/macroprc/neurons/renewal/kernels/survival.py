"""Carries cohorts across one panel of age.

A panel's values are [place, cohort]: at its left edge, at each node, and at its right edge.
"""

import math

from macroprc.execution.compiler import kernel
from macroprc.numerics.arrays import Floats
from macroprc.numerics.kernels.elementary import exp
from macroprc.numerics.kernels.legendre import on_nodes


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
