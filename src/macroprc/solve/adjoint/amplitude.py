"""The amplitude response: how a stimulus that is locked to the phase changes a rhythm's size.

It is the gradient of the size's logarithm, from the same transposed Jacobian as the PRC.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from macroprc.arguments import limits, numbers
from macroprc.errors import AccuracyWarning, ConvergenceError, NetworkError
from macroprc.execution.blas import serial_algebra
from macroprc.execution.workers import threads_for
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.results.datasets import Dataset, Variable, labels, left_out, make_result, phase_axis
from macroprc.results.observe import with_origin_of
from macroprc.solve.adjoint.gradient import refine_gradients
from macroprc.solve.adjoint.sampled import Samples, estimate
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.cycle.refinement import Tolerance
from macroprc.solve.cycle.solved import Cycle, described, orbit_variables, with_errors

_ROUGH_SAMPLING = 0.25
_KIND = "amplitude_response", "Amplitude response of the limit cycle"


def _log_size(observed: int, orbit: Orbit) -> tuple[Floats, float]:
    A, slope = orbit.A[observed], np.zeros(orbit.A.shape)
    slope[observed] = (A - A.mean()) / (len(A) * A.var())
    return slope, 0.0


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
    cycle: Dataset,
    tolerance: float | None = None,
    *,
    observed: str | Sequence[str] | None = None,
    threads: int | None = None,
) -> Dataset:
    """How a weak stimulus that is the same in every cycle changes the size of the rhythm for good.

    The `size` is the standard deviation of an `observed` population's activity; by default each one
    that oscillates is observed. The change of its logarithm is the cycle mean of `Y_h` times a
    current, plus `Y_p` times a stimulus through each synapse. So one pulse of area a in each cycle
    changes the size by the fraction a Y / T. `tolerance`, `threads` and the errors are as for the
    adjoint.
    """
    solved, threads = Cycle.read(cycle, may_sample=True), threads_for(threads)
    wanted, populations = solved.asked_for(tolerance), _observed(solved.orbit, observed)
    return with_origin_of(cycle, _dataset(solved, wanted, populations, threads, {}))


@serial_algebra
def amplitude_beside_prc(
    cycle: Cycle,
    most: int | None = None,
    samples: Samples | None = None,
    threads: int | None = None,
) -> Dataset:
    """Of the first so many populations. A failure must not cost the PRC, so it is only reported.

    The `samples` of a PRC serve it too, and it takes more only if it would be very rough.
    """
    tolerance = (
        replace(cycle.tolerance, value=_ROUGH_SAMPLING) if cycle.sampling else cycle.tolerance
    )
    try:
        return _dataset(
            cycle,
            tolerance,
            _observed(cycle.orbit, None)[:most],
            threads_for(threads),
            samples or {},
        )
    except ConvergenceError as error:
        warnings.warn(f"the amplitude response is left out: {error}", AccuracyWarning, stacklevel=2)
        return left_out(_KIND[0], cycle.network, str(error))


def _dataset(
    solved: Cycle, tolerance: Tolerance, chosen: list[int], threads: int, samples: Samples
) -> Dataset:
    measures, errors = [partial(_log_size, a) for a in chosen], {}
    if solved.sampling:
        estimates = estimate(solved, measures, tolerance.value, threads, samples)
        found, error = [each.gradient for each in estimates], max(each.error for each in estimates)
        errors = {
            f"Y_{route}": np.array([each.errors[f"Z_{route}"] for each in estimates])
            for route in "hp"
        }
    else:
        wanted, is_enough = solved.for_derived(tolerance)
        found, error, _ = refine_gradients(
            solved.orbit, measures, ("Z_h", "Z_p"), "amplitude response", wanted, is_enough
        )
        error = max(error, solved.error) if is_enough else error
    orbit, (own, attributes) = found[0].orbit, solved.own_entries()
    Y_h, Y_p = np.array([each.Z_h for each in found]), np.array([each.Z_p for each in found])
    sizes, meaning = orbit.A[chosen].std(axis=1), "relative change of the size per unit"
    variables: dict[str, Variable] = {
        **orbit_variables(orbit),
        "size": ("observed", sizes, "kHz", "standard deviation of the activity"),
        "Y_h": (("observed", "population", "phase"), Y_h, "1", f"{meaning} current"),
        "Y_p": (("observed", "synapse", "phase"), Y_p, "1", f"{meaning} drive of the synapse"),
        **described(leading_multiplier=solved.multiplier, error_estimate=error),
    }
    names = [orbit.circuit.names[a] for a in chosen]
    coordinates = {
        "observed": labels("observed", names, "population whose size is meant"),
        "phase": phase_axis(fourier.phases(orbit.size)),
    }
    return make_result(
        *_KIND,
        solved.network,
        with_errors(variables, errors) | own,
        coordinates,
        phases=orbit.size,
        **attributes,
    )
