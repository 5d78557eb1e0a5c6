"""What a long stimulation settles to, from ever longer runs at ever shorter steps."""

import math
from collections.abc import Callable
from copy import copy

import numpy as np

from macroprc.errors import ConvergenceError
from macroprc.numerics.arrays import Floats
from macroprc.simulate.mean_field.binned import run_in_bins
from macroprc.simulate.mean_field.stepper import Stepper
from macroprc.simulate.mean_field.stimulus_by_step import SharedEdges
from macroprc.solve.cycle.snapshots import Snapshots
from macroprc.solve.cycle.solved import cycles_to_fade
from macroprc.stimuli.closed_loop import ClosedLoop, Trigger
from macroprc.stimuli.signals import Signal

_LONGER, _SHORTER = 4, 5  # the most doublings of a run, and halvings of its step
_MOST_STEPS = 2e7  # in the first run


class LongRuns:
    """Runs of the mean field from phase 0 of a cycle, in bins that do not depend on the step."""

    def __init__(self, snapshots: Snapshots, multiplier: float, lobe: float, least: int) -> None:
        """Steps resolve the `lobe` of the stimulus, and a run has at `least` so many cycles."""
        self.snapshots, self.period, self.bins = (
            snapshots,
            snapshots.orbit.period,
            snapshots.orbit.size_bins,
        )
        self.width = self.period / self.bins
        self.per_bin = math.ceil(max(snapshots.steps / self.bins, self.width / lobe / 2))
        self.cycles = 4 * max(least // 4, math.ceil(cycles_to_fade(multiplier, 1000) / 2) + 4)
        if self.cycles * self.bins * self.per_bin > _MOST_STEPS:
            raise ConvergenceError(
                f"a run would take too long: {self.cycles:,} cycles of "
                f"{self.bins * self.per_bin:,} steps, at a leading multiplier of {multiplier:.6f}"
            )

    def with_finer_classes(self) -> "LongRuns":
        """For a spread of I_ext."""
        finer = copy(self)
        finer.snapshots = self.snapshots.with_finer_classes()
        return finer

    def run(
        self,
        cycles: int,
        per_bin: int,
        signals: tuple[Signal, ...] = (),
        loop: ClosedLoop | None = None,
    ) -> tuple[Floats, Floats]:
        """The activity, and the times of a loop's triggers."""
        circuit = self.snapshots.orbit.circuit
        stepper = Stepper(circuit, self.width / per_bin)
        trigger = Trigger(loop, circuit, stepper.dt) if loop else None
        state = self.snapshots.state(stepper)
        trace = run_in_bins(
            stepper, state, cycles * self.bins, per_bin, signals, trigger, source=SharedEdges
        )
        circuit.require_synapses(trace.s)
        return trace.A, np.array(trigger.times if trigger else [])

    def settle(
        self, measure: Callable[["LongRuns", int, int], Floats], allowed: Callable[[Floats], Floats]
    ) -> tuple[Floats, Floats]:
        """Values and their uncertainties, which are those `allowed` if that can be afforded.

        `measure` takes the runs, their cycles and their steps per bin. It gives the values in each
        of the two `halves`.
        """
        runs, cycles, per_bin = self, self.cycles, self.per_bin
        early, late = measure(runs, cycles, per_bin)
        for _ in range(_LONGER):
            if (np.abs(late - early) <= allowed(late) / 2).all():
                break
            early, late = measure(runs, cycles := 2 * cycles, per_bin)
        of_classes = np.zeros(late.shape)
        for _ in range(_SHORTER if self.snapshots.orbit.circuit.has_classes else 0):
            other = measure(finer := runs.with_finer_classes(), cycles, per_bin)[1]
            if ((of_classes := np.abs(other - late)) <= allowed(late) / 4).all():
                break
            runs, late = finer, other
        for _ in range(_SHORTER):
            coarse, (early, late) = late, measure(runs, cycles, per_bin := 2 * per_bin)
            of_time, of_step = np.abs(late - early), np.abs(late - coarse) / 2
            # What has not settled would differ between any two runs.
            if (of_step <= np.maximum(allowed(late) - of_classes - of_time, of_time)).all():
                break
        return late, of_time + of_step + of_classes


def halves(values: Floats) -> tuple[Floats, Floats]:
    """Along the last axis: the second quarter, and then the second half."""
    count = values.shape[-1]
    return values[..., count // 4 : count // 2], values[..., count // 2 :]
