"""The cohort sampler: whole cohorts lose binomial numbers of neurons, at a cost free of N."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from macroprc.mean_field.stepper import State, Stepper
from macroprc.numerics.arrays import Floats, Integers
from macroprc.spiking.exact import Recording
from macroprc.stimuli.signals import Signal


def _whole_neurons(stepper: Stepper, state: State, sizes: Integers) -> tuple[State, Floats]:
    """The state in whole neurons, and those that the refractory line holds back by a step."""
    mass, fired, late = [], state.fired.copy(), np.zeros(len(sizes))
    for a, size in enumerate(sizes):
        first = stepper.history - int(stepper.wiring.refractory[a])
        held = max(1 - state.mass[a].sum() - fired[a, first:].sum(), 0)
        shares = np.concatenate([fired[a, first:], [held], state.mass[a]])
        counts = np.diff(np.round(np.cumsum(shares) / shares.sum() * size), prepend=0)
        waiting = stepper.history - first
        fired[a, first:], late[a] = counts[:waiting] / size, counts[waiting]
        mass.append(counts[waiting + 1 :] / size)
    return replace(state, mass=tuple(mass), fired=fired), late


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
    state, late = _whole_neurons(stepper, state, sizes)
    A, I_s = np.empty((2, circuit.size, bins))
    batch = 100_000 // steps_per_bin + 1
    for first in range(0, bins, batch):
        steps = min(batch, bins - first) * steps_per_bin
        trace = stepper.run(state, steps, signals, finite=(sizes, late, rng))
        circuit.require_currents(trace.I_s)
        for means, values in ((A, trace.A), (I_s, trace.I_s)):
            means[:, first : first + batch] = values.reshape(circuit.size, -1, steps_per_bin).mean(
                axis=2
            )
        state = trace.state
        progress(steps * stepper.dt)
    return Recording(A, I_s, np.zeros((0, 3)))
