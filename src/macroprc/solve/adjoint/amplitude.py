"""The amplitude response: how a stimulus that is locked to the phase changes a rhythm's size.

It is the gradient of the size's logarithm, from the same transposed Jacobian as the PRC.
"""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from macroprc.arguments import limits, numbers
from macroprc.errors import AccuracyWarning, ConvergenceError, NetworkError
from macroprc.execution.blas import serial_algebra
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.results.datasets import Variable, labels, make_result, phase_axis
from macroprc.solve.adjoint.gradient import Gradient, Guess, aligned_equations, slacks
from macroprc.solve.cycle.equations import Equations
from macroprc.solve.cycle.newton import Solution
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.cycle.refinement import converge, gap
from macroprc.solve.cycle.solved import Cycle, error_variable, multiplier_variable, orbit_variables
from macroprc.solve.cycle.tolerance import Tolerance

if TYPE_CHECKING:
    from xarray import Dataset

_KIND = "amplitude_response", "Amplitude response of the limit cycle"


class _Responses(NamedTuple):
    """On one grid, for each observed population."""

    equations: Equations
    Y_h: list[Floats]
    Y_p: list[Floats]


def _of_size(equations: Equations, observed: int, accuracy: float, near: Guess | None) -> Gradient:
    A, slope = equations.orbit.A[observed], np.zeros(equations.orbit.A.shape)
    slope[observed] = (A - A.mean()) * equations.scale[observed] / (len(A) * A.var())
    target = equations.pack(slope, np.zeros(len(slope)), 0.0)
    return Gradient.of(equations, target, 1.0, accuracy, near)


def _refine(
    orbit: Orbit, observed: list[int], tolerance: Tolerance, solved: bool
) -> tuple[_Responses, float]:
    slack, guesses = slacks(), dict[int, Guess]()

    def derive(solution: Solution) -> _Responses:
        accuracy = next(slack) * tolerance.residual
        found = _Responses(aligned_equations(solution, accuracy), [], [])
        for a in observed:
            gradient = _of_size(found.equations, a, accuracy, guesses.get(a))
            guesses[a] = Guess(gradient.R, gradient.mu, None)
            found.Y_h.append(gradient.Z_h)
            found.Y_p.append(gradient.Z_p)
        solution.equations.preconditioner = found.equations.preconditioner  # for the next rung
        found.equations.release()
        return found

    def difference(coarse: _Responses, fine: _Responses) -> float:
        """By the rules for the PRCs."""
        jumps, (one, other) = orbit.circuit.kinked, (coarse.equations.orbit, fine.equations.orbit)
        gaps = [gap(*pair, jumps, 1e-2) for pair in zip(coarse.Y_h, fine.Y_h, strict=True)]
        gaps += [gap(*pair, floor=1e-2) for pair in zip(coarse.Y_p, fine.Y_p, strict=True)]
        return max(*gaps, gap(one.A, other.A), abs(one.omega / other.omega - 1))

    start = orbit if solved else orbit.aligned()
    return converge(start, tolerance, derive, difference, "amplitude response", solved)[:2]


def _observed(orbit: Orbit, given: str | Sequence[str] | None) -> list[int]:
    if given is None:
        return [int(a) for a in np.flatnonzero(orbit.has_size)]
    names = numbers.entries("observed", given, limits.POPULATIONS)
    if not (chosen := list(dict.fromkeys(map(orbit.circuit.index, names)))):
        raise NetworkError("observed needs at least 1 population")
    for a in (a for a in chosen if not orbit.has_size[a]):
        raise NetworkError(
            f"population {orbit.circuit.names[a]!r} does not oscillate, so its rhythm has no size"
        )
    return chosen


@serial_algebra
def amplitude_response(
    cycle: "Dataset", tolerance: float | None = None, *, observed: str | Sequence[str] | None = None
) -> "Dataset":
    """How a weak stimulus that is the same in every cycle changes the size of the rhythm for good.

    The `size` is the standard deviation of an `observed` population's activity; by default each one
    that oscillates is observed. The change of its logarithm is the cycle mean of `Y_h` times a
    current, plus `Y_p` times a stimulus through each synapse. So one pulse of area a in each cycle
    changes the size by the fraction a Y / T. `tolerance` and `error_estimate` are as for the
    adjoint.
    """
    solved = Cycle.read(cycle)
    return _dataset(solved, solved.asked_for(tolerance), _observed(solved.orbit, observed))


@serial_algebra
def amplitude_beside_prc(cycle: Cycle, most: int | None = None) -> "Dataset":
    """Of the first so many populations. A failure must not cost the PRC, so it is only reported."""
    try:
        return _dataset(cycle, cycle.tolerance, _observed(cycle.orbit, None)[:most])
    except ConvergenceError as error:
        warnings.warn(f"the amplitude response is left out: {error}", AccuracyWarning, stacklevel=2)
        return make_result(*_KIND, cycle.network, {}, left_out=str(error))


def _dataset(solved: Cycle, tolerance: Tolerance, chosen: list[int]) -> "Dataset":
    wanted, is_enough = solved.for_derived(tolerance)
    found, error = _refine(solved.orbit, chosen, wanted, is_enough)
    orbit = found.equations.orbit
    variables: dict[str, Variable] = {
        **orbit_variables(orbit),
        "size": (
            "observed",
            orbit.A[chosen].std(axis=1),
            "kHz",
            "standard deviation of the activity",
        ),
        "Y_h": (
            ("observed", "population", "phase"),
            np.array(found.Y_h),
            "1",
            "relative change of the size per unit current",
        ),
        "Y_p": (
            ("observed", "synapse", "phase"),
            np.array(found.Y_p),
            "1",
            "relative change of the size per unit drive of the synapse",
        ),
        "leading_multiplier": multiplier_variable(solved.multiplier),
        "error_estimate": error_variable(max(error, solved.error) if is_enough else error),
    }
    names = [orbit.circuit.names[a] for a in chosen]
    coordinates = {
        "observed": labels("observed", names, "population whose size is meant"),
        "phase": phase_axis(fourier.phases(orbit.size)),
    }
    return make_result(*_KIND, solved.network, variables, coordinates, phases=orbit.size)
