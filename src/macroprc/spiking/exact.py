"""Sets up and runs the simulation of single neurons, which is exact unless a kind needs steps."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from macroprc.arguments import limits, numbers
from macroprc.errors import NetworkError
from macroprc.execution.cancellation import check_cancelled
from macroprc.execution.compiler import kernel
from macroprc.mean_field.starts import time_scale
from macroprc.mean_field.stepper import State, Stepper
from macroprc.model.circuit import Circuit
from macroprc.model.in_time import SpikingStart, runaway
from macroprc.model.kernels.dispatch import run_loop
from macroprc.model.kernels.spiking import DONE, PAUSED, UNBOUNDED
from macroprc.numerics.arrays import Floats, Integers
from macroprc.spiking.kernels.events import CLOCK, Session, run_events
from macroprc.spiking.sparse import projections
from macroprc.spiking.wiring import (
    instantaneous_inputs,
    pathways,
    shared_records,
    with_earlier_spikes,
    with_room_in_transit,
)
from macroprc.stimuli.signals import Signal, in_pieces

STIMULUS_STEP = 0.01  # ms; a stimulus that varies smoothly is held constant for this long
_EVENTS = 1_000_000  # between looks at Ctrl-C
_SAMPLED_AT_ONCE = 20_000  # spikes
# A run has stalled after so many stretches of events with hardly a spike or any time passing.
_STALLED_STRETCHES, _STALLED_SPIKES, _STALLED_TIME = 10, 300, 1e-4


@dataclass(frozen=True)
class Recording:
    """A in kHz and s by bin, and sampled spikes as rows of time, population and label."""

    A: Floats
    s: Floats
    spikes: Floats


def _session(
    circuit: Circuit, bins: int, bin_width: float, signals: tuple[Signal, ...], sample: int
) -> Session:
    clock, duration, times = np.zeros(1, CLOCK), bins * bin_width, 2
    clock["bin_width"], clock["end"] = bin_width, duration
    if not all(each.is_piecewise_constant for each in signals):
        most = limits.OUTPUT_VALUES // (4 * len(circuit.synapses))
        times = numbers.whole(
            "the steps of the stimulus", int(duration / STIMULUS_STEP) + 2, 2, most
        )
    stimulus = in_pieces(circuit, signals, np.linspace(0, duration, times))
    counts, s = np.zeros((circuit.size, bins)), np.zeros((len(circuit.synapses), bins))
    return Session(clock, *stimulus, counts, s, sample, np.empty((_SAMPLED_AT_ONCE, 3)))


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
) -> Recording:
    """Draw neurons from a state of the mean field, and simulate them. Some kinds need a `step`.

    With `laps`, each population counts its spikes anew from a time of its own, at an interval.
    `kept` is as in `SpikingStart`.
    """
    circuit, scale = stepper.circuit, time_scale(stepper.circuit)
    session = _session(circuit, bins, bin_width, signals, sample)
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
    kinds, clock, spikes = (
        [each.arrays for each in neurons],
        session.clock[0],
        shared.windows["spikes"],
    )
    sampled, status, stalled = [], PAUSED, 0
    while status == PAUSED:
        check_cancelled()
        then, before = float(clock["now"]), spikes.copy()
        status = run_loop(
            run_events,
            kernel,
            kinds,
            shared,
            paths,
            session,
            _EVENTS // (1 + len(circuit.synapses) // 10),
        )
        elapsed, fired = clock["now"] - then, spikes - before
        sampled.append(session.spikes[: clock["recorded"]].copy())
        clock["recorded"] = 0
        if len(sampled) * _SAMPLED_AT_ONCE > limits.OUTPUT_VALUES < 3 * sum(map(len, sampled)):
            raise NetworkError("the sampled neurons fire too many spikes to keep; sample fewer")
        if (excess := fired / sizes - limits.RATE * elapsed).max() > 2:
            raise runaway(circuit.names[excess.argmax()], limits.RATE, clock["now"])
        is_stuck = fired.sum() < _STALLED_SPIKES and elapsed < _STALLED_TIME * scale
        if (stalled := stalled + 1 if is_stuck else 0) > _STALLED_STRETCHES:
            status, clock["fault"] = UNBOUNDED, shared.windows["length"].argmin()
        progress(elapsed)
        paths = with_room_in_transit(paths, shared.windows)
    if status != DONE:
        kind, member = circuit.kind_of(clock["fault"])
        raise neurons[kind].failure(member, status, clock["now"])
    circuit.require_synapses(session.s)
    session.counts[:] /= sizes[:, None] * bin_width
    return Recording(session.counts, session.s, np.concatenate(sampled))
