"""Single leaky integrators, for exact spiking.

All neurons share one *common* voltage U, which follows the input and is never reset. A neuron's own
voltage is U, plus its offset of I_ext, plus a *gap* that its last reset left and that decays with
tau_m. So its rate is exp(U / softness), times a factor that only decays between its spikes.

Each neuron's factor is bounded over a longer time, an *epoch*, and U over one window.
Neurons stand in *slots* in order of age, and a random number picks one by the running sum of those
bounds. Refractory ones wait in a queue. A *miss* is a candidate spike that is rejected.
"""

import math
from typing import Any, NamedTuple

from macroprc.execution.compiler import index, inlined, inner
from macroprc.formulas.kernels.evaluation import copy_row
from macroprc.neurons.kernels import spiking as loop
from macroprc.neurons.kernels.dispatch import implements
from macroprc.neurons.kernels.relaxation import loss, relaxation, through_two_stages
from macroprc.neurons.kernels.spiking import Windows, record, stages_at
from macroprc.numerics.arrays import Floats, Integers
from macroprc.numerics.kernels.elementary import exp
from macroprc.numerics.kernels.variates import exponential, first_above, uniform

# Rows of the slots and of the queue. Voltages are in units of the softness. The gap is followed by
# each adaptation, with its sign turned; in the slots they are as at the start of the epoch.
OFFSET, BOUND, RUNNING, GAP = range(4)
RELEASE = BOUND  # in the queue
_ROUNDING = 1e-9
_BRIEF = 0.004  # of a time constant, up to which five terms of a series are exact
_JUMP_ROOM = 0.05  # what instantaneous synapses may add to U within a window, or take from it

GROUP = record(
    # Its `terms` are the gap and the adaptations. It has `size` places in the queue from `first`
    # on, and twice as many slots. Of this epoch's `misses`, `stale` hit an emptied slot.
    "terms size first slots released queued misses stale most_misses wanted",
    # `per_volt` is 1 / softness, and `log_rate` the logarithm of the rate at a voltage of 0. The
    # bounds of the epoch are relative to `level`. U was last `heard` at that time.
    "T_ref per_volt V_rest V_reset log_rate U heard U_high jumped_up jumped_down jump_room "
    "epoch_start epoch_end epoch_length longest_epoch level reserved",
)


class LeakyNeurons(NamedTuple):
    """The neurons of every member."""

    member: Integers
    groups: Any
    decays: Floats  # [member, term], per ms
    fading: Floats  # [member, term]: the part that lasts to the end of this epoch
    jumps: Floats  # [member, term]: what a spike adds
    slots: Floats  # [row, slot]
    labels: Integers  # of the slots; -1 once that neuron has fired
    queue: Floats  # [row, place]
    queued_labels: Integers


@inlined
def _briefly(z: float, z_membrane: float) -> tuple[float, float]:
    """What a synapse keeps and passes to the membrane, as series, which are quicker."""
    kept, passed, own, membrane = 1.0, 0.0, 1.0, 0.0
    for n in range(1, 6):
        own, membrane = -own * (z * (1 / n)), (own - membrane) * (z_membrane * (1 / n))
        kept, passed = kept + own, passed + membrane
    return kept, passed


@inlined
def _follow_input(s: LeakyNeurons, m: int, shared: Windows, window: Any, now: float) -> None:
    """Bring U and the synapses up to a time."""
    g = s.groups[index(m)]
    wait = now - g.heard
    z = wait * s.decays[index(m), 0]
    steady = shared.inputs[index(window.inputs_from)].level
    gained = 0.0
    for k in range(window.synapses_from, window.synapses_to):
        synapse = shared.synapses[index(k)]
        steady += synapse.drive
        if synapse.rise == math.inf and max(wait * synapse.decay, z) < _BRIEF:
            kept, passed = _briefly(wait * synapse.decay, z)
            gained += synapse.first * passed
            synapse.first = synapse.second = synapse.first * kept
        elif synapse.rise == math.inf:
            lost, _, passed = relaxation(wait * synapse.decay, z)
            gained += synapse.first * passed
            synapse.first = synapse.second = synapse.first - synapse.first * lost
        else:
            gained += synapse.second * relaxation(wait * synapse.rise, z)[2]
            gained += synapse.first * through_two_stages(
                wait * synapse.decay, wait * synapse.rise, z
            )
            synapse.first, synapse.second = stages_at(synapse, now)
        synapse.faded = now
    relaxed = _briefly(0.0, z)[1] if z < _BRIEF else loss(z)
    g.U += (g.V_rest + steady * g.per_volt - g.U) * relaxed + gained * g.per_volt
    g.heard = now


@inlined
def _release(s: LeakyNeurons, m: int, place: int) -> None:
    """Move the first of the queue to a new slot. U must be that of the time of its release."""
    g = s.groups[index(m)]
    at, slot = index(place), index(2 * g.first + g.slots)
    offset, since = s.queue[OFFSET, at], g.heard - g.epoch_start
    s.queue[GAP, at], bound = g.V_reset - g.U - offset, offset - g.level + _ROUNDING
    for k in range(g.terms):
        term, decay = s.queue[index(GAP + k), at], s.decays[index(m), index(k)]
        at_start = s.slots[index(GAP + k), slot] = term * exp(since * decay)
        bound += max(term, at_start * s.fading[index(m), index(k)])
    before = s.slots[RUNNING, index(2 * g.first + g.slots - 1)] if g.slots else 0.0
    s.slots[OFFSET, slot] = offset
    s.slots[BOUND, slot] = bound
    s.slots[RUNNING, slot] = before + exp(bound)
    s.labels[slot], g.slots = s.queued_labels[at], g.slots + 1
    g.released, g.queued = g.released + 1 if g.released + 1 < g.size else 0, g.queued - 1


@inlined
def _listen(s: LeakyNeurons, a: int, shared: Windows, now: float) -> None:
    m, window = s.member[index(a)], shared.windows[index(a)]
    g = s.groups[index(m)]
    while True:
        place = g.first + g.released
        is_due = g.queued > 0 and s.queue[RELEASE, index(place)] < now
        until = s.queue[RELEASE, index(place)] if is_due else now
        if until > g.heard:
            _follow_input(s, m, shared, window, until)
        if not is_due:
            break
        _release(s, m, place)
    for k in range(window.synapses_from, window.synapses_to):
        synapse = shared.synapses[index(k)]
        if not synapse.charge:
            continue
        jump, synapse.charge = synapse.charge * s.decays[index(m), 0] * g.per_volt, 0.0
        g.U += jump
        g.jumped_up, g.jumped_down = g.jumped_up + max(jump, 0.0), g.jumped_down - min(jump, 0.0)
        if max(g.jumped_up, g.jumped_down) > g.jump_room:
            window.until, g.jump_room = now, _JUMP_ROOM


@implements(loop.hear, LeakyNeurons)
def _hear(s: LeakyNeurons, a: int, shared: Windows, now: float) -> int:
    _listen(s, a, shared, now)
    return loop.DONE


@inner
def _begin_epoch(s: LeakyNeurons, m: int, now: float) -> None:
    """Close the gaps that spikes left, and bound each neuron's factor anew."""
    g, slots = s.groups[m], s.slots
    if g.misses - g.stale > g.most_misses // 2:
        g.epoch_length *= 0.4
    elif g.misses - g.stale < g.most_misses // 4 and now >= g.epoch_end:
        g.epoch_length = min(2 * g.epoch_length, g.longest_epoch)
    labels = s.labels[2 * g.first :]
    bounds = slots[BOUND, 2 * g.first :]
    running = slots[RUNNING, 2 * g.first :]
    offsets, count, level = slots[OFFSET, 2 * g.first :], 0, g.V_reset - g.U
    for k in range(g.terms):
        row, count = slots[GAP + k, 2 * g.first :], 0
        if k < g.terms - 1:
            for j in range(g.slots):
                row[index(count)] = row[j]
                count += labels[j] >= 0
            continue
        for j in range(g.slots):
            label, kept = labels[j], index(count)
            row[kept], offsets[kept], labels[kept] = row[j], offsets[j], label
            count += label >= 0
    copy_row(offsets, bounds, count)
    for k in range(g.terms):
        row, left = slots[GAP + k, 2 * g.first :], exp((g.epoch_start - now) * s.decays[m, k])
        least = s.fading[m, k] = exp(-g.epoch_length * s.decays[m, k])
        for j in range(count):
            term = row[j] = row[j] * left if abs(row[j]) > 1e-100 else 0.0
            bounds[j] += term if term > 0.0 else term * least
    for j in range(count):
        if bounds[j] > level:  # this is seldom so, and a running maximum would wait on itself
            level = bounds[j] + 1.0
    for j in range(count):
        bound = bounds[j] = bounds[j] + (_ROUNDING - level)
        running[j] = exp(bound)
    total = 0.0
    for j in range(count):
        running[j] = total = total + running[j]
    g.slots, g.level, g.misses, g.stale = count, level, 0, 0
    g.epoch_start, g.epoch_end = now, now + g.epoch_length


@inlined
def _to_be_released(s: LeakyNeurons, m: int, until: float, U_low: float) -> tuple[int, float]:
    """How many leave the queue by a time, and the largest bound that one of them can get."""
    g, count, most = s.groups[m], 0, -math.inf
    left = g.epoch_end - g.heard
    least = 1.0 - loss(left * s.decays[m, 0])
    while count < g.queued:
        place = g.released + count
        at = index(g.first + (place if place < g.size else place - g.size))
        if s.queue[RELEASE, at] > until:
            break
        gap = g.V_reset - U_low - s.queue[OFFSET, at]
        bound = s.queue[OFFSET, at] + max(gap, gap * least)
        for k in range(1, g.terms):
            term = s.queue[index(GAP + k), at]
            bound += max(term, term * (1.0 - min(left * s.decays[m, k], 1.0)))
        count, most = count + 1, max(most, bound)
    return count, most - g.level + 2 * _ROUNDING


@implements(loop.bound_rate, LeakyNeurons)
def _bound(s: LeakyNeurons, a: int, shared: Windows, attempt: int) -> int:
    m, window = s.member[a], shared.windows[a]
    g, h, now = s.groups[m], shared.inputs[window.inputs_from], window.since
    is_spent = now >= g.epoch_end or g.misses > g.most_misses or g.slots + g.queued > 2 * g.size
    if is_spent or g.V_reset - g.U - g.level > 100.0:
        _begin_epoch(s, m, now)
    window.until = min(window.until, g.epoch_end)
    reach, g.jumped_up, g.jumped_down = loss((window.until - now) * s.decays[m, 0]), 0.0, 0.0
    room = g.jump_room + _ROUNDING
    g.U_high = g.U + room + reach * max(g.V_rest + h.high * g.per_volt - g.U, 0.0)
    U_low = g.U - room + reach * min(g.V_rest + h.low * g.per_volt - g.U, 0.0)
    count, most = _to_be_released(s, m, window.until, U_low)
    present = s.slots[RUNNING, 2 * g.first + g.slots - 1] if g.slots else 0.0
    g.reserved = present + count * exp(most) if count else present
    window.total = g.reserved * math.exp(g.U_high + g.level + g.log_rate) if g.reserved else 0.0
    window.certain = window.total * exp(U_low - g.U_high + 2 * room)
    window.wanted, window.cost = g.wanted, 3
    return loop.DONE


@implements(loop.try_candidate, LeakyNeurons)
def _try(s: LeakyNeurons, a: int, shared: Windows, now: float) -> int:
    _listen(s, a, shared, now)
    m, window = index(s.member[index(a)]), shared.windows[index(a)]
    g, slots = s.groups[m], s.slots
    place = uniform(window) * g.reserved
    slot = index(first_above(slots[RUNNING], 2 * g.first, g.slots, place))
    label: int = s.labels[slot]
    if g.slots and place < slots[RUNNING, slot] and label >= 0:
        queued = g.released + g.queued
        at = index(g.first + (queued if queued < g.size else queued - g.size))
        slack = slots[BOUND, slot] + g.level - slots[OFFSET, slot]
        for k in range(g.terms):
            decay = s.decays[m, index(k)]
            term = slots[index(GAP + k), slot] * exp((g.epoch_start - now) * decay)
            slack -= term
            if k:  # the queue takes this up only if the neuron fires
                s.queue[index(GAP + k), at] = (term + s.jumps[m, index(k)]) * exp(-g.T_ref * decay)
        if slack + g.U_high - g.U < 0.0:
            return loop.VIOLATED
        threshold = exponential(window)
        if threshold > slack + g.U_high - g.U:
            s.queue[OFFSET, at], s.queue[RELEASE, at] = slots[OFFSET, slot], now + g.T_ref
            s.queued_labels[at], s.labels[slot], g.queued = label, -1, g.queued + 1
            window.until = min(window.until, now + g.T_ref)
            return label
        if threshold > slack:  # no new epoch would have helped
            return loop.MISSED
    g.misses, g.stale = g.misses + 1, g.stale + (label < 0)
    if g.misses > g.most_misses:
        window.until = now
    return loop.MISSED
