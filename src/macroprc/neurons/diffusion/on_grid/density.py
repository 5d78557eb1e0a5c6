"""The periodic density of neurons with one I_ext on a grid of voltages, which is chosen here.

Galerkin's method gives the activity with about the square of the density's own error. So the grid
is refined until the density is resolved to the root of the accuracy that is asked for.
"""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from macroprc.neurons.diffusion.kernels.elements import DEGREE
from macroprc.neurons.diffusion.neuron import Neuron
from macroprc.neurons.diffusion.on_cycle import FAINTEST, NoisyClass, NoisyCostate, odd_size
from macroprc.neurons.diffusion.on_grid.equation import (
    PeriodicEquation,
    Solution,
    Unsolved,
    reversed_in_time,
)
from macroprc.neurons.diffusion.voltages import Voltages, too_fine
from macroprc.neurons.mixture.one_class import Mixable
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Complexes, Floats

_MOST_VALUES = 1_200_000  # of one density; its factors take 160 bytes for each
_FOR_NEWTON = 1e-7  # a variation's loosest accuracy; no step of Newton's method is solved further
_ROUNDING = 1e-13
_EMPTY = 1e-18  # of the density's peak: less than this is not resolved
_LAGS = 48  # since a neuron's reset, at which its lowest voltage is sought
_MISFIT = 1.0  # of the density on an element, over the root of the accuracy
_HIGHEST_HARMONIC = 0.1  # the same for its highest harmonics
_MOST_ROUNDS = 12


class Resolution(NamedTuple):
    """The voltages, the least number of phases, and how well the density is to be solved."""

    voltages: Voltages
    size: int
    accuracy: float

    def finer(self, order: int, higher: int) -> "Resolution":
        """Its elements keep their degree. It reaches lower too."""
        factor = higher / order
        voltages = self.voltages.divided(np.full(len(self.voltages.widths), factor)).deepened(1)
        return Resolution(voltages, int(self.size * factor), self.accuracy / 30)

    def solve(self, single: Mixable, inputs: Floats, omega: float) -> "GridDensity":
        """The density under these inputs."""
        return GridDensity(single.neuron, inputs, omega, self).solved()


class GridDensity(NoisyClass):
    """It holds `P[node, phase]`. That and the activity are rough until it is `solved`."""

    def __init__(self, neuron: Neuron, inputs: Floats, omega: float, grid: Resolution) -> None:
        self.neuron, self.omega, self.voltages = neuron, omega, grid.voltages
        least = max(grid.size, inputs.shape[1])
        if least * len(self.voltages.x) > _MOST_VALUES:
            raise too_fine(neuron)
        self.size = odd_size(least)
        self.inputs = fourier.resample(inputs, self.size)
        self.accuracy = max(grid.accuracy / 10, _ROUNDING)
        self._take(self._forward.rough(np.zeros((len(self.voltages.x) - 1, self.size)), 0.0, 1.0))
        highest = np.abs(self.voltages.split(self.P)).max(axis=(1, 2))
        # The spikes come from the tail under the threshold, so that is measured against itself.
        self.sizes = np.maximum(np.maximum.accumulate(highest[::-1])[::-1], _EMPTY * highest.max())
        self._by_node = self.sizes.repeat(self.voltages.degree)[:, None]
        self.values = self.P.size

    def _take(self, solution: Solution) -> None:
        self._solution, self.P, self.A = solution, solution.P, solution.X + FAINTEST

    def solved(self, accuracy: float = 0.0) -> Self:
        """To the grid's accuracy, or to a lesser one."""
        accuracy = max(accuracy, self.accuracy)
        self._take(self._forward.improved(self._solution, accuracy, self._by_node))
        return self

    @cached_property
    def _forward(self) -> PeriodicEquation:
        return PeriodicEquation(self.neuron, self.inputs, self.omega, self.voltages, False)

    @cached_property
    def _backward(self) -> PeriodicEquation:
        return PeriodicEquation(self.neuron, self.inputs, self.omega, self.voltages, True)

    @cached_property
    def forcing(self) -> Floats:
        """[input, node, phase]: what a unit of each input moves to each node."""
        return self.voltages.forcing(self.neuron, self.P)

    def fastest_rate(self) -> float:
        """Per ms, the most at which the density changes, relative to its own size."""
        weights, change = self.voltages.weights, fourier.derivative(self.P)
        return self.omega * float(np.sqrt((weights @ change**2) / (weights @ self.P**2)).max())

    def vary(self, d_inputs: Complexes, d_omega: float) -> Floats:
        changes = fourier.synthesise(d_inputs[:, : self.size // 2], self.size)
        source = np.einsum("kvp,kp->vp", self.forcing, changes)
        accuracy = max(self.accuracy, min(_FOR_NEWTON, 1000 * self.accuracy))
        if d_omega:  # this one also scales the adjoint
            T_ref, accuracy = self.neuron.T_ref, self.accuracy
            source -= d_omega * self.voltages.weights[:, None] * fourier.derivative(self.P)
            returning = periodic.shift(fourier.derivative(self.A), -self.omega * T_ref)
            source[self.voltages.reset] -= d_omega * T_ref * returning
        return self._forward.solve(source[:-1], source[-1], 0.0, accuracy, self._by_node).X

    def to_input(self, which: int, size: int) -> Floats:
        source, units = self.forcing[which], fourier.resample(np.eye(size), self.size)
        return fourier.resample(self._forward.rough_outputs(source[:-1], source[-1], units), size).T

    def lowest(self) -> float:
        return float(self.voltages.edges[0])

    def density(self, phases: Floats, V: Floats) -> Floats:
        P = self.voltages.interpolate(fourier.interpolate(self.P, phases), V)
        return P * (self.lowest() < V)[:, None]

    def costate(self, reward: Floats) -> "GridCostate":
        reward, backward = fourier.resample(reward, self.size), self._backward
        source = backward.let_in(reversed_in_time(reward))
        solution = backward.solve(source, 0.0, 0.0, self.accuracy)
        Z, born = reversed_in_time(solution.P), reversed_in_time(solution.X)
        T_ref = self.neuron.T_ref
        born = periodic.shift(born, self.omega * T_ref) - T_ref * solution.slack
        Z[-1] = reward + born
        return GridCostate(self, Z - born.mean(), born - born.mean(), solution.slack)


class GridCostate(NoisyCostate):
    """`Z[node, phase]` is a neuron's costate."""

    def __init__(self, density: GridDensity, Z: Floats, born: Floats, mu: float) -> None:
        self.density, self.Z, self.in_activity, self.mu = density, Z, born, mu
        self.in_inputs = np.einsum("kvp,vp->kp", density.forcing, Z)

    def gradient(self, phases: Floats, V: Floats) -> Floats:
        return self.density.voltages.interpolate(fourier.interpolate(self.Z, phases), V)

    def diffusion(self) -> float:
        """The mean of 2 D ∫ P (∂Z/∂V)² dV."""
        own, voltages = self.density, self.density.voltages
        spread = voltages.integral(voltages.split(own.P) * voltages.slopes(self.Z) ** 2)
        return float(2 * np.mean(own.neuron.diffusion(own.inputs) * spread))

    def of_motion(self) -> Floats:
        own = self.density
        past = own.voltages.weights @ (self.Z * fourier.derivative(own.P))
        # A refractory neuron's costate grows by μ for each ms that it has waited.
        T_ref, rise = own.neuron.T_ref, fourier.derivative(own.A)
        waited = T_ref * periodic.shift(own.A, -own.omega * T_ref)
        ageing = (fourier.recent(own.A, own.omega, T_ref) - waited) / own.omega
        return past + fourier.recent(self.in_activity * rise, own.omega, T_ref) + self.mu * ageing


def resolved(
    neuron: Neuron, inputs: Floats, omega: float, accuracy: float
) -> tuple[Resolution, GridDensity]:
    """A grid for these inputs, and the density on it. Raises BadRate."""
    grid = _first_grid(neuron, inputs, omega, accuracy)
    for _ in range(_MOST_ROUNDS):
        try:
            density = GridDensity(neuron, inputs, omega, grid).solved(np.sqrt(accuracy) / 1000)
        except Unsolved:
            voltages = grid.voltages.divided(np.full(len(grid.voltages.widths), 1.3))
            grid = Resolution(voltages, 2 * max(grid.size, inputs.shape[1]), accuracy)
            continue
        if (finer := _refined(grid, density)) is None:
            return grid, density.solved()
        grid = finer
        del density
    raise too_fine(neuron)


def _first_grid(neuron: Neuron, inputs: Floats, omega: float, accuracy: float) -> Resolution:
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
    return Resolution(
        voltages.resolving_gates(neuron),
        int(1.5 * deviations * speed / (deviation * omega)),
        accuracy,
    )


def _accumulated(rates: Floats, omega: float, leak: float, lags: Floats) -> Floats:
    """[lag, phase]: what a leaky integrator has gathered of a periodic input over each lag."""
    exponents = leak + 1j * omega * fourier.harmonics(len(rates))
    kept = np.exp(-leak * lags)[:, None] * periodic.advances(-omega * lags, len(rates))
    return fourier.synthesise(fourier.analyse(rates) * (1 - kept) / exponents, len(rates))


def _refined(grid: Resolution, density: GridDensity) -> Resolution | None:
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
        return Resolution(voltages, int(density.size * min(1.15 * growth, 2.5)), accuracy)
    return None if voltages is grid.voltages else grid._replace(voltages=voltages)
