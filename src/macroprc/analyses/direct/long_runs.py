"""What a long stimulation settles to, from ever longer runs at ever shorter steps."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from macroprc.analyses.direct.paired_runs import ever_finer_classes
from macroprc.errors import ConvergenceError
from macroprc.numerics.arrays import Floats
from macroprc.numerics.refinement import (
    NEARLY_SECOND_ORDER,
    doublings,
    error_left,
    refine,
)
from macroprc.simulate.mean_field.stepper import Stepper, run_in_bins
from macroprc.simulate.mean_field.stimulus_by_step import SharedEdges
from macroprc.solve.cycle.snapshots import Snapshots
from macroprc.solve.cycle.solved import cycles_to_fade
from macroprc.stimuli.closed_loop import ClosedLoop, Trigger
from macroprc.stimuli.piecewise import Signal

_LONGER, _SHORTER = 4, 5  # the most doublings of a run, and halvings of its step
_MOST_STEPS = 2e7  # in the first run


@dataclass(frozen=True)
class LongRuns:
    """Runs of the mean field from phase 0 of a cycle, in bins that do not depend on the step."""

    snapshots: Snapshots
    cycles: int
    per_bin: int  # steps

    @classmethod
    def first(cls, snapshots: Snapshots, multiplier: float, lobe: float, least: int) -> "LongRuns":
        """Steps resolve the `lobe` of the stimulus, and a run has at `least` so many cycles."""
        bins = snapshots.orbit.size_bins
        per_bin = math.ceil(max(snapshots.steps / bins, snapshots.orbit.period / bins / lobe / 2))
        cycles = 4 * max(least // 4, math.ceil(cycles_to_fade(multiplier, 1000) / 2) + 4)
        if cycles * bins * per_bin > _MOST_STEPS:
            raise ConvergenceError(
                f"a run would take too long: {cycles:,} cycles of {bins * per_bin:,} steps, at a "
                f"leading multiplier of {multiplier:.6f}"
            )
        return cls(snapshots, cycles, per_bin)

    @property
    def width(self) -> float:
        """Of a bin, in ms."""
        return self.snapshots.orbit.period / self.snapshots.orbit.size_bins

    def run(
        self, signals: tuple[Signal, ...] = (), loop: ClosedLoop | None = None
    ) -> tuple[Floats, Floats]:
        """The activity, and the times of a loop's triggers."""
        orbit = self.snapshots.orbit
        stepper = Stepper(orbit.circuit, self.width / self.per_bin)
        trigger = Trigger(loop, orbit.circuit, stepper.dt) if loop else None
        state, bins = self.snapshots.state(stepper), self.cycles * orbit.size_bins
        trace = run_in_bins(
            stepper, state, bins, self.per_bin, signals, trigger, source=SharedEdges
        )
        orbit.circuit.require_synapses(trace.s)
        return trace.A[: orbit.circuit.size], np.array(trigger.times if trigger else [])

    def settle(
        self, measure: Callable[["LongRuns"], Floats], allowed: Callable[[Floats], Floats]
    ) -> tuple[Floats, Floats]:
        """Values and their uncertainties, which are those `allowed` if that can be afforded.

        `measure` gives the values in both `late_parts` of a run. The length of the run may take
        half of the allowed error, the classes of a spread a quarter, and the step the rest.
        """

        def level(runs: LongRuns, **changes: Any) -> _Level:
            early, late = measure(runs := replace(runs, **changes))
            return _Level(runs, late, np.abs(late - early))

        longer = (level(self, cycles=each) for each in doublings(self.cycles, _LONGER))
        found = refine(longer, lambda x: x.unsettled, lambda x: allowed(x.values) / 2, compared=1)
        best, of_classes = found.finest, 0.0
        if self.snapshots.orbit.circuit.has_classes:
            finer = (level(best.runs, snapshots=x) for x in ever_finer_classes(self.snapshots))
            found = refine(chain([best], finer), _Level.gap, lambda x, _: allowed(x.values) / 4)
            best, of_classes = found.answers[0] if found.converged else found.finest, found.error

        def of_step(coarse: _Level, fine: _Level) -> Floats:
            return error_left(coarse.gap(fine), NEARLY_SECOND_ORDER)

        def left_for_step(_: _Level, fine: _Level) -> Floats:
            # What has not settled would differ between any two runs.
            return np.maximum(allowed(fine.values) - of_classes - fine.unsettled, fine.unsettled)

        counts = doublings(2 * self.per_bin, _SHORTER - 1)
        shorter = (level(best.runs, per_bin=each) for each in counts)
        found = refine(chain([best], shorter), of_step, left_for_step)
        return found.finest.values, found.finest.unsettled + found.error + of_classes


class _Level(NamedTuple):
    """The `values` late in some runs, and how far they are from those earlier in the same runs."""

    runs: LongRuns
    values: Floats
    unsettled: Floats

    def gap(self, other: "_Level") -> Floats:
        return np.abs(self.values - other.values)


def late_parts(values: Floats) -> tuple[Floats, Floats]:
    """The second quarter and the second half of the last axis, which agree once a run settles."""
    count = values.shape[-1]
    return values[..., count // 4 : count // 2], values[..., count // 2 :]
