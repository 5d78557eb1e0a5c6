"""What the linear responses of steady cohorts share, with or without a state."""

from collections.abc import Iterator

import numpy as np

from macroprc.errors import ConvergenceError
from macroprc.neurons.at_rest import IntervalResponse
from macroprc.numerics.arrays import Complexes, Floats, Integers
from macroprc.numerics.quadrature import Panels

ORDER = 16  # nodes to a panel of age
AMPLIFICATION = 2e8  # of rounding errors by e^{-λr}, past which a zero cannot be trusted
LOST = "the modes this far left are lost in rounding"
_RADIANS = 8  # of e^{-λr}, that one panel integrates to rounding
_LEAST_WAIT = 1e-11  # ms past T_ref; the panels resolve no shorter one


class CohortResponse(IntervalResponse):
    """The one steady cohort, on panels of the age past T_ref. Past them, it keeps its last rate."""

    def __init__(
        self, T_ref: float, depth: float, panels: Panels, U: Floats, left: float, last_rate: float
    ) -> None:
        """From its survival at the nodes, and the share that is `left` at the last edge."""
        if panels.lumped and not last_rate > 0:
            raise ConvergenceError("some of its neurons never fire")
        self.panels, self.depth, first, x = panels, depth, float(panels.edges[0]), panels.x
        self.wait = left / last_rate if panels.lumped else 0.0  # past the panels, on average
        mean = first + panels.weights @ U + self.wait
        if not mean > _LEAST_WAIT:
            raise ConvergenceError("its neurons fire with no jitter that could be resolved")
        of_old = self.wait and self.wait * (panels.end + 1 / last_rate)
        square = first**2 + 2 * (panels.weights @ (x * U) + of_old)
        self.A, self.variance = 1 / (T_ref + mean), max(square - mean**2, 1e-6 * mean**2)
        # The size of e^{-λr} at the left edge, at each node and at the last edge.
        self.growth = np.exp(np.minimum(depth * (T_ref + np.append(x, panels.end)), 700))
        if (np.append(U, left) * self.growth).max() > AMPLIFICATION:
            raise ConvergenceError(LOST)

    def by_width(self, exponents: Complexes) -> Iterator[tuple[float, Integers]]:
        """The exponents in groups, each with the widest panel that resolves it: a power of 2."""
        coarsest = _RADIANS / self.panels.widths.max(initial=1e-6)
        levels = np.ceil(np.log2(np.maximum(np.abs(exponents), coarsest / 2)))
        for level in np.unique(levels):
            yield _RADIANS / 2.0**level, np.flatnonzero(levels == level)


def total_variation(density: Floats) -> float:
    """Of a density of intervals that starts and ends at 0. Over |λ|, it bounds the transform."""
    return float(np.abs(np.diff(density, prepend=0)).sum() + 2 * abs(density[-1]))
