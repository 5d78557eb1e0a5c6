"""Single neurons with any equations, in steps of second order.

A neuron fires when its *exposure*, the integral of its rate, has used up an exponential variate. At
the end of a step, the states move under the exact means of the inputs, and the step's exposure is
taken off. The next step's is extrapolated, which times the spikes within that step.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from macroprc.execution.compiler import inlined, inner
from macroprc.model.kernels.dispatch import implements
from macroprc.model.kernels.spiking import (
    BAD_RATE,
    DONE,
    Windows,
    bound_rate,
    hear,
    record,
    stages_at,
    try_candidate,
)
from macroprc.model.stateful.kernels.machine import (
    BEFORE,
    CARRIED,
    HELD,
    Machine,
    advance,
    fire,
    row_of,
)
from macroprc.numerics.arrays import Floats, Integers
from macroprc.numerics.kernels.elementary import fill
from macroprc.numerics.kernels.variates import exponential, jump_to

# Rows of `SteppedNeurons.neurons`: the offset of I_ext, when the refractory period ends, the time
# that the state is at, the spike planned within this step, the variate left, the latest rate,
# and the spikes so far.
OFFSET, RELEASE, CLOCK, SPIKE, BUDGET, RATE, COUNT = range(7)
_MOST_GROWTH = 3.0  # of an extrapolated rate in one step, up or down

# Of the `planned` spikes of this step, a heap holds those to come.
GROUP = record("first size steps planned", "heard")


class SteppedNeurons(NamedTuple):
    """The neurons of every member."""

    member: Integers
    machine: Machine
    groups: Any
    dt: float
    neurons: Floats  # [row, neuron]
    state: Floats  # [variable, neuron]
    labels: Integers
    heap: Integers  # each member's neurons with a planned spike, the first on top
    integrals: Floats  # [member, input], over this step


@inner
def _listen(s: SteppedNeurons, m: int, shared: Windows, window: Any, now: float) -> None:
    g, integrals = s.groups[m], s.integrals[m]
    wait, g.heard = now - g.heard, now
    integrals[0] += wait * shared.inputs[window.inputs_from].level
    for k in range(window.synapses_from, window.synapses_to):
        synapse = shared.synapses[k]
        first, second = stages_at(synapse, now)
        passed = (synapse.second - second) / synapse.rise + wait * synapse.drive + synapse.charge
        if synapse.decay:
            passed += (synapse.first - first) / synapse.decay
        integrals[synapse.input - window.inputs_from] += passed
        synapse.first, synapse.second, synapse.faded, synapse.charge = first, second, now, 0.0


@implements(hear, SteppedNeurons)
def _hear(s: SteppedNeurons, a: int, shared: Windows, now: float) -> int:
    _listen(s, s.member[a], shared, shared.windows[a], now)
    return DONE


@inlined
def _move(s: SteppedNeurons, m: int, first: int, count: int, now: float) -> int:
    """Take a chunk up to now, or to its spikes. Returns the register of its rates, or -1."""
    machine, plan = s.machine, s.machine.plans[m]
    offsets, release = s.neurons[OFFSET, first:], s.neurons[RELEASE, first:]
    clock, spike = s.neurons[CLOCK, first:], s.neurons[SPIKE, first:]
    held, carried, mean = machine.spans[HELD], machine.spans[CARRIED], s.integrals[m, 0] / s.dt
    current = machine.registers[row_of(plan, plan.states)]
    ages = machine.registers[row_of(plan, plan.states + plan.inputs)]
    youngest = -math.inf if plan.carried else 1e-9
    for j in range(count):
        end = min(spike[j], now)
        carried[j], held[j] = end - clock[j], max(end - max(clock[j], release[j]), 0.0)
    for j in range(count):
        end = clock[j] = min(spike[j], now)
        ages[j] = max(end - 0.5 * (held[j] if held[j] else carried[j]) - release[j], youngest)
    for j in range(count):
        current[j] = mean + offsets[j]
    advance(machine, m, s.state, first, count)
    faults = 0
    for i in range(plan.states):
        middle, before, after = (
            machine.registers[row_of(plan, i)],
            machine.work[BEFORE, i],
            s.state[i, first:],
        )
        for j in range(count):  # a reset reads the state at the spike
            middle[j] = 0.5 * (before[j] + after[j]) if spike[j] == math.inf else after[j]
            faults += not abs(after[j]) < 1e12
    row = fire(machine, m, count)
    rates = machine.registers[row]
    for j in range(count):
        faults += not rates[j] >= 0.0
    return -1 if faults else row


@inlined
def _reset(s: SteppedNeurons, m: int, window: Any, neuron: int, column: int) -> None:
    """After its spike. Each neuron has its own variates, so a perturbed run keeps its twin's."""
    machine, plan, own = s.machine, s.machine.plans[m], s.neurons[:, neuron]
    for i in range(plan.states):
        place, s.state[i, neuron] = machine.place[m, i], machine.reset[m, i]
        if place >= 0:
            s.state[i, neuron] = machine.registers[
                machine.outputs[m, 2 * plan.states + 1 + place], column
            ]
    jump_to(window, (int(own[COUNT]) + 1 << 32) + s.labels[neuron])
    own[RELEASE], own[SPIKE], own[RATE] = own[SPIKE] + plan.T_ref, math.inf, 0.0
    own[BUDGET], own[COUNT] = exponential(window), own[COUNT] + 1


@inner
def _sink(heap: Integers, count: int, times: Floats, place: int) -> None:
    """Restore a heap of the earliest time below one of its places."""
    while 2 * place + 1 < count:
        child = 2 * place + 1
        child += child + 1 < count and times[heap[child + 1]] < times[heap[child]]
        if times[heap[place]] <= times[heap[child]]:
            return
        heap[place], heap[child], place = heap[child], heap[place], child


@inner
def _step(s: SteppedNeurons, m: int, window: Any, now: float) -> int:
    """End a step, and plan the spikes of the next."""
    machine, g, plan, dt = s.machine, s.groups[m], s.machine.plans[m], s.dt
    heap, held, expected = s.heap[g.first :], machine.spans[HELD], machine.spans[CARRIED]
    for k in range(1, plan.inputs):
        fill(machine.registers[row_of(plan, plan.states + k)], s.integrals[m, k] / dt, plan.width)
    for first in range(g.first, g.first + g.size, plan.width):
        count = min(plan.width, g.first + g.size - first)
        row = _move(s, m, first, count, now)
        if row < 0:
            return BAD_RATE
        rates, before = machine.registers[row], s.neurons[RATE, first:]
        budget, spike, events = s.neurons[BUDGET, first:], s.neurons[SPIKE, first:], 0
        for j in range(count):
            rate = min(rates[j], 1e100) if held[j] else 0.0
            growth = (
                min(max(rate / before[j], 1 / _MOST_GROWTH), _MOST_GROWTH) if before[j] else 1.0
            )
            budget[j], before[j] = budget[j] - rate * held[j], rate
            expected[j] = rate * growth * dt
        for j in range(count):
            events += (budget[j] < expected[j]) | (spike[j] < math.inf)
        for j in range(count if events else 0):
            if spike[j] < math.inf:
                _reset(s, m, window, first + j, j)
            elif budget[j] < expected[j]:
                spike[j] = now + (1.0 - 1e-6) * dt * max(budget[j], 0.0) / expected[j]
                heap[g.planned], g.planned = first + j, g.planned + 1
    for place in range(g.planned // 2 - 1, -1, -1):
        _sink(heap, g.planned, s.neurons[SPIKE], place)
    fill(s.integrals[m], 0.0, plan.inputs)
    return DONE


@implements(bound_rate, SteppedNeurons)
def _bound(s: SteppedNeurons, a: int, shared: Windows, attempt: int) -> int:
    """A window is a step, whatever the inputs do."""
    m, window = s.member[a], shared.windows[a]
    g = s.groups[m]
    if window.since >= g.steps * s.dt:
        if g.steps and _step(s, m, window, window.since) != DONE:
            return BAD_RATE
        g.steps += 1
    for which in range(window.inputs_from, window.inputs_to):
        shared.inputs[which].room_up = shared.inputs[which].room_down = math.inf
    window.until, window.wanted, window.cost = g.steps * s.dt, 1.0, g.size // 4
    window.planned = s.neurons[SPIKE, s.heap[g.first]] if g.planned else math.inf
    return DONE


@implements(try_candidate, SteppedNeurons)
def _try(s: SteppedNeurons, a: int, shared: Windows, now: float) -> int:
    g = s.groups[s.member[a]]
    heap, g.planned = s.heap[g.first :], g.planned - 1
    label: int = s.labels[heap[0]]
    heap[0] = heap[g.planned]
    top: Any = np.int64(0)  # a literal would compile `_sink` a second time
    _sink(heap, g.planned, s.neurons[SPIKE], top)
    shared.windows[a].planned = s.neurons[SPIKE, heap[0]] if g.planned else math.inf
    return label
