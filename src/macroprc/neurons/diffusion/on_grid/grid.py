"""Chooses the voltages and the phases on which a periodic density is solved.

Galerkin's method gives the activity with about the square of the density's own error. So the grid
is refined until the density is resolved to the root of the accuracy that is asked for.
"""

import numpy as np

from macroprc.neurons.diffusion.kernels.marching import DEGREE
from macroprc.neurons.diffusion.neuron import Neuron
from macroprc.neurons.diffusion.on_grid.density import ClassGrid, GridDensity
from macroprc.neurons.diffusion.on_grid.equation import Unsolved
from macroprc.neurons.diffusion.voltages import Voltages, too_fine
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Floats

_LAGS = 48  # since a neuron's reset, at which its lowest voltage is sought
_MISFIT = 1.0  # of the density on an element, over the root of the accuracy
_HIGHEST_HARMONIC = 0.1  # the same for its highest harmonics
_MOST_ROUNDS = 12


def resolved(
    neuron: Neuron, inputs: Floats, omega: float, accuracy: float
) -> tuple[ClassGrid, GridDensity]:
    """A grid for these inputs, and the density on it. Raises BadRate."""
    grid = _first_grid(neuron, inputs, omega, accuracy)
    for _ in range(_MOST_ROUNDS):
        try:
            density = GridDensity(neuron, inputs, omega, grid).solved(np.sqrt(accuracy) / 1000)
        except Unsolved:
            voltages = grid.voltages.divided(np.full(len(grid.voltages.widths), 1.3))
            grid = ClassGrid(voltages, 2 * max(grid.size, inputs.shape[1]), accuracy)
            continue
        if (finer := _refined(grid, density)) is None:
            return grid, density.solved()
        grid = finer
        del density
    raise too_fine(neuron)


def _first_grid(neuron: Neuron, inputs: Floats, omega: float, accuracy: float) -> ClassGrid:
    """From the Gaussians that neurons would form after their reset, without a threshold."""
    neuron.require_sound(inputs)
    leaks, D = neuron.leak(inputs), neuron.diffusion(inputs)
    leak, drift = leaks.mean(), neuron.drift(np.array([neuron.V_reset, neuron.threshold]), inputs)
    lags = np.geomspace(min(1 / omega, 1 / leak) / 100, 10 / leak, _LAGS)
    moved = _accumulated(drift[0], omega, leak, lags)
    variance = np.maximum(_accumulated(2 * D, omega, 2 * leak, lags), 0)
    deviations = np.sqrt(-2 * np.log(accuracy / 10))
    lowest = neuron.V_reset + (moved - deviations * np.sqrt(variance)).min()
    lowest = min(lowest, neuron.V_reset - deviations**2 * (D / np.abs(drift).max()).min() / 2)
    deviation, scale = np.sqrt(max(variance[-1].min(), D.min() / leak)), accuracy ** (0.5 / DEGREE)
    quickest = omega * fourier.size_for(inputs, 1e-3) / 2
    layer = 20 * scale * min((D / (np.abs(drift) + 1e-300)).min(), np.sqrt(D.min() / quickest))
    voltages = Voltages.graded(neuron, lowest, 9 * scale * deviation, layer, DEGREE)
    # A Gaussian that passes a voltage at this speed has so many harmonics there.
    speed = np.abs(drift[0] - leak * moved[-1]).max()
    return ClassGrid(
        voltages.resolving_gates(neuron),
        int(1.5 * deviations * speed / (deviation * omega)),
        accuracy,
    )


def _accumulated(rates: Floats, omega: float, leak: float, lags: Floats) -> Floats:
    """[lag, phase]: what a leaky integrator has gathered of a periodic input over each lag."""
    exponents = leak + 1j * omega * fourier.harmonics(len(rates))
    kept = np.exp(-leak * lags)[:, None] * periodic.advances(-omega * lags, len(rates))
    return fourier.synthesise(fourier.analyse(rates) * (1 - kept) / exponents, len(rates))


def _refined(grid: ClassGrid, density: GridDensity) -> ClassGrid | None:
    """A better grid, unless this one is good enough."""
    voltages, accuracy, P, scale = grid.voltages, grid.accuracy, density.P, density.sizes
    excess = voltages.misfits(P) / (scale * _MISFIT * np.sqrt(accuracy))
    if excess.max() > 1:
        voltages = voltages.divided(np.clip(1.3 * excess ** (1 / (DEGREE - 1)), 1, 3))
    # An unresolved density ripples all the way down, so its range is judged last.
    elif np.abs(P[0]).max() > np.sqrt(accuracy) / 100 * scale[0]:
        voltages = voltages.deepened(max(2, voltages.below // 3))
    harmonics = np.abs(fourier.analyse(P[:-1]))[:, -2:].max(axis=1) / scale.repeat(DEGREE)
    if harmonics.max() > _HIGHEST_HARMONIC * np.sqrt(accuracy):
        # The harmonics fall geometrically.
        growth = np.log(_HIGHEST_HARMONIC * np.sqrt(accuracy)) / np.log(min(harmonics.max(), 0.1))
        return ClassGrid(voltages, int(density.size * min(1.15 * growth, 2.5)), accuracy)
    return None if voltages is grid.voltages else grid._replace(voltages=voltages)
