"""The density P and the adjoint's gradient in it, on an even grid of voltages.

P holds the neurons past T_ref, and is 0 outside the range that a population reaches. There the
gradient keeps the value that it has at the end of that range.
"""

from collections.abc import Sequence

import numpy as np

from macroprc.neurons.diffusion.periodic_response import PeriodicNoisy
from macroprc.neurons.on_cycle import Axis, Field
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats

_FEW = 1e-5  # of the neurons: a class with no more does not widen the axis
_IN_SIGMA = 64  # points, where there is room for them
_LEAST_POINTS, _MOST_POINTS, _MOST_VALUES = 400, 2000, 500_000  # per population and field


def _voltage_axis(parts: Sequence[PeriodicNoisy], size: int) -> Axis:
    """It holds the threshold and the reset of the population whose threshold is highest."""
    pairs = (pair for part in parts for pair in zip(part.weights, part.classes, strict=True))
    lowest = min(each.lowest() for weight, each in pairs if weight > _FEW)
    neurons = [part.spread.neuron for part in parts]
    neuron = max(neurons, key=lambda each: each.threshold)
    span, gap = neuron.threshold - lowest, neuron.threshold - neuron.V_reset
    wanted = _IN_SIGMA * span / min(each.sigma for each in neurons)
    step = span / max(min(wanted, _MOST_POINTS, _MOST_VALUES / size), _LEAST_POINTS)
    step = gap / round(gap / step) if gap > step else step
    values = neuron.threshold - step * np.arange(np.ceil(span / step), -1, -1)
    return Axis("voltage", values, "1", "voltage, in the unit of the network's file")


def of_cycle(parts: Sequence[PeriodicNoisy], size: int) -> list[Field]:
    """From the response of each population, at so many phases."""
    axis, phases = _voltage_axis(parts, size), fourier.phases(size)
    densities = np.zeros((len(parts), len(phases), len(axis.values)))
    for total, part in zip(densities, parts, strict=True):
        for weight, each in zip(part.weights, part.classes, strict=True):
            total += weight * each.density(phases, axis.values).T
    return [Field("P", np.maximum(densities, 0), "1", "density of voltages, past T_ref", axis)]


def of_adjoint(parts: Sequence[PeriodicNoisy], R: Floats) -> list[Field]:
    """The same for the adjoint. An added neuron is of each class by that class's share."""
    axis, phases = _voltage_axis(parts, R.shape[1]), fourier.phases(R.shape[1])
    gradients = np.zeros((len(parts), len(phases), len(axis.values)))
    for total, part, reward in zip(gradients, parts, R, strict=True):
        for weight, each in zip(part.weights, part.classes, strict=True):
            total += weight * each.worth(reward).gradient(phases, axis.values).T
    return [Field("Z_P", gradients, "rad", "phase advance per added fraction of neurons", axis)]
