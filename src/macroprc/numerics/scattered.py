"""Fourier sums over scattered angles, by a transform of twice the size.

Each value is spread over its nearest phases by a Kaiser-Bessel window, which is then divided out.
"""

import numpy as np
from scipy.special import i0

from macroprc.numerics import fourier
from macroprc.numerics.arrays import Complexes, Floats

_WIDTH = 16  # phases, which leave an error of about 1e-14
_SHAPE = 0.745 * np.pi * _WIDTH


class ScatteredSums:
    """Σ value e^{-i n angle} for each of several columns, and the harmonics of so many phases."""

    def __init__(self, size: int, columns: int) -> None:
        self._harmonics, self._size = fourier.harmonics(size), fourier.fast_size(2 * size)
        self._spread = np.zeros((columns, self._size + 2 * _WIDTH))

    def add(self, angles: Floats, values: Floats) -> None:
        """Rising angles in [0, 2π], with a row of values each. A short stretch is quickest."""
        places = angles * self._size / fourier.TWO_PI + _WIDTH
        first, last = int(places[0]) - _WIDTH // 2, int(places[-1]) + _WIDTH // 2 + 2
        inside = 1 - ((np.arange(first, last)[:, None] - places) * 2 / _WIDTH) ** 2
        window = np.zeros(inside.shape)
        window[inside > 0] = i0(_SHAPE * np.sqrt(inside[inside > 0]))
        self._spread[:, first:last] += values.T @ window.T

    def sums(self) -> Complexes:
        """As [column, harmonic]."""
        before, wrapped, after = np.split(self._spread, [_WIDTH, -_WIDTH], axis=1)
        wrapped[:, :_WIDTH] += after
        wrapped[:, -_WIDTH:] += before
        before[:] = after[:] = 0
        root = np.sqrt(_SHAPE**2 - (np.pi * _WIDTH * self._harmonics / self._size) ** 2)
        return np.fft.rfft(wrapped)[:, : len(root)] * (root / (_WIDTH * np.sinh(root)))
