"""Shifts, extremes and zeros of the periodic functions of `fourier`, by compiled kernels."""

import numpy as np
from numpy.typing import ArrayLike

from macroprc.numerics.arrays import Complexes, Floats
from macroprc.numerics.fourier import TWO_PI, analyse, synthesise
from macroprc.numerics.kernels.waves import climb, waves


def advances(angles: ArrayLike, size: int) -> Complexes:
    """The factors on the coefficients that turn f(θ) into f(θ + angle), a row per angle."""
    angles = np.asarray(angles, float)
    factors = np.empty((angles.size, size // 2 + 1), complex)
    waves(angles.flatten(), factors)
    return factors.reshape(*angles.shape, size // 2 + 1)


def shift(values: Floats, angles: ArrayLike) -> Floats:
    """f(θ + angle)."""
    size = values.shape[-1]
    return synthesise(analyse(values) * advances(angles, size), size)


def series(coefficients: Complexes, at: ArrayLike, order: int = 0) -> Floats:
    """The function with these coefficients, or a derivative of it, at any phases."""
    n = np.arange(coefficients.shape[-1])
    weighted = coefficients * (1j * n) ** order if order else coefficients
    return 2 * np.inner(weighted, advances(at, 2 * n[-1])).real - np.multiply.outer(
        weighted[..., 0].real, np.ones(np.shape(at))
    )


def maxima(values: Floats) -> tuple[Floats, Floats]:
    """The phases and heights of the highest maxima of one function, highest first."""
    coefficients = analyse(values)
    dense = synthesise(coefficients, 8 * len(values))
    spacing = TWO_PI / len(dense)
    top = dense.max()
    high = np.flatnonzero(dense > top - 0.05 * (top - dense.min()))
    peaks = high[(dense[high] >= dense[high - 1]) & (dense[high] > dense[high + 1 - len(dense)])]
    at = spacing * peaks[np.argsort(-dense[peaks])[:16]] if len(peaks) else np.zeros(1)
    heights = np.empty(len(at))
    climb(coefficients, at, heights, spacing)
    order = np.argsort(-heights, kind="stable")
    return at[order] % TWO_PI, heights[order]


def extremes(values: Floats) -> tuple[float, float]:
    """The least and the greatest value of one function."""
    return -float(maxima(-values)[1][0]), float(maxima(values)[1][0])


def zeros(values: Floats) -> tuple[Floats, Floats]:
    """The phases at which one function changes sign, and its slope at each."""
    coefficients = analyse(values)
    size = max(16 * len(values), 2048)
    # Sampling between the grid's phases keeps zeros at 0 and π off the samples.
    spacing = TWO_PI / size
    dense = shift(synthesise(coefficients, size), -spacing / 2)
    crossing = np.flatnonzero((dense > 0) != (np.roll(dense, -1) > 0))
    low, rising = spacing * (crossing - 0.5), dense[crossing] <= 0
    for _ in range(42):
        spacing /= 2
        low = np.where((series(coefficients, low + spacing) <= 0) == rising, low + spacing, low)
    return np.where(np.abs(low) < 1e-10, 0.0, low) % TWO_PI, series(coefficients, low, 1)
