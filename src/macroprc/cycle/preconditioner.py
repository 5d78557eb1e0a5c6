"""Preconditions the cycle's linear systems with each population's own, at fixed input."""

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from macroprc.execution.cancellation import check_cancelled
from macroprc.model.on_cycle import PeriodicResponse
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats


class Preconditioner:
    """Dense factors at one number of phases. They serve similar orbits, and other numbers, too."""

    def __init__(self, A: Floats, parts: list[PeriodicResponse], scale: Floats) -> None:
        self.A, self.scale, self.size, self._factors = A, scale, A.shape[1], []
        for part, own in zip(parts, scale[:, 0], strict=True):
            check_cancelled()
            matrix = np.zeros((self.size + 1, self.size + 1), order="F")
            matrix[:-1, :-1], matrix[-1, :-1] = part.uncoupled()
            matrix[-1] *= own
            matrix[:-1, -1] = 1
            matrix[np.diag_indices(self.size)] -= 1
            self._factors.append(dgetrf(matrix, overwrite_a=True)[:2])

    def solve(
        self, by_phase: Floats, by_population: Floats, transposed: bool
    ) -> tuple[Floats, Floats]:
        """The inverse of the populations' equations, or of their transpose, on these values."""
        size, given = by_phase.shape[1], np.empty((len(by_phase), self.size + 1))
        # A transposed equation is a sum over the phases, not a mean.
        ratio = size / self.size if transposed else 1.0
        given[:, -1] = by_population / ratio
        if size == self.size:
            given[:, :-1] = by_phase
        else:
            # The factors' own highest harmonics are aliased.
            harmonics, shared = np.fft.rfft(by_phase, norm="forward"), min(size, self.size) * 3 // 8
            given[:, :-1] = fourier.synthesise(harmonics[:, :shared], self.size)
        for row, factors in zip(given, self._factors, strict=True):
            row[:] = dgetrs(*factors, row, int(transposed))[0]
        if size == self.size:
            return given[:, :-1], given[:, -1]
        # Higher harmonics hardly outlast an interval, which leaves -A of their equations.
        harmonics[:, :shared] = -fourier.analyse(given[:, :-1])[:, :shared]
        return -fourier.synthesise(harmonics), given[:, -1] * ratio
