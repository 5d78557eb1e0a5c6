"""A Floquet multiplier from the cycle's own linear equations, given a good guess.

A small change of the activity is a(t) e^(σt), with a periodic, if the spikes that it causes are
that change again. Newton's method finds a and σ, and the multiplier is e^(σT). It has no step in
time, so it also serves where neurons fire faster than any step could follow.
"""

from functools import partial

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from macroprc.cycle.orbit import Orbit
from macroprc.errors import ConvergenceError
from macroprc.execution.cancellation import check_cancelled
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Complexes, Floats, by_parts

_MOST_ITERATIONS, _MOST_STEPS = 400, 8  # of GMRES, and of Newton's method
_NUDGE = 1e-5  # of σT, for the derivative in it


class _Linearised:
    """The equations on one grid. A mode is a over each population's peak, as one vector."""

    def __init__(self, orbit: Orbit, accuracy: float, order: int) -> None:
        self.orbit, self.parts = orbit, orbit.responses(orbit.grids(accuracy, order))
        self._rates = 1j * orbit.omega * np.fft.fftfreq(orbit.size, 1 / orbit.size)

    def excess(self, logarithm: complex) -> LinearOperator:
        """The spikes less the activity, for the multiplier with this logarithm."""
        orbit, exponent = self.orbit, logarithm / self.orbit.period
        coupling = orbit.circuit.coupling(self._rates + exponent)

        def apply(mode: Complexes) -> Complexes:
            check_cancelled()
            dA = mode.reshape(orbit.A.shape) * orbit.peak
            dh = np.fft.ifft(np.einsum("nab,bn->an", coupling, np.fft.fft(dA)))
            each = zip(self.parts, dA, orbit.circuit.inputs_of, strict=True)
            spikes = np.array([part.vary_growing(a, dh[own], exponent) for part, a, own in each])
            return (spikes / orbit.peak).ravel() - mode

        return LinearOperator((orbit.A.size,) * 2, apply, dtype=complex)

    def mode_near(self, logarithm: complex) -> Complexes:
        """By a step of inverse iteration, from a change that is as smooth as the cycle."""
        orbit, rng = self.orbit, np.random.default_rng(0)
        weights = fourier.resample(rng.standard_normal((len(orbit.A), 16)), orbit.size)
        return _solved(self.excess(logarithm), (weights * orbit.A / orbit.peak).ravel(), 1e-6)

    def root(
        self, logarithm: complex, mode: Complexes, tolerance: float
    ) -> tuple[complex, Complexes]:
        """Newton's method, until it is well within the tolerance of a root."""
        for _ in range(_MOST_STEPS):
            step, mode = self._newton_step(logarithm, mode / np.linalg.norm(mode))
            logarithm += step
            if abs(step * np.exp(logarithm)) < 10 * tolerance:  # the next is far shorter
                return logarithm, mode
            if abs(step) > 0.2:
                break
        raise ConvergenceError("a Floquet multiplier of the cycle's equations did not converge")

    def _newton_step(self, logarithm: complex, mode: Complexes) -> tuple[complex, Complexes]:
        excess = self.excess(logarithm)
        residual = excess @ mode
        slope = (self.excess(logarithm + _NUDGE) @ mode - residual) / _NUDGE
        # The mode's own direction is free, so that part of the unknown holds the step instead.
        length = np.linalg.norm(slope)
        column = slope / length - residual
        bordered = LinearOperator(
            excess.shape, lambda x: excess @ x + column * np.vdot(mode, x), dtype=complex
        )
        found = _solved(bordered, -residual, 1e-4)
        along = np.vdot(mode, found)
        return complex(along / length), mode + found - along * mode


def _solved(operator: LinearOperator, target: Complexes, accuracy: float) -> Complexes:
    found, failed = gmres(operator, target, rtol=accuracy, restart=_MOST_ITERATIONS, maxiter=2)
    if failed:
        raise ConvergenceError("the equations of a Floquet multiplier could not be solved")
    return found


def polished(
    orbit: Orbit, guesses: Complexes, count: int, tolerance: float
) -> tuple[Complexes, Floats]:
    """The multipliers near the first `count` guesses, and how far a finer grid moved each."""
    upper = [guess for guess in guesses[:count] if guess.imag >= 0]
    coarse, starts = _Linearised(orbit, 1e-9, 14), np.log(np.array(upper, complex))
    roots = [coarse.root(start, coarse.mode_near(start), tolerance) for start in starts]
    del coarse
    size = fourier.fast_size(1.1 * orbit.size)
    fine, values, errors = _Linearised(orbit.resampled(size), 1e-10, 16), [], []
    for guess, (rough, mode) in zip(upper, roots, strict=True):
        mode = by_parts(partial(fourier.resample, size=size), mode.reshape(orbit.A.shape))
        value = np.exp(fine.root(rough, mode.ravel(), tolerance)[0])
        # The trivial multiplier at 1 solves these equations too.
        others = np.append(guesses[guesses != guess], 1)
        if abs(value - guess) > np.abs(others - guess).min() / 3:
            raise ConvergenceError("a guess at a Floquet multiplier led to another one")
        own = [value, value.conjugate()] if guess.imag else [value.real]
        values += own
        errors += [abs(value - np.exp(rough)) + tolerance / 10] * len(own)
    return np.array(values, complex), np.array(errors)
