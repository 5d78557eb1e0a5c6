"""A finite network of sampled neurons: the stepper runs them, wired where they have `inputs`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from macroprc.network.circuit import Circuit
from macroprc.numerics.arrays import Integers
from macroprc.numerics.bins import interpolated
from macroprc.simulate.mean_field.starts import with_neurons
from macroprc.simulate.mean_field.stepper import State, Stepper
from macroprc.simulate.spiking.exact import Recording, simulate_exactly
from macroprc.simulate.spiking.wiring import projections
from macroprc.stimuli.closed_loop import Trigger
from macroprc.stimuli.piecewise import Signal, in_steps

_BATCH = 100_000  # steps that are held at once


def simulate_sampled(
    holder: Stepper,
    state: State,
    sizes: Integers,
    bins: int,
    bin_width: float,
    signals: tuple[Signal, ...],
    rng: np.random.Generator,
    sample: int = 0,
    progress: Callable[[float], object] = lambda _: None,
    *,
    step: float,
    kept: dict[Any, Any] | None = None,
    trigger: Trigger | None = None,
    **_: object,
) -> Recording:
    """As `simulate_exactly`. The same random numbers always give each neuron the same noise."""
    circuit, stepper = holder.circuit, Stepper(holder.circuit, step)
    state = with_neurons(circuit, stepper.resume(holder.checkpoint(state)), sizes.tolist(), rng)
    stepper, spikes = stepper.wired(
        projections(circuit, sizes), sizes, sample, rng, {} if kept is None else kept
    )

    # Bins need not hold whole steps, so each is the difference of two running totals.
    means, signals = np.empty((circuit.size + len(circuit.synapses), bins)), in_steps(signals, step)
    totals, done = np.zeros((len(means), 1)), 0
    while done < bins:
        due = min(
            bins, trigger.due if trigger else bins, done + math.ceil(_BATCH * step / bin_width)
        )
        steps = max(math.ceil(due * bin_width / step - 1e-9) - state.step, 0)
        given = signals + (trigger.signals if trigger else ())
        trace = stepper.run(state, steps, given, progress=lambda taken: progress(taken * step))
        circuit.require_synapses(trace.s)
        values, state = np.vstack([trace.A[: circuit.size], trace.s]), trace.state
        totals = np.hstack([totals[:, -2:], totals[:, -1:] + step * np.cumsum(values, axis=1)])
        times = step * (state.step + 1 - np.arange(totals.shape[1], 0, -1))
        at_edges = interpolated(totals, times, bin_width * np.arange(done, due + 1), 1)
        means[:, done:due] = np.diff(at_edges) / bin_width
        if trigger:
            trigger.hear(means[: circuit.size, done:due])
        done = due
    found = np.concatenate([np.zeros((0, 3)), *spikes])
    found = found[np.argsort(found[:, 0], kind="stable")]
    return Recording(
        means[: circuit.size], means[circuit.size :], found[found[:, 0] < bins * bin_width]
    )


def spiking_simulator(circuit: Circuit) -> Callable[..., Recording]:
    """The one that takes a circuit's neurons."""
    return simulate_sampled if circuit.sampled else simulate_exactly
