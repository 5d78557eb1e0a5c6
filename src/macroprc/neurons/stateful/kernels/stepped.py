"""Single neurons with any equations, in steps of second order.

At the end of a step, the states move under the exact means of the inputs, which gives each neuron's
*exposure*: the integral of its rate. The next step's is extrapolated, and the neuron is drawn to
fire by that. What the extrapolation missed is made up for one step later.
"""

import math
from typing import Any, NamedTuple

from macroprc.execution.compiler import inlined, inner
from macroprc.neurons.cohorts.kernels.panels import LARGEST_STATE
from macroprc.neurons.kernels import spiking as loop
from macroprc.neurons.kernels.dispatch import implements
from macroprc.neurons.kernels.spiking import Windows, integrate_inputs, record
from macroprc.neurons.stateful.kernels.machine import (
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
from macroprc.numerics.kernels.variates import first_above, uniform

# Rows of `SteppedNeurons.neurons`: the offset of I_ext, when the refractory period ends, the time
# that the state is at, its spike within this step, the latest rate, the exposure that has yet to
# be drawn, and the running sum of this step's exposures.
OFFSET, RELEASE, CLOCK, SPIKE, RATE, OWED, RUNNING = range(7)
_MOST_GROWTH = 3.0  # of an extrapolated rate in one step, up or down
_MOST_EXPOSURE = 20.0  # in one step, at which a neuron is all but sure to fire

GROUP = record("first size steps", "heard")


class SteppedNeurons(NamedTuple):
    """The neurons of every member."""

    member: Integers
    machine: Machine
    groups: Any
    dt: float
    neurons: Floats  # [row, neuron]
    state: Floats  # [variable, neuron]
    labels: Integers
    integrals: Floats  # [member, input], over this step


@implements(loop.hear, SteppedNeurons)
def _hear(s: SteppedNeurons, a: int, shared: Windows, now: float) -> int:
    g = s.groups[s.member[a]]
    integrate_inputs(shared, shared.windows[a], now - g.heard, now, s.integrals[s.member[a]])
    g.heard = now
    return loop.DONE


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
        middle = machine.registers[row_of(plan, i)]
        before = machine.work[BEFORE, i]
        after = s.state[i, first:]
        for j in range(count):  # a reset reads the state at the spike
            middle[j] = 0.5 * (before[j] + after[j]) if spike[j] == math.inf else after[j]
            faults += not abs(after[j]) < LARGEST_STATE
    row = fire(machine, m, count)
    rates = machine.registers[row]
    for j in range(count):
        faults += not rates[j] >= 0.0
    return -1 if faults else row


@inlined
def _reset(s: SteppedNeurons, m: int, neuron: int, column: int) -> None:
    """After its spike. The registers must hold its resets in this column."""
    machine, plan, own = s.machine, s.machine.plans[m], s.neurons[:, neuron]
    for i in range(plan.states):
        place, s.state[i, neuron] = machine.place[m, i], machine.reset[m, i]
        if place >= 0:
            row = machine.outputs[m, 2 * plan.states + 1 + place]
            s.state[i, neuron] = machine.registers[row, column]
    own[RELEASE], own[SPIKE] = own[SPIKE] + plan.T_ref, math.inf
    own[RATE] = own[OWED] = own[RUNNING] = 0.0


@inner
def _step(s: SteppedNeurons, m: int, now: float) -> int:
    """End a step, and work out the exposures of the next."""
    machine, g, plan, dt, total = s.machine, s.groups[m], s.machine.plans[m], s.dt, 0.0
    for k in range(1, plan.inputs):
        fill(machine.registers[row_of(plan, plan.states + k)], s.integrals[m, k] / dt, plan.width)
    for first in range(g.first, g.first + g.size, plan.width):
        count = min(plan.width, g.first + g.size - first)
        row = _move(s, m, first, count, now)
        if row < 0:
            return loop.BAD_RATE
        rates, held, before = machine.registers[row], machine.spans[HELD], s.neurons[RATE, first:]
        owed, running = s.neurons[OWED, first:], s.neurons[RUNNING, first:]
        for j in range(count):
            rate = min(rates[j], 1e100) if held[j] else 0.0
            growth = min(max(rate / before[j], 1 / _MOST_GROWTH), _MOST_GROWTH)
            due = owed[j] + rate * held[j]
            running[j] = min(
                max(due + rate * dt * (growth if before[j] else 1.0), 0.0), _MOST_EXPOSURE
            )
            owed[j], before[j] = due - running[j], rate
        spike = s.neurons[SPIKE, first:]
        for j in range(count):
            if spike[j] < math.inf:
                _reset(s, m, first + j, j)
            running[j] = total = total + running[j]
    fill(s.integrals[m], 0.0, plan.inputs)
    return loop.DONE


@implements(loop.bound_rate, SteppedNeurons)
def _bound(s: SteppedNeurons, a: int, shared: Windows, attempt: int) -> int:
    """A window is a step, whatever the inputs do."""
    m, window = s.member[a], shared.windows[a]
    g = s.groups[m]
    if window.since >= g.steps * s.dt:
        if g.steps and _step(s, m, window.since) != loop.DONE:
            return loop.BAD_RATE
        g.steps += 1
    for which in range(window.inputs_from, window.inputs_to):
        shared.inputs[which].room_up = shared.inputs[which].room_down = math.inf
    window.total = window.certain = s.neurons[RUNNING, g.first + g.size - 1] / s.dt
    window.until, window.wanted, window.cost = g.steps * s.dt, 1.0, g.size // 4
    return loop.DONE


@implements(loop.try_candidate, SteppedNeurons)
def _try(s: SteppedNeurons, a: int, shared: Windows, now: float) -> int:
    g, window = s.groups[s.member[a]], shared.windows[a]
    place = uniform(window) * window.total * s.dt
    neuron = first_above(s.neurons[RUNNING], g.first, g.size, place)
    if s.neurons[SPIKE, neuron] < math.inf:
        return loop.MISSED
    s.neurons[SPIKE, neuron] = now
    return int(s.labels[neuron])
