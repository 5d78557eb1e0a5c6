"""Neurons with diffusive noise on a cycle: what both ways to solve them give, and their fields.

The fields are the density P of the neurons past T_ref, and the costate Z, on an even grid of
voltages. Outside the range that a population reaches, P is 0 and Z keeps its last value.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product

import numpy as np

from macroprc.neurons.mixture.on_cycle import PeriodicSpread
from macroprc.neurons.mixture.one_class import Driven
from macroprc.neurons.on_cycle import Axis, Costate, Field
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats

FAINTEST = 1e-17  # kHz, which is added to each activity so that what is not resolved stays unseen
_FEW = 1e-5  # of the neurons: a class with no more does not widen the axis
_IN_SIGMA = 64  # points, where there is room for them
_LEAST_POINTS, _MOST_POINTS, _MOST_VALUES = 400, 2000, 500_000  # per population and field
_SIZES = np.unique(
    [3**a * 5**b * 7**c * 11**d for a, b, c, d in product(range(9), range(6), range(4), (0, 1))]
)


def odd_size(least: int) -> int:
    """A number of phases that transforms quickly, and has no Nyquist mode."""
    return int(_SIZES[np.searchsorted(_SIZES, least)])


class NoisyCostate(Costate):
    """The costate Z of a neuron. Just after a spike, its mean over the phases is 0."""

    @abstractmethod
    def gradient(self, phases: Floats, V: Floats) -> Floats:
        """Z as [voltage, phase]. Past the density's range it is that at the end."""


class NoisyClass(Driven):
    """Their periodic activity `A` under given inputs, at `size` phases of their own."""

    size: int
    omega: float

    @abstractmethod
    def costate(self, reward: Floats) -> NoisyCostate:
        """With its value at any voltage."""

    @abstractmethod
    def lowest(self) -> float:
        """The voltage under which the density is negligible at every phase."""

    @abstractmethod
    def density(self, phases: Floats, V: Floats) -> Floats:
        """That of the neurons past T_ref, as [voltage, phase]."""


def _voltage_axis(parts: Sequence[PeriodicSpread], size: int) -> Axis:
    """It holds the threshold and the reset of the population whose threshold is highest."""
    pairs = (pair for part in parts for pair in zip(part.weights, part.classes, strict=True))
    lowest = min(each.lowest() for weight, each in pairs if weight > _FEW)
    neurons = [part.spread.single.neuron for part in parts]
    neuron = max(neurons, key=lambda each: each.threshold)
    span, gap = neuron.threshold - lowest, neuron.threshold - neuron.V_reset
    wanted = _IN_SIGMA * span / min(each.sigma for each in neurons)
    step = span / max(min(wanted, _MOST_POINTS, _MOST_VALUES / size), _LEAST_POINTS)
    step = gap / round(gap / step) if gap > step else step
    values = neuron.threshold - step * np.arange(np.ceil(span / step), -1, -1)
    return Axis("voltage", values, "1", "voltage, in the unit of the network's file")


def _at_phases(own: NoisyClass, size: int, field: Callable[[Floats], Floats]) -> Floats:
    """A field as [phase, voltage]. It is summed at no more phases than the class needs."""
    values = field(fourier.phases(min(own.size, size)))
    return (fourier.resample(values, size) if own.size < size else values).T


def of_cycle(parts: Sequence[PeriodicSpread], size: int) -> list[Field]:
    """From the response of each population, at so many phases."""
    axis = _voltage_axis(parts, size)
    densities = np.zeros((len(parts), size, len(axis.values)))
    for total, part in zip(densities, parts, strict=True):
        for weight, each in zip(part.weights, part.classes, strict=True):
            total += weight * _at_phases(each, size, partial(each.density, V=axis.values))
    return [Field("P", np.maximum(densities, 0), "1", "density of voltages, past T_ref", axis)]


def of_adjoint(parts: Sequence[PeriodicSpread], R: Floats) -> list[Field]:
    """The same for the adjoint. An added neuron is of each class by that class's share."""
    axis, phases = _voltage_axis(parts, R.shape[1]), fourier.phases(R.shape[1])
    gradients = np.zeros((len(parts), len(phases), len(axis.values)))
    for total, part, reward in zip(gradients, parts, R, strict=True):
        for weight, each in zip(part.weights, part.classes, strict=True):
            total += weight * each.costate(reward).gradient(phases, axis.values).T
    return [Field("Z_P", gradients, "rad", "phase advance per added fraction of neurons", axis)]
