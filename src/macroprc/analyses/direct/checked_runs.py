"""Runs of the mean field at several steps, which choose the step and measure its error."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from macroprc.arguments import limits
from macroprc.errors import AccuracyWarning, ConvergenceError, RunawayError
from macroprc.execution.progress import progress_bar
from macroprc.network.circuit import Circuit
from macroprc.simulate.mean_field.binned import run_in_bins
from macroprc.simulate.mean_field.starts import time_scale
from macroprc.simulate.mean_field.stepper import State, Stepper, Trace
from macroprc.stimuli.closed_loop import ClosedLoop, Trigger
from macroprc.stimuli.signals import Signal

_ACCURACY = 2e-3
# A step makes a rhythm's phase drift steadily. To hold that down would cost more than in proportion
# to a run's length, so past so many time scales the accuracy loosens in proportion, up to a limit.
_SCALES, _LOOSEST = 100, 0.05
# A curve counts as at least this part of the largest of its kind, and as this much in all: the
# activity of a population that fires once in days is not worth any step.
_FAINT, _SILENT = 1e-6, 1e-9
# Twice the step tells a run's error only up to this gap, and this chance to fire within a step.
_COMPARABLE, _RESOLVED = 0.02, 0.5
_CHECKING_WORK = 3e8  # cohort updates that measuring the error of a longer step may always take
_WORK = 3e9  # cohort updates, past which the step is not halved again


@dataclass(frozen=True)
class Simulation:
    """One simulation, to be run at any step. With `bins`, only their means are kept."""

    circuit: Circuit
    begin: Callable[[Stepper], State]
    duration: float
    signals: tuple[Signal, ...]
    loop: ClosedLoop | None
    bins: int | None

    def run(self, steps: int) -> "Run":
        """With so many steps, or the most below that which fill the bins."""
        bins = min(self.bins or steps, steps)
        steps -= steps % bins
        stepper = Stepper(self.circuit, self.duration / steps)
        trigger = Trigger(self.loop, self.circuit, stepper.dt) if self.loop else None
        with progress_bar("mean field", steps, "step") as advance:
            state, per_bin = self.begin(stepper), steps // bins
            trace = run_in_bins(
                stepper, state, bins, per_bin, self.signals, trigger, progress=advance
            )
        return Run(**vars(trace), stepper=stepper, trigger=trigger)

    def attempt(self, steps: int) -> "Run | RunawayError":
        """The same, where too long a step may make the activity run away."""
        try:
            return self.run(steps)
        except RunawayError as error:
            return error

    @cached_property
    def has_jumps(self) -> bool:
        """Whether a stimulus cuts steps, whose means are then of first order."""
        return bool(self.loop) or any(len(each.jumps(0, self.duration)) for each in self.signals)

    @property
    def accuracy(self) -> float:
        """What its step is chosen for."""
        length = self.duration / (_SCALES * time_scale(self.circuit))
        return float(np.clip(_ACCURACY * length, _ACCURACY, _LOOSEST))

    def has_room(self, steps: int) -> bool:
        """Whether the output of so many steps is within the limit."""
        return (self.bins or steps) * len(self.circuit.synapses) <= limits.OUTPUT_VALUES


@dataclass(frozen=True)
class Run(Trace):
    """A trace, with what made it."""

    stepper: Stepper
    trigger: Trigger | None

    @property
    def steps(self) -> int:
        return self.state.step

    def in_bins(self, bins: int) -> "Run":
        """With its means over so many bins, if it has more."""
        if (merged := self.A.shape[1] // bins) <= 1:
            return self
        A, s = (each.reshape(len(each), bins, merged).mean(axis=2) for each in (self.A, self.s))
        return replace(self, A=A, s=s, squared=self.squared / merged)


def with_enough_steps(simulation: Simulation, steps: int, fewest: int | None) -> tuple[Run, float]:
    """Halve the step until the error is small, if need be in as few bins as `fewest`.

    Where a pulse or its echo cuts a step, that step's mean is only of first order. A train has
    hundreds of those, which bins make harmless far sooner than shorter steps do. The errors of two
    such steps can also cancel in the comparison, so each step that is shown is taken in two halves.
    """
    if simulation.has_jumps:
        steps = 2 * steps if steps == simulation.bins else steps + steps % 2 * (not simulation.bins)
    circuit, runaways, most = simulation.circuit, 0, 50 * steps
    coarse, fine = simulation.attempt(max(steps // 2, 1)), simulation.attempt(steps)
    accuracy = simulation.accuracy
    while True:
        error, bins = _difference(circuit, coarse, fine), steps // (1 + simulation.has_jumps)
        if fewest and isinstance(coarse, Run) and isinstance(fine, Run):
            while error > accuracy and bins > fewest:
                bins //= 2
                error = _difference(circuit, coarse.in_bins(bins), fine.in_bins(bins))
        if isinstance(fine, RunawayError):
            if (runaways := runaways + 1) > 4:
                break
        elif error <= accuracy or fine.work > _WORK or steps > most:
            break
        if not simulation.has_room(steps := 2 * steps):
            break
        coarse, fine = fine, simulation.attempt(steps)
    if isinstance(fine, RunawayError):
        raise fine
    if fine.chance > _RESOLVED:
        raise ConvergenceError(
            f"the firing is too sharp to resolve with steps of {fine.stepper.dt:.2g} ms"
        )
    if error > accuracy:
        message = f"the simulation is good to about {error:.1e} only; errors grow over a long run"
        warnings.warn(message, AccuracyWarning, stacklevel=4)
    return fine.in_bins(bins), error


def at_given_step(simulation: Simulation, steps: int, lobe: float) -> tuple[Run, float]:
    """If twice the step says too little, halve it until the gaps fall as they should."""
    circuit, kept = simulation.circuit, simulation.run(steps)
    gap = _difference(circuit, simulation.attempt(max(steps // 2, 1)), kept)
    may_cancel = simulation.has_jumps and steps == kept.A.shape[1]
    if (
        gap <= _COMPARABLE
        and kept.chance <= _RESOLVED
        and kept.stepper.dt <= lobe
        and not may_cancel
    ):
        return kept, gap
    last, work, most_work = kept, 0.0, max(_CHECKING_WORK, 7 * kept.work)
    while work + 2 * last.work < most_work and simulation.has_room(2 * last.steps):
        finer = simulation.run(2 * last.steps)
        before, gap, work = gap, _difference(circuit, last, finer), work + finer.work
        is_resolved = finer.chance <= _RESOLVED and finer.stepper.dt <= lobe
        if is_resolved and gap < max(min(before / 2.5, 0.1), _ACCURACY):
            return kept, _difference(circuit, kept, finer) + gap
        if is_resolved and simulation.has_jumps and gap < min(before / 1.5, 0.1):
            return kept, _difference(circuit, kept, finer) + 2 * gap  # the rest of that series
        last = finer
    message = "the error of this dt could not be measured, and may be as large as the curves"
    warnings.warn(message, AccuracyWarning, stacklevel=4)
    return kept, np.inf


def with_enough_classes(simulation: Simulation, run: Run) -> tuple[Run, float]:
    """Repeat a run with ever finer classes of a spread I_ext, until two agree, to their gap."""
    while True:
        simulation = replace(simulation, circuit=simulation.circuit.with_finer_classes())
        before, run = run, simulation.run(run.steps)
        if (gap := _difference(simulation.circuit, before, run)) < simulation.accuracy / 4:
            return run, gap
        if run.work > _WORK:
            message = f"the classes of the spread of I_ext are good to about {gap:.1e} only"
            warnings.warn(message, AccuracyWarning, stacklevel=4)
            return run, gap


def _difference(
    circuit: Circuit, coarse: Trace | RunawayError, fine: Trace | RunawayError
) -> float:
    """The gap between two runs. At second order the finer is off by about a third of it."""
    if isinstance(coarse, RunawayError) or isinstance(fine, RunawayError):
        return 1.0
    worst = 0.0
    kinds = [
        (coarse.A, fine.A),
        (coarse.s, fine.s),
        (circuit.currents(coarse.s), circuit.currents(fine.s)),
    ]
    curves = (
        (*pair, max(_FAINT * np.abs(own).max(), _SILENT))
        for other, own in kinds
        for pair in zip(other, own, strict=True)
    )
    for rough, exact, least in curves:
        edges = np.linspace(0, len(exact), len(rough) + 1)
        running = np.interp(edges, np.arange(len(exact) + 1), np.append(0, np.cumsum(exact)))
        means = np.diff(running) / np.diff(edges)
        low, high = sorted([np.abs(means).max(), np.abs(rough).max()])
        worst = max(worst, np.abs(means - rough).max() / max(low, 1e-3 * high, least))
    return float(worst)
