"""The lags after which a simulated activity repeats, and its last cycle."""

from dataclasses import dataclass

import numpy as np

from macroprc.network.circuit import Circuit
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.solve.cycle.orbit import Orbit

# A lag counts only if the activity has parted from itself before it, and then comes back this near.
_APART, _BACK = 0.5, 0.4
_BETTER = 10  # the factor by which a longer lag must fit better, or it is a multiple of a shorter
_SIMULATED = 2e-3  # of the peak: finer detail of a coarse simulation is its error


@dataclass(frozen=True)
class Recurrence:
    """A lag in steps after which the activity nearly repeats.

    `mismatch` is the mean square difference, scaled so that unrelated signals give 1.
    """

    lag: float
    mismatch: float


def mismatches(signal: Floats) -> Floats:
    """At each lag up to half its length."""
    signal = (signal - signal.mean(axis=1, keepdims=True))[:, ::-1]
    steps, window = signal.shape[1], signal.shape[1] // 2
    size = fourier.fast_size(steps)
    product = np.fft.rfft(signal, size) * np.fft.rfft(signal[:, :window], size).conj()
    overlap = np.fft.irfft(product.sum(axis=0), size)[: steps - window]
    running = np.append(0, np.cumsum(np.square(signal).sum(axis=0)))
    energy = running[window] + running[window:steps] - running[: steps - window]
    return 1 - 2 * overlap / (energy + 1e-300)


def recurrences(signal: Floats) -> list[Recurrence]:
    """Lags, shortest first, each of which fits far better than any shorter one."""
    mismatch = mismatches(signal)
    before, here, after = mismatch[:-2], mismatch[1:-1], mismatch[2:]
    apart = np.maximum.accumulate(here) > _APART
    dips = np.flatnonzero((here < before) & (here <= after) & apart & (here < _BACK))
    slope, bend = (after - before)[dips] / 2, (after + before - 2 * here)[dips]
    # A parabola places each dip between steps, and is itself good to about the bend squared.
    depths = np.maximum(here[dips] - slope**2 / (2 * bend), bend**2 / 20 + 1e-13)
    found: list[Recurrence] = []
    for lag, depth in zip(1 + dips - slope / bend, depths, strict=True):
        if not found or depth < found[-1].mismatch / _BETTER:
            found.append(Recurrence(float(lag), float(depth)))
    return found


def last_cycle(circuit: Circuit, A: Floats, dt: float, lag: float, back: int = 0) -> Orbit:
    """The stretch of one lag that ends `back` steps before the end, closed up as an orbit.

    Its phase 0 is the middle of that last step.
    """
    size = fourier.fast_size(lag)
    first = max(A.shape[1] - 1 - back - 2 * lag, 0.0)
    at = first + lag * np.arange(2 * size) / size
    piece = A[:, int(first) : int(at[-1]) + 2]
    two = np.array([np.interp(at - int(first), np.arange(len(row)), row) for row in piece])
    # Fading from one cycle into the next leaves no seam.
    fade = np.sin(np.pi * np.arange(size) / (2 * size)) ** 2
    closed = fade * two[:, :size] + (1 - fade) * two[:, size:]
    orbit = Orbit(circuit, closed, fourier.TWO_PI / (lag * dt))
    return orbit.resampled(min(size, fourier.size_for(closed, _SIMULATED)))
