"""Periodic functions, sampled at equally spaced phases along the last axis.

The Nyquist mode has no well-defined shift or derivative, so every operation drops it.
This module needs only NumPy, as the jobs that draw figures do; `periodic` has the compiled part.
"""

from bisect import bisect_left

import numpy as np
from numpy.typing import ArrayLike, NDArray

from macroprc.numerics.arrays import Complexes, Floats

TWO_PI = 2 * np.pi
_SIZES = sorted(
    {16, 32, 48, *(factor * 2**power for factor in (4, 5, 6) for power in range(4, 24))}
)

_KEPT = 5 / 8  # of the harmonics
_RISE = 3  # from the cut to the end
_LEAST_PHASES = 256  # fewer would make a band narrower than the gaps in a spectrum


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
    """The trigonometric interpolant at another number of phases."""
    return synthesise(analyse(values)[..., : size // 2], size)


def derivative(values: Floats) -> Floats:
    """df/dθ."""
    return synthesise(1j * harmonics(values.shape[-1]) * analyse(values), values.shape[-1])


def interpolate(values: Floats, at: ArrayLike) -> Floats:
    """The trigonometric interpolant at any phases."""
    coefficients = analyse(values)
    coefficients[..., 0] /= 2
    waves = np.exp(1j * np.multiply.outer(at, harmonics(values.shape[-1])))
    return 2 * np.inner(coefficients, waves).real


def recent(values: Floats, omega: float, span: float) -> Floats:
    """At each phase, the integral over the last `span` of time, at an angular frequency."""
    angles = omega * span * harmonics(values.shape[-1])
    window = span * np.exp(-0.5j * angles) * np.sinc(angles / TWO_PI)
    return synthesise(analyse(values) * window, values.shape[-1])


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


def _are_aliased(rows: Floats) -> NDArray[np.bool_]:
    size = rows.shape[1]
    if size < _LEAST_PHASES:
        return np.zeros(len(rows), bool)
    spectrum, cut, band = np.abs(analyse(rows)), int(_KEPT * size / 2), size // 32
    at_cut = spectrum[:, cut - band // 2 : cut + band // 2].max(axis=1)
    return spectrum[:, -band:].max(axis=1) > _RISE * at_cut


def without_aliases(rows: Floats) -> Floats:
    """Without the highest harmonics of each row in which they are error. The same array if none.

    The product of a smooth function and one that the phases do not resolve has a spectrum that
    falls, and then rises again to the end. That rise is error, and the rest may be far better. The
    cut is at a fixed part of the phases, so a finer grid still shows what it leaves out.
    """
    if not (aliased := _are_aliased(rows)).any():
        return rows
    coefficients = analyse(rows)
    coefficients[:, int(_KEPT * rows.shape[1] / 2) :] = 0
    return np.where(aliased[:, None], synthesise(coefficients), rows)


def size_despite_aliases(rows: Floats, accuracy: float) -> int:
    """As `size_for`, for rows that are to be taken `without_aliases`."""
    if not (aliased := _are_aliased(rows)).any():
        return size_for(rows, accuracy)
    sound = resample(rows[aliased], int(_KEPT * rows.shape[1]))
    needed = fast_size(size_for(sound, accuracy) / _KEPT)
    if not aliased.all():
        needed = max(needed, size_for(rows[~aliased], accuracy))
    return min(needed, size_for(rows, accuracy))
