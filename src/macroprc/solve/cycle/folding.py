"""Folds a noisy simulation of a rhythm into its mean cycle."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from macroprc.network.circuit import Circuit
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.solve.cycle.orbit import Orbit


class Folded(NamedTuple):
    """The mean of some cycles as [output, harmonic], and the variance of one cycle about it."""

    harmonics: Complexes
    variances: Floats
    cycles: int
    omega: float


@dataclass(frozen=True, eq=False)
class NoisyRun:
    """The outputs of a finite network in each step. A `lag` is its rough period in steps."""

    circuit: Circuit
    A: Floats
    dt: float

    @cached_property
    def signal(self) -> Floats:
        """The activities, scaled so that counting spikes gives each the same noise."""
        A = self.A[: self.circuit.size]
        means = A.mean(axis=1, keepdims=True)
        return (A - means) / np.sqrt(np.abs(A).mean(axis=1, keepdims=True) + 1e-4)

    def phase(self, lag: float, clock: int | None = None) -> Floats:
        """At each step, from a population's first harmonic over two cycles. It is poor at the ends.

        By default that `clock` is the population which shows it best.
        """
        turning = fourier.TWO_PI * (np.arange(self.A.shape[1]) + 0.5) / lag
        first = self.signal * np.exp(-1j * turning)
        first = uniform_filter1d(uniform_filter1d(first, round(lag)), round(lag))
        chosen = first[np.abs(first).mean(axis=1).argmax() if clock is None else clock]
        return np.maximum.accumulate(turning + np.unwrap(np.angle(chosen)))

    def folded(self, lag: float, size: int, clock: int | None = None) -> Folded:
        """By that phase, with the harmonics that so many phases hold."""
        inner, bins = slice(round(lag), -round(lag)), fourier.fast_size(max(2 * lag, size))
        phase, A = self.phase(lag, clock)[inner], self.A[:, inner]
        cycles = max(math.floor((phase[-1] - phase[0]) / fourier.TWO_PI), 1)
        edges = phase[0] + fourier.TWO_PI * np.arange(cycles * bins + 1) / bins
        steps = np.interp(edges, phase, np.arange(len(phase)))
        # Each total is that up to the middle of a step, where the phase is known.
        totals = [
            np.interp(steps + 0.5, np.arange(len(row) + 1), np.r_[0, row.cumsum()]) for row in A
        ]
        widths = np.diff(steps).reshape(cycles, bins).mean(axis=0) + 1e-9
        each = fourier.analyse(np.diff(totals).reshape(len(A), cycles, bins) / widths)

        # Steps and bins blur each harmonic, and those past half a step are only images.
        k = fourier.harmonics(size)
        blur = np.sinc(np.minimum(k / lag, 0.5)) ** 2 * np.sinc(k / bins)
        turn = np.exp(-1j * k * (phase[0] + np.pi / bins))
        each = each[..., : len(k)] * (k < min(lag, size) / 2) * turn / blur
        omega = fourier.TWO_PI * cycles / (self.dt * (steps[-1] - steps[0]))
        return Folded(each.mean(axis=1), each.var(axis=1), cycles, omega)


def without_noise(harmonics: Complexes, variances: Floats) -> Complexes:
    """Up to a little past the last of them that adds more signal than noise to those before."""
    gains = np.cumsum(np.abs(harmonics) ** 2 - 3 * variances, axis=1)
    last = gains.argmax(axis=1, keepdims=True)
    return harmonics * (np.arange(harmonics.shape[1]) <= 1.15 * last + 1)


def noisy_peak(orbit: Orbit, changes: Floats) -> tuple[float, Floats]:
    """The `peak_phase` of an orbit, and how far some changes, each a standard error, would move it.

    Fine detail far from the peak only adds noise to it. So the orbit is smoothed ever less, until
    the peak stays where it is but for its noise, and then a little less again. Since a ripple can
    hide in that noise, the smoothing is credited with halving the shifts at most.
    """
    k, found = fourier.harmonics(orbit.size), []
    # At twice its standard error, the noise also shows if another peak could be the highest.
    harmonics = fourier.analyse(orbit.A + 2 * np.vstack([[0 * orbit.A], changes]))
    for cutoff in np.geomspace(3, 2 * orbit.size, round(2 * math.log2(2 * orbit.size / 3))):
        smooth = fourier.synthesise(harmonics * np.exp(-((k / cutoff) ** 4)))
        peak, *others = (replace(orbit, A=each).peak_phase for each in smooth)
        found.append((peak, fourier.wrap(np.subtract(others, peak)) / 2))

    def stays(peak: float, shifts: Floats, finer: float, finer_shifts: Floats) -> bool:
        return bool(fourier.wrap(finer - peak) ** 2 <= 6 * np.square(finer_shifts - shifts).mean())

    first = next(j for j, own in enumerate(found) if all(stays(*own, *each) for each in found[j:]))
    (peak, shifts), finest = found[min(first + 1, len(found) - 1)], found[-1][1]
    return peak, shifts if 2 * shifts.std() > finest.std() else finest / 2
