"""Refines the grid of phases, and each population's own, until two solutions agree."""

import itertools
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from macroprc.errors import AccuracyWarning, BadRate, ConvergenceError
from macroprc.neurons.on_cycle import Grid, NoRoom
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.solve.cycle.newton import Solution, newton
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.cycle.preconditioner import Preconditioner
from macroprc.solve.cycle.resolution import most_phases, too_sharp
from macroprc.solve.cycle.tolerance import Tolerance

# Values of the densities, past which only a tolerance that was asked for is refined any further.
_SMOOTH_WORK, _KINKED_WORK = 4_000_000, 1_500_000
_DEAR_PHASES = 4096  # the same in phases
_ORDER = 14  # nodes to an element, on the first rung
_SECOND_RUNG = 1.6  # about its size over the first's

Result = TypeVar("Result")


def _first_size(orbit: Orbit, wanted: Tolerance) -> int:
    affordable = max(_DEAR_PHASES, orbit.size_for(wanted.least / 10))
    room = fourier.fast_size(most_phases(orbit.circuit) / 1.4)
    return max(min(orbit.size_for(wanted.value / 10), affordable, room), 32)


def _next_size(orbit: Orbit, tolerance: float, size: int, least: int = 0) -> int:
    # The error of a grid fills its highest harmonics, which then overstate what is needed.
    needed = min(orbit.size_for(tolerance / 100), fourier.fast_size(1.6 * size))
    wanted = max(fourier.fast_size(1.2 * size), min(needed, _DEAR_PHASES), least)
    most = most_phases(orbit.circuit)
    # If it can, it leaves room for one more.
    return min(wanted, most if 1.25 * size > most else int(most / 1.12)) // 16 * 16


def _smooth_ladder(
    orbit: Orbit, wanted: Tolerance, solved: bool, borrowed: Preconditioner | None
) -> Iterator[Solution]:
    """Ever finer solutions, each with a fifth more phases and four more nodes to an element.

    If the orbit is already `solved` to the tolerance, the first two are just that orbit, on a
    coarser grid and on its own.
    """
    given, tolerance = orbit, wanted.value
    size, grids = _first_size(orbit, wanted), list[Grid]()
    if solved:  # the cycle may have needed more phases than its spectrum shows
        size = max(size, fourier.fast_size(orbit.size / 1.45))
    for rung in itertools.count():
        trusted = solved and rung < 2
        guess, order = (given if trusted else orbit).resampled(size), min(_ORDER + 4 * rung, 26)
        accuracy = max(tolerance / 10 ** (rung + 1), 1e-15)
        grids = [own.with_order(order) for own in grids]
        grids = grids or guess.grids(max(wanted.quadrature / 10**rung, 1e-15), order)
        if not rung:  # it is of no use without room for a second
            guess.require_room(grids, _SECOND_RUNG)
        # The first rung is never returned, and its error is measured.
        harmless = wanted.residual * (1 if rung else 3)
        enough = tolerance if trusted else 0.0 if rung else 4 * harmless
        solution = newton(
            guess, grids, 3 * accuracy, enough=enough, harmless=harmless, borrowed=borrowed
        )
        yield solution
        orbit, borrowed = solution.orbit, solution.equations.preconditioner
        # Only the second rung keeps the edges, which reach far older ages than it needs.
        if rung or _moved(guess, orbit):
            grids = []
        if 1.1 * size > most_phases(orbit.circuit):
            return
        size = _next_size(orbit, tolerance, size, given.size if solved else 0)


def second_rung(
    guess: Orbit, wanted: Tolerance, borrowed: Preconditioner | None
) -> Solution | None:
    """The smooth ladder's second solution alone; None if the guess misled it about the grid."""
    tolerance = wanted.value
    size = _first_size(guess, wanted)
    first = guess.resampled(size).grids(max(wanted.quadrature, 1e-15), _ORDER)
    guess = guess.resampled(_next_size(guess, tolerance, size))
    grids = [own.with_order(_ORDER + 2) for own in first]
    solution = newton(guess, grids, tolerance / 30, harmless=wanted.residual, borrowed=borrowed)
    too_coarse = 1.2 * _first_size(solution.orbit, wanted) > guess.size
    return None if too_coarse or solution.last_step or _moved(guess, solution.orbit) else solution


def _moved(guess: Orbit, orbit: Orbit) -> bool:
    """Whether an orbit is too far from its guess for grids that were chosen for that."""
    return gap(guess.A, orbit.A) + abs(guess.omega / orbit.omega - 1) > 1e-2


def _kinked_ladder(orbit: Orbit, tolerance: float) -> Iterator[Solution]:
    """The same where convergence is slow and uneven, so that each has twice the phases."""
    most, accuracy, borrowed = most_phases(orbit.circuit), tolerance / 30, None
    size = max(min(fourier.size_for(orbit.A, 3e-3), fourier.fast_size(most / 5)), 32)
    while size <= most:
        guess = orbit.resampled(size)
        solution = newton(guess, guess.grids(accuracy, _ORDER), accuracy, borrowed=borrowed)
        yield solution
        orbit, borrowed = solution.orbit, solution.equations.preconditioner
        size, accuracy = 2 * size, accuracy / 4


def _ladder(
    orbit: Orbit, tolerance: Tolerance, solved: bool, borrowed: Preconditioner | None
) -> Iterator[Solution]:
    try:
        if orbit.circuit.smooth:
            yield from _smooth_ladder(orbit, tolerance, solved, borrowed)
        else:
            yield from _kinked_ladder(orbit, tolerance.value)
    except BadRate as bad:
        raise bad.refusal from None


def converge(
    orbit: Orbit,
    tolerance: Tolerance,
    derive: Callable[[Solution], Result],
    difference: Callable[[Result, Result], float],
    what: str,
    solved: bool = False,
    borrowed: Preconditioner | None = None,
    release: Callable[[Result], object] = lambda _: None,
) -> tuple[Result, float, int]:
    """Derive a result on ever finer grids. Returns the last, a bound on its error, and a count.

    The bound is its distance from the one before, whose error is far larger, plus an allowance
    for the iterations. A kink makes convergence slow and uneven, so then two distances count.
    `release` frees what a result needs no more once the next grid is due.
    """
    asked, best = tolerance, _Climb(tolerance, derive, difference)
    while True:
        climb, failure = _Climb(tolerance, derive, difference), None
        try:
            climb.up(_ladder(orbit, tolerance, solved, borrowed), release)
        except ConvergenceError as error:
            failure = error.with_traceback(None)  # which would hold the densities
        best = climb if climb.estimate <= best.estimate else best
        if not failure or best.estimate <= tolerance.least or not tolerance.may_loosen:
            break
        # Grids that have shown so large an error are not worth climbing again and again.
        tolerance = tolerance.loosened(at_once=np.isfinite(climb.estimate))
        orbit = orbit if solved else climb.finest or orbit
        if climb.last is not None:
            release(climb.last)
    estimate = best.estimate
    if failure and not isinstance(failure, NoRoom) and estimate > tolerance.least:
        raise failure
    if best.last is None or best.finest is None or not np.isfinite(estimate):
        raise too_sharp(orbit, str(failure or ""))
    if estimate > tolerance.least:
        raise ConvergenceError(
            f"the {what} reached a relative error of {estimate:.2e} with {best.finest.size} "
            f"phases, not {tolerance.least:g}; ask for less with `numerics: {{tolerance: ...}}`"
        )
    if estimate > asked.value:
        cause = (
            "no affordable grid does better" if orbit.circuit.smooth else "a hazard is not smooth"
        )
        message = f"{cause}, so the {what} is good to {estimate:.1e} only"
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return best.last, float(estimate), len(best.gaps) + 1


@dataclass
class _Climb(Generic[Result]):
    """The result on the finest grid so far, and the bound on its error."""

    tolerance: Tolerance
    derive: Callable[[Solution], Result]
    difference: Callable[[Result, Result], float]
    last: Result | None = None
    finest: Orbit | None = None
    estimate: float = np.inf
    gaps: list[float] = field(default_factory=list)

    def up(self, ladder: Iterator[Solution], release: Callable[[Result], object]) -> None:
        """Until the tolerance is met, or finer grids would not help or would cost too much."""
        gaps, tolerance = self.gaps, self.tolerance
        for solution in ladder:
            result, is_smooth = self.derive(solution), solution.orbit.circuit.smooth
            if self.last is not None:
                gaps.append(self.difference(self.last, result) + solution.last_step)
                if is_smooth:
                    self.estimate = gaps[-1] + tolerance.value / 3
                elif len(gaps) > 1:
                    self.estimate = 2 * gaps[-1] + gaps[-2] / 2 + tolerance.value / 3
            self.last, self.finest = result, solution.orbit
            size, work = solution.orbit.size, solution.equations.values
            stalled = len(gaps) > 2 and min(gaps[-2:]) > gaps[-3] / 2 and gaps[-1] < 1e-6
            if is_smooth:
                is_dear = work > _SMOOTH_WORK or size >= _DEAR_PHASES
            else:
                is_dear = work > _KINKED_WORK / 4 or size >= 1024
                stalled |= len(gaps) > 1 and work > _KINKED_WORK
            if stalled or self.estimate <= (tolerance.least if is_dear else tolerance.value):
                return
            solution.equations.release()
            release(result)


def gap(coarse: Floats, fine: Floats, in_the_mean: bool = False, floor: float = 1e-6) -> float:
    """The largest difference of two sets of curves, each relative to its own largest value.

    A curve under `floor` of the largest counts as that large, since it may be exactly 0.
    """
    peak = np.abs(fine).max(axis=-1, keepdims=True)
    peak = np.maximum(peak, floor * peak.max() + 1e-300)
    if coarse.shape != fine.shape:
        coarse = fourier.resample(coarse, fine.shape[-1])
    errors = np.abs(coarse - fine) / peak
    return float(errors.mean(axis=-1).max() if in_the_mean else errors.max())


def refine_cycle(orbit: Orbit, tolerance: Tolerance) -> tuple[Orbit, float]:
    """The cycle to the tolerance, with phase 0 at its peak, and the bound on its error."""

    def difference(coarse: Orbit, fine: Orbit) -> float:
        gaps = gap(coarse.A, fine.A), gap(coarse.I_s, fine.I_s), gap(coarse.s, fine.s)
        return max(*gaps, abs(coarse.omega / fine.omega - 1))

    orbit, estimate, _ = converge(
        orbit, tolerance, lambda s: s.orbit.without_aliases().aligned(), difference, "cycle"
    )
    orbit.circuit.require_inputs(orbit.h)
    return orbit, estimate
