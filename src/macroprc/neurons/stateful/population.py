"""Neurons with state as a `Population`.

The current is their first input, and each synapse with a reversal potential or a gate another.
"""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any, Self

import numpy as np

from macroprc.neurons.abilities import AgeCohorts, ExactNeurons
from macroprc.neurons.at_rest import IntervalResponse, RateBounds
from macroprc.neurons.cohorts.equations import OLDEST
from macroprc.neurons.cohorts.neuron import Neuron
from macroprc.neurons.in_time import Spiking, SpikingStart, Stepping, StepSettings
from macroprc.neurons.mixture.on_cycle import PeriodicSpread
from macroprc.neurons.mixture.one_class import Mixable
from macroprc.neurons.mixture.population import with_spread
from macroprc.neurons.on_cycle import DensityResponse, Field, Grid, Wave
from macroprc.neurons.population import Population
from macroprc.neurons.rate_bounds import GainTable, SampledBounds
from macroprc.neurons.stateful import fields
from macroprc.neurons.stateful.at_rest import rates_at, rest_at, steady_state_at, with_neighbours
from macroprc.neurons.stateful.in_time import StatefulStepping
from macroprc.neurons.stateful.linear_response import StatefulResponse, gain_bounds
from macroprc.neurons.stateful.on_cycle import CohortGrid, PeriodicStateful, cohorts_at, grid_for
from macroprc.numerics.arrays import Complexes, Floats, Integers


@lru_cache(maxsize=256)
def _steady(neuron: Neuron, inputs: tuple[float, ...]) -> tuple[float, Floats, Floats]:
    rates, slopes, carried = steady_state_at(neuron, np.array(inputs)[:, None])
    return rates[0], slopes[0], carried[:, 0]


@lru_cache(maxsize=32)
def _response(neuron: Neuron, inputs: tuple[float, ...], depth: float) -> IntervalResponse:
    return StatefulResponse(neuron, np.array(inputs), _steady(neuron, inputs)[2], depth)


@lru_cache(maxsize=256)
def _interval(neuron: Neuron, inputs: tuple[float, ...]) -> float:
    return float(np.fmin(rest_at(neuron, np.array(inputs)[:, None], 1e-4).interval[0], OLDEST))


class StatefulPopulation(Mixable, AgeCohorts):
    """Each cohort has a state, which follows the neuron's equations from its reset."""

    def __init__(self, neuron: Neuron) -> None:
        self.neuron: Neuron = neuron
        self.name, self.T_ref, self.input_count = neuron.name, neuron.T_ref, neuron.input_count
        self.continuity, self.layout = neuron.continuity, (self.T_ref, neuron.names, neuron.carried)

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
        return _steady(self.neuron, tuple(inputs))[:2]

    def steady_rates(self, inputs: Floats, accuracy: float) -> Floats:
        return rates_at(self.neuron, inputs, accuracy)

    def steady_states(self, inputs: Floats) -> tuple[Floats, Floats]:
        return steady_state_at(self.neuron, inputs)[:2]

    def rate_bounds(self, low: Floats, high: Floats, ceiling: float) -> RateBounds:
        if self.input_count > 1:
            return SampledBounds(partial(self.steady_rates, accuracy=1e-7), high > low, ceiling)

        def gain(h: Floats) -> Floats:
            rates = np.nan_to_num(self.steady_rates(with_neighbours(h[None], 1e-3), 1e-10))
            here, below, above = rates.reshape(-1, 3).T
            return np.array([here, (above - below) / 2e-3])

        return GainTable(gain, low[0], high[0], ceiling)

    def linear_response(self, inputs: Floats, depth: float) -> IntervalResponse:
        return _response(self.neuron, tuple(inputs), depth)

    def linear_responses(
        self, inputs: Floats, depth: float, accuracies: Floats
    ) -> list[IntervalResponse]:
        carried = rest_at(self.neuron, inputs, 1e-14).carried if inputs.size else inputs
        columns = zip(inputs.T, carried.T, accuracies, strict=True)
        return [StatefulResponse(self.neuron, h, c, depth, accuracy) for h, c, accuracy in columns]

    def gain_bounds(
        self, inputs: Floats, rate: float, sampled: Floats, gains: Complexes, frequencies: Floats
    ) -> Floats:
        return gain_bounds(self.neuron, sampled, np.abs(gains), frequencies)

    def grid(self, wave: Wave, accuracy: float, order: int) -> Grid:
        return grid_for(self.neuron, wave, accuracy, order)

    def periodic_response(self, wave: Wave, grid: Any) -> DensityResponse:
        return PeriodicStateful(self.neuron, wave, grid)

    def rough_response(self, wave: Wave, grid: CohortGrid, accuracy: float) -> DensityResponse:
        return PeriodicStateful(self.neuron, wave, grid, accuracy)

    def takes_activity(self, response: PeriodicStateful, A: Floats) -> bool:
        return response.take_activity(A)

    def densities(
        self, classes: Sequence[Any], phases: list[float], dt: float, positive: bool
    ) -> Floats:
        parts = [each.part for each in classes]
        return cohorts_at(parts, self.member.weights, phases, dt, positive)

    def shares(self, wave: Wave, R: Floats, mu: float, accuracy: float) -> list[fields.Share]:
        """The cohorts of each class, from which its fields are taken."""
        grid = self.grid(wave, accuracy := max(accuracy / 3, fields.FIELD_ACCURACY), 14)
        if isinstance(grid, CohortGrid):
            part = PeriodicStateful(self.neuron, wave, grid.with_order(18), accuracy / 1000)
            return [fields.Share(1.0, part, R, mu)]
        response = self.periodic_response(wave, grid)
        assert isinstance(response, PeriodicSpread)
        pairs = zip(response.weights, response.classes, strict=True)
        return [fields.Share(weight, each.part, *each.multipliers(R)) for weight, each in pairs]

    @classmethod
    def cycle_fields(
        cls, members: Sequence[Self], waves: Sequence[Wave], accuracy: float
    ) -> list[Field]:
        pairs = zip(members, waves, strict=True)
        shares = [member.shares(wave, 0 * wave.A, 0.0, accuracy) for member, wave in pairs]
        return fields.of_cycle(shares, len(waves[0].A))

    @classmethod
    def adjoint_fields(
        cls, members: Sequence[Self], waves: Sequence[Wave], R: Floats, mu: Floats, accuracy: float
    ) -> list[Field]:
        shares = [each.shares(waves[m], R[m], mu[m], accuracy) for m, each in enumerate(members)]
        return fields.of_adjoint(shares, len(waves[0].A))

    @classmethod
    def stepping(
        cls, members: Sequence[Self], member: Integers, settings: StepSettings
    ) -> Stepping:
        return StatefulStepping([each.member for each in members], member, settings)

    @classmethod
    def spiking(cls, members: Sequence[Self], member: Integers, start: SpikingStart) -> Spiking:
        # A PRC starts sooner without it.
        from macroprc.neurons.stateful.spiking import SteppedSpiking

        return SteppedSpiking([each.member for each in members], member, start)


class LeakyPopulation(StatefulPopulation, ExactNeurons):
    """Leaky integrators with currents, which can be simulated without a step."""

    @classmethod
    def spiking(cls, members: Sequence[Self], member: Integers, start: SpikingStart) -> Spiking:
        from macroprc.neurons.stateful.spiking import LeakySpiking

        return LeakySpiking([each.member for each in members], member, start)


@lru_cache(maxsize=256)  # a mixture's caches know its neurons by this object
def _single(neuron: Neuron) -> StatefulPopulation:
    return (LeakyPopulation if neuron.equations.leaky else StatefulPopulation)(neuron)


def population_of(neuron: Neuron, mean: float, sd: float) -> Population:
    """Neurons whose I_ext has this mean and standard deviation."""
    return with_spread(_single(neuron), mean, sd) if sd else _single(neuron)
