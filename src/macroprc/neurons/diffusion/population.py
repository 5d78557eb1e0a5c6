"""Neurons with diffusive noise as a `Population`."""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any, Self

import numpy as np

from macroprc.neurons.abilities import TakesNoise
from macroprc.neurons.at_rest import IntervalResponse, RateBounds
from macroprc.neurons.diffusion import on_cycle
from macroprc.neurons.diffusion.at_rest import NoisyResponse, gain_bounds, rates_at, steady_states
from macroprc.neurons.diffusion.at_threshold import density as at_threshold
from macroprc.neurons.diffusion.in_time import Layout, NoisyStepping
from macroprc.neurons.diffusion.neuron import Neuron
from macroprc.neurons.diffusion.on_grid import density as on_grid
from macroprc.neurons.in_time import Spiking, SpikingStart, Stepping, StepSettings, really_reached
from macroprc.neurons.mixture.at_rest import Spread
from macroprc.neurons.mixture.on_cycle import PeriodicSpread, spread_grid
from macroprc.neurons.mixture.one_class import Driven, Mixable, Resolution
from macroprc.neurons.mixture.population import with_spread
from macroprc.neurons.on_cycle import Field, Grid, Wave
from macroprc.neurons.population import Population
from macroprc.neurons.rate_bounds import SampledBounds
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Complexes, Floats, Integers

_LONGEST_INTERVAL = 1e6  # ms
_LONGEST_LAG = 20.0  # ms; a slower membrane still follows its input within a cycle
_FIELD_ACCURACY = 1e-7  # of the activity; a density on a grid is less accurate than that


@lru_cache(maxsize=32)
def _response(neuron: Neuron, inputs: tuple[float, ...], depth: float) -> IntervalResponse:
    return NoisyResponse(neuron, np.array(inputs), depth)


class NoisyPopulation(Mixable, TakesNoise):
    """On a cycle they solve for their own activity, as the one class of a mixture would."""

    widest_step, roughest = 0.7, 1e-4  # noise smooths their classes, which are also cheaper

    def __init__(self, neuron: Neuron) -> None:
        self.neuron: Neuron = neuron
        self.name, self.T_ref, self.input_count = neuron.name, neuron.T_ref, neuron.input_count
        self.own_variance, self.blur = neuron.sigma**2, neuron.sigma
        self.spread, self.layout = Spread(self, 0.0), (self.T_ref, neuron.threshold)

    def jump(self, J: float, inputs: float) -> float:
        return J / (inputs * self.neuron.tau_m)

    def lag(self, inputs: Floats) -> float:
        return min(self.neuron.tau_m, _LONGEST_LAG)

    def interval(self, inputs: Floats) -> float:
        with really_reached():
            return 1 / max(float(rates_at(self.neuron, inputs[:, None])[0]), 1 / _LONGEST_INTERVAL)

    def steady_rate(self, inputs: Floats) -> tuple[float, Floats]:
        (rate,), (slopes,) = self.steady_states(inputs[:, None])
        return float(rate), slopes

    def steady_rates(self, inputs: Floats, accuracy: float) -> Floats:
        return rates_at(self.neuron, inputs)

    def steady_states(self, inputs: Floats) -> tuple[Floats, Floats]:
        return steady_states(self.neuron, inputs)

    def rate_bounds(self, low: Floats, high: Floats, ceiling: float) -> RateBounds:
        return SampledBounds(partial(rates_at, self.neuron), high > low, ceiling)

    def linear_response(self, inputs: Floats, depth: float) -> IntervalResponse:
        return _response(self.neuron, tuple(inputs), depth)

    def may_ring(self, response: IntervalResponse) -> bool:
        return True

    def gain_bounds(
        self, inputs: Floats, rate: float, sampled: Floats, gains: Complexes, frequencies: Floats
    ) -> Floats:
        return gain_bounds(sampled, gains, rate / (self.own_variance + inputs[-1]), frequencies)

    def grid(self, wave: Wave, accuracy: float, order: int) -> Grid:
        return spread_grid(self.spread, wave, accuracy, order)

    def periodic_response(self, wave: Wave, grid: Any) -> PeriodicSpread:
        return PeriodicSpread(self.spread, wave, grid)

    def motion(self, wave: Wave, grid: Any, R: Floats, mu: float) -> Floats:
        """Its classes have phases of their own, and more would only cost time."""
        found = self.periodic_response(wave, grid).costate(R, mu).of_motion()
        return fourier.resample(found, 3 * len(R) // 2)

    def driven(self, wave: Wave, accuracy: float, order: int) -> tuple[Resolution, Driven]:
        method = at_threshold if self.neuron.is_linear else on_grid
        return method.resolved(self.neuron, wave.inputs, wave.omega, accuracy)

    def densities(
        self, classes: Sequence[Any], phases: list[float], dt: float, positive: bool
    ) -> Floats:
        rows = Layout(self.member, dt).on_cycle(classes, phases)
        return np.maximum(rows, 0.0 if positive else -np.inf)

    def _for_fields(self, wave: Wave, of_result: float) -> PeriodicSpread:
        accuracy = _FIELD_ACCURACY if self.neuron.is_linear else _FIELD_ACCURACY**1.5
        accuracy *= np.clip(of_result / _FIELD_ACCURACY, 1, 1e3)
        size = min(fourier.size_for(np.vstack([wave.A, wave.inputs]), 10 * accuracy), len(wave.A))
        wave = wave.resampled(size)
        return self.periodic_response(wave, self.grid(wave, accuracy, 14))

    @classmethod
    def cycle_fields(
        cls, members: Sequence[Self], waves: Sequence[Wave], accuracy: float
    ) -> list[Field]:
        parts = [
            each._for_fields(wave, accuracy) for each, wave in zip(members, waves, strict=True)
        ]
        return on_cycle.of_cycle(parts, len(waves[0].A))

    @classmethod
    def adjoint_fields(
        cls, members: Sequence[Self], waves: Sequence[Wave], R: Floats, mu: Floats, accuracy: float
    ) -> list[Field]:
        parts = [
            each._for_fields(wave, accuracy) for each, wave in zip(members, waves, strict=True)
        ]
        return on_cycle.of_adjoint(parts, R)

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


_single = lru_cache(maxsize=256)(NoisyPopulation)  # a mixture's caches know its neurons by this


def population_of(neuron: Neuron, mean: float, sd: float) -> Population:
    """Neurons whose I_ext has this mean and standard deviation.

    All are mixtures, so that they are of one kind, and one simulator holds all the wiring.
    """
    return with_spread(_single(neuron), mean, sd)
