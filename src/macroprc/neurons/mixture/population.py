"""Neurons of any kind with a Gaussian I_ext, as one `Population`."""

from functools import cache, cached_property

import numpy as np

from macroprc.neurons.abilities import InClasses
from macroprc.neurons.at_rest import IntervalResponse, RateBounds
from macroprc.neurons.mixture import at_rest
from macroprc.neurons.mixture.classes import ONE_CLASS, Classes
from macroprc.neurons.mixture.on_cycle import PeriodicSpread, SpreadGrid, spread_grid
from macroprc.neurons.mixture.one_class import Mixable
from macroprc.neurons.on_cycle import Grid, Wave
from macroprc.neurons.rate_bounds import GainTable, SampledBounds
from macroprc.numerics.arrays import Floats

# The classes by which the rate is bounded, in standard deviations. A steep rate draws its spikes
# from far up the Gaussian. Those of a table cost next to nothing.
_OF_A_TABLE, _OF_SAMPLES, _STEPS_OF_SAMPLES = (-6, 12, 0.05), (-6, 8), (0.03, 0.5)


def with_spread(single: Mixable, mean: float, sd: float, level: int = 0) -> "Mixture":
    """Such neurons with a Gaussian I_ext. A higher level gives the simulators more classes."""
    return _mixture_of(type(single))(single, mean, sd, level)


@cache
def _mixture_of(kind: type) -> type["Mixture"]:
    """It inherits the kind's properties and simulators, and replaces its solvers."""
    return type(f"Spread{kind.__name__}", (Mixture, kind), {})


class Mixture(Mixable, InClasses):
    """The solvers choose classes of I_ext, and sum over them.

    Without a spread it is the `single` population, but is simulated together with the mixtures.
    """

    def __init__(self, single: Mixable, mean: float, sd: float, level: int) -> None:
        vars(self).update(vars(single))
        self.single, self.mean, self.sd, self._level = single, mean, sd, level
        self.spread, self.layout = at_rest.Spread(single, sd), (single.layout, bool(sd))

    @cached_property
    def classes(self) -> Classes | None:
        inputs = np.eye(self.input_count)[0] * self.mean
        return self.spread.simulated_classes(inputs, self._level) if self.sd else None

    def with_finer_classes(self) -> "Mixture":
        return with_spread(self.single, self.mean, self.sd, self._level + 1)

    def steady_rate(self, inputs: Floats) -> tuple[float, Floats]:
        if not self.sd:
            return self.single.steady_rate(inputs)
        return at_rest.steady_rate(self.spread, tuple(inputs))

    def rate_bounds(self, low: Floats, high: Floats, ceiling: float) -> RateBounds:
        if not self.sd:
            return self.single.rate_bounds(low, high, ceiling)
        if self.input_count == 1 and (table := self._gain_table(low, high, ceiling)):
            return table
        if self.blur:
            step = float(np.clip(0.3 * self.blur / self.sd, *_STEPS_OF_SAMPLES))
            classes = Classes.between(*_OF_SAMPLES, step, self.name)
        else:
            classes = self.with_finer_classes().classes or ONE_CLASS
        return SampledBounds(lambda h: self.spread.rates(h, classes, 1e-6), high > low, ceiling)

    def _gain_table(self, low: Floats, high: Floats, ceiling: float) -> GainTable | None:
        """The table of the single neurons, if they have one, smoothed by the Gaussian."""
        classes = Classes.between(*_OF_A_TABLE, self.name)
        offsets = self.sd * classes.z
        table = self.single.rate_bounds(low + offsets[0] - 1, high + offsets[-1] + 1, 1e3 * ceiling)
        if not isinstance(table, GainTable):
            return None

        def gain(h: Floats) -> Floats:
            return np.array([table.rate(h[:, None] + offsets, k) for k in (0, 1)]) @ classes.weights

        return GainTable(gain, low[0], high[0], ceiling)

    def linear_response(self, inputs: Floats, depth: float) -> IntervalResponse:
        if not self.sd:
            return self.single.linear_response(inputs, depth)
        return at_rest.linear_response(self.spread, tuple(inputs), depth)

    def grid(self, wave: Wave, accuracy: float, order: int) -> Grid:
        return spread_grid(self.spread, wave, accuracy, order)

    def periodic_response(self, wave: Wave, grid: SpreadGrid) -> PeriodicSpread:
        return PeriodicSpread(self.spread, wave, grid)
