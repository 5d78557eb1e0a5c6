"""A coarse simulation in stretches, each at about the longest step that resolves it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from macroprc.errors import ConvergenceError, RunawayError
from macroprc.network.circuit import Circuit
from macroprc.numerics.arrays import Floats
from macroprc.simulate.mean_field.starts import time_scale
from macroprc.simulate.mean_field.stepper import State, Stepper, Trace
from macroprc.stimuli.signals import Pulse

_COARSEST, _FINEST = 64, 32_768  # steps per time scale
_FINEST_AT_FIRST = 2048  # a start's own volley may be sharper than anything that follows
_ROUGHNESS = 0.12  # the largest (ω dt)² that resolves an activity: 18 steps to a period of ω
_CHANCE = 0.4  # the largest chance to fire within one step that resolves the neurons
_PROMPT = 1024  # steps per time scale, from which a spike that is one step late counts as on time
_SATURATED = 0.95  # the share of refractory neurons at which they all fire as fast as they can
_REMEMBERED = 0.1  # the part of its largest size so far that a signed output counts as having
_MOST_VALUES = 3_000_000  # in the curves of one stretch


@dataclass(frozen=True, eq=False)
class Stretch:
    """A part of a run. `A` and `s` leave out its first third, which may hold a transient."""

    stepper: Stepper
    trace: Trace
    least: Floats  # the size that each output counts as having, at least

    @property
    def dt(self) -> float:
        """In ms."""
        return self.stepper.dt

    @property
    def A(self) -> Floats:
        """The outputs."""
        return self.trace.A[:, self.trace.A.shape[1] // 3 :]

    @property
    def s(self) -> Floats:
        """The synapses' outputs."""
        return self.trace.s[:, -self.A.shape[1] :]

    @cached_property
    def sizes(self) -> Floats:
        """As a column: the mean of each output's modulus, by which its changes are measured."""
        return np.maximum(np.abs(self.A).mean(axis=1), self.least)[:, None]

    @cached_property
    def spread(self) -> float:
        """The largest standard deviation of an output, over its size."""
        return float((self.A.std(axis=1) / self.sizes[:, 0]).max())

    @cached_property
    def cycles(self) -> int:
        """How many of its strongest frequency it holds."""
        signal = (self.A - self.A.mean(axis=1, keepdims=True)) / self.sizes
        power = np.square(np.abs(np.fft.rfft(signal * np.blackman(self.A.shape[1])))).sum(axis=0)
        return 1 + int(power[1:].argmax())

    @property
    def is_fading(self) -> bool:
        """Whether the swing of every activity is a third less in the second half."""
        early, late = (np.ptp(half, axis=1) for half in np.array_split(self.A, 2, axis=1))
        return bool((late < 2 / 3 * early).all())

    @cached_property
    def roughness(self) -> float:
        """The step, divided by about the longest step that resolves the shape of this activity."""
        A = self.A
        size = A.std(axis=1) + 1e-4 * self.sizes[:, 0] + 1e-9 * np.abs(A).max()
        bend = (np.sqrt(np.square(np.diff(A, 2)).mean(axis=1)) / size).max()  # (ω dt)²
        return float(np.sqrt(bend / _ROUGHNESS))

    @cached_property
    def coarseness(self) -> float:
        """As `roughness`, where the step must also resolve how long a neuron takes to fire."""
        hurry, circuit = self.trace.chance / _CHANCE, self.stepper.circuit
        # In a burst, neurons may fire again as their refractory period ends, within any step.
        if (self.A[: circuit.size].mean(axis=1) * circuit.T_ref < _SATURATED).all():
            hurry = min(hurry, 0.99 * _PROMPT * self.dt / time_scale(circuit))
        return max(self.roughness, hurry)

    def start_for(self, stepper: Stepper) -> State:
        """Its end, as step 0 of any stepper."""
        if stepper is self.stepper:
            return replace(self.trace.state, step=0)
        return stepper.resume(self.stepper.checkpoint(self.trace.state))


class Unresolved(ConvergenceError):
    """No step that can be afforded resolves the activity. `stretch` is the best attempt."""

    def __init__(self, stretch: Stretch) -> None:
        super().__init__(
            f"the firing is too sharp to resolve: at steps of {stretch.dt:.2g} ms the neurons "
            "still fire within a step or two"
        )
        self.stretch = stretch


class AdaptiveRun:
    """One run. It counts its `work` in cohort updates, and its `time` in ms."""

    def __init__(
        self, circuit: Circuit, begin: Callable[[Stepper], State], most_work: float
    ) -> None:
        self.circuit, self.scale, self.most_work = circuit, time_scale(circuit), most_work
        self.work = self.time = 0.0
        self.least_steps = self._steps = _COARSEST
        self._begin, self._least = begin, np.full(len(circuit.sender), 1e-100)
        self._stepper: Stepper | None = None

    def advance(self, duration: float, pulses: tuple[Pulse, ...] = ()) -> Stretch:
        """Go on for so many ms, or for less if their curves would take too much memory."""
        runaways, self._steps = 0, max(self._steps, self.least_steps)
        while True:
            try:
                stretch = self._try(duration, pulses)
            except RunawayError:
                if (runaways := runaways + 1) > 3 or 4 * self._steps > _FINEST:
                    raise
                self._steps *= 4
                continue
            if stretch.coarseness <= 1:
                break
            # A kick makes neurons fire at once, which says nothing of what follows.
            is_kicked = bool(pulses) and stretch.roughness <= 1
            if not self.time and (is_kicked or self._steps >= _FINEST_AT_FIRST):
                break
            self._steps *= 4 if stretch.coarseness > 2 else 2
            if self._steps > _FINEST or self.work + 2 * stretch.trace.work > self.most_work:
                raise Unresolved(stretch)
        self._begin, self._least = stretch.start_for, stretch.least
        self.time += stretch.trace.A.shape[1] * stretch.dt
        coarseness = stretch.coarseness
        while (coarseness := 2 * coarseness) < 0.7 and self._steps > self.least_steps:
            self._steps //= 2
        return stretch

    def _try(self, duration: float, pulses: tuple[Pulse, ...]) -> Stretch:
        dt = self.scale / self._steps
        if self._stepper is None or self._stepper.dt != dt:
            self._stepper = Stepper(self.circuit, dt, negligible=1e-8)
        steps = min(round(duration / dt), _MOST_VALUES // len(self.circuit.synapses))
        start = self._begin(self._stepper)
        trace = self._stepper.run(start, steps, pulses, most_work=2 * self.most_work)
        self.work += trace.work
        # An output of either sign may rest at 0, so it is held against the size that it has had.
        had = _REMEMBERED * self.circuit.signed * np.abs(trace.A).mean(axis=1)
        return Stretch(self._stepper, trace, np.maximum(self._least, had))

    def halve_step(self, stretch: Stretch) -> None:
        """Keep to half the step of this stretch, or less, from now on."""
        self.least_steps = 2 * round(self.scale / stretch.dt)

    def nudge(self, size: float, pattern: int = 0) -> tuple[Pulse, ...]:
        """Currents for one time scale, unlike for each population so as to break any symmetry."""
        return tuple(
            Pulse(name, "current", size * np.cos(2.4 * a + pattern), self.scale)
            for a, name in enumerate(self.circuit.names)
        )
