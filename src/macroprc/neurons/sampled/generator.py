"""Generates one step of a block of neurons: Heun's rule under the step's mean inputs.

Noise is a function of a key and the lane, so a run never depends on how it is divided.
"""

import math
from collections.abc import Callable
from itertools import count
from typing import Any

from macroprc.formulas import operations as op
from macroprc.formulas.lane_formulas import LaneFormulas, log
from macroprc.formulas.lanes import LONG, REAL, REALS, WHOLE, WHOLES, WIDTH, Code, Lanes
from macroprc.neurons.cell import Cell, Surroundings
from macroprc.neurons.sampled.kernels import layout
from macroprc.neurons.sampled.kernels.layout import BLOCK

_LARGEST = 1e12  # of a state
_STEEPEST = 1e10  # per ms: an upswing that is steeper has as good as reached its threshold
_NUDGE = 2.0**-16  # moves a state off a 0/0
_MULTIPLIERS = 0x85EBCA6B, 0xC2B2AE35  # MurmurHash's
_GOLDEN = 0x9E3779B9
_CUBIC = 3.27473, 0.76592  # which give that sum, from -1 to 1, a variance of 1 and a kurtosis of 3


class StepGenerator:
    """Its `address` is of a function of a block, the scalars, a key and the events.

    That returns how many states were no finite numbers, and so stood still.
    """

    def __init__(self, cell: Cell, own: Surroundings) -> None:
        self.cell, self.own, e = cell, own, cell.e
        self.variables = [e.variable(k) for k in range(len(cell.starts) + cell.input_count + 1)]
        self.held = [e.number(node) is not None for node in cell.resets]
        self.reset = [node != y for node, y in zip(cell.resets, self.variables, strict=False)]
        read = [y in e.needed_by(cell.fires) for y in self.variables[: len(cell.starts)]]
        self._swings_up = [a and b for a, b in zip(read, self.reset, strict=True)]
        self.falls_back = any(self._swings_up)
        self.white = math.hypot(cell.noise, own.white)
        self.first_synapse = layout.STATE + len(cell.starts)
        self.first_matrix = layout.INPUTS + cell.input_count
        self.first_table = self.first_matrix + 6 * len(own.synapses)

        pointer = REAL.as_pointer()
        self.code = Code([pointer, pointer, LONG, pointer], BLOCK)
        self._formulas = LaneFormulas(e, self.code)
        self.b, self._streams = self.code.builder, count()
        self._block, self._scalars, self._key, self._events = self.code.arguments
        self._faults = self.code.reserved(WHOLES)
        with self.b.goto_entry_block():
            self.b.store(WHOLES(0), self._faults)
        self._step()
        self.address = self.code.compile(self._faults)

    # Memory and random numbers.

    def _place(self, rows: Any, row: int) -> Any:
        start = self.b.gep(rows, [self.b.add(self.code.first, WHOLE(row * BLOCK))])
        return self.b.bitcast(start, REALS.as_pointer())

    def _load(self, row: int) -> Lanes:
        return Lanes(self.code, self.b.load(self._place(self._block, row), align=4))

    def _store(self, row: int, values: Lanes | float, rows: Any = None) -> None:
        self.b.store(self.code.lanes(values).value, self._place(rows or self._block, row), align=4)

    def _scalar(self, place: Any) -> Lanes:
        place = WHOLE(place) if isinstance(place, int) else place
        return Lanes(self.code, self.code.spread(self.b.load(self.b.gep(self._scalars, [place]))))

    def _random_bits(self) -> Any:
        """Each call has a stream of its own."""
        b, first = self.b, self.b.add(self.code.first, WHOLE(BLOCK * next(self._streams)))
        start = b.add(b.mul(first, WHOLE(_GOLDEN)), b.trunc(self._key, WHOLE))
        bits = b.add(self.code.spread(start), WHOLES([k * _GOLDEN % 2**32 for k in range(WIDTH)]))
        second = self.code.spread(b.trunc(b.lshr(self._key, LONG(32)), WHOLE))
        bits = b.mul(b.xor(bits, b.lshr(bits, WHOLES(16))), WHOLES(_MULTIPLIERS[0]))
        bits = b.mul(b.xor(b.xor(bits, second), b.lshr(bits, WHOLES(13))), WHOLES(_MULTIPLIERS[1]))
        return b.xor(bits, b.lshr(bits, WHOLES(16)))

    def _number(self, whole: Any) -> Lanes:
        return Lanes(self.code, self.b.sitofp(whole, REALS))

    def _uniform(self) -> Lanes:
        return self._number(self.b.lshr(self._random_bits(), WHOLES(1))) * 2.0**-31 + 2.0**-32

    def _normal(self) -> Lanes:
        """From the sum of four bytes. It has a normal number's first five moments.

        A step of second order needs no more, and many steps add up to the true tails.
        """
        b, bits, odd_bytes = self.b, self._random_bits(), WHOLES(0x00FF00FF)
        pairs = b.add(b.and_(bits, odd_bytes), b.and_(b.lshr(bits, WHOLES(8)), odd_bytes))
        total = b.add(b.and_(pairs, WHOLES(0xFFFF)), b.lshr(pairs, WHOLES(16)))
        x = self._number(total) * (1 / 510) - 1
        return x * (_CUBIC[0] + _CUBIC[1] * x * x)

    def _count_faults(self, faults: Lanes) -> None:
        total = self.b.add(self.b.load(self._faults), self.b.zext(faults.value, WHOLES))
        self.b.store(total, self._faults)

    # The inputs.

    def _poisson(self, table: int) -> Lanes:
        """The spikes of one train in a step. A higher rate only adds to the same spikes."""
        b, chance, spikes = self.b, self._uniform(), self.code.reserved(REALS)
        b.store(REALS(0.0), spikes)
        length = b.fptosi(b.load(b.gep(self._scalars, [WHOLE(table + layout.LENGTH)])), WHOLE)
        with self.code.loop(length, 4) as first:
            found = Lanes(self.code, b.load(spikes))
            for k in range(4):
                exceeded = self._scalar(b.add(first, WHOLE(table + layout.CHANCES + k)))
                found = (chance < exceeded).choose(found + 1, found)
            b.store(found.value, spikes)
        return found

    def _inputs(self, span: Lanes) -> list[Lanes]:
        """Each neuron's own, as means over the step. The white noise has so long to act."""
        own = self.own
        self._roughness: list[tuple[int, Lanes]] = []  # inputs, and the variance of their integrals
        inputs = [self._scalar(layout.INPUTS + k) for k in range(self.cell.input_count)]
        for k, synapse in enumerate(own.synapses):
            row, matrix = self.first_synapse + 3 * k, self.first_matrix + 6 * k
            drive = self._load(row) + 1e-20  # from wired connections; no stage may grow subnormal
            for number, shot in enumerate(own.shots):
                if shot.synapse != k:
                    continue
                table = self.first_table + layout.TABLE * number
                spikes, each = self._poisson(table), self._scalar(table + layout.DRIVE)
                drive += (spikes - self._scalar(table + layout.MEAN)) * each
                if not synapse.tau:  # several jumps in one step are as rough as white noise
                    area = each * self._scalar(layout.STEP)
                    self._roughness.append((synapse.input, (spikes - 1).at_least(0) * area * area))
            first, second = self._load(row + 1) - drive, self._load(row + 2) - drive
            first, second, mean = (
                drive + self._scalar(matrix + j) * first + self._scalar(matrix + j + 1) * second
                for j in (0, 2, 4)
            )
            self._store(row + 1, first)
            self._store(row + 2, second)
            inputs[synapse.input] += mean
        if own.coloured:
            before = self._load(layout.COLOUR)
            after = (
                self._scalar(layout.KEPT) * before + self._scalar(layout.RENEWED) * self._normal()
            )
            self._store(layout.COLOUR, after)
            inputs[0] += 0.5 * (before + after)
        if self.white:
            inputs[0] += self.white * self._normal() / span.at_least(1e-6).sqrt()
            self._roughness.append((0, self.white**2 * span))
        offset = self._load(layout.OFFSET)
        return [inputs[0] + offset, *inputs[1:], offset]

    # The step.

    def _at(self, nodes: Any, state: list[Lanes], may_pass: bool = False) -> list[Lanes]:
        leaves = dict(zip(self.variables, [*state, *self._given], strict=True))
        return self._formulas.at(nodes, leaves | {self.cell.e.x: self._age}, may_pass)

    def _slopes(self, state: list[Lanes]) -> list[Lanes]:
        pairs = zip(self._at(self.cell.derivatives, state, True), self._swings_up, strict=True)
        return [(f > _STEEPEST).choose(_STEEPEST, f) if swings else f for f, swings in pairs]

    def _step(self) -> None:
        cell, dt = self.cell, self._scalar(layout.STEP)
        age, whole = self._load(layout.AGE) + dt, self._load(layout.LATE) + dt
        free = age.at_least(0).at_most(whole)  # the part of the step past T_ref
        spans = [free if is_held else whole for is_held in self.held]
        self._given = self._inputs(free if any(self.held) else whole)
        self._age = (age - 0.5 * free).at_least(1e-9 if all(self.held) else -math.inf)

        self.code.next_pass()
        before = [self._load(layout.STATE + k) for k in range(len(spans))]
        slopes = self._slopes(before)
        moves = [span * slope for span, slope in zip(spans, slopes, strict=True)]
        ahead = [y + move for y, move in zip(before, moves, strict=True)]
        if cell.has_threshold and self.falls_back:  # past the threshold, an upswing would explode
            start, end = (self._at([cell.fires], state)[0] for state in (before, ahead))
            part = ((end > 0) & (start < 0)).choose(start / (start - end), 1)
            ahead = [y + part * move for y, move in zip(before, moves, strict=True)]
        self.code.next_pass()
        parts = zip(before, moves, spans, self._slopes(ahead), strict=True)
        after = self._finite(before, [y + 0.5 * (move + span * f) for y, move, span, f in parts])

        self.code.next_pass()
        if cell.has_threshold:
            fired, when = self._crossing(before, after, slopes, free)
        else:
            (rate,) = self._at(
                [cell.fires], [0.5 * (y + z) for y, z in zip(before, after, strict=True)]
            )
            self._count_faults(~(rate >= 0) & (free > 0))
            share = (0 - log(self._uniform())).at_least(1e-9) / (rate * free)
            fired, when = (share < 1) & (free > 0), lambda: share
        for k, y in enumerate(after):
            self._store(layout.STATE + k, y)
        self._store(layout.AGE, age)
        self._store(layout.LATE, 0)
        masks = self.b.bitcast(self._events, WHOLE.as_pointer())
        self.b.store(fired.bits(), self.b.gep(masks, [self.b.udiv(self.code.first, WHOLE(WIDTH))]))
        with self.b.if_then(self.b.icmp_unsigned("!=", fired.bits(), WHOLE(0)), likely=False):
            self._fire(fired, (1 - when().at_least(0).at_most(1)) * free, age, before, after, spans)

    def _finite(self, before: list[Lanes], after: list[Lanes]) -> list[Lanes]:
        """A formula's 0/0 is met about once in a million steps, and then that step is left out."""
        if not after:
            return after
        is_finite = abs(sum(after[1:], after[0])) < _LARGEST
        self._count_faults(~is_finite)
        return [
            is_finite.choose(z, y * (1 + _NUDGE) + _NUDGE**2)
            for y, z in zip(before, after, strict=True)
        ]

    def _crossing(
        self, before: list[Lanes], after: list[Lanes], slopes: list[Lanes], free: Lanes
    ) -> tuple[Lanes, Callable[[], Lanes]]:
        """Which neurons pass the threshold, and what works out after what share of their time."""
        cell, e = self.cell, self.cell.e
        start, end = (self._at([cell.fires], state)[0] for state in (before, after))
        fired, variance = end >= 0, None
        gradient = [e.differentiate(cell.fires, y) for y in self.variables[: len(before)]]
        if not self.falls_back:
            # Noise may cross the threshold many times in one spike, which must end before the next.
            trend = sum(g * f for g, f in zip(self._at(gradient, before), slopes, strict=True))
            is_armed = self._load(layout.ARMED) > 0
            ended = (end < 0) & (self.code.lanes(trend) < 0)
            fired = fired & is_armed
            self._store(layout.ARMED, ((is_armed & ~fired) | ended).choose(1, 0))
        elif self._roughness:
            # Between two values under the threshold the path is a Brownian bridge, which may cross.
            variance = self.code.lanes(0.0)
            for k, of_input in self._roughness:
                gain = e.constant(0.0)
                for g, f in zip(gradient, cell.derivatives, strict=True):
                    in_input = e.differentiate(f, self.variables[len(before) + k])
                    gain = e.apply(op.ADD, gain, e.apply(op.CHAIN, in_input, g))
                (size,) = self._at([gain], before)
                variance += size * size * of_input
            fired = fired | (start * end < -0.5 * variance * log(self._uniform()))

        def when() -> Lanes:
            """A bridge's odds of that share are inverse Gaussian (Michael, Schucany and Haas)."""
            odds = mean = abs(start) / (abs(end) + 1e-6 * abs(start))
            if variance is not None:
                half = mean * (normal := self._normal()) * normal * variance / (2 * start * start)
                odds = mean / (1 + half + half.sqrt() * (2 + half).sqrt())
                odds = (self._uniform() * (mean + odds) > mean).choose(mean * mean / odds, odds)
            return ((start < 0) & (odds >= 0)).choose(1 - 1 / (1 + odds), 0)

        return fired & (free > 0), when

    def _fire(
        self,
        fired: Lanes,
        left: Lanes,
        age: Lanes,
        before: list[Lanes],
        after: list[Lanes],
        spans: list[Lanes],
    ) -> None:
        """Reset at the time of the spike. The next step makes up for the time that is `left`."""
        cell = self.cell
        self._store(layout.LEFT, left, self._events)
        self._store(layout.INTERVAL, age - left + cell.T_ref, self._events)
        self._store(layout.AGE, fired.choose(left - cell.T_ref, age))
        if any(self.reset) or not cell.has_threshold:
            parts = zip(before, after, spans, strict=True)
            at_spike = [y + (1 - left / span) * (z - y) for y, z, span in parts]
            self._age = age - left
            for k, (new, y) in enumerate(zip(self._at(cell.resets, at_spike), after, strict=True)):
                self._store(layout.STATE + k, fired.choose(new, y))
            self._store(layout.LATE, fired.choose(left, 0))
