"""A run of the mean field with a pulse beside one without, compared a few cycles at a time."""

import threading

import numpy as np

from macroprc.cycle.snapshots import Snapshots
from macroprc.direct.kernels.phase_lead import compare_runs
from macroprc.mean_field.stepper import Stepper
from macroprc.mean_field.stimulus_by_step import NO_STIMULUS, Source, with_shared_edges
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.stimuli.signals import Pulse

MOST_WORK = 3e10  # cohort updates for one run
_HARMONICS = 4
# Unless the hazards are smooth, a cycle is this much more than a whole number of steps. If each
# cycle met a kink at the same point of a step, the rhythm would slowly lock to the steps.
_ODD_PART = (3 - 5**0.5) / 2


class ControlRun:
    """The cycle at one step, with the unperturbed run that all phases and threads share.

    Runs start `lead` ms before phase 0, and are compared every `stride` cycles.
    """

    def __init__(
        self, snapshots: Snapshots, steps: int, stride: int, lead: float, negligible: float
    ) -> None:
        orbit = snapshots.orbit
        self.steps, self.stride, self.lead, self.clock = steps, stride, lead, orbit.clock
        dt = orbit.period / (steps if orbit.circuit.smooth else steps + _ODD_PART)
        self.stepper = Stepper(orbit.circuit, dt, negligible)
        self.start = snapshots.states(self.stepper, [-lead * orbit.omega])[0]
        # These steps are not quite one period. Under a triangular window of two cycles, that
        # leaks far less from one harmonic to another than under a square one.
        ramp = (np.arange(steps) + 0.5) / steps
        waves = periodic.advances(-fourier.TWO_PI * ramp, 2 * _HARMONICS - 2)
        waves /= steps * abs(orbit.harmonics[self.clock, 1])
        rising = ramp[:, None] * waves
        self.windows = np.hstack([rising, waves - rising]).view(float)
        self._run, self._lock = _Run(self, lambda *_: NO_STIMULUS), threading.Lock()

    def harmonics(self, cycles: int) -> Complexes:
        """Those of the run without a pulse."""
        with self._lock:
            return self._run.harmonics(cycles)


class _Run:
    """One simulation, which goes on as far as it is asked for."""

    def __init__(self, control: ControlRun, inputs: Source) -> None:
        self.control, self.inputs, self.state, self.work = control, inputs, control.start, 0.0
        self._found = np.zeros((control.stepper.circuit.size, 0, 2 * _HARMONICS), complex)

    def harmonics(self, cycles: int) -> Complexes:
        """[population, cycle, harmonic] under a rising window and then under a falling one."""
        stepper, steps = self.control.stepper, self.control.steps
        while (missing := cycles - self._found.shape[1]) > 0:
            batch = min(missing, 1_000_000 // (steps * len(stepper.circuit.synapses)) + 1)
            trace = stepper.run(self.state, batch * steps, self.inputs, most_work=MOST_WORK)
            stepper.circuit.require_synapses(trace.s)
            # A product for each cycle, so that no sum's order depends on the batch.
            new = (trace.A.reshape(-1, batch, 1, steps) @ self.control.windows)[:, :, 0]
            self._found = np.concatenate([self._found, new.view(complex)], axis=1)
            self.state, self.work = trace.state, self.work + trace.work
        return self._found


class PerturbedRun(_Run):
    """The run with a pulse that starts `onset` ms after phase 0."""

    def __init__(self, control: ControlRun, pulse: Pulse, onset: float) -> None:
        circuit, dt = control.stepper.circuit, control.stepper.dt
        super().__init__(control, with_shared_edges(circuit, dt, pulse, onset + control.lead))
        self._first = int((onset + pulse.duration + 2 * control.lead) / (dt * control.steps)) + 1

    def comparison(self, count: int) -> Floats:
        """Rows of so many values after the pulse.

        The first is the lead in rad over the control. From the third on they are what differs in
        the harmonics apart from that lead, relative to the clock's first. The second is their
        largest size.
        """
        control, cycles = self.control, self._first + (count - 1) * self.control.stride + 2
        moved, still = self.harmonics(cycles), control.harmonics(cycles)
        comparison = np.empty((2 + 2 * _HARMONICS * len(moved), count))
        compare_runs(moved, still, self._first, control.stride, control.clock, comparison)
        return comparison
