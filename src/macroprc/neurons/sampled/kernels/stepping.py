"""A step of sampled neurons within their network, with Poisson trains or with true wiring."""

from typing import Any, NamedTuple

import numpy as np

from macroprc.execution.compiler import index, inlined, inner, kernel, summing
from macroprc.neurons.kernels import stepping
from macroprc.neurons.kernels.dispatch import implements
from macroprc.neurons.kernels.spiking import record
from macroprc.neurons.kernels.stepping import Steps
from macroprc.neurons.sampled.kernels import layout
from macroprc.neurons.sampled.kernels.blocks import Machine, set_inputs, step_block
from macroprc.neurons.sampled.kernels.layout import BLOCK
from macroprc.numerics.arrays import Floats, Integers
from macroprc.numerics.kernels.variates import word_at

# A member's `Machine`, its place in the flat arrays, its steps so far, and its faults.
GROUP = record(
    "address inputs first_table shots_from shots_to first_release releases_from releases_to "
    "rows blocks size first steps faults population",
    "",
    "key",
)
# A wired connection between members. Its ring of [slot, neuron] starts at `ring`, and its senders
# at `first_sender`. It carries the sender's `output` to the target's `row`.
LINK = record("sender target output row first_sender ring slots", "area delay")
TOLERATED = 1e-3  # the share of the neurons' steps that may meet a 0/0


class SampledArrays(NamedTuple):
    """The neurons of every member."""

    member: Integers
    groups: Any
    shots: Floats
    releases: Floats
    neurons: Any  # [row, neuron]: the blocks of all members, one after another
    scalars: Any  # [member, scalar]
    events: Any
    spikes: Floats
    links: Any
    starts: Integers  # of each sender's targets
    targets: Any
    arrivals: Any
    sample: int  # neurons with a lower number have their spikes recorded
    recorded: Floats  # [spike, 3]: time, population, neuron. Row 0 counts them.


@inner
def _take_arrivals(s: SampledArrays, m: int, dt: float) -> None:
    """Each neuron's own, less their mean, which the circuit's synapses carry."""
    g = s.groups[m]
    for link in s.links:
        if link.target == m:
            for k in range(g.blocks):
                s.neurons[g.first + k * g.rows + link.row] = 0
    for link in s.links:
        if link.target == m:
            due = s.arrivals[link.ring + g.steps % link.slots * g.size :][: g.size]
            mean, drive = np.float32(_total(due) / g.size), np.float32(link.area / dt)
            for k in range(g.blocks):
                own, row = (
                    due[k * BLOCK : (k + 1) * BLOCK],
                    s.neurons[g.first + k * g.rows + link.row],
                )
                for j in range(len(own)):
                    row[j] += drive * (own[j] - mean)
                    own[j] = 0


@summing
def _total(values: Any) -> float:
    total = 0.0
    for j in range(len(values)):
        total += values[j]
    return total


@inlined
def _send(s: SampledArrays, m: int, neuron: int, spike: Floats, dt: float) -> None:
    time = max((s.groups[m].steps + 1) * dt - spike[1], s.groups[m].steps * dt)
    for link in s.links:
        if link.sender == m:
            slot, own = int((time + link.delay) / dt) % link.slots, link.first_sender + neuron
            due = s.arrivals[link.ring + slot * s.groups[link.target].size :]
            weight = np.float32(spike[2 + link.output])
            for target in s.targets[s.starts[own] : s.starts[own + 1]]:
                due[index(target)] += weight
    if neuron < s.sample:
        s.recorded[0, 0] += 1
        row = s.recorded[int(s.recorded[0, 0])]
        row[0], row[1], row[2] = time, s.groups[m].population, neuron


@implements(stepping.step_population, SampledArrays)
def _step(s: SampledArrays, a: int, steps: Steps, n: int) -> int:
    m, dt, now = s.member[a], steps.dt, steps.fired.shape[1] - steps.length + n
    g, scalars = s.groups[m], s.scalars[m]
    shots, releases = (
        s.shots[g.shots_from : g.shots_to],
        s.releases[g.releases_from : g.releases_to],
    )
    machine = Machine(g.address, g.inputs, g.first_table, shots, g.first_release, releases)
    set_inputs(machine, steps.inputs[steps.first_input[a] :], dt, scalars)
    scalars[layout.INPUTS] = stepping.mean_current(steps, a, n)
    _take_arrivals(s, m, dt)
    for k in range(g.blocks):
        key, size = word_at(g.key, g.steps * g.blocks + k), g.size - k * BLOCK
        block = s.neurons[g.first + k * g.rows :]
        faults, count = step_block(machine, block, scalars, key, s.events, s.spikes, size)
        g.faults += faults
        for j in range(count):
            steps.fired[a, now] += 1 / g.size
            for output in range(len(releases)):
                steps.fired[steps.second_output[a] + output, now] += (
                    s.spikes[j, 3 + output] / g.size
                )
            _send(s, m, k * BLOCK + int(s.spikes[j, 0]), s.spikes[j], dt)
    g.steps += 1
    if g.faults > 10 + TOLERATED * g.blocks * BLOCK * (n + 1):
        return stepping.BAD_RATE
    is_full = s.recorded[0, 0] + 2 * s.sample * len(s.groups) >= len(s.recorded)
    return stepping.FULL if is_full else stepping.DONE


@kernel
def follow_wired(s: SampledArrays, steps: Steps, inputs: Floats) -> bool:
    """One cycle of one member under given mean inputs. Returns whether its steps were stable."""
    for n in range(len(inputs)):
        for k in range(inputs.shape[1]):
            steps.inputs[k] = inputs[n, k]
        if stepping.step_population(s, 0, steps, n) == stepping.BAD_RATE:
            return False
    return True
