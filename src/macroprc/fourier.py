"""Periodic functions, sampled at equally spaced phases along the last axis.

The Nyquist mode has no well-defined shift or derivative, so every operation drops it.
"""

from bisect import bisect_left

import numpy as np
from numpy.typing import ArrayLike

from macroprc.arrays import Complexes, Floats
from macroprc.kernels.waves import climb, waves

TWO_PI = 2 * np.pi
_SIZES = sorted(
    {16, 32, 48, *(factor * 2**power for factor in (4, 5, 6) for power in range(4, 24))}
)


def fast_size(least: float) -> int:
    """The smallest size of at least this that is a multiple of 16 and transforms quickly."""
    return _SIZES[bisect_left(_SIZES, least)]


def phases(size: int) -> Floats:
    """Equally spaced phases in [0, 2π)."""
    return TWO_PI * np.arange(size) / size


def harmonics(size: int) -> Floats:
    """The number of each harmonic that `size` samples hold."""
    return np.arange(size // 2 + 1.0)


def analyse(values: Floats) -> Complexes:
    """The coefficients c_n of f = Σ c_n e^{inθ}, for n >= 0."""
    coefficients = np.fft.rfft(values, norm="forward")
    if values.shape[-1] % 2 == 0:
        coefficients[..., -1] = 0
    return coefficients


def synthesise(coefficients: Complexes, size: int | None = None) -> Floats:
    """Samples of the function with these coefficients."""
    return np.fft.irfft(coefficients, size, norm="forward")


def resample(values: Floats, size: int) -> Floats:
    """The trigonometric interpolant at another, even number of phases."""
    return synthesise(analyse(values)[..., : size // 2], size)


def advances(angles: ArrayLike, size: int) -> Complexes:
    """The factors on the coefficients that turn f(θ) into f(θ + angle), a row per angle."""
    angles = np.asarray(angles, float)
    factors = np.empty((angles.size, size // 2 + 1), complex)
    waves(angles.flatten(), factors)
    return factors.reshape(*angles.shape, size // 2 + 1)


def shift(values: Floats, angles: ArrayLike) -> Floats:
    """f(θ + angle)."""
    return synthesise(analyse(values) * advances(angles, values.shape[-1]))


def derivative(values: Floats) -> Floats:
    """df/dθ."""
    return synthesise(1j * harmonics(values.shape[-1]) * analyse(values))


def series(coefficients: Complexes, at: ArrayLike, order: int = 0) -> Floats:
    """The function with these coefficients, or a derivative of it, at any phases."""
    n = np.arange(coefficients.shape[-1])
    weighted = coefficients * (1j * n) ** order if order else coefficients
    return 2 * np.inner(weighted, advances(at, 2 * n[-1])).real - np.multiply.outer(
        weighted[..., 0].real, np.ones(np.shape(at))
    )


def interpolate(values: Floats, at: ArrayLike) -> Floats:
    """The trigonometric interpolant at any phases."""
    return series(analyse(values), at)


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


def wrap(angles: ArrayLike) -> Floats:
    """Angles in [-π, π)."""
    return (np.asarray(angles, float) + np.pi) % TWO_PI - np.pi


def size_for(values: Floats, accuracy: float) -> int:
    """The samples that represent each row to this part of its peak, judged by its spectrum."""
    peak = np.abs(values).max(axis=-1, keepdims=True) + 1e-300
    spectrum = (np.abs(analyse(values)) / peak).reshape(-1, values.shape[-1] // 2 + 1).max(axis=0)
    beyond = 2 * np.cumsum(spectrum[::-1])[::-1] + 1e-300
    last = len(beyond) - 1 - max(2, len(beyond) // 10)
    if beyond[last] <= max(accuracy, 1e-14):
        return fast_size(2 * int(np.argmax(beyond <= max(accuracy, 1e-14))) + 4)
    decay = np.log(beyond[last // 2] / beyond[last]) / (last - last // 2)
    needed = 2 * (last + np.log(beyond[last] / accuracy) / max(decay, 1e-9)) + 4
    return fast_size(min(max(needed, values.shape[-1] + 1), 3 * values.shape[-1]))
