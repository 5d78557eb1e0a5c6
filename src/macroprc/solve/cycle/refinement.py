"""The accuracy that is asked of a cycle, and ever finer grids until two solutions agree to it."""

import itertools
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from macroprc.arguments import numbers
from macroprc.errors import AccuracyWarning, BadRate, ConvergenceError, NetworkError
from macroprc.network.circuit import Circuit
from macroprc.network.file import Network
from macroprc.neurons.on_cycle import Grid, NoRoom
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.numerics.refinement import Refined, refine
from macroprc.solve.cycle.equations import Preconditioner, is_joint
from macroprc.solve.cycle.newton import Solution, newton
from macroprc.solve.cycle.orbit import LEAST_PHASES, Orbit
from macroprc.solve.cycle.resolution import most_phases, too_sharp
from macroprc.solve.cycle.sampled import SAMPLED_TOLERANCE

DEFAULT_TOLERANCE = 1e-8
# The default goes on from this accuracy only where that is cheap. A result that cannot reach it is
# returned with a warning, if it is still better than a sampled one would be.
ENOUGH, _LOOSEST = 1e-4, 0.05
# The first grid for the full default may take so many bytes, or for a diffusion so many phases.
_CHEAP_BYTES, _CHEAP_JOINT_PHASES = 80e6, 384
_COSTLY = "the default tolerance would cost too much"
_TIGHTEST = 1e-13  # rounding errors in sums over thousands of ages are about as large
# A grid is expensive past so many values of the densities, or so many phases. From there on only a
# tolerance that was asked for is pursued, and the default is not.
_SMOOTH_WORK, _SMOOTH_PHASES = 4_000_000, 4096
_KINKED_WORK, _KINKED_PHASES = 375_000, 1024  # less, since each level gains little at a kink
# Each refinement level must be so much finer that the gap to the last is that one's error.
_LEAST_GROWTH, _MOST_GROWTH = 1.2, 1.6  # of the phases
_ORDER, _MORE_ORDER, _MOST_ORDER = 14, 4, 26  # nodes to an element: at first, added, at most
_SECOND_LEVEL = 1.6  # about its memory over the first's
_MOVED = 1e-2  # a change of the orbit after which its grids are chosen anew
_STALLED = 1e-6  # a gap that is taken for rounding if two more levels do not halve it
_NEARLY = 0.2  # a gap at a kink from which the default is pursued for as long as memory lasts
_PRECISION = 1e-15  # the most that a grid or Newton's method is asked for

Result = TypeVar("Result")


@dataclass(frozen=True)
class Tolerance:
    """The relative error asked for, and whether less will do: it does for the default."""

    value: float
    attraction: float = 1e-3  # the part of its slowest disturbance that the cycle loses per period
    is_default: bool = False

    @classmethod
    def of(cls, network: Network, circuit: Circuit, given: float | None) -> "Tolerance":
        """From an argument, or else from the network's file, or else the default."""
        if given is None and network.numerics is not None:
            given = network.numerics.tolerance
        if given is None and circuit.sampled:
            return cls(SAMPLED_TOLERANCE, is_default=True)
        if given is None:
            return cls(DEFAULT_TOLERANCE, is_default=True)
        if not 0 < (given := numbers.number("tolerance", given)) < 1:
            raise NetworkError(f"tolerance must be a number between 0 and 1, not {given!r}")
        if given < _TIGHTEST:
            raise ConvergenceError(f"a tolerance of {given:g} is lost in rounding; ask for 1e-12")
        return cls(given)

    def at_multiplier(self, modulus: float) -> "Tolerance":
        """For a cycle with this leading Floquet multiplier."""
        return replace(self, attraction=1 - modulus)

    @property
    def least(self) -> float:
        """The largest error that a result may have."""
        return _LOOSEST if self.is_default else self.value

    @property
    def enough(self) -> float:
        """The error at which an expensive grid is not refined."""
        return max(self.value, ENOUGH) if self.is_default else self.value

    @property
    def may_loosen(self) -> bool:
        """Whether coarser grids are tried, if those for this value cost too much."""
        return self.is_default and self.value < ENOUGH

    def loosened(self) -> "Tolerance":
        """What is tried then."""
        return replace(self, value=ENOUGH)

    @property
    def quadrature(self) -> float:
        """What the sums over age may miss on the first grid. A slow mode magnifies that too."""
        return self.value * min(3 * self.attraction, 0.1)

    @property
    def residual(self) -> float:
        """What may be left of an equation: the slowest mode magnifies it in the solution."""
        return self.value * min(self.attraction / 30, 1e-3)


def _first_size(orbit: Orbit, wanted: Tolerance) -> int:
    affordable = max(_SMOOTH_PHASES, orbit.size_for(wanted.enough / 10))
    room = fourier.fast_size(most_phases(orbit.circuit) / 1.4)  # which leaves some for a second
    return max(min(orbit.size_for(wanted.value / 10), affordable, room), LEAST_PHASES)


def _next_size(orbit: Orbit, tolerance: float, size: int, least: int = 0) -> int:
    # The error of a grid fills its highest harmonics, which then overstate what is needed.
    needed = min(orbit.size_for(tolerance / 100), fourier.fast_size(_MOST_GROWTH * size))
    wanted = max(fourier.fast_size(_LEAST_GROWTH * size), min(needed, _SMOOTH_PHASES), least)
    most = most_phases(orbit.circuit)
    # If it can, it leaves room for one more.
    return min(wanted, most if 1.25 * size > most else int(most / 1.12)) // 16 * 16


def _smooth_solutions(
    orbit: Orbit, wanted: Tolerance, solved: bool, borrowed: Preconditioner | None
) -> Iterator[Solution]:
    """On ever finer grids, each with more phases and more nodes to an element.

    If the orbit is already `solved` to the tolerance, the first two are just that orbit, on a
    coarser grid and on its own.
    """
    given, tolerance = orbit, wanted.value
    size, grids = _first_size(orbit, wanted), list[Grid]()
    if solved:  # the cycle may have needed more phases than its spectrum shows
        size = max(size, fourier.fast_size(orbit.size / 1.45))
    is_optional = wanted.may_loosen and not solved
    if is_optional and is_joint(orbit.circuit) and size > _CHEAP_JOINT_PHASES:
        raise NoRoom(_COSTLY)
    for level in itertools.count():
        trusted = solved and level < 2
        guess = (given if trusted else orbit).resampled(size)
        order = min(_ORDER + _MORE_ORDER * level, _MOST_ORDER)
        accuracy = max(tolerance / 10 ** (level + 1), _PRECISION)
        grids = [own.with_order(order) for own in grids]
        grids = grids or guess.grids(max(wanted.quadrature / 10**level, _PRECISION), order)
        if not level:  # it is of no use without room for a second
            guess.require_room(grids, _SECOND_LEVEL)
            if is_optional and sum(own.bytes_at(size) for own in grids) > _CHEAP_BYTES:
                raise NoRoom(_COSTLY)
        # The first level is never returned, and its error is measured.
        harmless = wanted.residual * (1 if level else 3)
        enough = tolerance if trusted else 0.0 if level else 4 * harmless
        solution = newton(
            guess, grids, 3 * accuracy, enough=enough, harmless=harmless, borrowed=borrowed
        )
        yield solution
        orbit, borrowed = solution.orbit, solution.equations.preconditioner
        # Only the second level keeps the elements, which reach far older ages than it needs.
        if level or _moved(guess, orbit):
            grids = []
        size = _next_size(orbit, tolerance, size, given.size if solved else 0)
        # Two levels with the same phases would agree, however wrong both are.
        if size <= orbit.size or 1.1 * orbit.size > most_phases(orbit.circuit):
            return


def second_level(
    guess: Orbit, wanted: Tolerance, borrowed: Preconditioner | None
) -> Solution | None:
    """The second of those solutions alone; None if the guess misled it about the grid."""
    tolerance = wanted.value
    size = _first_size(guess, wanted)
    first = guess.resampled(size).grids(max(wanted.quadrature, _PRECISION), _ORDER)
    guess = guess.resampled(_next_size(guess, tolerance, size))
    grids = [own.with_order(_ORDER + _MORE_ORDER // 2) for own in first]
    solution = newton(guess, grids, tolerance / 30, harmless=wanted.residual, borrowed=borrowed)
    too_coarse = _LEAST_GROWTH * _first_size(solution.orbit, wanted) > guess.size
    return None if too_coarse or solution.last_step or _moved(guess, solution.orbit) else solution


def _moved(guess: Orbit, orbit: Orbit) -> bool:
    return gap(guess.A, orbit.A) + abs(guess.omega / orbit.omega - 1) > _MOVED


def _kinked_solutions(orbit: Orbit, tolerance: float) -> Iterator[Solution]:
    """The same where convergence is slow and uneven, so that each has twice the phases."""
    most, accuracy, borrowed = most_phases(orbit.circuit), tolerance / 30, None
    size = max(min(fourier.size_for(orbit.A, 3e-3), fourier.fast_size(most / 5)), LEAST_PHASES)
    while size <= most:
        guess = orbit.resampled(size)
        solution = newton(guess, guess.grids(accuracy, _ORDER), accuracy, borrowed=borrowed)
        yield solution
        orbit, borrowed = solution.orbit, solution.equations.preconditioner
        size, accuracy = 2 * size, accuracy / 4


class _Level(NamedTuple, Generic[Result]):
    """A result on one grid, and the gaps between all the levels up to it."""

    result: Result
    orbit: Orbit
    gaps: tuple[float, ...]
    is_expensive: bool

    def error(self, tolerance: Tolerance) -> float:
        """The last gap, plus an allowance for the iterations. At a kink the last two count."""
        gaps = (np.inf, np.inf, *self.gaps)
        of_grids = gaps[-1] if self.orbit.circuit.smooth else 2 * gaps[-1] + gaps[-2] / 2
        return of_grids + tolerance.value / 3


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

    The bound is its `difference` from the one before, whose error is far larger. `release` frees
    what a result needs no more once the next grid is due. If the grids for the default tolerance
    fail or cost too much, those for what is enough are tried.
    """
    if orbit.held:
        raise too_sharp(orbit, "the rhythm is too sharp for its densities to be solved")
    is_smooth = orbit.circuit.smooth
    most_work, most_size = (
        (_SMOOTH_WORK, _SMOOTH_PHASES) if is_smooth else (_KINKED_WORK, _KINKED_PHASES)
    )
    failure: ConvergenceError | None = None

    def levels(solutions: Iterator[Solution]) -> Iterator[_Level[Result]]:
        """Until one fails, or finer grids would not help or would cost too much."""
        nonlocal failure
        last, gaps, failure = None, tuple[float, ...](), None
        try:
            for solution in solutions:
                result, work = derive(solution), solution.equations.values
                if last is not None:
                    gaps += (difference(last, result) + solution.last_step,)
                last, is_expensive = result, work > most_work or solution.orbit.size >= most_size
                yield _Level(result, solution.orbit, gaps, is_expensive)
                has_stalled = (
                    len(gaps) > 2 and min(gaps[-2:]) > gaps[-3] / 2 and gaps[-1] < _STALLED
                )
                is_costly = not is_smooth and len(gaps) > 1 and work > 4 * most_work
                # A level or two more cost far less than a simulation in their place.
                if has_stalled or (is_costly and not (tolerance.is_default and gaps[-1] < _NEARLY)):
                    return
                solution.equations.release()
                release(result)
        except (ConvergenceError, BadRate) as error:
            cause = error.refusal if isinstance(error, BadRate) else error
            if not isinstance(cause, ConvergenceError):
                raise cause from None
            failure = cause.with_traceback(None)  # which would hold the densities

    def refined(start: Orbit, wanted: Tolerance) -> Refined[_Level[Result]]:
        once_expensive = wanted.enough if is_smooth else wanted.least
        smooth = _smooth_solutions(start, wanted, solved, borrowed)
        return refine(
            levels(smooth if is_smooth else _kinked_solutions(start, wanted.value)),
            lambda level: level.error(wanted),
            lambda level: once_expensive if level.is_expensive else wanted.value,
            compared=1,
        )

    best = latest = refined(orbit, tolerance)
    if failure and best.error > tolerance.enough and tolerance.may_loosen:
        tolerance = tolerance.loosened()
        if latest.answers:
            orbit = orbit if solved else latest.finest.orbit
            release(latest.finest.result)
        latest = refined(orbit, tolerance)
        best = latest if latest.error <= best.error else best
    error = float(best.error)
    if failure and not isinstance(failure, NoRoom) and error > tolerance.least:
        raise failure
    if not np.isfinite(error):
        raise too_sharp(orbit, str(failure or ""))
    if error > tolerance.least:
        raise ConvergenceError(
            f"the {what} reached a relative error of {error:.2e} with {best.finest.orbit.size} "
            f"phases, not {tolerance.least:g}; ask for less with `numerics: {{tolerance: ...}}`"
        )
    if error > tolerance.enough:
        cause = "no affordable grid does better" if is_smooth else "a rate is not smooth"
        message = f"{cause}, so the {what} is good to {error:.1e} only"
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return best.finest.result, error, len(best.finest.gaps) + 1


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


def orbit_gap(coarse: Orbit, fine: Orbit) -> float:
    """That of the activities or of the frequencies, whichever is more."""
    return max(gap(coarse.A, fine.A), abs(coarse.omega / fine.omega - 1))


def refine_cycle(orbit: Orbit, tolerance: Tolerance) -> tuple[Orbit, float]:
    """The cycle to the tolerance, with phase 0 at its peak, and the bound on its error."""

    def difference(coarse: Orbit, fine: Orbit) -> float:
        return max(orbit_gap(coarse, fine), gap(coarse.I_s, fine.I_s), gap(coarse.s, fine.s))

    orbit, estimate, _ = converge(
        orbit, tolerance, lambda s: s.orbit.without_aliases().aligned(), difference, "cycle"
    )
    orbit.circuit.require_inputs(orbit.h)
    return orbit, estimate
