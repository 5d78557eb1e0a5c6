"""A Floquet multiplier from the cycle's own linear equations, given a good guess.

A small change of the activity is a(t) e^(σt), with a periodic, if the spikes that it causes are
that change again. Newton's method finds a and σ, and the multiplier is e^(σT). It has no step in
time, so it also serves where the steps would be too many, or where neurons fire within any step.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from macroprc.errors import ConvergenceError
from macroprc.execution.cancellation import check_cancelled
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Complexes, Floats, by_parts
from macroprc.solve.cycle.orbit import Orbit

_MOST_ITERATIONS, _MOST_STEPS = 120, 8  # of GMRES, and of Newton's method
_NUDGE = 1e-5  # of σT, for the derivative in it


class _Linearised:
    """The equations on one grid. A mode is [row, phase], over the peak of each row's population."""

    def __init__(self, orbit: Orbit, accuracy: float, order: int) -> None:
        self.orbit, self.parts = orbit, orbit.responses(orbit.grids(accuracy, order))
        self.owner = np.arange(len(orbit.A)).repeat([part.growing_rows for part in self.parts])
        self._firsts = np.searchsorted(self.owner, np.arange(len(orbit.A)))
        self._rates = 1j * orbit.omega * np.fft.fftfreq(orbit.size, 1 / orbit.size)

    def excess(self, logarithm: complex) -> LinearOperator:
        """The spikes less the activity, for the multiplier with this logarithm."""
        orbit, exponent = self.orbit, logarithm / self.orbit.period
        coupling, scale = orbit.circuit.coupling(self._rates + exponent), orbit.peak[self.owner]

        def apply(mode: Complexes) -> Complexes:
            check_cancelled()
            rows = mode.reshape(-1, orbit.size) * scale
            dh = np.fft.ifft(np.einsum("nab,bn->an", coupling, np.fft.fft(rows[self._firsts])))
            spikes = [
                self.parts[a].vary_growing(rows[self.owner == a], dh[own], exponent)
                for a, own in enumerate(orbit.circuit.inputs_of)
            ]
            return (np.concatenate(spikes) / scale).ravel() - mode

        return LinearOperator((len(self.owner) * orbit.size,) * 2, apply, dtype=complex)

    def mode_near(self, logarithm: complex) -> Complexes:
        """By a step of inverse iteration, from a change that is as smooth as the cycle."""
        orbit, rng = self.orbit, np.random.default_rng(0)
        weights = fourier.resample(rng.standard_normal((len(self.owner), 16)), orbit.size)
        change = weights * (orbit.A / orbit.peak)[self.owner]
        return _solved(self.excess(logarithm), change.ravel(), 1e-4).reshape(change.shape)

    def correction(
        self, logarithm: complex, mode: Complexes, residual: Complexes
    ) -> tuple[complex, Complexes]:
        """Newton's step in the logarithm and in a mode of unit length, which may be a finer one."""
        size, excess = self.orbit.size, self.excess(logarithm)
        own, smooth = _resampled(mode, size).ravel(), _resampled(residual, size)
        at_own = excess @ own
        slope = (self.excess(logarithm + _NUDGE) @ own - at_own) / _NUDGE
        # The mode's own direction is free, so that part of the unknown holds the step instead.
        length, dual = np.linalg.norm(slope), own / np.vdot(own, own)
        column = slope / length - at_own
        bordered = LinearOperator(
            excess.shape, lambda x: excess @ x + column * np.vdot(dual, x), dtype=complex
        )
        found = _solved(bordered, -smooth.ravel(), 1e-3)
        along = np.vdot(dual, found)
        # Higher harmonics hardly outlast an interval, so their excess is minus themselves.
        change = (found - along * own).reshape(smooth.shape) - smooth
        return complex(along / length), _resampled(change, mode.shape[1]) + residual


def _root(
    exact: _Linearised,
    rough: _Linearised,
    tolerance: float,
    logarithm: complex,
    start: Complexes | None,
) -> tuple[complex, Complexes]:
    """Newton's method, with the slopes of the rough grid."""
    mode = _resampled(rough.mode_near(logarithm) if start is None else start, exact.orbit.size)
    for _ in range(_MOST_STEPS):
        mode /= np.linalg.norm(mode)
        residual = (exact.excess(logarithm) @ mode.ravel()).reshape(mode.shape)
        step, change = rough.correction(logarithm, mode, residual)
        logarithm, mode = logarithm + step, mode + change
        if abs(step * np.exp(logarithm)) < tolerance and np.linalg.norm(change) < 1e-3:
            return logarithm, mode
        if abs(step) > 0.2:
            break
    raise ConvergenceError("a Floquet multiplier of the cycle's equations did not converge")


def _resampled(rows: Complexes, size: int) -> Complexes:
    return by_parts(partial(fourier.resample, size=size), rows)


def _solved(operator: LinearOperator, target: Complexes, accuracy: float) -> Complexes:
    found, failed = gmres(operator, target, rtol=accuracy, restart=_MOST_ITERATIONS, maxiter=1)
    if failed:
        raise ConvergenceError("the equations of a Floquet multiplier could not be solved")
    return found


def _refined(orbit: Orbit, guesses: Complexes, tolerance: float) -> Iterator[Complexes]:
    """On ever finer grids, the multipliers near as many of the first guesses as lead to one."""
    rough = _Linearised(orbit.coarsened(30 * tolerance), tolerance, 12)
    roots: list[tuple[complex, Complexes | None]] = [(each, None) for each in np.log(guesses)]
    size = orbit.coarsened(tolerance / 30).size
    for part, order in ((1e-2, 14), (5e-4, 16), (2e-5, 18)):
        exact = _Linearised(orbit.resampled(size), part * tolerance, order)
        starts, roots = roots, []
        with suppress(ConvergenceError):
            for logarithm, mode in starts:
                roots.append(_root(exact, rough, tolerance / 2, logarithm, mode))
        if not roots:
            return
        del exact
        yield np.exp(np.array([logarithm for logarithm, _ in roots], complex))
        size = fourier.fast_size(1.1 * size)


def polished(
    orbit: Orbit, guesses: Complexes, count: int, tolerance: float
) -> tuple[Complexes, Floats]:
    """The multipliers near the first guesses, and how far a finer grid moved each.

    There are `count`, or as many as reach the tolerance.
    """
    upper = guesses[:count][guesses[:count].imag >= 0] + 0j
    # Each must stay nearer to its own guess than to another, or to the trivial multiplier.
    gaps = np.abs(upper[:, None] - np.append(guesses, 1))
    reach, best, errors = np.where(gaps > 0, gaps, np.inf).min(axis=1) / 3, upper[:0], np.zeros(0)
    with suppress(ConvergenceError):
        for coarse, fine in pairwise(_refined(orbit, upper, tolerance)):
            moved = np.abs(fine - coarse[: len(fine)]) + tolerance / 10
            is_near = np.abs(fine - upper[: len(fine)]) < reach[: len(fine)]
            if (kept := int(np.cumprod(is_near & (moved <= tolerance)).sum())) > len(best):
                best, errors = fine[:kept], moved[:kept]
            if kept == len(fine):
                break
    is_pair = upper[: len(best)].imag > 0
    values = np.where(is_pair, best, best.real).repeat(1 + is_pair)
    values[np.cumsum(1 + is_pair)[is_pair] - 1] = best[is_pair].conj()
    ranks = np.argsort(-np.abs(values), kind="stable")
    return values[ranks], errors.repeat(1 + is_pair)[ranks]
