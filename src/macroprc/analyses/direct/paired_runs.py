"""A run of the mean field with a pulse beside one without, compared a few cycles at a time."""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from macroprc.analyses.direct.kernels.phase_lead import compare_runs
from macroprc.neurons.kernels.stepping import StimulusSteps
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.numerics.bins import deviations
from macroprc.simulate.mean_field.stepper import State, Stepper
from macroprc.simulate.mean_field.stimulus_by_step import NO_STIMULUS, SharedEdges, Source
from macroprc.solve.cycle.snapshots import Snapshots

MOST_WORK = 3e10  # cohort updates for one run
_HARMONICS = 4  # of each activity that are compared, with its mean as the first
_FINER_CLASSES = 5  # sets of classes that are tried for a spread of I_ext
# Unless the hazards are smooth, a cycle is this much more than a whole number of steps. If each
# cycle met a kink at the same point of a step, the rhythm would slowly lock to the steps.
_ODD_PART = (3 - 5**0.5) / 2


def ever_finer_classes(snapshots: Snapshots) -> Iterator[Snapshots]:
    """The refinement levels past these snapshots, for a spread of I_ext."""
    for _ in range(_FINER_CLASSES):
        yield (snapshots := snapshots.with_finer_classes())


def _nothing(first: int, steps: int) -> StimulusSteps:
    return NO_STIMULUS


class ControlRun:
    """The cycle at one step, with the unperturbed run that all phases and threads share.

    Runs start a little before phase 0, and are compared every `stride` cycles. They keep their
    activity for `sized` cycles after a stimulus of this `duration`. While that lasts, they take the
    `fine` steps, which are `zoom` times shorter.
    """

    def __init__(
        self,
        snapshots: Snapshots,
        steps: int,
        stride: int,
        negligible: float,
        duration: float = 0.0,
        sized: int = 0,
        zoom: int = 1,
    ) -> None:
        orbit = snapshots.orbit
        self.steps, self.stride, self.clock, self.period = steps, stride, orbit.clock, orbit.period
        self.lead = 4 * orbit.period / snapshots.steps
        dt = orbit.period / (steps if orbit.circuit.smooth else steps + _ODD_PART)
        self.stepper = Stepper(orbit.circuit, dt, negligible)
        self.zoom = zoom
        self.fine = Stepper(orbit.circuit, dt / zoom, negligible) if zoom > 1 else self.stepper
        self.start = snapshots.states(self.stepper, [-self.lead * orbit.omega])[0]
        first = int(duration / (dt * steps))
        self.sized, self.kept = sized, range(first, first + sized + sized // 100 + 3)
        # These steps are not quite one period. Under a triangular window of two cycles, that
        # leaks far less from one harmonic to another than under a square one.
        ramp = (np.arange(steps) + 0.5) / steps
        waves = periodic.advances(-fourier.TWO_PI * ramp, 2 * _HARMONICS - 2)
        waves /= steps * abs(orbit.harmonics[self.clock, 1])
        rising = ramp[:, None] * waves
        self.windows = np.hstack([rising, waves - rising]).view(float)
        self._run, self._lock = _Run(self, _nothing), threading.Lock()

    def harmonics(self, cycles: int) -> Complexes:
        """As `_Run.harmonics`, of the run without a pulse."""
        with self._lock:
            return self._run.harmonics(cycles)

    def sizes(self, starts: Floats) -> Floats:
        """As `_Run.sizes`, of the run without a pulse."""
        with self._lock:
            return self._run.sizes(starts)


class _Run:
    """One simulation, which goes on as far as it is asked for.

    Within the `window` of steps, each is cut into `control.zoom` parts, and `inputs` are for those.
    """

    def __init__(self, control: ControlRun, inputs: Source, window: Sequence[int] = (0, 0)) -> None:
        self.control, self.inputs, self.state, self.work = control, inputs, control.start, 0.0
        self._found = np.zeros((control.stepper.circuit.size, 0, 2 * _HARMONICS), complex)
        self._kept, self._window = np.zeros((control.stepper.circuit.size, 0)), window

    def _take(self, stepper: Stepper, state: State, steps: int, inputs: Source) -> Floats:
        trace = stepper.run(state, steps, inputs, most_work=MOST_WORK)
        stepper.circuit.require_synapses(trace.s)
        self.state, self.work = trace.state, self.work + trace.work
        return trace.A[: stepper.circuit.size]

    def _activity(self, steps: int) -> Floats:
        """In so many more steps."""
        coarse, fine, zoom = self.control.stepper, self.control.fine, self.control.zoom
        if zoom == 1:
            return self._take(coarse, self.state, steps, self.inputs)
        first, last = np.clip(self._window, self.state.step, end := self.state.step + steps)
        parts = [self._take(coarse, self.state, first - self.state.step, _nothing)]
        if first < last:
            state = replace(fine.resume(coarse.checkpoint(self.state)), step=zoom * first)
            A = self._take(fine, state, zoom * (last - first), self.inputs)
            parts.append(A.reshape(len(A), -1, zoom).mean(axis=2))
            self.state = replace(coarse.resume(fine.checkpoint(self.state)), step=last)
        return np.hstack([*parts, self._take(coarse, self.state, end - last, _nothing)])

    def harmonics(self, cycles: int) -> Complexes:
        """[population, cycle, harmonic] under a rising window and then under a falling one."""
        stepper, steps, kept = self.control.stepper, self.control.steps, self.control.kept
        while (missing := cycles - (done := self._found.shape[1])) > 0:
            batch = min(missing, 1_000_000 // (steps * len(stepper.circuit.synapses)) + 1)
            A = self._activity(batch * steps)
            # A product for each cycle, so that no sum's order depends on the batch.
            new = (A.reshape(-1, batch, 1, steps) @ self.control.windows)[:, :, 0]
            self._found = np.concatenate([self._found, new.view(complex)], axis=1)
            if done < kept.stop:
                first, last = max(kept.start - done, 0), kept.stop - done
                self._kept = np.hstack([self._kept, A[:, first * steps : last * steps]])
        return self._found

    def sizes(self, starts: Floats) -> Floats:
        """[population, start, cycle]: the activity's standard deviation in each later period."""
        control, dt = self.control, self.control.stepper.dt
        self.harmonics(control.kept.stop)
        edges = np.add.outer(starts, control.period * np.arange(control.sized + 1)) / dt
        return deviations(self._kept, edges - control.kept.start * control.steps)


class PerturbedRun(_Run):
    """The run with a stimulus of `duration` ms, which starts `onset` ms after phase 0."""

    def __init__(
        self, control: ControlRun, stimulus: SharedEdges, duration: float, onset: float
    ) -> None:
        begin, self._end = control.lead + onset, control.lead + onset + duration
        window = int(begin / control.stepper.dt) - 1, int(self._end / control.stepper.dt) + 2
        super().__init__(control, partial(stimulus, delay=begin), window)
        # A change of the step disturbs a run too, so the one without a stimulus must have it alike.
        self._still = _Run(control, _nothing, window) if control.zoom > 1 else control
        self._first = int((self._end + control.lead) / (control.stepper.dt * control.steps)) + 1

    def comparison(self, count: int) -> Floats:
        """[row, reading]: how it differs from the control, at so many readings after the pulse.

        Row 0 is its lead in rad. Rows 2 and on are what else differs in each harmonic, relative to
        the first harmonic of the clock, which is the population whose phase is read. Row 1 is the
        largest of those: the distance from the cycle.
        """
        control, cycles = self.control, self._first + (count - 1) * self.control.stride + 2
        moved, still = self.harmonics(cycles), self._still.harmonics(cycles)
        comparison = np.empty((2 + 2 * _HARMONICS * len(moved), count))
        compare_runs(moved, still, self._first, control.stride, control.clock, comparison)
        return comparison

    def first_response(self) -> complex:
        """The logarithm of the clock's first harmonic over the control's, just after the pulse."""
        moved, still = (
            own[self._first, 1] + own[self._first + 1, _HARMONICS + 1]
            for run in (self, self._still)
            for own in [run.harmonics(self._first + 2)[self.control.clock]]
        )
        return complex(np.log(moved / still + 1e-300))

    def size_changes(self) -> Floats:
        """[population, cycle]: what the stimulus adds to the size in each period after its end."""
        # The windows must begin past its shared edge, so two later starts are extrapolated.
        late = self._end + 1.5 * self.control.stepper.dt * np.array([1, 2])
        changes = self.sizes(late) - self._still.sizes(late)
        return 2 * changes[:, 0] - changes[:, 1]
