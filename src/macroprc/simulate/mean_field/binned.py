"""A long run of the stepper that keeps only the means over bins, and may close a loop."""

from collections.abc import Callable

import numpy as np

from macroprc.network.circuit import Circuit
from macroprc.simulate.mean_field.stepper import State, Stepper, Trace
from macroprc.simulate.mean_field.stimulus_by_step import Source, from_signals
from macroprc.stimuli.closed_loop import Trigger
from macroprc.stimuli.piecewise import in_steps
from macroprc.stimuli.signals import Signal

_BATCH = 100_000  # steps that are held at once


def run_in_bins(
    stepper: Stepper,
    state: State,
    bins: int,
    steps_per_bin: int,
    signals: tuple[Signal, ...] = (),
    trigger: Trigger | None = None,
    *,
    source: Callable[[Circuit, float, tuple[Signal, ...]], Source] = from_signals,
    progress: Callable[[int], object] | None = None,
) -> Trace:
    """From step 0. A trigger hears each step, and `source` turns the stimuli into steps."""
    circuit, dt, steps = stepper.circuit, stepper.dt, bins * steps_per_bin
    A, s = np.zeros((circuit.size, bins)), np.zeros((len(circuit.synapses), bins))
    signals, work, squared = in_steps(signals, dt), 0.0, np.zeros(circuit.size)
    stimulus = source(circuit, dt, signals)
    while (first := state.step) < steps:
        last = min(steps, first + _BATCH, trigger.due if trigger else steps)
        trace = stepper.run(state, last - first, stimulus, progress=progress)
        if steps_per_bin > 1:  # the means would hide an input that leaves its range
            circuit.require_synapses(trace.s)
        own = np.arange(first // steps_per_bin, -(-last // steps_per_bin))
        starts = np.maximum(own * steps_per_bin - first, 0)
        for means, values in ((A, trace.A), (s, trace.s)):
            means[:, own[0] : own[-1] + 1] += np.add.reduceat(values, starts, 1) / steps_per_bin
        state, work, squared = trace.state, work + trace.work, squared + trace.squared
        if trigger:
            trigger.hear(trace.A)
            stimulus = source(circuit, dt, signals + trigger.signals)
    return Trace(A, s, state, work, squared / steps_per_bin)
