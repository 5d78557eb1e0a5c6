"""The ages at which the stepper keeps its cohorts: one for each step at first, then ever fewer.

What becomes of a neuron is a smooth function of its age wherever the hazard is. So neurons between
the ages of a coarse grid can be shared among the nearest six with the weights of interpolation,
which conserves them and errs at sixth order. Those weights have both signs, so an old cohort alone
is no number of neurons; only sums over several are.
"""

from functools import lru_cache

import numpy as np

from macroprc.neurons.cohorts.neuron import CURRENTS_MET
from macroprc.neurons.renewal.hazard import PROBE_AGES, Hazard
from macroprc.neurons.renewal.kernels.stepping import BEHIND, STENCIL
from macroprc.numerics.arrays import Floats, Integers

EVEN = 96  # cohorts that are always a step apart
_GROWTH = 0.06  # of the spacing, from one age to the next
_AT_ONCE = 100_000  # cohorts whose weights are held in memory
_PROBES = np.geomspace(2.0**-16, 2.0**24, 961)


def _levels(I_ext: float) -> Floats:
    """Inputs that span those which a population may meet."""
    return np.append(I_ext + CURRENTS_MET, CURRENTS_MET[2:-2])


@lru_cache(maxsize=128)
def _unrecovered(hazard: Hazard, I_ext: float) -> Floats:
    return hazard.recovery_left(_levels(I_ext), PROBE_AGES)


@lru_cache(maxsize=128)
def _roughness(hazard: Hazard, I_ext: float) -> tuple[Floats, Floats]:
    """The largest first and sixth difference of log S between probes, at any input."""
    with np.errstate(all="ignore"):
        logarithm = np.log(hazard.rate(_levels(I_ext)[:, None], _PROBES) + 1e-250)
        first, sixth = (
            np.fmax.reduce(np.abs(np.diff(logarithm, order)), axis=0, initial=1e-30)
            for order in (1, 6)
        )
    return np.pad(first, (0, 1), "edge"), np.pad(sixth, 3, "edge")


def _widest(hazard: Hazard, I_ext: float, accuracy: float) -> Floats:
    """The spacing that each probed age allows. A neuron also meets all the ages after its own."""
    if hazard.kink_moves:
        return np.zeros(len(_PROBES))
    first, sixth = _roughness(hazard, I_ext)
    part = (10 * accuracy) ** (1 / 6)
    if_smooth = part / np.maximum(1.5 * first, sixth ** (1 / 6) / 1.5)
    if_kinked = 100 * accuracy / sixth
    allowed = np.gradient(_PROBES) * np.minimum(if_smooth, if_kinked)
    return np.minimum.accumulate(allowed[::-1])[::-1]


class CohortAges:
    """One population's ages past T_ref at the middle of a step, as far as they are asked for."""

    def __init__(self, hazard: Hazard, I_ext: float, dt: float, accuracy: float | None) -> None:
        """`accuracy` is relative to the old neurons' spikes. Without one, the grid is even."""
        self.hazard, self.I_ext, self.dt, self.accuracy = hazard, I_ext, dt, accuracy
        self._graded: tuple[Floats, Floats] | None = None

    def _grading(self, count: int) -> tuple[Floats, Floats] | None:
        """Ages in steps, from where the spacing grows, and their places in the grid."""
        if self._graded is None and self.accuracy is not None and count > EVEN:
            widest = _widest(self.hazard, self.I_ext, self.accuracy) / self.dt
            probes = _PROBES / self.dt
            first = np.ceil(max(np.append(probes[widest > 1.5], 1e15)[0], EVEN))
            later = probes > first + 0.5
            ages, spacing = np.append(first, probes[later]), np.append(1, widest[later])
            spacing = np.minimum.accumulate(spacing - _GROWTH * ages) + _GROWTH * ages
            cells = 2 * np.diff(ages) / (spacing[1:] + spacing[:-1])
            places = first + np.append(0, np.cumsum(cells))
            # Past the last probe the spacing stays as it is.
            self._graded = (
                np.append(ages, ages[-1] + 1e7 * spacing[-1]),
                np.append(places, places[-1] + 1e7),
            )
        return self._graded

    def even(self, count: int) -> int:
        """How many of the first ages are a step apart."""
        graded = self._grading(count)
        return count if graded is None else int(min(graded[1][0], count))

    def steps(self, count: int) -> Floats:
        """The first ages, in steps."""
        ages, even = np.arange(float(count)), self.even(count)
        if (graded := self._grading(count)) is not None:
            ages[even:] = np.interp(ages[even:], graded[1], graded[0])
        return ages

    def unrecovered(self, x: Floats) -> Floats:
        """How far the hazard still changes past these ages in ms, relatively and at most 1."""
        probe = np.maximum(np.searchsorted(PROBE_AGES, x, side="right") - 1, 0)
        return _unrecovered(self.hazard, self.I_ext)[probe]

    def ageing(self, count: int) -> Floats:
        """[k, j]: the share of cohort j + BEHIND - k that is cohort j a step later."""
        gains, even = np.zeros((STENCIL, count + STENCIL)), self.even(count)
        gains[BEHIND + 1, : even + 1] = 1
        if even < count:
            ages, sources = self.steps(count + STENCIL), np.arange(even, count)
            weights = _weights(ages, sources, ages[sources] + 1)
            for k in range(STENCIL):
                gains[k, sources + k - BEHIND] = weights[k]
        return gains[:, :count]

    def bins(self, mass: Floats) -> tuple[Floats, Floats]:
        """The cohorts at the start of a step as bins of age: their edges in ms, and masses."""
        ages, even = self.steps(len(mass) + 2), self.even(len(mass) + 1)
        # A graded cohort samples the density, and a bin averages it.
        flow = np.diff(mass[even:]) / 24
        spread = mass.copy()
        spread[even:-1] += flow
        spread[even + 1 :] -= flow
        return self.dt * (ages[1:] + ages[:-1] - 1) / 2, spread

    def gather(self, mass: Floats) -> Floats:
        """Cohorts that are a step apart at the start of a step, on this grid."""
        # Those at the start of a step have the places of the ages after their own.
        count = len(mass) + 1
        even = self.even(count)
        if even == count:
            return mass
        ages = self.steps(count + STENCIL)
        gathered = np.zeros(np.searchsorted(ages, count - 1, side="right") - 1 + STENCIL - BEHIND)
        gathered[1:even] = mass[: even - 1]
        for first in range(even, count, _AT_ONCE):
            own = mass[first - 1 :][:_AT_ONCE]
            old = np.arange(float(first), first + len(own))
            cells = np.searchsorted(ages, old, side="right") - 1
            for k, weights in enumerate(_weights(ages, cells, old)):
                gathered += np.bincount(cells + k - BEHIND, weights * own, len(gathered))
        return gathered[1:]


def _weights(ages: Floats, cells: Integers, at: Floats) -> Floats:
    """Lagrange's weights on the ages around each cell."""
    nodes = ages[cells + np.arange(STENCIL)[:, None] - BEHIND]
    weights = np.ones(nodes.shape)
    for k in range(STENCIL):
        others = np.arange(STENCIL) != k
        weights[others] *= (at - nodes[k]) / (nodes[others] - nodes[k])
    return weights
