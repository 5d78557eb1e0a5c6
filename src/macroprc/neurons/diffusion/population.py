"""Neurons with diffusive noise as a `Population`."""

from collections.abc import Sequence
from functools import cached_property, lru_cache, partial
from typing import Self

import numpy as np

from macroprc.errors import BadRate
from macroprc.neurons.at_rest import LinearResponse, RateBounds
from macroprc.neurons.diffusion import fields
from macroprc.neurons.diffusion.linear_response import NoisyResponse
from macroprc.neurons.diffusion.neuron import Neuron
from macroprc.neurons.diffusion.periodic_response import (
    ONE_CLASS,
    NoisyGrid,
    PeriodicNoisy,
    grid_for,
)
from macroprc.neurons.diffusion.spread import NoisySpread
from macroprc.neurons.diffusion.steady_rate import rates_at, steady_states
from macroprc.neurons.diffusion.stepping import Member, NoisyStepping
from macroprc.neurons.in_time import Spiking, SpikingStart, Stepping, StepSettings
from macroprc.neurons.mixture import at_rest
from macroprc.neurons.mixture.classes import Classes
from macroprc.neurons.on_cycle import Field, Grid, PeriodicResponse, Wave
from macroprc.neurons.population import Population
from macroprc.neurons.sampled_bounds import SampledBounds
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats, Integers

_LONGEST_INTERVAL = 1e6  # ms
_LONGEST_LAG = 20.0  # ms; a slower membrane still follows its input within a cycle
_FIELD_ACCURACY = 1e-7  # of the activity; a density on a grid is less accurate than that


@lru_cache(maxsize=32)
def _response(neuron: Neuron, inputs: tuple[float, ...], depth: float) -> LinearResponse:
    return NoisyResponse(neuron, np.array(inputs), depth)


class NoisyPopulation(Population):
    """I_ext has this mean and standard deviation. With a spread, it is a sum over classes."""

    holds_refractory = stepped = takes_noise = preconditioned_with_inputs = True
    has_cohorts = motion_needs_room = False

    def __init__(self, neuron: Neuron, mean: float, sd: float, level: int = 0) -> None:
        self.neuron, self.spread = neuron, NoisySpread(neuron.name, sd, neuron)
        self.name, self.T_ref, self.input_count = neuron.name, neuron.T_ref, neuron.input_count
        self.own_variance, self._mean, self._level = neuron.sigma**2, mean, level

    @property
    def layout(self) -> object:
        return self.T_ref, self.neuron.threshold, bool(self.spread.sd)

    @cached_property
    def classes(self) -> Classes | None:
        if not self.spread.sd:
            return None
        return self.spread.simulated_classes(np.eye(self.input_count)[0] * self._mean, self._level)

    def with_finer_classes(self) -> "NoisyPopulation":
        return NoisyPopulation(self.neuron, self._mean, self.spread.sd, self._level + 1)

    @property
    def member(self) -> Member:
        """As the simulators take it."""
        classes, sd = self.classes or ONE_CLASS, self.spread.sd
        return Member(self.neuron, self._mean, sd, sd * classes.z, classes.weights)

    def jump(self, J: float, inputs: float) -> float:
        return J / (inputs * self.neuron.tau_m)

    def lag(self, inputs: Floats) -> float:
        return min(self.neuron.tau_m, _LONGEST_LAG)

    def interval(self, inputs: Floats) -> float:
        try:
            return 1 / max(float(rates_at(self.neuron, inputs[:, None])[0]), 1 / _LONGEST_INTERVAL)
        except BadRate as bad:
            raise bad.refusal from None

    def steady_rate(self, inputs: Floats) -> tuple[float, Floats]:
        if self.spread.sd:
            return at_rest.steady_rate(self.spread, tuple(inputs))
        (rate,), (slopes,) = steady_states(self.neuron, inputs[:, None])
        return float(rate), slopes

    def rate_bounds(self, low: Floats, high: Floats, ceiling: float) -> RateBounds:
        rates = partial(rates_at, self.neuron)
        if self.spread.sd:
            # The rate is smooth over a standard deviation of the noise.
            step = min(0.5, 0.3 * self.neuron.sigma / self.spread.sd)
            classes = Classes.between(-6, 8, max(step, 0.03), self.name)
            rates = partial(self.spread.rates, classes=classes, accuracy=1e-7)
        return SampledBounds(rates, high > low, ceiling)

    def linear_response(self, inputs: Floats, depth: float) -> LinearResponse:
        if self.spread.sd:
            return at_rest.linear_response(self.spread, tuple(inputs), depth)
        return _response(self.neuron, tuple(inputs), depth)

    def grid(self, wave: Wave, accuracy: float, order: int) -> Grid:
        return grid_for(self.spread, wave, accuracy, order)

    def periodic_response(self, wave: Wave, grid: Grid) -> PeriodicResponse:
        assert isinstance(grid, NoisyGrid)
        return PeriodicNoisy(self.spread, wave, grid)

    def _for_fields(self, wave: Wave) -> PeriodicNoisy:
        accuracy = _FIELD_ACCURACY if self.neuron.is_linear else _FIELD_ACCURACY**1.5
        size = min(fourier.size_for(np.vstack([wave.A, wave.inputs]), 10 * accuracy), len(wave.A))
        wave = Wave(fourier.resample(wave.A, size), fourier.resample(wave.inputs, size), wave.omega)
        return PeriodicNoisy(self.spread, wave, grid_for(self.spread, wave, accuracy, 14))

    @classmethod
    def cycle_fields(cls, members: Sequence[Self], waves: Sequence[Wave]) -> list[Field]:
        parts = [each._for_fields(wave) for each, wave in zip(members, waves, strict=True)]
        return fields.of_cycle(parts, len(waves[0].A))

    @classmethod
    def adjoint_fields(
        cls, members: Sequence[Self], waves: Sequence[Wave], R: Floats, mu: Floats, accuracy: float
    ) -> list[Field]:
        parts = [each._for_fields(wave) for each, wave in zip(members, waves, strict=True)]
        return fields.of_adjoint(parts, R)

    @classmethod
    def stepping(
        cls, members: Sequence[Self], member: Integers, settings: StepSettings
    ) -> Stepping:
        return NoisyStepping([each.member for each in members], member, settings)

    @classmethod
    def spiking(cls, members: Sequence[Self], member: Integers, start: SpikingStart) -> Spiking:
        # A PRC starts sooner without it.
        from macroprc.neurons.diffusion.spiking import NoisySpiking

        return NoisySpiking([each.member for each in members], member, start)
