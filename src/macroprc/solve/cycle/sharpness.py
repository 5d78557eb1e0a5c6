"""How sharp a simulated cycle is, and what its errors are held against."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.solve.cycle.orbit import Orbit

_STEEP = 8.0  # peaks for each rad: on a steeper flank, an error counts as a shift in phase
_UNRESOLVED = 0.03  # of its swing: what an activity has beyond the harmonics that it needs
_FAINT = 1e-2  # of the largest activity: a smaller one counts as that large
_NEAR = 0.006  # rad within which a flank counts
_MOST_WARPED = 0.7  # of the phase, that goes to the volleys


def output_sizes(orbit: Orbit) -> Floats:
    """Against which the error of each output is held: its swing, unless that is small."""
    peak = np.maximum(orbit.peak, _FAINT * orbit.peak[: orbit.circuit.size].max())
    return np.clip(np.ptp(orbit.A, axis=1, keepdims=True), 0.2 * peak, peak)


def error_scales(curves: Floats, sizes: Floats) -> Floats:
    """What an error of these curves is held against at each phase."""
    near = 1 + 2 * int(_NEAR * curves.shape[-1] / fourier.TWO_PI)
    slopes = maximum_filter1d(np.abs(fourier.derivative(curves)), near, mode="wrap")
    return np.maximum(sizes, slopes / _STEEP)


def harmonics_of(orbit: Orbit) -> int:
    """How many hold all but a few percent of each output."""
    spectrum = np.abs(orbit.harmonics / output_sizes(orbit))
    return int((2 * np.cumsum(spectrum[:, ::-1], axis=1).max(axis=0) > _UNRESOLVED).sum())


def warp(orbit: Orbit, harmonics: int) -> tuple[Floats, Floats]:
    """A phase that runs faster around volleys, and its slope. It aims at so many harmonics."""
    sharpness, k = harmonics_of(orbit) / harmonics, fourier.harmonics(orbit.size)
    speed = np.ones(orbit.size)
    if sharpness > 1:
        steep = np.abs(fourier.derivative(orbit.A) / output_sizes(orbit)).max(axis=0)
        blur = np.exp(-0.5 * (0.5 * k / sharpness) ** 2)  # over a few widths of a volley
        steep = np.sqrt(np.abs(fourier.synthesise(fourier.analyse(steep) * blur)))
        steep = fourier.synthesise(fourier.analyse(steep / steep.mean()) * blur)
        speed += min(1 - 1 / sharpness, _MOST_WARPED) * (steep - 1)
    ahead = fourier.synthesise(fourier.analyse(speed - 1) / (1j * np.maximum(k, 1)))
    return fourier.phases(orbit.size) + ahead, speed
