"""The spiking network, exact in continuous time, by thinning.

Neurons stand in order of age, in blocks. For a short window of time and a range of h, interval
arithmetic bounds each block's rate. Candidates are drawn at the summed bound, and one fires with
probability rate / bound. Blocks that are still refractory cost nothing.

The variates for a population's k-th spike depend only on the seed and k, and they choose a neuron
by its rank in age. So two runs that differ by a shift in time draw the same noise for good.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from macroprc.execution.compiler import brief_kernel, inlined, inner, kernel
from macroprc.formulas.kernels.evaluation import Program, rate_at
from macroprc.formulas.kernels.intervals import bound_rates
from macroprc.numerics.arrays import Floats

FINISHED, PAUSED, BAD_RATE, UNBOUNDED, VIOLATED = range(5)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_ROUNDING = 1 + 1e-9
_FAN = 8


def _record(integers: str, floats: str, words: str = "") -> np.dtype[Any]:
    kinds = zip((integers, floats, words), (np.int64, np.float64, np.uint64), strict=True)
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


NEURON = _record("label", "born")
BLOCK = _record("start count", "earliest latest")
GROUP = _record(
    # The hazard's instructions, the population's slots, and its blocks from `oldest` to `open`.
    "first last slots_from slots_to block_size oldest open active spikes lanes_from lanes_to",
    # h = level + excess, and the excess decays from the time `faded`. The window ends at `until`,
    # or when h leaves [low, high]. `budget` was left of an exponential variate at the time `since`.
    "T_ref I_ext decay drive level excess faded until low high total budget since due "
    "window rise fall rising falling jump_up jump_down typical_rate fault_h fault_x",
    "key stream",
)
LANE = _record("source cursor", "delay")
ARRIVAL = _record("lane", "due")
CLOCK = _record("segment bin recorded fault", "now bin_width end")


class Spiking(NamedTuple):
    """A network's state. Records are described above."""

    clock: Any
    groups: Any
    neurons: Any
    blocks: Any  # [population, block]
    window: Floats  # [population, 3, active block]: the running total, upper and lower bounds
    jumps: Floats  # [source, then lane; target]: what a spike adds to I_s
    lanes: Any  # a source and one of its delays
    arrivals: Any  # a binary tree: each lane's next one in the second half, and the first at 1
    sent: Floats  # [population, ring]: the times of the latest spikes
    low: Floats  # registers for the bounds
    high: Floats


class Session(NamedTuple):
    """The stimulus and the outputs."""

    changes: Floats  # the times at which the stimulus takes its next value
    synapse: Floats  # [segment, population]
    current: Floats
    counts: Floats  # [population, bin]
    I_s: Floats
    sample: int  # neurons with a lower label have their spikes recorded
    spikes: Floats  # [spike, 3]: time, population, label


@inlined
def _mix(z: np.uint64) -> np.uint64:
    """SplitMix64's output function."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def _uniform(g: Any) -> float:
    g.stream += _GOLDEN
    return (np.int64(_mix(g.stream) >> np.uint64(12)) + 0.5) * 2.0**-52


@inner
def _compact(g: Any, neurons: Any, blocks: Any, now: float) -> None:
    """Close the gaps that spikes left, and merge neighbours of about one age."""
    widen = 1.0
    while True:
        slot, kept = g.slots_from, -1
        for b in range(g.oldest, g.open + 1):
            start, count = blocks[b].start, blocks[b].count
            earliest, latest = blocks[b].earliest, blocks[b].latest
            for i in range(count):
                neurons[slot + i].born = neurons[start + i].born
                neurons[slot + i].label = neurons[start + i].label
            span = widen * max(0.1 / g.typical_rate, 0.05 * (now - latest - g.T_ref))
            before = blocks[max(kept, 0)]
            fits = kept >= 0 and b < g.open and before.count + count <= g.block_size
            if fits and latest - before.earliest <= span:
                before.count, before.latest = before.count + count, latest
            elif count or b == g.open:
                kept += 1
                blocks[kept].start, blocks[kept].count = slot, count
                blocks[kept].earliest, blocks[kept].latest = earliest, latest
            slot += count
        g.oldest, g.open = 0, kept
        if kept < len(blocks) // 2:
            return
        widen *= 2.0


@inner
def _tighten(neurons: Any, blocks: Any) -> None:
    """Forget the ages of the neurons that have left. Under a steep hazard they spoil the bounds."""
    for block in blocks:
        if block.count:
            block.earliest = block.latest = neurons[block.start].born
            for slot in range(block.start + 1, block.start + block.count):
                block.earliest = min(block.earliest, neurons[slot].born)
                block.latest = max(block.latest, neurons[slot].born)


@inner
def _open_window(program: Program, s: Spiking, a: int, now: float) -> int:
    """Bound the rates of population `a` for the time to come."""
    g, blocks, low, high = s.groups[a], s.blocks[a], s.low, s.high
    g.budget = max(g.budget - g.total * (now - g.since), 0.0)
    if now > g.since:  # the recent slopes of h's jumps, forgotten over a window
        memory = min(1.0, (now - g.since) / g.window)
        g.rising += memory * (g.rise / (now - g.since) - g.rising)
        g.falling += memory * (g.fall / (now - g.since) - g.falling)
        g.rise = g.fall = 0.0
    g.since = now
    crowded = blocks[g.open].start + 3 * g.block_size > g.slots_to
    if crowded or g.open > 3 * len(blocks) // 4:
        _compact(g, s.neurons, blocks, now)

    # Drop the emptied blocks among those that can fire.
    edge = g.oldest
    while edge < g.open and blocks[edge].earliest + g.T_ref <= now:
        edge += 1
    kept = edge
    for b in range(edge - 1, g.oldest - 1, -1):
        if blocks[b].count:
            kept -= 1
            blocks[kept] = blocks[b]
    g.oldest = kept

    h, span, margin, ages = g.level + g.excess, g.window, 1.0, len(low) - 1
    wanted = max(g.block_size, 16)
    while True:
        drifted = h - g.excess * min(1.0, span * g.decay)
        g.high = max(h, drifted) + 1.3 * g.rising * span + 3 * margin * g.jump_up
        g.low = min(h, drifted) - 1.3 * g.falling * span - 3 * margin * g.jump_down
        g.until, count = now + span, 0
        for b in range(g.oldest, g.open + 1):
            is_open = b == g.open
            oldest = g.until - (now if is_open and not blocks[b].count else blocks[b].earliest)
            if oldest <= g.T_ref:
                break
            low[ages, count] = 0.0 if is_open else max(now - blocks[b].latest - g.T_ref, 0.0)
            high[ages, count] = oldest - g.T_ref
            count += 1
        if count:
            bound_rates(program, g.first, g.last, g.low, g.high, low, high, count)
        total = certain = 0.0
        for j in range(count):
            block = blocks[g.oldest + j]
            upper, lower = high[g.last - 1, j] * _ROUNDING, low[g.last - 1, j] / _ROUNDING
            if not lower >= 0.0 and block.count:
                x = min(max(now - block.earliest - g.T_ref, 1e-9), high[ages, j])
                if not rate_at(program, g.first, g.last, h, x, high[ages - 1]) >= 0.0:
                    g.fault_h, g.fault_x = h, x
                    return BAD_RATE
            is_open = g.oldest + j == g.open
            if is_open or not lower >= 0.0 or now - block.latest < g.T_ref:
                lower = 0.0
            upper = 0.0 if upper < 0.0 else upper
            s.window[a, 0, j], s.window[a, 1, j], s.window[a, 2, j] = total, upper, lower
            total += upper * (g.block_size if is_open else block.count)
            certain += lower * block.count
        if (total - certain) * span <= 2 * wanted:
            break
        if margin == 1 / 16:
            _tighten(s.neurons, blocks[g.oldest : min(g.oldest + count, g.open)])
        span, margin = span / 4, margin / 4
        if span < 1e-14 * max(now, 1e3):
            g.fault_h, g.fault_x = h, low[ages, count - 1]
            return UNBOUNDED

    g.active, g.total = count, total
    for j in range(count, count + _FAN):
        s.window[a, 0, j] = math.inf
    g.due = now + g.budget / total if total > 0.0 else math.inf
    # Aim at a block's worth of candidates in a window, and fewer where the bounds are loose.
    candidates = total * span + 1e-300
    loose = (total - certain) * span > max(1.0, 0.2 * candidates) and candidates > count / 3
    g.window = min(span * min(0.75 if loose else 2.0, wanted / candidates), s.clock[0].end)
    return FINISHED


@inlined
def _fade(g: Any, now: float) -> None:
    """Bring the excess up to date. Between two spikes z is tiny, and the series is exact."""
    z, g.faded = (now - g.faded) * g.decay, now
    g.excess *= 1 - z * (1 - z * (0.5 - z * (1 / 6 - z / 24))) if z < 1e-3 else math.exp(-z)


@inlined
def _receive(g: Any, jump: float, now: float) -> None:
    """Move the excess. If h can leave the window's range, the window ends now."""
    _fade(g, now)
    g.excess += jump
    g.rise += max(jump, 0.0)
    g.fall += max(-jump, 0.0)
    h = g.level + g.excess
    drifted = h - g.excess * min(1.0, (g.until - now) * g.decay)
    if max(h, drifted) > g.high or min(h, drifted) < g.low:
        g.until = now


@brief_kernel
def schedule(arrivals: Any, lane: int, due: float) -> None:
    """Set the time of a lane's next arrival."""
    node = len(arrivals) // 2 + lane
    while node:
        arrivals[node].lane, arrivals[node].due = lane, due
        rival = arrivals[node ^ 1]
        lane, due = rival.lane if rival.due < due else lane, min(rival.due, due)
        node >>= 1


@inlined
def _reset(g: Any, neurons: Any, blocks: Any, label: int, now: float) -> None:
    """Put a neuron that has fired into the open block, or into a new one."""
    block = blocks[g.open]
    if block.count and (block.count == g.block_size or now - block.earliest > 0.1 / g.typical_rate):
        start = block.start + block.count
        # A new block lies outside the window's bounds, so the window may not outlast its T_ref.
        g.until = min(g.until, now + g.T_ref)
        g.open += 1
        block = blocks[g.open]
        block.start, block.count = start, 0
        if (
            g.oldest + g.active == g.open
            or g.open + 2 > len(blocks)
            or start + 2 * g.block_size > g.slots_to
        ):
            g.until = now
    if not block.count:
        block.earliest = now
    neuron = neurons[block.start + block.count]
    neuron.born, neuron.label = now, label
    block.count, block.latest = block.count + 1, now


@inlined
def _last_below(totals: Floats, count: int, place: float) -> int:
    """A search in two rounds, whose comparisons need not wait for each other as a halving's do."""
    group = within = 0
    for k in range(1, (count + _FAN - 1) // _FAN):
        group += totals[np.uint64(_FAN * k)] <= place
    for k in range(1, _FAN):
        within += totals[np.uint64(_FAN * group + k)] <= place
    return _FAN * group + within


@kernel
def run(program: Program, s: Spiking, session: Session, most_events: int) -> int:
    """Simulate to the end, or pause. A pause changes nothing of what follows."""
    clock, groups, lanes, neurons, sent = s.clock[0], s.groups, s.lanes, s.neurons, s.sent
    size, ring, bins = len(groups), sent.shape[1] - 1, session.counts.shape[1]
    scratch = s.high[len(s.high) - 2]
    while most_events > 0:
        most_events -= 1
        now, a, lane = session.changes[clock.segment], -1, -1
        for b in range(size):
            due = min(groups[b].due, groups[b].until)
            now, a = min(now, due), b if due < now else a
        if s.arrivals[1].due < now:
            now, lane = s.arrivals[1].due, s.arrivals[1].lane
        while clock.bin < bins and (clock.bin + 0.5) * clock.bin_width <= now:
            for b in range(size):
                g = groups[b]
                wait = (clock.bin + 0.5) * clock.bin_width - g.faded
                session.I_s[b, clock.bin] = g.drive + g.excess * math.exp(-wait * g.decay)
            clock.bin += 1
        if now >= clock.end:
            return FINISHED
        clock.now = now

        if lane >= 0:
            line = lanes[lane]
            line.cursor += 1
            waiting = line.cursor < groups[line.source].spikes
            due = sent[line.source, line.cursor & ring] + line.delay if waiting else math.inf
            schedule(s.arrivals, lane, due)
            for b in range(size):
                if s.jumps[size + lane, b]:
                    _receive(groups[b], s.jumps[size + lane, b], now)
            continue
        if a < 0:
            for b in range(size):
                g, drive = groups[b], session.synapse[clock.segment, b]
                _fade(g, now)
                g.excess, g.drive = g.excess + g.drive - drive, drive
                g.level = g.I_ext + drive + session.current[clock.segment, b]
                _receive(g, 0.0, now)
            clock.segment += 1
            continue
        g = groups[a]
        clock.fault = a
        _fade(g, now)
        if g.until <= now:
            status = _open_window(program, s, a, now)
            if status != FINISHED:
                return status
            most_events -= g.active
            continue

        place, totals = _uniform(g) * g.total, s.window[a, 0]
        j = _last_below(totals, g.active, place)
        upper, block = s.window[a, 1, j], s.blocks[a, g.oldest + j]
        slot, threshold = int((place - totals[j]) / upper), _uniform(g) * upper
        fires = 0 <= slot < block.count  # a slot that has emptied in this window is a miss
        if fires and threshold >= s.window[a, 2, j]:
            x = now - neurons[block.start + slot].born - g.T_ref
            rate = (
                rate_at(program, g.first, g.last, g.level + g.excess, x, scratch) if x > 0 else 0.0
            )
            if not 0.0 <= rate <= upper:
                g.fault_h, g.fault_x = g.level + g.excess, x
                return VIOLATED if rate > upper else BAD_RATE
            fires = threshold < rate
        if fires:
            neuron, last = neurons[block.start + slot], neurons[block.start + block.count - 1]
            label = neuron.label
            neuron.born, neuron.label = last.born, last.label
            block.count -= 1
            g.typical_rate += 0.02 * (upper - g.typical_rate)
            _reset(g, neurons, s.blocks[a], label, now)
            session.counts[a, min(int(now / clock.bin_width), bins - 1)] += 1
            sent[a, g.spikes & ring] = now
            for k in range(g.lanes_from, g.lanes_to):
                if lanes[k].cursor == g.spikes:
                    schedule(s.arrivals, k, now + lanes[k].delay)
                if g.spikes + 1 - lanes[k].cursor >= ring:  # the caller makes the ring longer
                    most_events = 0
            g.spikes += 1
            g.stream = _mix(g.key + np.uint64(g.spikes) * _GOLDEN)
            for b in range(size):
                if s.jumps[a, b]:
                    _receive(groups[b], s.jumps[a, b], now)
            if label < session.sample:
                row = session.spikes[clock.recorded]
                row[0], row[1], row[2] = now, a, label
                clock.recorded += 1
                if clock.recorded == len(session.spikes):
                    most_events = 0
        wait = -math.log(_uniform(g))
        g.budget += wait
        g.due = now + wait / g.total
    return PAUSED
