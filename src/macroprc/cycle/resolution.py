"""Solves for a cycle on a grid that suits it, with no estimate of the error."""

import numpy as np

from macroprc.cycle.equations import Pin
from macroprc.cycle.newton import Solution, newton
from macroprc.cycle.orbit import Orbit
from macroprc.errors import ConvergenceError
from macroprc.model.circuit import Circuit
from macroprc.numerics import fourier

ROUGH = 1e-4  # enough to judge stability, and to tell rhythms apart


def most_phases(circuit: Circuit) -> int:
    """The resolution at which the dense factors of all populations take about half a GB."""
    return int(min(4096, np.sqrt(5e7 / circuit.size)))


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
        solution = newton(guess, guess.grids(accuracy / 100, 12), accuracy, pin, growth)
        size = fourier.size_for(solution.orbit.A, spectral)
        if solution.orbit.distance(guess) < 0.2 and size <= guess.size:
            return solution
        if size <= guess.size:  # the grids were chosen for another orbit
            return newton(
                solution.orbit,
                solution.orbit.grids(accuracy / 100, 12),
                accuracy,
                pin,
                solution.growth,
            )
        guess, growth = solution.orbit.resampled(size), solution.growth
    raise too_sharp(guess)


def without_repeats(solution: Solution) -> Solution:
    """A rough solution over its least period.

    Several cycles in a row differ by the error of the grid, unless that has the same symmetry.
    """
    short = solution.orbit.with_least_period(noise=0.02)
    if short is solution.orbit:
        return solution
    repeats = round(short.omega / solution.orbit.omega)
    size = repeats * fourier.size_for(short.A, 1e-6 if short.circuit.smooth else 1e-3)
    if size > most_phases(short.circuit):
        raise too_sharp(solution.orbit)
    guess = solution.orbit.resampled(size)
    solution = newton(guess, guess.grids(1e-9, 12), 1e-8)
    short = solution.orbit.with_least_period()
    return solution if short is solution.orbit else resolve(short, ROUGH)


def too_sharp(orbit: Orbit, cause: Exception | None = None) -> ConvergenceError:
    """The error for a rhythm that needs more phases than there is room for, and what it is like."""
    a = int(np.argmax(orbit.peak[:, 0] / (np.abs(orbit.A).mean(axis=1) + 1e-100)))
    spikes = orbit.A[a].mean() * orbit.period
    why = f"it is too sharp to resolve with {most_phases(orbit.circuit)} phases"
    return ConvergenceError(
        f"the network has a rhythm of about {orbit.period:.4g} ms, but {cause or why}. Each neuron "
        f"of {orbit.circuit.names[a]!r} fires {spikes:.2g} times a cycle, in volleys that together "
        f"last about {spikes / orbit.peak[a, 0]:.1g} ms. A spiking network fires in such volleys "
        "too, nearly without noise, and simulate_network shows them"
    )
