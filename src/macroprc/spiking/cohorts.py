"""The cohort sampler: whole cohorts lose binomial numbers of neurons, at a cost free of N."""

from collections.abc import Callable

import numpy as np

from macroprc.mean_field.stepper import State, Stepper
from macroprc.numerics.arrays import Integers
from macroprc.spiking.exact import Recording
from macroprc.stimuli.signals import Signal


def simulate_cohorts(
    stepper: Stepper,
    state: State,
    sizes: Integers,
    bins: int,
    steps_per_bin: int,
    signals: tuple[Signal, ...],
    rng: np.random.Generator,
    progress: Callable[[float], object] = lambda _: None,
) -> Recording:
    """Simulate finite populations with the stepper's own second-order error in the step."""
    circuit = stepper.circuit
    stepper, state = stepper.sampled(state, sizes, rng)
    A, s = np.empty((circuit.size, bins)), np.empty((len(circuit.synapses), bins))
    batch = 100_000 // steps_per_bin + 1
    for first in range(0, bins, batch):
        steps = min(batch, bins - first) * steps_per_bin
        trace = stepper.run(state, steps, signals)
        circuit.require_synapses(trace.s)
        for means, values in ((A, trace.A), (s, trace.s)):
            by_bin = values.reshape(len(values), -1, steps_per_bin)
            means[:, first : first + batch] = by_bin.mean(axis=2)
        state = trace.state
        progress(steps * stepper.dt)
    return Recording(A, s, np.zeros((0, 3)))
