"""A Floquet multiplier from the cycle's own linear equations, given a good guess.

A small change of the activity is a(t) e^(σt), with a periodic, if the spikes that it causes are
that change again. Newton's method finds a and σ, and the multiplier is e^(σT). It has no step in
time, so it also serves where the steps would be too many, or where neurons fire within any step.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import cast

import numpy as np

from macroprc.errors import ConvergenceError
from macroprc.neurons.on_cycle import GrowingResponse
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Complexes, Floats, by_parts
from macroprc.numerics.krylov import Operator, gmres
from macroprc.numerics.newton import Limits, Step, newton
from macroprc.solve.cycle.orbit import ROUGH_ORDER, Orbit

_MOST_ITERATIONS = 120  # of GMRES
_LIMITS = Limits(steps=8, patience=8, tries=1)  # the guess is good, so no step is cut back
_LONGEST = 0.2  # a step in σT that would lead to another multiplier
_SETTLED = 1e-3  # a change of the mode that is too small to move its multiplier
_LEVELS = (1e-2, 14), (5e-4, 16), (2e-5, 18)  # each grid's part of the tolerance, and its order
_NUDGE = 1e-5  # of σT, for the derivative in it


class _Linearised:
    """The equations on one grid. A mode is [row, phase], over the peak of each row's population."""

    def __init__(self, orbit: Orbit, accuracy: float, order: int) -> None:
        self.orbit = orbit
        self.parts = cast(list[GrowingResponse], orbit.responses(orbit.grids(accuracy, order)))
        self.owner = np.arange(len(orbit.A)).repeat([part.growing_rows for part in self.parts])
        self._firsts = np.searchsorted(self.owner, np.arange(len(orbit.A)))
        self._rates = 1j * orbit.omega * np.fft.fftfreq(orbit.size, 1 / orbit.size)

    def excess(self, logarithm: complex) -> Operator:
        """The spikes less the activity, for the multiplier with this logarithm."""
        orbit, exponent = self.orbit, logarithm / self.orbit.period
        coupling, scale = orbit.circuit.coupling(self._rates + exponent), orbit.peak[self.owner]

        def apply(mode: Complexes) -> Complexes:
            rows = mode.reshape(-1, orbit.size) * scale
            dh = np.fft.ifft(np.einsum("nab,bn->an", coupling, np.fft.fft(rows[self._firsts])))
            spikes = [
                self.parts[a].vary_growing(rows[self.owner == a], dh[own], exponent)
                for a, own in enumerate(orbit.circuit.inputs_of)
            ]
            return (np.concatenate(spikes) / scale).ravel() - mode

        return apply

    def mode_near(self, logarithm: complex) -> Complexes:
        """By a step of inverse iteration, from a change that is as smooth as the cycle."""
        orbit, rng = self.orbit, np.random.default_rng(0)
        weights = fourier.resample(rng.standard_normal((len(self.owner), 16)), orbit.size)
        change = weights * (orbit.A / orbit.peak)[self.owner]
        return _solved(self.excess(logarithm), change.ravel() + 0j, 1e-4).reshape(change.shape)

    def correction(
        self, logarithm: complex, mode: Complexes, residual: Complexes
    ) -> tuple[complex, Complexes]:
        """Newton's step in the logarithm and in a mode of unit length, which may be a finer one."""
        size, excess = self.orbit.size, self.excess(logarithm)
        own, smooth = _resampled(mode, size).ravel(), _resampled(residual, size)
        at_own = excess(own)
        slope = (self.excess(logarithm + _NUDGE)(own) - at_own) / _NUDGE
        # The mode's own direction is free, so that part of the unknown holds the step instead.
        length, dual = np.linalg.norm(slope), own / np.vdot(own, own)
        column = slope / length - at_own
        found = _solved(lambda x: excess(x) + column * np.vdot(dual, x), -smooth.ravel(), 1e-3)
        along = np.vdot(dual, found)
        # Higher harmonics hardly outlast an interval, so their excess is minus themselves.
        change = (found - along * own).reshape(smooth.shape) - smooth
        return complex(along / length), _resampled(change, mode.shape[1]) + residual


_Mode = tuple[complex, Complexes]  # the logarithm of a multiplier, and its change of the activity


def _root(exact: _Linearised, rough: _Linearised, tolerance: float, guess: _Mode) -> _Mode:
    """By Newton's method, with the slopes of the rough grid."""

    def step_at(here: _Mode) -> Step[_Mode]:
        logarithm, mode = here[0], here[1] / np.linalg.norm(here[1])
        residual = exact.excess(logarithm)(mode.ravel()).reshape(mode.shape)
        step, change = rough.correction(logarithm, mode, residual)
        ahead = logarithm + step, mode + change
        error = abs(step * np.exp(ahead[0])) if np.linalg.norm(change) < _SETTLED else np.inf
        return Step(lambda _: ahead, abs(step), error, lambda _: abs(step) <= _LONGEST)

    start = guess[0], _resampled(guess[1], exact.orbit.size)
    if not (root := newton(start, step_at, _LIMITS, accuracy=tolerance)).converged:
        raise ConvergenceError("a Floquet multiplier of the cycle's equations did not converge")
    return root.point


def _resampled(rows: Complexes, size: int) -> Complexes:
    return by_parts(partial(fourier.resample, size=size), rows)


def _solved(operator: Operator, target: Complexes, accuracy: float) -> Complexes:
    allowed = accuracy * float(np.linalg.norm(target))
    found, reached = gmres(operator, target, allowed, _MOST_ITERATIONS)
    if not reached:
        raise ConvergenceError("the equations of a Floquet multiplier could not be solved")
    return found


def _refined(orbit: Orbit, guesses: Complexes, tolerance: float) -> Iterator[Complexes]:
    """On ever finer grids, the multipliers near as many of the first guesses as lead to one."""
    rough = _Linearised(orbit.coarsened(30 * tolerance), tolerance, ROUGH_ORDER)
    starts: Iterable[_Mode] = ((each, rough.mode_near(each)) for each in np.log(guesses))
    size = orbit.coarsened(tolerance / 30).size
    for part, order in _LEVELS:
        exact = _Linearised(orbit.resampled(size), part * tolerance, order)
        roots = []
        with suppress(ConvergenceError):
            for start in starts:
                roots.append(_root(exact, rough, tolerance / 2, start))
        if not roots:
            return
        del exact
        yield np.exp(np.array([logarithm for logarithm, _ in roots], complex))
        starts, size = roots, fourier.fast_size(1.1 * size)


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
