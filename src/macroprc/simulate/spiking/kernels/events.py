"""The spiking network, exact in continuous time, as a loop over events.

An event is a candidate spike, the end of a window, the arrival of a delayed spike, or a change of
the stimulus. Between two, each synapse relaxes in closed form.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from macroprc.execution.compiler import brief_kernel, index, inlined, inner
from macroprc.neurons.kernels.spiking import (
    DONE,
    MISSED,
    PAUSED,
    UNBOUNDED,
    Windows,
    bound_rate,
    hear,
    receive,
    record,
    stages_at,
    try_candidate,
)
from macroprc.numerics.arrays import Floats, Integers
from macroprc.numerics.kernels.variates import exponential, jump_to

# A window leaves room for this multiple of the recent rise and fall of an input, and so many of its
# largest single jumps. Less would end many windows early, and more would loosen the bounds.
_TREND_ROOM, _JUMPS_ROOM = 1.3, 3.0
_SHRINK, _MOST_ATTEMPTS = 0.25, 64  # of a window whose bound is loose; more than can be needed

# What a spike adds to a first stage, or else to the charge of an instantaneous synapse.
# The neurons of a sparse connection `receive` it themselves, so the `shared` part of that is 0.
CONTACT = record("synapse input population", "jump shared")
LANE = record("source cursor", "delay")  # a population and one of its delays
ARRIVAL = record("lane", "due")
CLOCK = record("segment bin recorded fault", "now bin_width end")


class Pathways(NamedTuple):
    """The spikes on their way. A path is a population's undelayed connections, or a lane."""

    first_contact: Integers  # of each path: the populations, then the lanes
    contacts: Any
    lanes: Any
    arrivals: Any  # a binary tree: each lane's next one in the second half, and the first at 1
    sent: Floats  # [population, ring]: the times of the latest spikes


class Session(NamedTuple):
    """The time, the stimulus and the outputs."""

    clock: Any
    changes: Floats  # the times at which the stimulus takes its next value
    drive: Floats  # [segment, synapse]
    current: Floats  # [segment, population]
    counts: Floats  # [population, bin]
    s: Floats  # [synapse, bin]
    sample: int  # neurons with a lower label have their spikes recorded
    spikes: Floats  # [spike, 3]: time, population, label


@brief_kernel
def schedule(arrivals: Any, lane: int, due: float) -> None:
    """Set the time of a lane's next arrival."""
    node = len(arrivals) // 2 + lane
    while node:
        own, rival = arrivals[index(node)], arrivals[index(node ^ 1)]
        own.lane, own.due = lane, due
        lane, due = rival.lane if rival.due < due else lane, min(rival.due, due)
        node >>= 1


@inlined
def _fade(synapse: Any, now: float) -> None:
    synapse.first, synapse.second = stages_at(synapse, now)
    synapse.faded = now


@inlined
def _reach(rate: float, span: float) -> float:
    """At most this part of a step gets through a stage within a span."""
    return rate * span if rate * span < 1.0 else 1.0


@inlined
def _push(h: Any, window: Any, most: float, now: float) -> None:
    """Count what can still be added to an input. If that outgrows its room, the window ends now."""
    h.rise += max(most, 0.0)
    h.fall += max(-most, 0.0)
    if h.rise > h.room_up or h.fall > h.room_down:
        window.until = now


@inlined
def _deliver(
    kinds: Any, shared: Windows, paths: Pathways, session: Session, path: int, now: float
) -> None:
    for which in range(paths.first_contact[path], paths.first_contact[index(path + 1)]):
        contact = paths.contacts[index(which)]
        synapse, h = shared.synapses[index(contact.synapse)], shared.inputs[index(contact.input)]
        window = shared.windows[index(contact.population)]
        jump = contact.jump
        if not synapse.decay:
            width, outputs = session.clock[0].bin_width, session.s[index(contact.synapse)]
            outputs[min(int(now / width), len(outputs) - 1)] += jump / width
            synapse.charge, jump = synapse.charge + contact.shared * jump, 0.0
        hear(kinds, contact.population, shared, now)
        _fade(synapse, now)
        synapse.first += jump
        _push(h, window, jump * _reach(synapse.rise, window.until - now), now)


@inner
def _change_stimulus(shared: Windows, drives: Floats, currents: Floats, now: float) -> None:
    for a in range(len(shared.windows)):
        window = shared.windows[a]
        h = shared.inputs[window.inputs_from]
        _push(h, window, h.resting + currents[a] - h.level, now)
        h.level = h.resting + currents[a]
        for k in range(window.synapses_from, window.synapses_to):
            synapse, left = shared.synapses[k], window.until - now
            step = drives[k] - synapse.drive
            _fade(synapse, now)
            synapse.drive, most = drives[k], step
            if synapse.decay:
                synapse.first, synapse.second = synapse.first - step, synapse.second - step
                most *= _reach(synapse.decay, left) * _reach(synapse.rise, left)
            _push(shared.inputs[synapse.input], window, most, now)


@inner
def _promise_inputs(shared: Windows, window: Any, span: float, jumps: float) -> None:
    """The range of each input over a span, with room for its recent trend and so many jumps."""
    window.until = window.since + span
    for which in range(window.inputs_from, window.inputs_to):
        h = shared.inputs[which]
        low = high = h.level
        up = down = 0.0
        for k in range(window.synapses_from, window.synapses_to):
            synapse = shared.synapses[k]
            if synapse.input == which:
                _fade(synapse, window.since)
                # The output heads for the first stage, which heads for the drive.
                first, output, reach = synapse.first, synapse.second, _reach(synapse.rise, span)
                faded, value = first - first * _reach(synapse.decay, span), synapse.drive + output
                low += value + reach * min(min(first, faded) - output, 0.0)
                high += value + reach * max(max(first, faded) - output, 0.0)
                up, down = max(up, reach * synapse.jump_up), max(down, reach * synapse.jump_down)
        h.room_up = _TREND_ROOM * h.rising * span + jumps * up
        h.room_down = _TREND_ROOM * h.falling * span + jumps * down
        h.low, h.high = low - h.room_down, high + h.room_up


@inner
def _close_window(shared: Windows, window: Any, now: float) -> None:
    """Spend the window's part of the exponential variate, and learn the inputs' trends from it."""
    elapsed, window.since = now - window.since, now
    window.budget = max(window.budget - window.total * elapsed, 0.0)
    memory = 1 / max(elapsed, window.length)
    kept = max(1.0 - elapsed * memory, 0.0)  # a trend under 0 would end a window at every spike
    for which in range(window.inputs_from, window.inputs_to):
        h = shared.inputs[which]
        h.rising = kept * h.rising + h.rise * memory
        h.falling = kept * h.falling + h.fall * memory
        h.rise = h.fall = 0.0


@inner
def _open_if_tight(window: Any, span: float, longest: float) -> bool:
    """Open a window whose bound would waste few enough candidates, and size the next one."""
    candidates, doubtful = window.total * span + 1e-300, (window.total - window.certain) * span
    if not doubtful <= 2 * window.wanted:
        return False
    window.due = window.since + window.budget / window.total if window.total > 0 else window.planned
    loose = doubtful > max(1.0, 0.2 * candidates) and candidates > window.cost / 3
    window.length = min(span * min(0.75 if loose else 2.0, window.wanted / candidates), longest)
    return True


@inner
def _record_synapses(shared: Windows, session: Session, now: float) -> None:
    """At the middle of each bin up to now. It only reads them, so the bins change no spike."""
    clock = session.clock[0]
    while clock.bin < session.s.shape[1] and (clock.bin + 0.5) * clock.bin_width <= now:
        for k in range(len(shared.synapses)):
            output = stages_at(shared.synapses[k], (clock.bin + 0.5) * clock.bin_width)[1]
            session.s[k, clock.bin] += shared.synapses[k].drive + output
        clock.bin += 1


@inlined
def _take_next_variates(window: Any, now: float) -> None:
    """The noise of a lap's k-th spike is its own, so a perturbed run keeps its twin's."""
    while now >= window.next_lap:
        window.place, window.next_lap = (
            (window.place >> 32) + 1 << 32,
            window.next_lap + window.lap_time,
        )
    window.place += 1
    jump_to(window, window.place)


def run_events(
    kinds: Any, shared: Windows, paths: Pathways, session: Session, most_events: int
) -> int:
    """Simulate to the end, or pause. A pause changes nothing of what follows."""
    clock, windows, lanes, sent = session.clock[0], shared.windows, paths.lanes, paths.sent
    size, ring, bins = len(windows), sent.shape[1] - 1, session.counts.shape[1]
    per_ms = 1 / clock.bin_width
    none: Any = np.int64(-1)  # a literal would compile every callee a second time
    while most_events > 0:
        most_events -= 1
        now, a, path = session.changes[index(clock.segment)], none, none
        for b in range(size):
            due = min(windows[b].due, windows[b].until)
            now, a = min(now, due), b if due < now else a
        if paths.arrivals[1].due < now:
            now, path = paths.arrivals[1].due, size + paths.arrivals[1].lane
        if (clock.bin + 0.5) * clock.bin_width <= now:
            _record_synapses(shared, session, now)
        if now >= clock.end:
            return DONE
        clock.now = now
        if path >= 0:
            lane = lanes[index(path - size)]
            lane.cursor += 1
            waiting = lane.cursor < windows[index(lane.source)].spikes
            due = (
                sent[index(lane.source), index(lane.cursor & ring)] + lane.delay
                if waiting
                else math.inf
            )
            schedule(paths.arrivals, path - size, due)
        elif a < 0:
            for b in range(size):
                hear(kinds, b, shared, now)
            _change_stimulus(
                shared, session.drive[clock.segment], session.current[clock.segment], now
            )
            clock.segment += 1
        elif windows[a].until <= now:
            window, clock.fault = windows[a], a
            hear(kinds, a, shared, now)
            _close_window(shared, window, now)
            for attempt in range(_MOST_ATTEMPTS):
                part = _SHRINK**attempt
                span = part * window.length
                _promise_inputs(shared, window, span, part * _JUMPS_ROOM)
                status = bound_rate(kinds, a, shared, attempt)
                if status != DONE:
                    return status
                if _open_if_tight(window, span, clock.end):
                    break
                if _SHRINK * span < 1e-14 * max(now, 1e3):  # time itself is no finer
                    return UNBOUNDED
            most_events -= window.cost
        else:
            window, label = windows[a], try_candidate(kinds, a, shared, now)
            if label >= 0:
                path = a
                session.counts[a, index(min(int(now * per_ms), bins - 1))] += 1
                sent[a, index(window.spikes & ring)] = now
                for k in range(window.lanes_from, window.lanes_to):
                    lane = lanes[index(k)]
                    if lane.cursor == window.spikes:
                        schedule(paths.arrivals, k, now + lane.delay)
                    if window.spikes + 1 - lane.cursor >= ring:  # the caller lengthens the ring
                        most_events = 0
                for k in range(window.sparse_from, window.sparse_to):
                    shared.sent[k].label, shared.sent[k].time = label, now
                    receive(kinds, shared.sent[k].target, shared, k)
                window.spikes += 1
                _take_next_variates(window, now)
                if label < session.sample:
                    row = session.spikes[clock.recorded]
                    row[0], row[1], row[2] = now, a, label
                    clock.recorded += 1
                    if clock.recorded == len(session.spikes):
                        most_events = 0
            elif label != MISSED:
                clock.fault = a
                return label
            wait = exponential(window)
            window.budget += wait
            window.due = min(now + wait / window.total, window.planned)
        if path >= 0:
            _deliver(kinds, shared, paths, session, path, now)
    return PAUSED
