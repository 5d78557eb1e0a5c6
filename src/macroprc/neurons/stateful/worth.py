"""What a neuron with state is worth on a cycle: the transpose of its periodic response."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from macroprc.neurons.on_cycle import Worth
from macroprc.neurons.stateful.stretch import StatefulStretch
from macroprc.neurons.stateful.trajectories import Changes
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats


class StatefulWorth(Worth):
    """A spike earns R, and for each carried variable its price times what it adds to the mean."""

    def __init__(self, part: Any, R: Floats, mu: float) -> None:
        """`part` is a `PeriodicStateful`."""
        self.part, self.mu, lump, size = part, mu, part.lump, part.neuron.size
        self.prices = part.closure.prices(R, mu) if part.closure else np.zeros((0, part.size))
        self._plain = R - (self.prices * part.carried).sum(axis=0)
        self.in_lump = self._plain + sum(map(np.multiply, self.prices, part.last_resets))
        self.of_lump, self._earned_in_lump = lump.worth(self.in_lump, mu)
        late = {size: self.in_lump - self.of_lump} | dict(
            enumerate(self.prices * lump.rate, size + 1)
        )
        in_last = np.zeros((len(part.last), part.size))
        for v, row in enumerate(in_last if lump.exists else ()):
            if (slope := part.late.gradient(v, late)) is not None:
                row[:] = lump.mass * slope[0]
        self._last_costates = dict(enumerate(lump.on_cohorts(in_last[:size])))
        self.in_inputs = in_last[size:]
        for each, _, weights in self._backwards():
            for k, row in enumerate(self.in_inputs, size):
                if (slope := each.tangent.gradient(k, weights)) is not None:
                    row += each.gathered(slope)
        self.in_activity = self.at_start - mu * part.youngest

    def _backwards(self) -> Iterator[tuple[StatefulStretch, Floats, Changes]]:
        """From the oldest stretch on: U (reward - Z), and the weight on each output."""
        size, ends = self.part.neuron.size, self._last_costates
        self.at_start = self._earned_in_lump.copy()
        for each in self.part.stretches[::-1]:
            gain, prices = self.reward(each)
            each.earn(gain, self.mu, self.at_start)
            weights = {size: each.A * gain}
            weights |= {o: price * each.S * each.q for o, price in enumerate(prices, size + 1)}
            ends = each.tangent.trace_back(weights, ends)
            yield each, gain, weights

    def reward(self, stretch: StatefulStretch) -> tuple[Floats, list[Floats]]:
        """What a spike earns on the cohorts, and the prices there."""
        total, prices = stretch.along(self._plain), [stretch.along(each) for each in self.prices]
        for price, g in zip(prices, stretch.resets, strict=True):
            total += price * g
        return total, prices

    def diffusion(self) -> float:
        in_lump = self.part.lump.spikes * (self.in_lump - self.of_lump) ** 2
        return float(
            sum(each.diffusion(gain) for each, gain, _ in self._backwards()) + in_lump.mean()
        )

    def of_motion(self) -> Floats:
        """∫ (Z ∂θ q + costate · ∂θ y) dr."""
        part, size = self.part, self.part.neuron.size
        dA, d_inputs = fourier.derivative(part.A), fourier.derivative(part.inputs)

        def motion(
            each: StatefulStretch, starts: Changes, spent: Floats
        ) -> tuple[Changes, Floats, Changes, Floats]:
            """∂θ of the variables and of ∫ S dr on a stretch, and at its end."""
            changes = {k: each.along(u) for k, u in enumerate(d_inputs, size)}
            ends = each.tangent.follow(changes, starts)
            running, total = each.panels.running(each.change_in(size, changes))
            return changes, running + spent, ends, total + spent

        births = dict(zip(part.neuron.carried, fourier.derivative(part.carried), strict=True))
        edges = [(births, np.zeros(part.size))]
        for each in part.stretches[:-1]:
            edges.append(motion(each, *edges[-1])[2:])
        total = self.of_lump * fourier.derivative(part.lump.mass)
        for each, gain, weights in self._backwards():
            changes, spent = motion(each, *edges.pop())[:2]
            terms = (each.U * self.reward(each)[0] - gain) * (dA - part.A * spent)
            for i in weights.keys() & changes.keys() & set(range(size)):
                terms += weights[i] * changes[i]
            total += each.gathered(terms)
        return total + part.refractory_motion(self.at_start, self.mu)
