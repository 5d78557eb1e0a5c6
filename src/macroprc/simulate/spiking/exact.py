"""Sets up and runs the simulation of single neurons, which is exact unless a kind needs steps."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from macroprc.arguments import limits, numbers
from macroprc.errors import NetworkError
from macroprc.execution.cancellation import check_cancelled
from macroprc.execution.compiler import kernel
from macroprc.network.circuit import Circuit
from macroprc.neurons.in_time import Spiking, SpikingStart, runaway
from macroprc.neurons.kernels.dispatch import run_loop
from macroprc.neurons.kernels.spiking import DONE, PAUSED, UNBOUNDED, Windows
from macroprc.numerics.arrays import Floats, Integers
from macroprc.simulate.mean_field.starts import time_scale
from macroprc.simulate.mean_field.stepper import State, Stepper
from macroprc.simulate.spiking.kernels.events import CLOCK, Pathways, Session, run_events
from macroprc.simulate.spiking.wiring import (
    instantaneous_inputs,
    pathways,
    projections,
    shared_records,
    with_earlier_spikes,
    with_room_in_transit,
)
from macroprc.stimuli.closed_loop import Trigger
from macroprc.stimuli.piecewise import Function, Signal, in_pieces, in_steps

STIMULUS_STEP = 0.01  # ms; a stimulus that varies smoothly is held constant for this long
_EVENTS = 1_000_000  # between looks at Ctrl-C
_SAMPLED_AT_ONCE = 20_000  # spikes
# A run has stalled after so many stretches of events with hardly a spike or any time passing.
_STALLED_STRETCHES, _STALLED_SPIKES, _STALLED_TIME = 10, 300, 1e-4


class StimulusTable:
    """Stimuli as single neurons take them: constant from one change to the next.

    Its `arrays` go into a `Session`, with room for all that a closed loop may add. Stepped neurons
    read them a `step` ahead, and keep their place. So they are only written from the present on.
    """

    def __init__(
        self,
        circuit: Circuit,
        signals: tuple[Signal, ...],
        duration: float,
        trigger: Trigger | None,
        step: float,
    ) -> None:
        self._circuit, self._signals = circuit, in_steps(signals, 2 * STIMULUS_STEP)
        self._duration, self._trigger, self._step = duration, trigger, step
        self.arrays = self._pieces(self._signals, np.array([0, duration]))
        if trigger:
            pattern = in_steps(trigger.loop.pattern.parts, 2 * STIMULUS_STEP)
            each = sum(len(part.jumps(-np.inf, np.inf)) for part in pattern)
            room = len(self.arrays[0]) + 3 * trigger.most_looks(duration)
            room += 2 * each * trigger.most_triggers(duration)  # rounding may cut a slope anew
            self._require_room(room)
            drives, currents = (np.zeros((room, own.shape[1])) for own in self.arrays[1:])
            self.arrays = np.full(room + 1, np.inf), drives, currents

    def fill(self, segment: int, start: float, stop: float) -> None:
        """Write what is known by `start` from this segment on, with a change at `stop`."""
        if self._trigger:
            signals = (*self._signals, *in_steps(self._trigger.signals, 2 * STIMULUS_STEP))
            times = np.unique([start, stop, min(stop + self._step, self._duration)])
            for whole, part in zip(self.arrays, self._pieces(signals, times), strict=True):
                whole[segment:][: len(part)] = part

    def _pieces(self, signals: tuple[Signal, ...], times: Floats) -> tuple[Floats, Floats, Floats]:
        if any(isinstance(each, Function) for each in signals):
            count = self._require_room(int((times[-1] - times[0]) / STIMULUS_STEP) + 2)
            times = np.union1d(times, np.linspace(times[0], times[-1], count))
        return in_pieces(self._circuit, signals, times)

    def _require_room(self, count: int) -> int:
        most = limits.OUTPUT_VALUES // (4 * len(self._circuit.synapses))
        return numbers.whole("the steps of the stimulus", count, 2, most)


@dataclass(frozen=True)
class Recording:
    """A in kHz and s by bin, and sampled spikes as rows of time, population and label."""

    A: Floats
    s: Floats
    spikes: Floats


def _session(
    circuit: Circuit, bins: int, bin_width: float, stimulus: StimulusTable, sample: int
) -> Session:
    clock = np.zeros(1, CLOCK)
    clock["bin_width"] = bin_width
    counts, s = np.zeros((circuit.size, bins)), np.zeros((len(circuit.synapses), bins))
    return Session(clock, *stimulus.arrays, counts, s, sample, np.empty((_SAMPLED_AT_ONCE, 3)))


def simulate_exactly(
    stepper: Stepper,
    state: State,
    sizes: Integers,
    bins: int,
    bin_width: float,
    signals: tuple[Signal, ...],
    rng: np.random.Generator,
    sample: int = 0,
    progress: Callable[[float], object] = lambda _: None,
    paired: bool = False,
    step: float = 0.0,
    laps: tuple[Floats, float] | None = None,
    kept: dict[Any, Any] | None = None,
    trigger: Trigger | None = None,
) -> Recording:
    """Draw neurons from a state of the mean field, and simulate them. Some kinds need a `step`.

    A spike's random numbers follow from its place in its population's count of spikes. `laps`
    restarts that count at a first time for each population, and then at an interval, which keeps
    paired runs alike. `kept` is as in `SpikingStart`. A trigger hears each bin.
    """
    circuit, scale = stepper.circuit, time_scale(stepper.circuit)
    stimulus = StimulusTable(circuit, signals, bins * bin_width, trigger, step)
    session = _session(circuit, bins, bin_width, stimulus, sample)
    sparse = with_earlier_spikes(projections(circuit, sizes), stepper, state, rng)
    at_once, neurons = instantaneous_inputs(stepper, state), []
    for own in circuit.kinds:
        start = SpikingStart(
            stepper.dt,
            [state.densities[a] for a in own.places],
            state.fired[own.places],
            sizes[own.places],
            rng,
            scale,
            paired,
            step,
            sparse,
            (session.changes, session.drive, session.current),
            [at_once[circuit.inputs_of[a]] for a in own.places],
            {} if kept is None else kept,
        )
        neurons.append(own.type.spiking(own.members, own.member, start))
    shared = shared_records(circuit, state, sizes, scale, rng, sparse)
    paths = pathways(stepper, state, sizes, shared.windows, rng)
    if laps:
        shared.windows["next_lap"], shared.windows["lap_time"] = laps
    events, done = _Events(circuit, sizes, neurons, shared, paths, session, progress), 0
    while done < bins:
        due = min(bins, trigger.due) if trigger else bins
        stimulus.fill(session.clock[0]["segment"], done * bin_width, due * bin_width)
        events.run_to(due * bin_width)
        session.counts[:, done:due] /= sizes[:, None] * bin_width
        if trigger:
            trigger.hear(session.counts[:, done:due])
        done = due
    circuit.require_synapses(session.s)
    return Recording(session.counts, session.s, np.concatenate(events.sampled))


@dataclass
class _Events:
    """Runs the compiled loop, and looks after it between stretches."""

    circuit: Circuit
    sizes: Integers
    neurons: list[Spiking]
    shared: Windows
    paths: Pathways
    session: Session
    progress: Callable[[float], object]
    sampled: list[Floats] = field(default_factory=list)

    def run_to(self, end: float) -> None:
        """A time in ms."""
        circuit, shared, clock = self.circuit, self.shared, self.session.clock[0]
        kinds, spikes = [each.arrays for each in self.neurons], shared.windows["spikes"]
        most = _EVENTS // (1 + len(circuit.synapses) // 10)
        clock["end"], status, stalled, scale = end, PAUSED, 0, time_scale(circuit)
        while status == PAUSED:
            check_cancelled()
            then, before = float(clock["now"]), spikes.copy()
            status = run_loop(run_events, kernel, kinds, shared, self.paths, self.session, most)
            elapsed, fired = clock["now"] - then, spikes - before
            self._keep_sampled()
            if (excess := fired / self.sizes - limits.RATE * elapsed).max() > 2:
                raise runaway(circuit.names[excess.argmax()], limits.RATE, clock["now"])
            is_stuck = fired.sum() < _STALLED_SPIKES and elapsed < _STALLED_TIME * scale
            if (stalled := stalled + 1 if is_stuck else 0) > _STALLED_STRETCHES:
                status, clock["fault"] = UNBOUNDED, shared.windows["length"].argmin()
            self.progress(elapsed)
            self.paths = with_room_in_transit(self.paths, shared.windows)
        if status != DONE:
            kind, member = circuit.kind_of(clock["fault"])
            raise self.neurons[kind].failure(member, status, clock["now"])

    def _keep_sampled(self) -> None:
        clock, sampled = self.session.clock[0], self.sampled
        sampled.append(self.session.spikes[: clock["recorded"]].copy())
        clock["recorded"] = 0
        if len(sampled) * _SAMPLED_AT_ONCE > limits.OUTPUT_VALUES < 3 * sum(map(len, sampled)):
            raise NetworkError("the sampled neurons fire too many spikes to keep; sample fewer")
