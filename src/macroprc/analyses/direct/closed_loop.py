"""The mean field under a stimulus that is locked to its phase. It never uses an adjoint."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from macroprc.analyses.direct.long_runs import LongRuns, late_parts
from macroprc.arguments import numbers
from macroprc.errors import AccuracyWarning
from macroprc.execution.blas import serial_algebra
from macroprc.execution.workers import run_each
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.numerics.bins import tapered_deviation, tapered_mean
from macroprc.results.datasets import Dataset, Variable, make_result
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.cycle.snapshots import Snapshots
from macroprc.solve.cycle.solved import Cycle
from macroprc.stimuli.closed_loop import ClosedLoop, trigger_axis
from macroprc.stimuli.piecewise import shortest_lobe
from macroprc.stimuli.prc_pulse import onsets
from macroprc.stimuli.shapes import Shape

_LOOP_CYCLES = 48  # at least, of which a quarter must be enough for a tapered mean
_UNSEEN = 1e-5  # errors are held against an effect of at least this size


def loop_effects(
    orbit: Orbit,
    multiplier: float,
    loop: ClosedLoop,
    phases: Floats,
    tolerance: float,
    threads: int,
) -> tuple[Floats, Floats]:
    """The relative change of the size and the advance, by phase; then their uncertainties."""
    circuit, observed = orbit.circuit, orbit.circuit.index(loop.observed)
    loops = [loop.at(phase) for phase in phases] + [loop.at(0.0, factor=0.0)]

    def measure(runs: LongRuns) -> Floats:
        def size_and_period(loop: ClosedLoop) -> list[list[Floats]]:
            A, times = runs.run(loop=loop)
            pairs = zip(late_parts(A[observed]), late_parts(np.diff(times)), strict=True)
            return [[tapered_deviation(own), tapered_mean(intervals)] for own, intervals in pairs]

        size, period = np.transpose(run_each(size_and_period, loops, threads, "closed loop"))
        advance = fourier.TWO_PI * (1 - period[:, :-1] / period[:, -1:])
        return np.stack([size[:, :-1] / size[:, -1:] - 1, advance], axis=1)

    lobe = shortest_lobe(circuit, loop.pattern.parts)
    runs = LongRuns.first(Snapshots(orbit), multiplier, lobe, _LOOP_CYCLES)
    return runs.settle(measure, lambda effects: tolerance * _peaks(effects))


def _peaks(effects: Floats) -> Floats:
    """Of each effect. One counts as at least a tenth of the other, since it may be 0."""
    peaks = np.abs(effects).max(axis=1, keepdims=True)
    return np.maximum(peaks, max(peaks.max() / 10, _UNSEEN))


def effect_variables(effects: Floats, errors: Floats, error: str) -> dict[str, Variable]:
    """A loop's two effects by phase, and their errors, which are of the kind that `error` names."""
    return {
        "size_change": ("phase", effects[0], "1", "relative change of the size of the rhythm"),
        "size_uncertainty": ("phase", errors[0], "1", f"{error} of that change"),
        "phase_shift": ("phase", effects[1], "rad", "phase advance in each cycle"),
        "uncertainty": ("phase", errors[1], "rad", f"{error} of the phase advance"),
    }


@serial_algebra
def simulate_closed_loop(
    cycle: Dataset,
    pulse: Shape,
    phases: int | ArrayLike = 16,
    *,
    observed: str | None = None,
    latency: float = 0.0,
    tolerance: float = 5e-3,
    threads: int = 1,
) -> Dataset:
    """What the mean field settles to under a `ClosedLoop` at each phase, for any strength.

    `size_change` is the relative change of the standard deviation of the `observed` population's
    activity, in bins of `bin_width` ms. `phase_shift` is the advance in rad that each stimulus then
    gives. Their uncertainties are within `tolerance` of their peaks, or else it warns.
    """
    solved, at = Cycle.read(cycle), onsets(phases)
    loop = ClosedLoop(cycle, pulse, 0.0, observed=observed, latency=latency)
    tolerance = numbers.positive("tolerance", tolerance, 1)
    effects, errors = loop_effects(solved.orbit, solved.multiplier, loop, at, tolerance, threads)
    if (worst := (errors / _peaks(effects)).max()) > tolerance:
        message = (
            f"the loop's effects are good to {worst:.1e} of their peak only; it may not settle"
        )
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return make_result(
        "closed_loop",
        "The mean field in a closed loop",
        solved.network,
        effect_variables(effects, errors, "estimated error"),
        trigger_axis(at),
        bin_width=solved.orbit.period / solved.orbit.size_bins,
        **loop.attributes,
    )
