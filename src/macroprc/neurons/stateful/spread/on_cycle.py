"""Neurons with state and a spread of I_ext, on a cycle."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from macroprc.errors import ConvergenceError
from macroprc.neurons.mixture.classes import Classes, step_for
from macroprc.neurons.mixture.on_cycle import DrivenResponse
from macroprc.neurons.on_cycle import Wave
from macroprc.neurons.stateful.last_found import LastFound
from macroprc.neurons.stateful.periodic_response import CohortGrid, grid_for
from macroprc.neurons.stateful.snapshots import cohorts_at
from macroprc.neurons.stateful.spread.at_rest import StatefulSpread
from macroprc.neurons.stateful.spread.driven import DrivenClass
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats

_WIDEST_STEP = 0.6
_MOST_PHASES = 2048  # of one class
_ROUGHEST = 1e-3  # the accuracy of a class, however few neurons it has
_FINER_STEP, _MORE_PHASES = 0.8, 1.2  # what a finer grid multiplies these by
_FOR_STEPPING = 1e-7


class ClassGrid(NamedTuple):
    """A class's ages and phases, its latest activity, and how well that is to be solved."""

    ages: CohortGrid
    size: int
    activity: LastFound
    accuracy: float


@dataclass(frozen=True, eq=False)
class SpreadGrid:
    """Classes and their grids. One of another order has a shorter step, and more phases too."""

    spread: StatefulSpread
    wave: Wave
    accuracy: float
    order: int
    classes: Classes
    finer: int = 0  # the nodes to a panel that its classes have beyond `order`
    solved: list[DrivenClass] = field(default_factory=list)  # under `wave`, until they are taken

    def with_order(self, order: int) -> "SpreadGrid":
        """A finer one."""
        inputs, step = self.wave.inputs.mean(axis=1), _FINER_STEP * self.classes.step
        classes = self.spread.classes(inputs, step, self.accuracy / 100)
        return replace(self, classes=classes, finer=order - self.order, solved=[])

    @cached_property
    def grids(self) -> list[ClassGrid]:
        """One for each class, which starts from about the phases that its neighbour needed."""
        z, weights, inputs = self.classes.z, self.classes.weights, self.wave.inputs.mean(axis=1)
        rates = np.nan_to_num(self.spread.rates_by_class(inputs, z)) + 1e-300
        shares = np.maximum(weights, weights * rates / (weights @ rates))
        accuracies = np.minimum(self.accuracy * shares.max() / shares, _ROUGHEST)
        grids, shape = list[ClassGrid](), np.ones(len(self.wave.A))
        for place, rate, accuracy in zip(z, rates, accuracies, strict=True):
            if not grids:
                shape = self._resolved(place, rate * shape, _ROUGHEST).A
            driven = self._resolved(place, rate * shape / shape.mean(), accuracy)
            ages, shape = driven.part.grid, driven.A if driven.A.mean() > 1e-90 else shape
            size, activity = len(driven.A), LastFound(self.wave.inputs, driven.A[None])
            if self.finer:
                ages = ages.with_order(self.order + self.finer)
                size = fourier.fast_size(_MORE_PHASES * size)
            else:
                self.solved.append(driven)
            grids.append(ClassGrid(ages, size, activity, accuracy / 100))
        return grids

    def _resolved(self, z: float, guess: Floats, accuracy: float) -> DrivenClass:
        """A class can be far sharper than the sum of them all."""
        neuron, name = self.spread.neuron, self.spread.name
        spectral = 10 * accuracy if neuron.smooth else _ROUGHEST
        least = fourier.size_for(self.wave.inputs, spectral / 100)
        size = max(min(least, len(self.wave.A)), fourier.size_for(guess, spectral / 3), 16)
        while size <= _MOST_PHASES:
            wave = class_wave(self.spread, self.wave, z, fourier.resample(guess, size))
            grid = grid_for(neuron, name, wave, accuracy, self.order)
            driven = DrivenClass(neuron, name, wave, grid, accuracy / 100)
            if (needed := fourier.size_for(driven.A, spectral)) <= size:
                return driven
            guess, size = driven.A, needed
        raise ConvergenceError(
            f"the neurons of population {name!r} whose I_ext is {z:+.1f} standard deviations from "
            f"the mean fire too sharply to resolve with {_MOST_PHASES} phases"
        )


def class_wave(spread: StatefulSpread, wave: Wave, z: float, A: Floats) -> Wave:
    """What a class with this activity sees."""
    inputs = fourier.resample(wave.inputs, len(A))
    inputs[0] += spread.sd * z
    return Wave(A, inputs, wave.omega)


def spread_grid(spread: StatefulSpread, wave: Wave, accuracy: float, order: int) -> SpreadGrid:
    """Classes that are near enough to each other for the sum of their activities."""
    step, accuracy = _WIDEST_STEP, max(accuracy, 1e-13)
    while True:
        classes = spread.classes(wave.inputs.mean(axis=1), step, accuracy / 10)
        grid = SpreadGrid(spread, wave, accuracy, order, classes)
        A = np.array([fourier.resample(own.activity.values[0], len(wave.A)) for own in grid.grids])
        doubt = np.abs(classes.doubts @ A).max() / (np.abs(classes.weights @ A).max() + 1e-300)
        if step <= (needed := step_for(accuracy if spread.neuron.smooth else 1e-4, step, doubt)):
            return grid
        step = 0.9 * needed


class PeriodicSpread(DrivenResponse[DrivenClass]):
    """All classes under one wave."""

    def __init__(self, spread: StatefulSpread, wave: Wave, grid: SpreadGrid) -> None:
        self.spread, self.wave, self._stepped = spread, wave, dict[Classes, PeriodicSpread]()
        pairs = zip(grid.classes.z, grid.grids, strict=True)
        classes = grid.solved.copy() if wave is grid.wave and spread is grid.spread else []
        grid.solved.clear()
        super().__init__(wave, grid.classes.weights, classes or [self._solved(*p) for p in pairs])

    def _solved(self, z: float, own: ClassGrid) -> DrivenClass:
        neuron, name, inputs = self.spread.neuron, self.spread.name, self.wave.inputs
        wave = class_wave(self.spread, self.wave, z, own.activity.guess(inputs, own.size)[0])
        driven = DrivenClass(neuron, name, wave, own.ages, own.accuracy)
        own.activity.remember(inputs, driven.A[None])
        return driven

    def densities(self, phases: list[float], dt: float, positive: bool) -> Floats:
        return cohorts_at([each.part for each in self.classes], self.weights, phases, dt, positive)

    def for_stepping(self, population: Any) -> "PeriodicSpread":
        if (classes := population.classes) not in self._stepped:
            grid = SpreadGrid(self.spread, self.wave, _FOR_STEPPING, 12, classes)
            self._stepped[classes] = PeriodicSpread(self.spread, self.wave, grid)
        return self._stepped[classes]
