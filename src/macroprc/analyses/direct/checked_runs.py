"""Runs of the mean field at several steps, which choose the step and measure its error."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np

from macroprc.arguments import limits
from macroprc.errors import AccuracyWarning, ConvergenceError, RunawayError
from macroprc.execution.progress import progress_bar
from macroprc.network.circuit import Circuit
from macroprc.numerics.refinement import ERRATIC, FIRST_ORDER, doublings, error_left, refine
from macroprc.simulate.mean_field.starts import time_scale
from macroprc.simulate.mean_field.stepper import State, Stepper, Trace, run_in_bins
from macroprc.stimuli.closed_loop import ClosedLoop, Trigger
from macroprc.stimuli.piecewise import Signal

_ACCURACY = 2e-3  # of each curve's peak, which is finer than a figure shows
# A step makes a rhythm's phase drift steadily. To hold that down would cost more than in proportion
# to a run's length, so past so many time scales the accuracy loosens in proportion, up to a limit.
_SCALES, _LOOSEST = 100, 0.05
# A curve counts as at least this part of the largest of its kind, and as this much in all: the
# activity of a population that fires once in days needs no shorter step.
_FAINT, _SILENT = 1e-6, 1e-9
_COMPARABLE = 0.02  # the largest gap from twice the step that alone is trusted as a run's error
_CONVERGING = 0.1  # the largest gap that is trusted once the gaps are seen to fall
_FALL = 2.5  # the least factor by which they must then fall, unless the stimulus jumps
_RESOLVED = 0.5  # the largest chance to fire within one step at which any gap is trusted
_HALVINGS = 6  # of the first step, at most
_RUNAWAYS = 4  # steps at which a runaway is still put down to the step
_WORK = 3e9  # cohort updates, past which the step is not halved again
_CHECKING_WORK = 3e8  # cohort updates that measuring the error of a given step may always take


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

    def attempt(self, steps: int) -> "Attempt":
        """A run, or else its runaway, which too long a step can cause."""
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
        """The relative error that its step is chosen for."""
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


Attempt = Run | RunawayError


class _Compared(NamedTuple):
    """A run, and its gap from the run at twice the step."""

    run: Run
    gap: float


def with_enough_steps(simulation: Simulation, steps: int, fewest: int | None) -> tuple[Run, float]:
    """Halve the step until the error is small, if need be in as few bins as `fewest`.

    Where a pulse or its echo cuts a step, that step's mean is only of first order. A train has
    hundreds of those, which bins make harmless far sooner than shorter steps do. The errors of two
    such steps can also cancel in the comparison, so each step that is shown is taken in two halves.
    """
    circuit, accuracy = simulation.circuit, simulation.accuracy
    if simulation.has_jumps:
        steps = 2 * steps if steps == simulation.bins else steps + steps % 2 * (not simulation.bins)

    def attempts() -> Iterator[Attempt]:
        yield simulation.attempt(max(steps // 2, 1))
        runaways = 0
        for count in doublings(steps, _HALVINGS):
            yield (run := simulation.attempt(count))
            runaways += isinstance(run, RunawayError)
            is_expensive = isinstance(run, Run) and run.work > _WORK
            if runaways > _RUNAWAYS or is_expensive or not simulation.has_room(2 * count):
                return

    def compared(coarse: Attempt, fine: Attempt) -> tuple[Attempt, float]:
        gap = _difference(circuit, coarse, fine)
        if isinstance(fine, RunawayError):
            return fine, gap
        bins = fine.steps // (1 + simulation.has_jumps)
        while fewest and isinstance(coarse, Run) and gap > accuracy and bins > fewest:
            bins //= 2
            gap = _difference(circuit, coarse.in_bins(bins), fine.in_bins(bins))
        return fine.in_bins(bins), gap

    levels = starmap(compared, pairwise(attempts()))
    run, error = refine(levels, lambda level: level[1], accuracy, compared=1).finest
    if isinstance(run, RunawayError):
        raise run
    if run.chance > _RESOLVED:
        raise ConvergenceError(
            f"the firing is too sharp to resolve with steps of {run.stepper.dt:.2g} ms"
        )
    if error > accuracy:
        message = f"the simulation is good to about {error:.1e} only; errors grow over a long run"
        warnings.warn(message, AccuracyWarning, stacklevel=4)
    return run, error


def at_given_step(simulation: Simulation, steps: int, lobe: float) -> tuple[Run, float]:
    """A run and its error. If twice the step cannot show that, shorter steps do."""
    circuit, kept = simulation.circuit, simulation.run(steps)

    def is_resolved(run: Run) -> bool:
        return run.chance <= _RESOLVED and run.stepper.dt <= lobe

    gap = _difference(circuit, simulation.attempt(max(steps // 2, 1)), kept)
    may_cancel = simulation.has_jumps and steps == kept.A.shape[1]
    if gap <= _COMPARABLE and is_resolved(kept) and not may_cancel:
        return kept, gap

    def levels() -> Iterator[_Compared]:
        yield _Compared(kept, gap)
        last, budget = kept, max(_CHECKING_WORK, 7 * kept.work)
        while 2 * last.work < budget and simulation.has_room(2 * last.steps):
            finer = simulation.run(2 * last.steps)
            yield _Compared(finer, _difference(circuit, last, finer))
            last, budget = finer, budget - finer.work

    def error(coarse: _Compared, fine: _Compared) -> float:
        """Of the finer run; infinite unless the gaps fall as they should."""
        if not is_resolved(fine.run) or fine.gap >= _CONVERGING:
            return np.inf
        if fine.gap < max(coarse.gap / _FALL, _ACCURACY):
            return error_left(fine.gap, FIRST_ORDER)
        falls_slowly = simulation.has_jumps and fine.gap < coarse.gap / ERRATIC
        return error_left(fine.gap, ERRATIC) if falls_slowly else np.inf

    # Any error will do that could be measured, and each of those is far under 1.
    if (found := refine(levels(), error, allowed=1.0)).converged:
        return kept, _difference(circuit, kept, found.finest.run) + found.error
    message = "the error of this dt could not be measured, and may be as large as the curves"
    warnings.warn(message, AccuracyWarning, stacklevel=4)
    return kept, np.inf


def with_enough_classes(simulation: Simulation, first: Run) -> tuple[Run, float]:
    """Repeat a run with ever finer classes of a spread I_ext, until two agree, to their gap."""

    def runs(circuit: Circuit) -> Iterator[Run]:
        yield (run := first)
        while run is first or run.work <= _WORK:
            circuit = circuit.with_finer_classes()
            yield (run := replace(simulation, circuit=circuit).run(run.steps))

    circuit = simulation.circuit
    found = refine(runs(circuit), partial(_difference, circuit), simulation.accuracy / 4)
    if not found.converged:
        message = f"the classes of the spread of I_ext are good to about {found.error:.1e} only"
        warnings.warn(message, AccuracyWarning, stacklevel=4)
    return found.finest, found.error


def _difference(circuit: Circuit, coarse: Attempt, fine: Attempt) -> float:
    """The gap between two runs. At second order the finer is off by about a third of it."""
    if isinstance(coarse, RunawayError) or isinstance(fine, RunawayError):
        return 1.0
    worst = 0.0
    kinds = [
        (coarse.A[: circuit.size], fine.A[: circuit.size]),
        (coarse.s, fine.s),
        (circuit.shown(coarse.s)[0], circuit.shown(fine.s)[0]),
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
