"""Neurons with state as a `Population`.

The current is their first input, and each synapse with a reversal potential or a gate another.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from typing import Self

import numpy as np

from macroprc.neurons.at_rest import LinearResponse, RateBounds
from macroprc.neurons.gain_table import GainTable
from macroprc.neurons.in_time import Spiking, SpikingStart, Stepping, StepSettings
from macroprc.neurons.on_cycle import Field, Grid, PeriodicResponse, Wave
from macroprc.neurons.population import Population
from macroprc.neurons.sampled_bounds import SampledBounds
from macroprc.neurons.stateful import fields
from macroprc.neurons.stateful.equations import OLDEST
from macroprc.neurons.stateful.linear_response import StatefulResponse
from macroprc.neurons.stateful.members import Member
from macroprc.neurons.stateful.neuron import Neuron
from macroprc.neurons.stateful.periodic_response import CohortGrid, PeriodicStateful, grid_for
from macroprc.neurons.stateful.steady_rate import (
    rates_at,
    rest_at,
    steady_state_at,
    with_neighbours,
)
from macroprc.neurons.stateful.stepping import StatefulStepping
from macroprc.numerics.arrays import Floats, Integers


@lru_cache(maxsize=256)
def _steady(neuron: Neuron, name: str, inputs: tuple[float, ...]) -> tuple[float, Floats, Floats]:
    rates, slopes, carried = steady_state_at(neuron, name, np.array(inputs)[:, None])
    return rates[0], slopes[0], carried[:, 0]


@lru_cache(maxsize=32)
def _response(neuron: Neuron, name: str, inputs: tuple[float, ...], depth: float) -> LinearResponse:
    return StatefulResponse(neuron, name, np.array(inputs), _steady(neuron, name, inputs)[2], depth)


@lru_cache(maxsize=256)
def _interval(neuron: Neuron, inputs: tuple[float, ...]) -> float:
    return float(np.fmin(rest_at(neuron, np.array(inputs)[:, None], 1e-4).interval[0], OLDEST))


class StatefulPopulation(Population):
    """Each cohort has a state, which follows the neuron's equations from its reset."""

    holds_refractory = stepped = True

    def __init__(self, neuron: Neuron, name: str) -> None:
        self.neuron, self.name, self.T_ref = neuron, name, neuron.T_ref
        self.input_count, self.smooth = neuron.input_count, neuron.smooth
        self.kinked = neuron.kinked

    @property
    def layout(self) -> object:
        return self.T_ref, self.neuron.names, self.neuron.carried

    @property
    def member(self) -> Member:
        """As the simulators take it."""
        return Member(self.neuron, self.name, np.zeros(1), np.ones(1))

    def interval(self, inputs: Floats) -> float:
        return _interval(self.neuron, tuple(inputs))

    def lag(self, inputs: Floats) -> float:
        """The time constant, at the reset, of the variable that the current drives."""
        neuron = self.neuron
        values = np.append(neuron.reset, inputs)[:, None, None]
        slopes = dict(zip(neuron.partials, neuron.slopes(values, np.ones((1, 1))), strict=True))
        driven = [i for i in range(neuron.size) if (i, neuron.size) in slopes]
        rates = [abs(slopes.get((i, i), np.zeros(1)).item()) for i in driven]
        return min((1 / max(0.05, rate) for rate in rates), default=0.0)

    def steady_rate(self, inputs: Floats) -> tuple[float, Floats]:
        return _steady(self.neuron, self.name, tuple(inputs))[:2]

    def rate_bounds(self, low: Floats, high: Floats, ceiling: float) -> RateBounds:
        if self.input_count > 1:
            return SampledBounds(partial(rates_at, self.neuron, accuracy=1e-7), high > low, ceiling)
        return self.gain_table(low[0], high[0], ceiling)

    def gain_table(self, low: float, high: float, ceiling: float) -> GainTable:
        """Of a neuron whose only input is its current."""

        def gain(h: Floats) -> Floats:
            points = with_neighbours(h[None], np.array([1e-3])).reshape(1, -1)
            rates = np.nan_to_num(rates_at(self.neuron, points, 1e-10))
            here, below, above = rates.reshape(-1, 3).T
            return np.array([here, (above - below) / 2e-3])

        return GainTable(gain, low, high, ceiling)

    def linear_response(self, inputs: Floats, depth: float) -> LinearResponse:
        return _response(self.neuron, self.name, tuple(inputs), depth)

    def grid(self, wave: Wave, accuracy: float, order: int) -> Grid:
        return grid_for(self.neuron, self.name, wave, accuracy, order)

    def periodic_response(self, wave: Wave, grid: Grid) -> PeriodicResponse:
        assert isinstance(grid, CohortGrid)
        return PeriodicStateful(self.neuron, self.name, wave, grid)

    def bytes_on(self, grid: Grid, size: int) -> int:
        assert isinstance(grid, CohortGrid)
        return grid.bytes_at(size, self.neuron)

    def shares(self, wave: Wave, R: Floats, mu: float) -> Iterator[fields.Share]:
        """The cohorts from which its fields are taken."""
        grid = grid_for(self.neuron, self.name, wave, fields.FIELD_ACCURACY, 14).with_order(18)
        part = PeriodicStateful(self.neuron, self.name, wave, grid, fields.FIELD_ACCURACY / 1000)
        yield fields.Share(1.0, part, R, mu)

    @classmethod
    def cycle_fields(cls, members: Sequence[Self], waves: Sequence[Wave]) -> list[Field]:
        pairs = zip(members, waves, strict=True)
        shares = [list(member.shares(wave, 0 * wave.A, 0.0)) for member, wave in pairs]
        return fields.of_cycle(shares, len(waves[0].A))

    @classmethod
    def adjoint_fields(
        cls, members: Sequence[Self], waves: Sequence[Wave], R: Floats, mu: Floats, accuracy: float
    ) -> list[Field]:
        shares = [list(each.shares(waves[m], R[m], mu[m])) for m, each in enumerate(members)]
        return fields.of_adjoint(shares, len(waves[0].A))

    @classmethod
    def stepping(
        cls, members: Sequence[Self], member: Integers, settings: StepSettings
    ) -> Stepping:
        return StatefulStepping([each.member for each in members], member, settings)

    @classmethod
    def spiking(cls, members: Sequence[Self], member: Integers, start: SpikingStart) -> Spiking:
        # A PRC starts sooner without it.
        from macroprc.neurons.stateful.spiking.stepped import SteppedSpiking

        return SteppedSpiking([each.member for each in members], member, start)


class LeakyPopulation(StatefulPopulation):
    """Leaky integrators with currents, which can be simulated without a step."""

    stepped = False

    @classmethod
    def spiking(cls, members: Sequence[Self], member: Integers, start: SpikingStart) -> Spiking:
        from macroprc.neurons.stateful.spiking.leaky import LeakySpiking

        return LeakySpiking([each.member for each in members], member, start)
