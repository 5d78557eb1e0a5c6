"""Neurons with diffusive noise on a cycle: one density, or one for each class of a spread."""

from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from macroprc.neurons.diffusion.at_threshold import density as at_threshold
from macroprc.neurons.diffusion.on_grid import grid as on_grid
from macroprc.neurons.diffusion.single import Resolution, Single
from macroprc.neurons.diffusion.spread import NoisySpread
from macroprc.neurons.diffusion.stepping import Layout, Member
from macroprc.neurons.mixture.classes import Classes, step_for
from macroprc.neurons.mixture.on_cycle import DrivenResponse
from macroprc.neurons.on_cycle import Wave
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats

ONE_CLASS = Classes(1.0, 0, 0)
_WIDEST_STEP, _FINER_STEP = 0.7, 0.8  # of the classes, and what a finer grid multiplies that by
_ROUGHEST = 1e-4  # the accuracy of a class, however few neurons it has
_FOR_STEPPING = 1e-7


@dataclass(frozen=True, eq=False)
class NoisyGrid:
    """Classes and their grids. One of a higher order is finer in every way."""

    spread: NoisySpread
    wave: Wave
    accuracy: float
    order: int
    classes: Classes
    solved: list[Single] = field(default_factory=list)  # under `wave`, until they are taken
    finer: float = 1.0
    known: list[Resolution] | None = None  # the grids of these classes, before they are made finer

    def with_order(self, order: int) -> "NoisyGrid":
        """Finer in proportion to the order."""
        finer = replace(self, finer=order / self.order, solved=[])
        if not self.spread.sd:
            return replace(finer, known=self._resolving)
        inputs, step = self.wave.inputs.mean(axis=1), _FINER_STEP * self.classes.step
        return replace(finer, classes=self.spread.classes(inputs, step, self.accuracy / 100))

    @cached_property
    def _resolving(self) -> list[Resolution]:
        if self.known:
            return self.known
        z, weights, inputs = self.classes.z, self.classes.weights, self.wave.inputs
        self.spread.neuron.require_sound(inputs)
        shares = weights
        resolved = at_threshold.resolved if self.spread.neuron.is_linear else on_grid.resolved
        if self.spread.sd:
            rates = self.spread.rates_by_class(inputs.mean(axis=1), z) + 1e-300
            shares = np.maximum(weights, weights * rates / (weights @ rates))
        grids, accuracies = (
            list[Resolution](),
            np.minimum(self.accuracy * shares.max() / shares, _ROUGHEST),
        )
        for own, accuracy in zip(self.spread.inputs_at(inputs, z).T, accuracies, strict=True):
            grid, density = resolved(self.spread.neuron, own.T, self.wave.omega, accuracy)
            grids.append(grid)
            if self.finer == 1:
                self.solved.append(density)
        return grids

    @cached_property
    def grids(self) -> list[Resolution]:
        """One for each class."""
        return [each.finer(self.finer) if self.finer != 1 else each for each in self._resolving]

    def activities(self) -> Floats:
        """Of each class under the wave that it was chosen for, before they are taken."""
        assert len(self.grids) == len(self.solved)
        return np.array([fourier.resample(each.A, len(self.wave.A)) for each in self.solved])


def grid_for(spread: NoisySpread, wave: Wave, accuracy: float, order: int) -> NoisyGrid:
    """With classes that are near enough to each other for the sum of their activities."""
    step, accuracy = _WIDEST_STEP, max(accuracy, 1e-13)
    if not spread.sd:
        return NoisyGrid(spread, wave, accuracy, order, ONE_CLASS)
    spread.neuron.require_sound(wave.inputs)
    while True:
        classes = spread.classes(wave.inputs.mean(axis=1), step, accuracy / 10)
        grid = NoisyGrid(spread, wave, accuracy, order, classes)
        A = grid.activities()
        doubt = np.abs(classes.doubts @ A).max() / (np.abs(classes.weights @ A).max() + 1e-300)
        if step <= (needed := step_for(accuracy, step, doubt)):
            return grid
        step = 0.9 * needed


class PeriodicNoisy(DrivenResponse[Single]):
    """Their densities under one wave."""

    _stepped: Member  # as `for_stepping` sets it

    def __init__(self, spread: NoisySpread, wave: Wave, grid: NoisyGrid) -> None:
        self.spread, self.wave, self.grid = spread, wave, grid
        pairs = zip(spread.inputs_at(wave.inputs, grid.classes.z).T, grid.grids, strict=True)
        classes = grid.solved.copy() if wave is grid.wave and spread is grid.spread else []
        grid.solved.clear()
        classes = classes or [g.solve(spread.neuron, h.T, wave.omega) for h, g in pairs]
        super().__init__(wave, grid.classes.weights, classes)
        self._by_classes = {grid.classes: self}

    def to_input(self, which: int) -> tuple[Floats, Floats]:
        matrices = [each.to_input(which, self.size) for each in self.classes]
        change = np.tensordot(self.weights, matrices, 1)
        mass = -self.mass * change.mean(axis=0) / self.rate
        return self.mass * change + np.outer(self.whole, mass), mass

    def for_stepping(self, population: Any) -> "PeriodicNoisy":
        if (classes := population.classes or ONE_CLASS) not in self._by_classes:
            grid = NoisyGrid(self.spread, self.wave, _FOR_STEPPING, 12, classes)
            self._by_classes[classes] = PeriodicNoisy(self.spread, self.wave, grid)
        response = copy(self._by_classes[classes])
        response._stepped = population.member
        return response

    def densities(self, phases: list[float], dt: float, positive: bool) -> Floats:
        layout, rows = Layout(self._stepped, dt), []
        voltages = layout.down_to(min(each.lowest() for each in self.classes))
        past = -self.wave.omega * dt * (np.arange(layout.recent)[::-1] + 0.5)
        for weight, each in zip(self.weights, self.classes, strict=True):
            spikes = dt * fourier.interpolate(each.A, np.add.outer(phases, past))
            mass = voltages.weights * each.density(np.array(phases, float), voltages.x).T
            rows.append(weight * np.hstack([spikes, mass[:, :-1]]))
        return np.maximum(np.hstack(rows), 0.0 if positive else -np.inf)
