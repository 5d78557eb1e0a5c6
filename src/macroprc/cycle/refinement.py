"""Chooses the resolution in phase and age, and refines it until two solutions agree."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from macroprc import fourier
from macroprc.ages import BadRate, Panels
from macroprc.arrays import Floats
from macroprc.circuit import Circuit
from macroprc.cycle.newton import Pin, Solution, newton
from macroprc.cycle.orbit import Orbit
from macroprc.cycle.renewal import panels_for
from macroprc.errors import AccuracyWarning, ConvergenceError, NetworkError
from macroprc.network.model import Network

DEFAULT_TOLERANCE = 1e-8
ROUGH = 1e-4  # enough to judge stability, and to tell rhythms apart
_KINKED_LIMIT = 0.05  # a hazard with a kink gets what can be reached, if it is better than this
_KINKED_WORK = 1_500_000  # ages times phases, past which such a hazard is refined no further

Result = TypeVar("Result")


@dataclass(frozen=True)
class Tolerance:
    """The relative error asked for, and whether less will do for a hazard with a kink."""

    value: float
    strict: bool

    @classmethod
    def of(cls, network: Network, circuit: Circuit, given: float | None) -> "Tolerance":
        """From an argument, or else from the network's file, or else the default."""
        if given is None and network.numerics is not None:
            given = network.numerics.tolerance
        if given is None:
            return cls(DEFAULT_TOLERANCE, circuit.smooth)
        if not isinstance(given, int | float) or not 0 < given < 1:
            raise NetworkError(f"tolerance must be a number between 0 and 1, not {given!r}")
        if given < 1e-13:
            raise ConvergenceError(f"a tolerance of {given:g} is lost in rounding; ask for 1e-12")
        return cls(given, True)


def most_phases(circuit: Circuit) -> int:
    """The resolution at which the dense factors of all populations take about half a GB."""
    return int(min(4096, np.sqrt(3.5e7 / circuit.size)))


def all_panels(orbit: Orbit, accuracy: float, order: int) -> list[Panels]:
    """The panels of each population."""
    return [panels_for(orbit, a, accuracy, order) for a in range(orbit.circuit.size)]


def resolve(
    guess: Orbit,
    accuracy: float,
    pin: Pin | None = None,
    growth: float = 0.0,
    most: int | None = None,
) -> Solution:
    """Solve, with as many phases as the solution's own spectrum asks for."""
    circuit = guess.circuit
    most = min(most or most_phases(circuit), most_phases(circuit))
    spectral = 10 * accuracy if circuit.smooth else max(accuracy, 1e-3)
    while guess.size <= most:
        solution = newton(guess, all_panels(guess, accuracy / 100, 12), accuracy, pin, growth)
        size = fourier.size_for(solution.orbit.A, spectral)
        if solution.orbit.distance(guess) < 0.2 and size <= guess.size:
            return solution
        if size <= guess.size:  # the panels were chosen for another orbit
            return newton(
                solution.orbit,
                all_panels(solution.orbit, accuracy / 100, 12),
                accuracy,
                pin,
                solution.growth,
            )
        guess, growth = solution.orbit.resampled(size), solution.growth
    raise too_sharp(guess)


def too_sharp(orbit: Orbit) -> ConvergenceError:
    """The error for a rhythm that needs more phases than there is room for."""
    return ConvergenceError(
        f"the rhythm of about {orbit.period:.4g} ms is too sharp to resolve with "
        f"{most_phases(orbit.circuit)} phases: its activity peaks above {orbit.A.max():.3g} kHz; "
        "a looser `numerics: {tolerance: ...}` may do"
    )


def ladder(orbit: Orbit, tolerance: float, solved: bool) -> Iterator[Solution]:
    """Ever finer solutions, each with more phases, and more and older ages, than the last.

    If the orbit is already `solved` to the tolerance, the first two are just that orbit, on a
    coarser grid and on its own.
    """
    least = orbit.size if solved else 0
    given = orbit
    smooth, most = orbit.circuit.smooth, most_phases(orbit.circuit)
    accuracy, order = tolerance / 30, 14
    size = fourier.size_for(orbit.A, tolerance / 10 if smooth else 3e-3)
    size = max(min(size, fourier.fast_size(most / (2 if smooth else 5))), 32)
    rung, moved = 0, 0.0
    panels: list[Panels] = []
    while size <= most:
        trusted = solved and smooth and rung < 2
        guess = (given if trusted else orbit).resampled(size)
        try:
            # The second rung keeps the first's panels, with more nodes. Their range is ample.
            if smooth and rung == 1 and moved < 1e-2:
                panels = [replace(own, order=order) for own in panels]
            else:
                panels = all_panels(guess, accuracy, order)
            # The first rung is never returned, and its error is measured.
            solution = newton(
                guess,
                panels,
                accuracy if rung else 10 * accuracy,
                enough=tolerance if trusted else 0.0,
            )
        except BadRate as bad:
            raise orbit.circuit.refusal(bad.hazard, bad.h, bad.x) from None
        orbit, rung = solution.orbit, rung + 1
        moved = gap(guess.A, orbit.A) + abs(guess.omega / orbit.omega - 1)
        yield solution
        if smooth:
            size = max(
                fourier.fast_size(1.2 * size), fourier.size_for(orbit.A, tolerance / 100), least
            )
            size = min(size, most) // 16 * 16 if 1.2 * orbit.size <= most else size
            accuracy, order = max(accuracy / 10, 1e-15), min(order + 4, 26)
        else:
            size, accuracy = 2 * size, accuracy / 4


def converge(
    orbit: Orbit,
    tolerance: Tolerance,
    derive: Callable[[Solution], Result],
    difference: Callable[[Result, Result], float],
    what: str,
    solved: bool = False,
) -> tuple[Result, float]:
    """Derive a result on ever finer grids. Returns the last, and a bound on its error.

    The bound is its distance from the one before, whose error is far larger, plus an allowance
    for the iterations. A kink makes convergence slow and uneven, so then two distances count.
    """
    last: Result | None = None
    gaps: list[float] = []
    estimate = np.inf
    for solution in ladder(orbit, tolerance.value, solved):
        result, orbit = derive(solution), solution.orbit
        if last is not None:
            gaps.append(difference(last, result) + solution.last_step)
            if orbit.circuit.smooth:
                estimate = gaps[-1] + tolerance.value / 3
            elif len(gaps) > 1:
                estimate = 2 * gaps[-1] + gaps[-2] / 2 + tolerance.value / 3
        last = result
        work = sum(part.S.size for part in solution.equations.parts)
        enough = not tolerance.strict and (work > _KINKED_WORK / 4 or orbit.size >= 1024)
        stalled = len(gaps) > 2 and min(gaps[-2:]) > gaps[-3] / 2 and gaps[-1] < 1e-6
        stalled |= not orbit.circuit.smooth and len(gaps) > 1 and work > _KINKED_WORK
        if estimate <= tolerance.value or stalled or (enough and estimate < _KINKED_LIMIT):
            break
    if last is None or not np.isfinite(estimate):
        raise too_sharp(orbit)
    if estimate > (tolerance.value if tolerance.strict else _KINKED_LIMIT):
        raise ConvergenceError(
            f"the {what} reached a relative error of {estimate:.1e} with {orbit.size} phases, not "
            f"{tolerance.value:g}; ask for less with `numerics: {{tolerance: ...}}`"
        )
    if estimate > tolerance.value:
        message = f"a hazard is not smooth, so the {what} is good to {estimate:.1e} only"
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return last, float(estimate)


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
        return max(
            gap(coarse.A, fine.A), gap(coarse.I_s, fine.I_s), abs(coarse.omega / fine.omega - 1)
        )

    orbit, estimate = converge(orbit, tolerance, lambda s: s.orbit.aligned(), difference, "cycle")
    orbit.circuit.require_inputs(orbit.h)
    return orbit, estimate
