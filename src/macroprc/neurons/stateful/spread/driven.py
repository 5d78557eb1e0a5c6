"""The periodic activity of neurons whose inputs do not depend on it."""

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from macroprc.errors import BadRate, ConvergenceError
from macroprc.execution.cancellation import check_cancelled
from macroprc.neurons.on_cycle import Wave, Worth
from macroprc.neurons.stateful.neuron import Neuron
from macroprc.neurons.stateful.periodic_response import CohortGrid, PeriodicStateful
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Complexes, Floats

_MOST_STEPS = 40


class DrivenClass:
    """Solves spikes = A and mass = 1, with a slack constant as in a cycle's own equations.

    The wave's activity is a guess. Without a carried variable, the equations are linear.
    """

    def __init__(
        self, neuron: Neuron, name: str, wave: Wave, grid: CohortGrid, accuracy: float
    ) -> None:
        last = np.inf
        for _ in range(_MOST_STEPS):
            check_cancelled()
            self.part = part = PeriodicStateful(neuron, name, wave, grid, max(accuracy, 1e-13))
            self._factor()
            change = self._solve(part.spikes - part.A, part.mass - 1)
            self.A = part.A + change
            if not neuron.carried:
                part.set_activity(self.A)
                return
            size = float(np.abs(change).max() / (np.abs(part.A).max() + 1e-300))
            if size < accuracy or last / 2 < size < 1e-9:
                return
            # The mean over those who fire has no meaning where a long step makes them negative.
            wave, last = (
                wave._replace(A=np.maximum(self.A, part.A / 10) if size > 0.03 else self.A),
                size,
            )
        reason = f"the carried variables of population {name!r} do not settle on this cycle"
        raise BadRate(ConvergenceError(reason))

    def _factor(self) -> None:
        size, self._scale = self.part.size, float(np.abs(self.part.A).max()) + 1e-100
        matrix = np.zeros((size + 1, size + 1), order="F")
        matrix[:-1, :-1], matrix[-1, :-1] = self.part.uncoupled()
        matrix[-1] *= self._scale
        matrix[:-1, -1] = 1
        matrix[np.diag_indices(size)] -= 1
        self._factors = lu_factor(matrix, overwrite_a=True, check_finite=False)

    def _solve(self, spikes: Floats, mass: float) -> Floats:
        """The change in the activity that makes up for these changes."""
        return -lu_solve(self._factors, np.append(spikes, mass * self._scale), check_finite=False)[
            :-1
        ]

    def vary(self, d_inputs: Complexes, d_omega: float) -> Floats:
        """The change in the activity. That of the inputs may have any number of harmonics."""
        size = self.part.size
        own = np.zeros((len(d_inputs), size // 2 + 1), complex)
        own[:, : min(d_inputs.shape[1], size // 2)] = d_inputs[:, : size // 2]
        return self._solve(*self.part.vary(np.zeros(size), own, d_omega))

    @property
    def values(self) -> int:
        """As of a `PeriodicResponse`."""
        return self.part.values

    def fastest_rate(self) -> float:
        """As of a `PeriodicResponse`."""
        return self.part.fastest_rate()

    def worth(self, reward: Floats) -> Worth:
        """If each of its spikes is worth a reward besides its own future."""
        return self.part.worth(*self.prices(reward))

    def prices(self, reward: Floats) -> tuple[Floats, float]:
        """R and μ of this class, under such a reward."""
        size = self.part.size
        target = np.append(fourier.resample(reward, size), 0)
        solved = -lu_solve(self._factors, target, trans=1, check_finite=False)
        return solved[:-1], -solved[-1] * self._scale / size
