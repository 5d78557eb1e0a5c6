"""For kinds that work out a whole step at its start, and so know its spikes beforehand.

They take the step under the inputs' predicted means, and what the prediction missed is made up for
in the next. That is of second order.
"""

import math
from typing import Any, NamedTuple

from macroprc.execution.compiler import inlined, inner
from macroprc.neurons.kernels import spiking as loop
from macroprc.neurons.kernels.relaxation import loss, relaxation
from macroprc.neurons.kernels.spiking import Windows, integrate_inputs, record
from macroprc.numerics.arrays import Floats, Integers
from macroprc.numerics.kernels.heap import pop, push

# Rows of `PlannedSpikes.inputs`: what has been heard in this step, the charges of instantaneous
# synapses among that, the step's prediction, and the mean that the neurons get.
HEARD, CHARGES, PREDICTED, MEAN = range(4)
# A member's neurons, its steps so far, its heap of this step's spikes, its place in the stimulus,
# its number of inputs, and the time up to which it has heard them.
GROUP = record("first size steps heap pending segment inputs", "heard")


class PlannedSpikes(NamedTuple):
    """Of every member. One more group marks the end of the last heap."""

    groups: Any
    dt: float
    inputs: Floats  # [member, row, input]
    stimulus: tuple[Floats, Floats, Floats]  # as `SpikingStart` has it
    times: Floats  # of the spikes in each heap
    labels: Integers


@inlined
def hear(s: PlannedSpikes, m: int, a: int, shared: Windows, now: float) -> int:
    """The operation of that name, for member m."""
    g, window = s.groups[m], shared.windows[a]
    for k in range(window.synapses_from, window.synapses_to):
        synapse = shared.synapses[k]
        s.inputs[m, CHARGES, synapse.input - window.inputs_from] += synapse.charge
    integrate_inputs(shared, window, now - g.heard, now, s.inputs[m, HEARD])
    g.heard = now
    return loop.DONE


@inner
def _mean(changes: Floats, segment: int, values: Floats, now: float, dt: float) -> float:
    """Of a stimulus over the next step."""
    end, total = now + dt, 0.0
    while segment < len(values) and changes[segment] < end:
        span = min(changes[segment + 1], end) - max(changes[segment], now)
        total, segment = total + span * values[segment], segment + 1
    return total / dt


@inner
def begin_step(s: PlannedSpikes, m: int, a: int, shared: Windows) -> bool:
    """Whether a step is due. If so, this predicts its inputs and counts it.

    The stimulus is known, synapses relax, and instantaneous ones go on as they did.
    """
    g, window, own, dt = s.groups[m], shared.windows[a], s.inputs[m], s.dt
    now, (changes, drives, currents) = window.since, s.stimulus
    if now < g.steps * dt:
        return False
    while g.segment < len(currents) - 1 and changes[g.segment + 1] <= now:
        g.segment += 1
    for i in range(g.inputs):
        own[MEAN, i], own[PREDICTED, i] = own[HEARD, i] - own[PREDICTED, i], own[CHARGES, i]
        own[HEARD, i] = own[CHARGES, i] = 0.0
        own[PREDICTED, i] += dt * shared.inputs[window.inputs_from + i].resting
    own[PREDICTED, 0] += dt * _mean(changes, g.segment, currents[:, a], now, dt)
    for k in range(window.synapses_from, window.synapses_to):
        synapse, drive = shared.synapses[k], _mean(changes, g.segment, drives[:, k], now, dt)
        passed = dt * drive
        if synapse.decay:
            first = synapse.first + synapse.drive - drive
            passed += first * loss(dt * synapse.decay) / synapse.decay
            if synapse.rise < math.inf:
                _, lost, gained = relaxation(dt * synapse.decay, dt * synapse.rise)
                second = synapse.second + synapse.drive - drive
                passed += (second * lost - first * gained) / synapse.rise
        own[PREDICTED, synapse.input - window.inputs_from] += passed
    for i in range(g.inputs):
        own[MEAN, i] = (own[MEAN, i] + own[PREDICTED, i]) / dt
    g.steps += 1
    return True


@inlined
def add_spike(s: PlannedSpikes, m: int, time: float, label: int) -> bool:
    """Whether there was room for it."""
    g = s.groups[m]
    has_room = g.pending < s.groups[m + 1].heap - g.heap
    if has_room:
        push(s.times[g.heap :], s.labels[g.heap :], g.pending, time, label)
    g.pending += 1
    return bool(has_room)


@inlined
def _plan(s: PlannedSpikes, g: Any, window: Any) -> None:
    """A spike must come before its window ends, whatever the rounding."""
    last = window.until - 1e-6 * s.dt
    window.planned = max(min(s.times[g.heap], last), window.since) if g.pending else math.inf


@inlined
def open_window(s: PlannedSpikes, m: int, a: int, shared: Windows) -> int:
    """What `bound_rate` ends with. A window is a step, whatever the inputs do."""
    g, window = s.groups[m], shared.windows[a]
    if g.pending > s.groups[m + 1].heap - g.heap:
        return loop.UNBOUNDED
    for which in range(window.inputs_from, window.inputs_to):
        shared.inputs[which].room_up = shared.inputs[which].room_down = math.inf
    window.total = window.certain = 0.0
    window.until, window.wanted, window.cost = g.steps * s.dt, 1.0, g.size // 4
    _plan(s, g, window)
    return loop.DONE


@inlined
def next_spike(s: PlannedSpikes, m: int, window: Any) -> int:
    """The operation `try_candidate`."""
    g = s.groups[m]
    label = pop(s.times[g.heap :], s.labels[g.heap :], g.pending)
    g.pending -= 1
    _plan(s, g, window)
    return label
