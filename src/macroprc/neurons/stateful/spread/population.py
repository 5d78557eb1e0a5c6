"""Neurons with a Gaussian I_ext as a `Population`."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from macroprc.neurons.at_rest import LinearResponse, RateBounds
from macroprc.neurons.gain_table import GainTable
from macroprc.neurons.mixture.at_rest import linear_response, steady_rate
from macroprc.neurons.mixture.classes import Classes
from macroprc.neurons.on_cycle import Grid, PeriodicResponse, Wave
from macroprc.neurons.sampled_bounds import SampledBounds
from macroprc.neurons.stateful.fields import FIELD_ACCURACY, Share
from macroprc.neurons.stateful.members import Member
from macroprc.neurons.stateful.neuron import Neuron
from macroprc.neurons.stateful.population import LeakyPopulation, StatefulPopulation
from macroprc.neurons.stateful.spread.at_rest import StatefulSpread
from macroprc.neurons.stateful.spread.on_cycle import PeriodicSpread, SpreadGrid, spread_grid
from macroprc.numerics.arrays import Floats


class SpreadPopulation(StatefulPopulation):
    """It stays one population. Its solvers choose classes of I_ext, and sum over them."""

    def __init__(self, neuron: Neuron, name: str, mean: float, sd: float, level: int = 0) -> None:
        super().__init__(neuron, name)
        self.spread, self._mean, self._level = StatefulSpread(name, sd, neuron), mean, level

    @property
    def layout(self) -> object:
        return super().layout, "spread"

    @cached_property
    def classes(self) -> Classes:
        return self.spread.simulated_classes(np.eye(self.input_count)[0] * self._mean, self._level)

    def with_finer_classes(self) -> "SpreadPopulation":
        return type(self)(self.neuron, self.name, self._mean, self.spread.sd, self._level + 1)

    @property
    def member(self) -> Member:
        sd = self.spread.sd
        return Member(self.neuron, self.name, sd * self.classes.z, self.classes.weights, sd)

    def steady_rate(self, inputs: Floats) -> tuple[float, Floats]:
        return steady_rate(self.spread, tuple(inputs))

    def rate_bounds(self, low: Floats, high: Floats, ceiling: float) -> RateBounds:
        if self.input_count > 1:
            classes = self.with_finer_classes().classes
            return SampledBounds(lambda h: self.spread.rates(h, classes, 1e-6), high > low, ceiling)
        classes = Classes.between(-6, 12, 0.05, self.name)
        offsets = self.spread.sd * classes.z
        single = self.gain_table(low[0] + offsets[0] - 1, high[0] + offsets[-1] + 1, 1e3 * ceiling)

        def gain(h: Floats) -> Floats:
            return (
                np.array([single.rate(h[:, None] + offsets, k) for k in (0, 1)]) @ classes.weights
            )

        return GainTable(gain, low[0], high[0], ceiling)

    def linear_response(self, inputs: Floats, depth: float) -> LinearResponse:
        return linear_response(self.spread, tuple(inputs), depth)

    def grid(self, wave: Wave, accuracy: float, order: int) -> Grid:
        return spread_grid(self.spread, wave, accuracy, order)

    def periodic_response(self, wave: Wave, grid: Grid) -> PeriodicResponse:
        assert isinstance(grid, SpreadGrid)
        return PeriodicSpread(self.spread, wave, grid)

    def bytes_on(self, grid: Grid, size: int) -> int:
        """Each class chooses its own phases as it is solved, and bounds its own density."""
        return 0

    def shares(self, wave: Wave, R: Floats, mu: float) -> Iterator[Share]:
        grid = spread_grid(self.spread, wave, FIELD_ACCURACY, 14)
        response = PeriodicSpread(self.spread, wave, grid)
        for weight, each in zip(response.weights, response.classes, strict=True):
            yield Share(weight, each.part, *each.prices(R))


class SpreadLeakyPopulation(SpreadPopulation, LeakyPopulation):
    """Leaky integrators with currents and a spread."""


def population_of(neuron: Neuron, name: str, mean: float, sd: float) -> StatefulPopulation:
    """Neurons whose I_ext has this mean and standard deviation."""
    if not sd:
        return (LeakyPopulation if neuron.equations.leaky else StatefulPopulation)(neuron, name)
    kind = SpreadLeakyPopulation if neuron.equations.leaky else SpreadPopulation
    return kind(neuron, name, mean, sd)
