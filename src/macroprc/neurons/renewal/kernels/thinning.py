"""Single neurons without state, for exact spiking.

Neurons stand in order of age, in blocks. Interval arithmetic bounds each block's rate over a
window, and a candidate fires with probability rate / bound. Blocks that are still refractory cost
nothing. A variate chooses a neuron by its rank in age, not by its label, so two runs that differ by
a shift in time draw the same noise for good.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from macroprc.execution.compiler import index, inlined, inner, pasted
from macroprc.formulas.kernels.evaluation import Program, rate_at
from macroprc.formulas.kernels.intervals import bound_rates
from macroprc.neurons.kernels import spiking as loop
from macroprc.neurons.kernels.dispatch import implements
from macroprc.neurons.kernels.spiking import Windows, input_at, record
from macroprc.numerics.arrays import Floats, Integers
from macroprc.numerics.kernels.variates import uniform

_ROUNDING = 1 + 1e-9  # by which each bound is widened
_FAN = 8  # blocks to a group, in the search for the one that a candidate falls in
_TIGHTEN_AT = 3  # the attempt at a window from which it pays to measure the blocks' ages anew

NEURON = record("label", "born")
BLOCK = record("start count", "earliest latest")
GROUP = record(
    # The hazard's instructions, the member's slots, and its blocks from `oldest` to `open`.
    "first last slots_from slots_to block_size oldest open active",
    "T_ref typical_rate fault_h fault_x",
)


class Blocks(NamedTuple):
    """The neurons of every member."""

    member: Integers
    program: Program
    groups: Any
    neurons: Any
    blocks: Any  # [member, block]
    bounds: Floats  # [member, 3, active block]: the running total, upper and lower bounds
    low: Floats  # registers for the bounds
    high: Floats
    scratch: Floats  # registers for one rate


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
                new, old = neurons[index(slot + i)], neurons[index(start + i)]
                new.born, new.label = old.born, old.label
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


@inlined
def _last_below(totals: Floats, count: int, place: float) -> int:
    """A search in two rounds, whose comparisons need not wait for each other as a halving's do."""
    group = within = 0
    for k in range(1, (count + _FAN - 1) // _FAN):
        group += totals[index(_FAN * k)] <= place
    for k in range(1, _FAN):
        within += totals[index(_FAN * group + k)] <= place
    return _FAN * group + within


@inner
def _tidy(g: Any, neurons: Any, blocks: Any, now: float) -> None:
    """Make room for a window's spikes, and drop the emptied blocks among those that can fire."""
    crowded = blocks[g.open].start + 3 * g.block_size > g.slots_to
    if crowded or g.open > 3 * len(blocks) // 4:
        _compact(g, neurons, blocks, now)
    edge = g.oldest
    while edge < g.open and blocks[index(edge)].earliest + g.T_ref <= now:
        edge += 1
    kept = edge
    for b in range(edge - 1, g.oldest - 1, -1):
        if blocks[index(b)].count:
            kept -= 1
            blocks[index(kept)] = blocks[index(b)]
    g.oldest = kept


@implements(loop.bound_rate, Blocks)
def _bound(s: Blocks, a: int, shared: Windows, attempt: int) -> int:
    m, window = s.member[a], shared.windows[a]
    g, blocks, bounds, low, high = s.groups[m], s.blocks[m], s.bounds[m], s.low, s.high
    now, h, ages = window.since, shared.inputs[window.inputs_from], index(len(low) - 1)
    count: Any = np.int64(0)  # a literal would compile `bound_rates` a second time
    if attempt == 0:
        _tidy(g, s.neurons, blocks, now)
    elif attempt == _TIGHTEN_AT:
        _tighten(s.neurons, blocks[g.oldest : min(g.oldest + g.active, g.open)])
    for b in range(g.oldest, g.open + 1):
        block, is_open = blocks[index(b)], b == g.open
        oldest = window.until - (now if is_open and not block.count else block.earliest)
        if oldest <= g.T_ref:
            break
        low[ages, index(count)] = 0.0 if is_open else max(now - block.latest - g.T_ref, 0.0)
        high[ages, index(count)] = oldest - g.T_ref
        count += 1
    if count:
        bound_rates(s.program, g.first, g.last, h.low, h.high, low, high, count)
        g.fault_h, g.fault_x = (h.low + h.high) / 2, low[ages, count - 1]
    total, certain, result = 0.0, 0.0, index(g.last - 1)
    for j in range(count):
        block = blocks[index(g.oldest + j)]
        upper, lower = high[result, j] * _ROUNDING, low[result, j] * (1 / _ROUNDING)
        if not lower >= 0.0 and block.count:
            x = min(max(now - block.earliest - g.T_ref, 1e-9), high[ages, j])
            current = input_at(shared, window, window.inputs_from, now)
            if not _rate(s.program, g, current, x, s.scratch) >= 0.0:
                return loop.BAD_RATE
        is_open = g.oldest + j == g.open
        if is_open or not lower >= 0.0 or now - block.latest < g.T_ref:
            lower = 0.0
        upper = 0.0 if upper < 0.0 else upper
        bounds[0, j], bounds[1, j], bounds[2, j] = total, upper, lower
        total += upper * (g.block_size if is_open else block.count)
        certain += lower * block.count
    for j in range(count, count + _FAN):
        bounds[0, j] = math.inf
    g.active = window.cost = count
    window.total, window.certain, window.wanted = total, certain, max(g.block_size, 16)
    return loop.DONE


@pasted
def _rate(program: Program, g: Any, h: float, x: float, scratch: Floats) -> float:
    """A neuron's rate. Its input and age are kept, for the message if that is bad."""
    g.fault_h, g.fault_x = h, x
    return rate_at(program, g.first, g.last, h, x, scratch)


@inlined
def _reset(g: Any, window: Any, neurons: Any, blocks: Any, label: int, now: float) -> None:
    """Put a neuron that has fired into the open block, or into a new one."""
    block = blocks[index(g.open)]
    if block.count and (
        block.count == g.block_size or (now - block.earliest) * g.typical_rate > 0.1
    ):
        start = block.start + block.count
        # A new block lies outside the window's bounds, so the window may not outlast its T_ref.
        window.until = min(window.until, now + g.T_ref)
        g.open += 1
        block = blocks[g.open]
        block.start, block.count = start, 0
        if (
            g.oldest + g.active == g.open
            or g.open + 2 > len(blocks)
            or start + 2 * g.block_size > g.slots_to
        ):
            window.until = now
    if not block.count:
        block.earliest = now
    neuron = neurons[index(block.start + block.count)]
    neuron.born, neuron.label = now, label
    block.count, block.latest = block.count + 1, now


@implements(loop.try_candidate, Blocks)
def _try(s: Blocks, a: int, shared: Windows, now: float) -> int:
    m, window, neurons = index(s.member[a]), shared.windows[index(a)], s.neurons
    g, place, totals = s.groups[m], uniform(window) * window.total, s.bounds[m, 0]
    j = _last_below(totals, g.active, place)
    upper, block = s.bounds[m, 1, index(j)], s.blocks[m, index(g.oldest + j)]
    slot, threshold = int((place - totals[index(j)]) / upper), uniform(window) * upper
    if not 0 <= slot < block.count:  # the slot has emptied in this window
        return loop.MISSED
    neuron, last = neurons[index(block.start + slot)], neurons[index(block.start + block.count - 1)]
    if threshold >= s.bounds[m, 2, index(j)]:
        x, rate = now - neuron.born - g.T_ref, 0.0
        if x > 0:
            current = input_at(shared, window, window.inputs_from, now)
            rate = _rate(s.program, g, current, x, s.scratch)
        if not 0.0 <= rate <= upper:
            return loop.VIOLATED if rate > upper else loop.BAD_RATE
        if threshold >= rate:
            return loop.MISSED
    label: int = neuron.label
    neuron.born, neuron.label = last.born, last.label
    block.count -= 1
    g.typical_rate += 0.02 * (upper - g.typical_rate)
    _reset(g, window, neurons, s.blocks[m], label, now)
    return label
