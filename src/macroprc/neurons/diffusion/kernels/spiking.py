"""Single neurons with diffusive noise, in steps of second order.

The voltage takes its exact Gaussian step. Between two values under the threshold it is a Brownian
bridge, which gives the chance and the time of a crossing.

The spikes of sparse connections are counted for each neuron and step. A neuron that they could take
to the threshold gets them one by one, at random times. The rest get their sum.
"""

import math
from typing import Any, NamedTuple

from macroprc.execution.compiler import index, inlined, inner, kernel
from macroprc.neurons.kernels import planned
from macroprc.neurons.kernels import spiking as loop
from macroprc.neurons.kernels.dispatch import implements
from macroprc.neurons.kernels.spiking import Windows, record
from macroprc.numerics.arrays import Floats, Integers
from macroprc.numerics.kernels.elementary import expm1
from macroprc.numerics.kernels.variates import exponential, first_normal, jump_to, normal, uniform

# Rows of `NoisyNeurons.neurons`: the voltage, the offset of the drift, and when T_ref ends.
VOLTAGE, OFFSET, RELEASE = range(3)
# Rows of `NoisyNeurons.batch`: the sum of this step's jumps, that of those upwards, and its noise.
_JUMPS, _UPWARDS, _NOISE = range(3)
BATCH = 512
_OUT_OF_REACH = 5.5  # standard deviations of a step's noise: a crossing has a chance of 4e-8

GROUP = record(
    "first size steps inputs gated",
    # In this step the drift is `push - leak V`. The gates are tabulated from `lowest` upwards.
    "tau_m T_ref V_rest V_reset threshold push leak D lowest per_volt",
    "key stream",
)
# A sparse connection. Its senders start at `first_sender` in `starts`, and its ring at `ring`.
LINK = record("member first_sender ring slots left", "jump delay")


class NoisyNeurons(NamedTuple):
    """The neurons of every member."""

    member: Integers
    plans: planned.PlannedSpikes
    groups: Any
    neurons: Floats  # [row, neuron]
    batch: Floats
    linear: Floats  # [member, input, 2]: without a gate, a unit's share of `push` and of `leak`
    gates: Floats  # [member, input, point]: with one, a unit's drift
    links: Any
    starts: Integers  # of each sender's targets
    targets: Any
    arrivals: Any  # each link's ring of [slot, neuron], flat


@inlined
def _count(s: NoisyNeurons, k: int, sender: int, time: float) -> None:
    link = s.links[k]
    size, own = s.groups[link.member].size, link.first_sender + sender
    counts = s.arrivals[link.ring + int((time + link.delay) / s.plans.dt) % link.slots * size :]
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
    return planned.hear(s.plans, s.member[a], a, shared, now)


@inlined
def _set_drift(s: NoisyNeurons, m: int) -> None:
    g, means = s.groups[m], s.plans.inputs[m, planned.MEAN]
    g.push, g.leak = g.V_rest / g.tau_m, 1 / g.tau_m
    for i in range(g.inputs):
        g.push += means[i] * s.linear[m, i, 0]
        g.leak += means[i] * s.linear[m, i, 1]


@inlined
def _gated_drift(s: NoisyNeurons, m: int, V: float) -> float:
    g, total = s.groups[m], 0.0
    place = min(max((V - g.lowest) * g.per_volt, 0.0), s.gates.shape[2] - 1.001)
    for i in range(1, g.inputs):
        below, above = s.gates[m, i, int(place)], s.gates[m, i, int(place) + 1]
        total += s.plans.inputs[m, planned.MEAN, i] * (
            below + (place - int(place)) * (above - below)
        )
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
    planned.add_spike(s.plans, m, now, neuron - g.first)


@inlined
def _diffuse(s: NoisyNeurons, m: int, neuron: int, now: float, end: float) -> None:
    """Between two jumps."""
    g = s.groups[m]
    while max(now, s.neurons[RELEASE, neuron]) < end and s.plans.groups[m].pending <= len(
        s.plans.times
    ):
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
    kept, pushed, deviation = _exact_step(g, s.plans.dt)
    safe = -math.inf if g.gated else g.threshold - _OUT_OF_REACH * deviation
    key, shared, faded = g.key, g.push, pushed / s.plans.dt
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
    g.steps += 1
    return loop.DONE


@implements(loop.bound_rate, NoisyNeurons)
def _bound(s: NoisyNeurons, a: int, shared: Windows, attempt: int) -> int:
    m = s.member[a]
    if planned.begin_step(s.plans, m, a, shared):
        _set_drift(s, m)
        status = _step(s, m, shared.windows[a].since, (s.groups[m].steps + 1) * s.plans.dt)
        if status != loop.DONE:
            return status
    return planned.open_window(s.plans, m, a, shared)


@implements(loop.try_candidate, NoisyNeurons)
def _try(s: NoisyNeurons, a: int, shared: Windows, now: float) -> int:
    return planned.next_spike(s.plans, s.member[a], shared.windows[a])
