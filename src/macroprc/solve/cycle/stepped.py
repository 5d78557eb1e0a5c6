"""A cycle that is too sharp for even phases, from simulations of the mean field that settle on it.

The cost of even phases grows as the square of a rhythm's sharpness, and so does their memory. A
simulation holds one time only. It is of second order, so it gives a percent and not eight digits.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from macroprc.errors import MacroPRCError
from macroprc.execution.progress import stage
from macroprc.numerics import fourier
from macroprc.simulate.mean_field.stepper import State, Stepper
from macroprc.solve.cycle.orbit import Held, Orbit
from macroprc.solve.cycle.recurrence import last_cycle, recurrences
from macroprc.solve.cycle.resolution import too_sharp
from macroprc.solve.cycle.sharpness import error_scales, output_sizes
from macroprc.solve.cycle.snapshots import Snapshots

STEPPED_TOLERANCE = 0.05
NEGLIGIBLE = 1e-10  # as of a `Stepper`: far under what the weakest pulse of a PRC changes
_SHOWN = 2.3  # cycles, the fewest that show a period
_SETTLED = 0.1  # of the tolerance: the distance between the ends of two runs
_COMPARED = 64  # phases. Finer detail varies with where the steps fall, which another step shows.
_LOST = 0.3  # a distance from the guess
_MOST_WORK = 4e10  # cohort updates at one step, some forty seconds
_MOST_STEPS = 3_000_000  # in one run


def with_state(orbit: Orbit, stepper: Stepper, end: State) -> Orbit:
    """The `last_cycle` of a run, with the state in which that ended."""
    return replace(orbit, held=Held(stepper.checkpoint(end), orbit.omega * stepper.dt / 2))


def settled(
    guess: Orbit, step: float, tolerance: float, most_work: float = _MOST_WORK
) -> tuple[Orbit, float]:
    """The cycle at one step, with the origin of a stepped guess; and roughly its multiplier.

    Each run is as long as all before it, so a slow drift shows as well as a quick one.
    """
    assert guess.held is not None
    stepper, last, work = Stepper(guess.circuit, step, NEGLIGIBLE), guess, 0.0
    state, cycles, first = stepper.resume(guess.held.checkpoint), 0.0, 0.0
    while work < most_work and cycles * guess.period < _MOST_STEPS * step:
        lag, more = last.period / step, max(cycles, _SHOWN)
        trace = stepper.run(state, round(more * lag), most_work=_MOST_WORK)
        A, state, work = trace.A[:, -round(_SHOWN * lag) :], trace.state, work + trace.work
        lags = [each.lag for each in recurrences(A / guess.peak) if abs(each.lag / lag - 1) < 0.1]
        if not lags:
            break
        orbit = with_state(last_cycle(guess.circuit, A, step, lags[-1]), stepper, state)
        change = (
            last.resampled(_COMPARED).distance(orbit.resampled(_COMPARED))
            + abs(orbit.omega / last.omega - 1)
            + 1e-12
        )
        if cycles and change < _SETTLED * tolerance:
            if guess.resampled(_COMPARED).distance(orbit.resampled(_COMPARED)) > _LOST:
                break
            return orbit.aligned_with(guess), float(
                np.clip((change / first) ** (1 / cycles), 0.3, 0.98)
            )
        last, cycles, first = orbit, cycles + more, first or change
    cause = f"at steps of {step:.2g} ms a simulation does not settle on it"
    raise too_sharp(guess, f"the rhythm is too sharp to solve, and {cause}")


def roughly_settled(guess: Orbit) -> tuple[Orbit, float]:
    """The same at the longest step that keeps near a guess, of up to four times its own."""
    assert guess.held is not None
    for factor in (4, 2):
        with suppress(MacroPRCError):
            return settled(
                guess, factor * guess.held.checkpoint.dt, STEPPED_TOLERANCE, _MOST_WORK / factor**3
            )
    return settled(guess, guess.held.checkpoint.dt, STEPPED_TOLERANCE)


def stepped_cycle(rough: Orbit, tolerance: float) -> tuple[Orbit, float, float]:
    """The cycle to a tolerance, its error, and roughly its multiplier."""
    if rough.circuit.has_classes:  # their error is not measured here
        raise too_sharp(rough)
    if rough.held is None:
        snapshots = Snapshots(rough)
        stepper = Stepper(rough.circuit, rough.period / snapshots.steps)
        held = Held(stepper.checkpoint(snapshots.state(stepper)), 0.0)
        rough = roughly_settled(replace(rough, held=held))[0]
    assert rough.held is not None
    coarse, step = rough.aligned(), rough.held.checkpoint.dt
    with stage("simulating until the cycle has settled"):
        while True:
            fine, multiplier = settled(coarse, step := step / 2, tolerance)
            fine = fine.aligned()  # so that the gap includes where phase 0 lies
            gaps = np.abs(fourier.resample(coarse.A, fine.size) - fine.A)
            gap = max(
                (gaps / error_scales(fine.A, output_sizes(fine))).max(),
                abs(coarse.omega / fine.omega - 1),
            )
            if (error := gap / 2 + _SETTLED * tolerance) <= tolerance:
                return fine, float(error), multiplier
            coarse = fine
