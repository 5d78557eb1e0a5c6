"""Solves for a cycle on a grid that suits it, with no estimate of the error."""

import numpy as np

from macroprc.errors import ConvergenceError
from macroprc.network.circuit import Circuit
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.solve.cycle.equations import Pin, is_joint, most_dense
from macroprc.solve.cycle.newton import Solution, newton
from macroprc.solve.cycle.orbit import SHAPE, Orbit

ROUGH = 1e-4  # enough to judge stability, and to tell rhythms apart
_MOST_PHASES, _MOST_UNKNOWNS = 20_480, 65_536  # GMRES keeps up to 300 vectors of those
_SAME_GRIDS = 0.2  # the distance of a solution from its guess, within which one's grids suit both
_NEARLY_REPEATS = 0.02  # harmonics so small beside the top may be the error of a rough solution


def most_phases(circuit: Circuit) -> int:
    """The most that are tried. The memory of the densities may allow fewer."""
    if is_joint(circuit):
        return most_dense(circuit)
    return min(_MOST_PHASES, _MOST_UNKNOWNS // len(circuit.sender)) // 16 * 16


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
    spectral = 10 * accuracy if circuit.smooth else max(accuracy, SHAPE)
    while guess.size <= most:
        solution = newton(guess, guess.grids(accuracy / 100), accuracy, pin, growth)
        orbit, growth = solution.orbit, solution.growth
        if (size := orbit.size_for(spectral)) <= guess.size:
            if orbit.distance(guess) < _SAME_GRIDS:
                return solution
            return newton(orbit, orbit.grids(accuracy / 100), accuracy, pin, growth)
        guess = orbit.resampled(size)
    raise too_sharp(guess)


def without_repeats(solution: Solution) -> Solution:
    """A rough solution over its least period.

    Several cycles in a row differ by the error of the grid, unless that has the same symmetry.
    """
    short = solution.orbit.with_least_period(noise=_NEARLY_REPEATS)
    if short is solution.orbit:
        return solution
    repeats = round(short.omega / solution.orbit.omega)
    size = repeats * fourier.size_for(short.A, 1e-6 if short.circuit.smooth else SHAPE)
    if size > most_phases(short.circuit):
        raise too_sharp(solution.orbit)
    guess = solution.orbit.resampled(size)
    solution = newton(guess, guess.grids(1e-9), 1e-8)
    short = solution.orbit.with_least_period()
    return solution if short is solution.orbit else resolve(short, ROUGH)


def too_sharp(orbit: Orbit, cause: str = "") -> ConvergenceError:
    """The error for a rhythm that needs more phases than are allowed, or has another cause."""
    what = cause or f"the rhythm is too sharp to resolve with {most_phases(orbit.circuit)} phases"
    advice = "a looser `numerics: {tolerance: ...}` may do"
    told = f"{what}; its period is about {orbit.period:.4g} ms, and {advice}"
    return in_volleys(orbit.circuit, orbit.A, orbit.period / orbit.size, told)


def in_volleys(circuit: Circuit, A: Floats, dt: float, cause: object) -> ConvergenceError:
    """An error that also says what the sharpest of these activities is like."""
    a = int(np.argmax(A[: circuit.size].max(axis=1)))
    is_high = A[a] > A[a].max() / 2
    volleys = max(int((is_high & ~np.roll(is_high, 1)).sum()), 1)
    return ConvergenceError(
        f"{cause}. Population {circuit.names[a]!r} fires at {1e3 * A[a].mean():.3g} Hz on average, "
        f"in volleys of about {dt * is_high.sum() / volleys:.2g} ms that peak at {A[a].max():.2g} "
        "kHz. A spiking network fires in such volleys too, and simulate_network shows them"
    )
