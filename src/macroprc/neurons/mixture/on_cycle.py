"""A population on a cycle, whose classes each solve for their own periodic activity.

The inputs alone fix those. The population's activity only says how many neurons there are: as many
as would fire that often.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from macroprc.neurons.mixture.at_rest import Spread
from macroprc.neurons.mixture.classes import ONE_CLASS, Classes, step_for
from macroprc.neurons.mixture.one_class import Mixable, Resolution
from macroprc.neurons.on_cycle import Costate, DensityResponse, Grid, Wave
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Complexes, Floats

_FINER_STEP = 0.8  # what a finer grid multiplies the step between classes by
_AT_A_KINK = 1e-4  # the accuracy of the sum over classes, which then converges slowly
_FOR_STEPPING = 1e-7, 12  # the accuracy and the order of a start; a stepper errs by more


def _by_class(spread: Spread, wave: Wave, z: Floats) -> Floats:
    """The inputs as [class, input, phase]."""
    return np.moveaxis(spread.inputs_at(wave.inputs, z), -1, 0).copy()


@dataclass(frozen=True, eq=False)
class SpreadGrid(Grid):
    """Classes, and how finely each is solved. One of a higher order is finer in every way."""

    spread: Spread
    wave: Wave
    accuracy: float
    order: int
    classes: Classes
    higher: int | None = None  # the order that it has been raised to
    coarser: list[Resolution] | None = None  # those at `order`, if they are known
    solved: list[Any] = field(default_factory=list)  # each class under `wave`, until it is taken

    def with_order(self, order: int) -> "SpreadGrid":
        """A finer one."""
        finer = replace(self, higher=order, solved=[])
        if not self.spread.sd:
            return replace(finer, coarser=self._at_order)
        inputs, step = self.wave.inputs.mean(axis=1), _FINER_STEP * self.classes.step
        return replace(finer, classes=self.spread.classes(inputs, step, self.accuracy / 100))

    @cached_property
    def _at_order(self) -> list[Resolution]:
        """A class that adds little is solved roughly. Each starts from its neighbour's activity."""
        if self.coarser:
            return self.coarser
        spread, wave, z, weights = self.spread, self.wave, self.classes.z, self.classes.weights
        rates = np.ones(1)
        if spread.sd:
            rates = np.nan_to_num(spread.rates_by_class(wave.inputs.mean(axis=1), z)) + 1e-300
        shares = np.maximum(weights, weights * rates / (weights @ rates))
        accuracies = np.minimum(self.accuracy * shares.max() / shares, spread.single.roughest)
        found, shape = [], np.ones(len(wave.A))
        by_class = _by_class(spread, wave, z)
        for inputs, rate, accuracy in zip(by_class, rates, accuracies, strict=True):
            guess = Wave(rate * shape / shape.mean(), inputs, wave.omega)
            resolution, driven = spread.single.driven(guess, accuracy, self.order)
            found.append(resolution)
            shape = driven.A if driven.A.mean() > 1e-90 else shape
            if self.higher in (None, self.order):
                self.solved.append(driven)
        return found

    @cached_property
    def resolutions(self) -> list[Resolution]:
        """One for each class."""
        if self.higher is None or self.higher == self.order:
            return self._at_order
        return [each.finer(self.order, self.higher) for each in self._at_order]


def spread_grid(spread: Spread, wave: Wave, accuracy: float, order: int) -> SpreadGrid:
    """With classes that are near enough to each other for the sum of their activities."""
    step, accuracy = spread.single.widest_step, max(accuracy, 1e-13)
    if not spread.sd:
        return SpreadGrid(spread, wave, accuracy, order, ONE_CLASS)
    while True:
        classes = spread.classes(wave.inputs.mean(axis=1), step, accuracy / 10)
        grid = SpreadGrid(spread, wave, accuracy, order, classes)
        pairs = zip(grid.resolutions, grid.solved, strict=True)
        A = np.array([fourier.resample(each.A, len(wave.A)) for _, each in pairs])
        peak = np.abs(classes.weights @ A).max() + 1e-300
        error = np.abs(classes.error_weights @ A).max() / peak
        is_smooth = spread.single.continuity == np.inf
        needed = step_for(accuracy if is_smooth else _AT_A_KINK, step, error)
        if step <= needed:
            return grid
        step = 0.9 * needed


class PeriodicSpread(DensityResponse):
    """All classes under one wave. Each is a `Driven` of the population's kind."""

    def __init__(self, spread: Spread, wave: Wave, grid: SpreadGrid) -> None:
        self.spread, self.wave, self.size = spread, wave, len(wave.A)
        pairs = zip(grid.resolutions, _by_class(spread, wave, grid.classes.z), strict=True)
        known = grid.solved.copy() if wave is grid.wave and spread == grid.spread else []
        grid.solved.clear()
        self.classes = known or [own.solve(spread.single, h, wave.omega) for own, h in pairs]
        self.weights, self.values = grid.classes.weights, sum(c.values for c in self.classes)
        self.whole = self.summed([each.A for each in self.classes])
        self.rate = float(self.whole.mean()) + 1e-300
        self.mass = float(wave.A.mean()) / self.rate
        self.spikes = self.mass * self.whole
        self._solved = {grid.classes: self.classes}

    def summed(self, by_class: Sequence[Floats]) -> Floats:
        """The mean over the classes of functions of phase."""
        return np.tensordot(self.weights, [fourier.resample(f, self.size) for f in by_class], 1)

    def vary(self, dA: Floats, d_inputs: Complexes, d_omega: float = 0.0) -> tuple[Floats, float]:
        change = self.summed([each.vary(d_inputs, d_omega) for each in self.classes])
        mass = float(dA.mean() - self.mass * change.mean()) / self.rate
        return self.mass * change + mass * self.whole, mass

    def to_input(self, which: int) -> tuple[Floats, Floats]:
        matrices = [each.to_input(which, self.size) for each in self.classes]
        change = np.tensordot(self.weights, matrices, 1)
        mass = -self.mass * change.mean(axis=0) / self.rate
        return self.mass * change + np.outer(self.whole, mass), mass

    def costate(self, R: Floats, mu: float) -> "SpreadCostate":
        return SpreadCostate(self, R, mu)

    def uncoupled(self) -> tuple[Floats, Floats]:
        mass = np.full(self.size, 1 / (self.size * self.rate))
        return np.outer(self.whole, mass), mass

    def own_activity(self) -> Floats:
        return self.whole

    def fastest_rate(self) -> float:
        shares = self.weights * [each.A.mean() for each in self.classes] / self.rate
        return float(shares @ [each.fastest_rate() for each in self.classes])

    def densities(self, stepped: Mixable, phases: list[float], dt: float, positive: bool) -> Floats:
        if (classes := stepped.classes or ONE_CLASS) not in self._solved:
            grid = SpreadGrid(self.spread, self.wave, *_FOR_STEPPING, classes)
            self._solved[classes] = PeriodicSpread(self.spread, self.wave, grid).classes
        return stepped.densities(self._solved[classes], phases, dt, positive)


class SpreadCostate(Costate):
    """A spike's reward through the synapses is the same in every class."""

    def __init__(self, response: PeriodicSpread, R: Floats, mu: float) -> None:
        self.response = response
        self.in_activity = np.full(len(R), (np.mean(R * response.whole) - mu) / response.rate)
        self._reward = response.mass * (R - self.in_activity)
        self.in_inputs = response.summed([each.in_inputs for each in self._by_class()])

    def _by_class(self) -> Iterator[Costate]:
        """One at a time, to save memory."""
        return (each.costate(self._reward) for each in self.response.classes)

    def diffusion(self) -> float:
        return float(self.response.weights @ [each.diffusion() for each in self._by_class()])

    def of_motion(self) -> Floats:
        return self.response.summed([each.of_motion() for each in self._by_class()])
