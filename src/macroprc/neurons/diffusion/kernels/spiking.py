"""Single neurons with diffusive noise, in steps of second order.

A step is worked out at its start, under the inputs' predicted integrals, and what the prediction
missed is made up for in the next. The voltage takes its exact Gaussian step. Between two values
under the threshold it is a Brownian bridge, which gives the chance and the time of a crossing.

The spikes of sparse connections are counted for each neuron and step. A neuron that they could take
to the threshold gets them one by one, at random times. The rest get their sum.
"""

import math
from typing import Any, NamedTuple

from macroprc.execution.compiler import index, inlined, inner, kernel
from macroprc.neurons.kernels import spiking as loop
from macroprc.neurons.kernels.dispatch import implements
from macroprc.neurons.kernels.relaxation import loss, relaxation
from macroprc.neurons.kernels.spiking import Windows, integrate_inputs, record
from macroprc.numerics.arrays import Floats, Integers
from macroprc.numerics.kernels.elementary import expm1
from macroprc.numerics.kernels.heap import pop, push
from macroprc.numerics.kernels.variates import exponential, first_normal, jump_to, normal, uniform

# Rows of `NoisyNeurons.neurons`: the voltage, the offset of the drift, and when T_ref ends.
VOLTAGE, OFFSET, RELEASE = range(3)
# Rows of `NoisyNeurons.batch`: the sum of this step's jumps, that of those upwards, and its noise.
_JUMPS, _UPWARDS, _NOISE = range(3)
BATCH = 512
# Rows of `NoisyNeurons.inputs`: what has been heard in this step, the charges of instantaneous
# synapses among that, the step's prediction, and the mean that the neurons get.
HEARD, CHARGES, PREDICTED, MEAN = range(4)
_OUT_OF_REACH = 5.5  # standard deviations of a step's noise: a crossing has a chance of 4e-8

GROUP = record(
    # Its neurons, its heap of this step's spikes, and its place in the stimulus.
    "first size steps heap pending segment inputs gated",
    # In this step the drift is `push - leak V`. The gates are tabulated from `lowest` upwards.
    "tau_m T_ref V_rest V_reset threshold heard push leak D lowest per_volt",
    "key stream",
)
# A sparse connection. Its senders start at `first_sender` in `starts`, and its ring at `ring`.
LINK = record("member first_sender ring slots left", "jump delay")


class NoisyNeurons(NamedTuple):
    """The neurons of every member."""

    member: Integers
    groups: Any
    dt: float
    neurons: Floats  # [row, neuron]
    batch: Floats
    inputs: Floats  # [member, row, input]
    linear: Floats  # [member, input, 2]: without a gate, a unit's share of `push` and of `leak`
    gates: Floats  # [member, input, point]: with one, a unit's drift
    stimulus: tuple[Floats, Floats, Floats]  # as `SpikingStart` has it
    times: Floats  # of the spikes in each heap
    labels: Integers
    links: Any
    starts: Integers  # of each sender's targets
    targets: Any
    arrivals: Any  # each link's ring of [slot, neuron], flat


@inlined
def _count(s: NoisyNeurons, k: int, sender: int, time: float) -> None:
    link = s.links[k]
    size, own = s.groups[link.member].size, link.first_sender + sender
    counts = s.arrivals[link.ring + int((time + link.delay) / s.dt) % link.slots * size :]
    for target in s.targets[s.starts[own] : s.starts[own + 1]]:
        counts[index(target)] += 1


@implements(loop.receive, NoisyNeurons)
def _receive(s: NoisyNeurons, a: int, shared: Windows, k: int) -> int:
    _count(s, k, shared.sent[k].label, shared.sent[k].time)
    return loop.DONE


@kernel
def count_earlier(s: NoisyNeurons, k: int, senders: Integers, times: Floats) -> None:
    """Take in the spikes that are on their way at the start."""
    for spike in range(len(times)):
        _count(s, k, senders[spike], times[spike])


@implements(loop.hear, NoisyNeurons)
def _hear(s: NoisyNeurons, a: int, shared: Windows, now: float) -> int:
    m, window = s.member[a], shared.windows[a]
    g = s.groups[m]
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
def _predict(s: NoisyNeurons, m: int, a: int, shared: Windows, now: float) -> None:
    """The stimulus is known, synapses relax, and instantaneous ones go on as they did."""
    g, window, own, dt = s.groups[m], shared.windows[a], s.inputs[m], s.dt
    changes, drives, currents = s.stimulus
    while g.segment < len(currents) - 1 and changes[g.segment + 1] <= now:
        g.segment += 1
    for i in range(g.inputs):
        own[MEAN, i], own[PREDICTED, i] = own[HEARD, i] - own[PREDICTED, i], own[CHARGES, i]
        own[HEARD, i] = own[CHARGES, i] = 0.0
    resting = shared.inputs[window.inputs_from].resting
    own[PREDICTED, 0] += dt * (resting + _mean(changes, g.segment, currents[:, a], now, dt))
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
    g.push, g.leak = g.V_rest / g.tau_m, 1 / g.tau_m
    for i in range(g.inputs):
        own[MEAN, i] = (own[MEAN, i] + own[PREDICTED, i]) / dt
        g.push += own[MEAN, i] * s.linear[m, i, 0]
        g.leak += own[MEAN, i] * s.linear[m, i, 1]


@inlined
def _gated_drift(s: NoisyNeurons, m: int, V: float) -> float:
    g, total = s.groups[m], 0.0
    place = min(max((V - g.lowest) * g.per_volt, 0.0), s.gates.shape[2] - 1.001)
    for i in range(1, g.inputs):
        below, above = s.gates[m, i, int(place)], s.gates[m, i, int(place) + 1]
        total += s.inputs[m, MEAN, i] * (below + (place - int(place)) * (above - below))
    return total


@inlined
def _mean_left(z: float) -> float:
    """(1 - e^-z) / z. Within a step z is small, and the series good to 1e-12."""
    if abs(z) > 0.04:
        return -math.expm1(-z) / z
    return 1 - z * (1 / 2 - z * (1 / 6 - z * (1 / 24 - z * (1 / 120 - z * (1 / 720)))))


@inlined
def _exact_step(g: Any, span: float) -> tuple[float, float, float]:
    """The part of V that is kept, the time for which a push counts, and the noise's deviation."""
    pushed = span * _mean_left(g.leak * span)
    lost = g.leak * pushed
    return 1.0 - lost, pushed, math.sqrt(g.D * pushed * (2.0 - lost))


@inlined
def _crossing_part(g: Any, before: float, after: float, variance: float) -> float:
    """When a bridge that crosses first does, from its ends' distances to the threshold.

    The odds of that part are inverse Gaussian, and drawn as Michael, Schucany and Haas do.
    """
    mean = before / (abs(after) + 1e-12 * before)
    half = mean * normal(g) ** 2 * variance / (2.0 * before**2)
    odds = mean / (1.0 + half + math.sqrt(half * (2.0 + half)))
    if uniform(g) * (mean + odds) > mean:
        odds = mean * mean / odds
    return odds / (1.0 + odds)


@inlined
def _fire(s: NoisyNeurons, m: int, neuron: int, now: float) -> None:
    g = s.groups[m]
    s.neurons[VOLTAGE, neuron], s.neurons[RELEASE, neuron] = g.V_reset, now + g.T_ref
    if g.pending < s.groups[m + 1].heap - g.heap:
        push(s.times[g.heap :], s.labels[g.heap :], g.pending, now, neuron - g.first)
    g.pending += 1


@inlined
def _diffuse(s: NoisyNeurons, m: int, neuron: int, now: float, end: float) -> None:
    """Between two jumps."""
    g = s.groups[m]
    while max(now, s.neurons[RELEASE, neuron]) < end and g.pending <= len(s.times):
        V, start = s.neurons[VOLTAGE, neuron], max(now, s.neurons[RELEASE, neuron])
        kept, pushed, deviation = _exact_step(g, end - start)
        new = kept * V + pushed * (g.push + s.neurons[OFFSET, neuron]) + deviation * normal(g)
        if g.gated:  # Heun's rule
            first = _gated_drift(s, m, V)
            new += pushed * 0.5 * (first + _gated_drift(s, m, new + pushed * first))
        before, after, variance = g.threshold - V, g.threshold - new, deviation**2 / kept
        room = 2.0 * before * after
        if room > 0.5 * _OUT_OF_REACH**2 * variance or room > variance * exponential(g):
            s.neurons[VOLTAGE, neuron] = new
            return
        _fire(s, m, neuron, start + (end - start) * _crossing_part(g, before, after, variance))


@inlined
def _follow_closely(s: NoisyNeurons, m: int, neuron: int, now: float, end: float) -> None:
    """Through one step, with each jump at a time of its own."""
    g, left = s.groups[m], 0
    for link in s.links:
        if link.member == m:
            link.left = s.arrivals[link.ring + g.steps % link.slots * g.size + neuron - g.first]
            left += link.left
    while True:
        arrival = now - (end - now) * expm1(-exponential(g) / left) if left else end
        _diffuse(s, m, neuron, now, arrival)
        if not left:
            return
        now, chosen, jump = arrival, int(uniform(g) * left), 0.0
        for link in s.links:
            if link.member == m and chosen >= 0:
                chosen -= link.left
                if chosen < 0:
                    jump, link.left, left = link.jump, link.left - 1, left - 1
        if s.neurons[RELEASE, neuron] <= now:
            s.neurons[VOLTAGE, neuron] += jump
            if s.neurons[VOLTAGE, neuron] >= g.threshold:
                _fire(s, m, neuron, now)


@inlined
def _sum_jumps(s: NoisyNeurons, m: int, first: int, jumps: Floats, upwards: Floats) -> None:
    g = s.groups[m]
    jumps[:], upwards[:] = 0.0, 0.0
    for link in s.links:
        if link.member == m:
            counts = s.arrivals[link.ring + g.steps % link.slots * g.size + first :]
            jump = link.jump
            for i in range(len(jumps)):
                jumps[i] += jump * counts[i]
            for i in range(len(jumps) if jump > 0.0 else 0):
                upwards[i] += jump * counts[i]


@inner
def _step(s: NoisyNeurons, m: int, now: float, end: float) -> int:
    """A batch at a time: first what is quick for all its neurons, and then the rest one by one.

    A neuron's noise in a step is its own, so a perturbed run keeps its twin's.
    """
    g = s.groups[m]
    kept, pushed, deviation = _exact_step(g, s.dt)
    safe = -math.inf if g.gated else g.threshold - _OUT_OF_REACH * deviation
    key, shared, faded = g.key, g.push, pushed / s.dt
    for first in range(0, g.size, BATCH):
        count, place = min(BATCH, g.size - first), g.steps * g.size + first
        V, offsets = s.neurons[VOLTAGE, g.first + first :], s.neurons[OFFSET, g.first + first :]
        release, noise = s.neurons[RELEASE, g.first + first :], s.batch[_NOISE]
        jumps, upwards = s.batch[_JUMPS, :count], s.batch[_UPWARDS, :count]
        _sum_jumps(s, m, first, jumps, upwards)
        for i in range(count):
            variate, is_accepted = first_normal(key, place + i)
            noise[i] = variate if is_accepted else math.inf
        for i in range(count):
            moved = kept * V[i] + pushed * (shared + offsets[i])
            is_safe = (release[i] <= now) & (max(V[i], moved) + upwards[i] < safe)
            jumps[i] = moved + faded * jumps[i] if is_safe else math.inf
        for i in range(count):
            new = jumps[i] + deviation * noise[i]
            V[i], noise[i] = new if new < math.inf else V[i], new if release[i] < end else 0.0
        for i in range(count):
            if noise[i] == math.inf:
                jump_to(g, place + i)
                if jumps[i] < math.inf:
                    V[i] = jumps[i] + deviation * normal(g)
                else:
                    _follow_closely(s, m, g.first + first + i, now, end)
                    if not V[i] >= g.lowest:
                        return loop.BAD_RATE
    for link in s.links:
        if link.member == m:
            s.arrivals[link.ring + g.steps % link.slots * g.size :][: g.size] = 0
    return loop.UNBOUNDED if g.pending > s.groups[m + 1].heap - g.heap else loop.DONE


@inlined
def _plan(s: NoisyNeurons, g: Any, window: Any) -> None:
    """A spike must come before its window ends, whatever the rounding."""
    last = window.until - 1e-6 * s.dt
    window.planned = max(min(s.times[g.heap], last), window.since) if g.pending else math.inf


@implements(loop.bound_rate, NoisyNeurons)
def _bound(s: NoisyNeurons, a: int, shared: Windows, attempt: int) -> int:
    """A window is a step, whatever the inputs do."""
    m, window = s.member[a], shared.windows[a]
    g = s.groups[m]
    if window.since >= g.steps * s.dt:
        _predict(s, m, a, shared, window.since)
        status = _step(s, m, window.since, (g.steps + 1) * s.dt)
        if status != loop.DONE:
            return status
        g.steps += 1
    for which in range(window.inputs_from, window.inputs_to):
        shared.inputs[which].room_up = shared.inputs[which].room_down = math.inf
    window.total = window.certain = 0.0
    window.until, window.wanted, window.cost = g.steps * s.dt, 1.0, g.size // 4
    _plan(s, g, window)
    return loop.DONE


@implements(loop.try_candidate, NoisyNeurons)
def _try(s: NoisyNeurons, a: int, shared: Windows, now: float) -> int:
    g = s.groups[s.member[a]]
    label = pop(s.times[g.heap :], s.labels[g.heap :], g.pending)
    g.pending -= 1
    _plan(s, g, shared.windows[a])
    return label


@kernel
def wire(generator: Any, inputs: int, size: int, starts: Integers, targets: Any) -> None:
    """Give each of so many neurons so many senders, drawn with replacement, sorted by sender.

    `starts` has an entry for each sender and one more. They must all hold the first free target.
    """
    senders, base, own = len(starts) - 1, starts[0], generator[0]
    jump_to(own, 0)
    for _ in range(inputs * size):
        starts[index(1 + int(uniform(own) * senders))] += 1
    free = base
    for sender in range(1, senders + 1):
        starts[sender], free = free, free + starts[sender] - base
    jump_to(own, 0)
    for target in range(size):
        for _ in range(inputs):
            following = index(1 + int(uniform(own) * senders))
            targets[index(starts[following])] = target
            starts[following] += 1
