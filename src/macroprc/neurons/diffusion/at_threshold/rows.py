"""The rows of the equations at the threshold: a density at each phase, and then one mean share."""

import numpy as np

from macroprc.neurons.diffusion.at_threshold.free_motion import Lags
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.numerics.scattered import ScatteredSums


def row(density: Floats, share: Floats) -> Floats:
    """From the density at the threshold and the share above it, at each phase."""
    return np.append(density, share.mean())


def local_rows(density: Floats, share: Floats) -> Floats:
    """Rows by phase, if each phase adds to its own density and share alone."""
    return np.vstack([np.diag(density), share / len(share)])


class LagSum:
    """Gathers the rows of ∫ [level f(t) + change (f(t) - f(t - lag))] over the lags."""

    def __init__(self, size: int, omega: float) -> None:
        self.size, self.omega, self._levels = size, omega, np.zeros((2, size))
        # By harmonic of f: each phase's density from the short lags, and the mean share.
        self._near, self._of_share = np.zeros((size, size + 1)), np.zeros(size // 2 + 1, complex)
        self._far = ScatteredSums(size, size)

    def add(self, lags: Lags, levels: Floats, changes: Floats) -> None:
        """Both are [density or share, lag, phase]."""
        self._levels += lags.weights @ levels
        weighted = lags.weights[:, None] * lags.differencing
        self._of_share += (fourier.analyse(changes[1]) * weighted.conj()).sum(axis=0)
        # Within a phase, changes are huge and the differences tiny, so those are kept whole.
        if near := int(np.searchsorted(lags.lags, fourier.TWO_PI / (self.omega * self.size))):
            self._near += changes[0, :near].T @ weighted[:near].view(float)
        if near < len(lags.lags):
            far = lags.weights[near:, None] * changes[0, near:]
            self._levels[0] += far.sum(axis=0)
            self._far.add(self.omega * lags.lags[near:], far)

    def rows(self) -> Floats:
        """By the phase of f."""
        size, rows = self.size, local_rows(*self._levels)
        by_offset = fourier.synthesise(self._near.view(complex) - self._far.sums(), size) / size
        for phase, own in enumerate(by_offset):
            rows[phase, : phase + 1] += own[phase::-1]
            rows[phase, phase + 1 :] += own[:phase:-1]
        rows[-1] += fourier.synthesise(self._of_share, size) / size
        return rows
