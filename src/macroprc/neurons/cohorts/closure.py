"""The closure on a cycle: a cohort is born with the mean carried values of those who fire.

    c(t) = ∫ g S q dr / ∫ S q dr

Where the spikes are fainter than the grid's noise, that ratio means nothing. There c fades to the
mean over all neurons at that time. Those few are then like the rest, and so matter to nothing; with
less adaptation, say, they would start the next burst.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats


class Faintness:
    """The part of its peak under which an activity is noise.

    It follows the noise only in large steps, so that it stays as Newton's method converges.
    """

    def __init__(self, least: float, margin: float = 10.0) -> None:
        self.least, self.margin, self._level = least, margin, np.inf

    def finer(self) -> "Faintness":
        """For a grid that measures the error of this one."""
        return Faintness(self.least / 10, self.margin / 10)

    def of(self, *activities: Floats) -> float:
        """The noise shows in the highest harmonics, or where an activity is negative."""
        A = np.array([each / (np.abs(each).max() + 1e-300) for each in activities])
        noise = max(np.abs(fourier.analyse(A)[:, A.shape[1] * 3 // 7 :]).max(), -A.min())
        wanted = max(self.margin * noise, self.least, 1e-13)
        if not self._level / 10 < wanted < 3 * self._level:
            self._level = wanted
        return self._level


def reciprocal(spikes: Floats, faint: float) -> Floats:
    """One over the spikes, or less where they are under this part of their peak."""
    return spikes / (spikes**2 + (faint * np.abs(spikes).max()) ** 2 + 1e-300)


class Closure:
    """The closure, linearised about cohorts that were born with the values `carried`."""

    def __init__(
        self,
        carried: Floats,
        scale: Floats,
        effects: Iterable[tuple[Sequence[Floats], Floats]],
        damping: float,
    ) -> None:
        """`scale` is the spikes' `reciprocal`. `effects` are each variable's, by birth."""
        (count, size), self.carried, self.scale = carried.shape, carried, scale
        self.of_spikes, self.of_mass = np.empty((size, count, size)), np.empty((count, size))
        matrix: Floats = np.empty((count, size, count, size))
        for k, (fluxes, mass) in enumerate(effects):
            self.of_spikes[:, k], self.of_mass[k] = fluxes[0], mass
            matrix[:, :, k] = -self._excess(fluxes)
        matrix = matrix.reshape(count * size, -1)
        matrix[np.diag_indices(len(matrix))] += 1 + damping
        self._factors = lu_factor(matrix, overwrite_a=True, check_finite=False)

    def _excess(self, fluxes: Sequence[Floats] | Floats) -> Floats:
        """What changes in the fluxes, each [time, column], add to the mean of those who fire."""
        excess = np.array(fluxes[1:])
        excess -= self.carried[..., None] * fluxes[0]
        excess *= self.scale[:, None]
        return excess

    def solve(self, excess: Floats, transposed: bool = False) -> Floats:
        """The change in the values at birth that makes up for an excess of the mean over them."""
        columns = excess.reshape(self.carried.size, -1)
        change = lu_solve(self._factors, columns, int(transposed), check_finite=False)
        return change.reshape(excess.shape)

    def effect(self, fluxes: Sequence[Floats] | Floats) -> tuple[Floats, Floats]:
        """What such changes in the fluxes add to the spikes and the mass, by way of c."""
        change = self.solve(self._excess(fluxes)).reshape(self.carried.size, -1)
        return self.of_spikes.reshape(len(self.scale), -1) @ change, self.of_mass.ravel() @ change

    def multipliers(self, R: Floats, mu: float) -> Floats:
        """The transpose: the costate of each carried variable in a newborn neuron."""
        in_births = np.tensordot(R, self.of_spikes, 1) - mu * len(R) * self.of_mass
        return self.scale * self.solve(in_births, transposed=True)
