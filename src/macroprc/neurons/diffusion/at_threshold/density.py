"""The periodic activity of neurons with a linear drift and one I_ext, without a grid of voltages.

Let neurons move freely, take the activity A out at the threshold, and put it in at the reset T_ref
later. That is the true density if it leaves nobody at the threshold and nobody above it. The first
holds at each phase, and the second in the mean; a slack constant makes up the count. Each is

    (share past T_ref) · periodic Gaussian + ∫ [A(t - lag - T_ref) G_reset - A(t - lag) G_threshold]

over all lags, where G is the Gaussian that a source has spread into. A *row* below has an entry for
each of these equations.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.special import ndtr

from macroprc.execution.cancellation import check_cancelled
from macroprc.neurons.diffusion.at_threshold import fields
from macroprc.neurons.diffusion.at_threshold.free_motion import (
    FreeMotion,
    LagSum,
    integral,
    local_rows,
    row,
)
from macroprc.neurons.diffusion.kernels import gaussians
from macroprc.neurons.diffusion.neuron import Neuron
from macroprc.neurons.diffusion.on_cycle import FAINTEST, NoisyClass, NoisyCostate, odd_size
from macroprc.neurons.diffusion.voltages import too_fine
from macroprc.neurons.mixture.one_class import Mixable
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Complexes, Floats

_MOST_PHASES = 2700
_ROUNDING = 1e-14


class Resolution(NamedTuple):
    """The least number of phases, and the accuracy of the sums over lags."""

    size: int
    accuracy: float

    def finer(self, order: int, higher: int) -> "Resolution":
        """In every way."""
        return Resolution(int(self.size * (higher / order)), self.accuracy / 100)

    def solve(self, single: Mixable, inputs: Floats, omega: float) -> "ThresholdDensity":
        """The density under these inputs."""
        return ThresholdDensity(single.neuron, inputs, omega, self)


def resolved(
    neuron: Neuron, inputs: Floats, omega: float, accuracy: float
) -> tuple[Resolution, "ThresholdDensity"]:
    """With as many phases as the activity needs, and the density at those. Raises BadRate."""
    resolution = Resolution(0, accuracy)
    while True:
        density = ThresholdDensity(neuron, inputs, omega, resolution)
        if (needed := fourier.size_for(density.A, 300 * accuracy)) <= density.size:
            return resolution, density
        resolution = Resolution(needed, accuracy)


class _Slopes(NamedTuple):
    """Rows by phase of a change in the drift at the threshold, the leak and D; and one row more."""

    in_drift: Floats
    in_leak: Floats
    in_D: Floats
    aged: Floats  # the integral with each lag as a further factor


class ThresholdDensity(NoisyClass):
    """Raises BadRate."""

    def __init__(
        self, neuron: Neuron, inputs: Floats, omega: float, resolution: Resolution
    ) -> None:
        self.neuron, self.omega = neuron, omega
        self.size = size = odd_size(max(resolution.size, inputs.shape[1]))
        if size > _MOST_PHASES:
            raise too_fine(neuron)
        self.inputs = fourier.resample(inputs, size)
        self.free = free = FreeMotion(neuron, self.inputs, omega)
        accuracy = max(resolution.accuracy / 10, _ROUNDING)
        self._roots, self._terms = free.quadrature(accuracy, free.drop), free.terms(accuracy)
        z = free.gap / np.sqrt(free.variance)
        # Past so many deviations a Gaussian adds nothing, even beside a silent population's tail.
        self._far = float(np.sqrt(max(z.min(), 0) ** 2 - 2 * np.log(accuracy / 1e4)))
        self._gaussian = np.exp(-z * z / 2) / np.sqrt(2 * np.pi * free.variance), ndtr(-z)
        whole, (from_reset, from_threshold) = local_rows(*self._gaussian), self._kernels()
        # What neurons that have just fired add, but for their share of the whole.
        self._births = periodic.shift(from_reset, omega * neuron.T_ref) - self._coming(whole)
        matrix = np.column_stack([self._births - from_threshold, np.arange(size + 1) < size])
        self._factors = lu_factor(matrix, overwrite_a=True, check_finite=False)
        self.A = self._made_up(whole.sum(axis=1)) + FAINTEST
        self.values = len(self._roots.x) * size

    def _coming(self, values: Floats) -> Floats:
        """The integral over the next T_ref, which is the transpose of that over the last."""
        return -fourier.recent(values, self.omega, -self.neuron.T_ref)

    def _made_up(self, rows: Floats) -> Floats:
        """The activity that makes up for these."""
        return -lu_solve(self._factors, rows, check_finite=False)[:-1]

    def _kernels(self) -> list[Floats]:
        """Rows by the phase of a source, at the reset and at the threshold."""
        sums, room = [LagSum(self.size, self.omega) for _ in range(2)], np.empty(gaussians.ROOM)
        for lags in self.free.in_chunks(self._roots, self.size):
            check_cancelled()
            given = self.free.past(lags)
            found = np.empty((2, 2, *given.shape[1:]))
            flat = given.reshape(len(given), -1), found.reshape(4, -1)
            gaussians.sum_kernels(flat[0], self._terms, self.free.drop, self._far, room, flat[1])
            found -= self._terms[:, 1].sum() * np.array(self._gaussian)[:, None]
            for total, own in zip(sums, found, strict=True):
                total.add(lags, own, -own)
        return [total.rows() for total in sums]

    @cached_property
    def _slopes(self) -> _Slopes:
        free, size, room = self.free, self.size, np.empty(gaussians.ROOM)
        returned = periodic.shift(self.A, -self.omega * self.neuron.T_ref)
        sources, (weight, cycles) = np.array([returned, self.A]), self._terms[:, 1:].sum(axis=0)
        in_gap, in_variance, in_leaked = (LagSum(size, self.omega) for _ in range(3))
        in_mean_leak, aged = np.zeros((2, 2, size))
        for lags in free.in_chunks(self._roots, size):
            check_cancelled()
            earlier = fourier.analyse(sources)[:, None] * (1 - lags.differencing)
            given = np.concatenate([free.past(lags), fourier.synthesise(earlier, size)])
            found = np.empty((2, gaussians.SUMS, *given.shape[1:]))
            flat = given.reshape(len(given), -1), found.reshape(2 * gaussians.SUMS, -1)
            gaussians.sum_slopes(flat[0], self._terms, free.drop, self._far, room, flat[1])
            sums, moments = found.swapaxes(0, 1), lags.weights * lags.lags
            in_gap.add(lags, sums[gaussians.IN_GAP], sums[gaussians.IN_GAP_CHANGE])
            in_variance.add(lags, sums[gaussians.IN_VARIANCE], sums[gaussians.IN_VARIANCE_CHANGE])
            if free.has_conductance:
                in_leaked.add(lags, 0 * sums[gaussians.IN_LEAK], sums[gaussians.IN_LEAK])
            in_mean_leak += moments @ sums[gaussians.IN_LEAK]
            in_mean_leak += free.period * lags.weights @ sums[gaussians.IN_CYCLES]
            aged += (
                moments @ sums[gaussians.PLAIN] + free.period * lags.weights @ sums[gaussians.AGED]
            )
            net = given[gaussians.RETURNED] - given[gaussians.FIRED]
            aged -= (weight * moments + cycles * free.period * lags.weights) @ net * self._gaussian
        present = (1 - fourier.recent(self.A, self.omega, self.neuron.T_ref)) * self._gaussian[0]
        slope = free.gap / free.variance
        of_gap = in_gap.rows() - local_rows(slope * present, present)
        widening = (free.gap * slope - 1) / free.variance * present
        of_variance = in_variance.rows() + local_rows(widening, slope * present) / 2
        in_drift, in_D = -free.traced_back(of_gap, 1), 2 * free.traced_back(of_variance, 2)
        in_leak = in_drift * free.gap - in_D * free.variance
        if free.has_conductance:  # without one, the leak changes only as a whole
            in_leak -= integral(in_leaked.rows(), self.omega)
        return _Slopes(in_drift, in_leak + row(*in_mean_leak)[:, None] / size, in_D, row(*aged))

    @cached_property
    def _per_input(self) -> Floats:
        """[input, 3]: what a unit adds to the drift at the threshold, the leak and D."""
        neuron = self.neuron
        drift = np.append(neuron.shapes(np.array([neuron.threshold])), 0)
        return np.column_stack([drift, neuron.leak_slopes, neuron.diffusion_slopes])

    def _rows_of(self, changes: Floats) -> Floats:
        return np.sum([rows @ own for rows, own in zip(self._slopes[:3], changes, strict=True)], 0)

    @cached_property
    def in_frequency(self) -> Floats:
        """∂A/∂ω. By a change of the unit of time, a faster rhythm is one of slower neurons."""
        free, A, T_ref = self.free, self.A, self.neuron.T_ref
        slower = -self._rows_of(np.array([free.drift, free.leak, free.D]))
        slower -= T_ref * (self.omega * self._births @ fourier.derivative(A) + self._of_whole(A))
        return (self._made_up(slower) + A) / self.omega

    def _of_whole(self, shares: Floats) -> Floats:
        """The row of these shares of the periodic Gaussian."""
        return row(*(shares * each for each in self._gaussian))

    def fastest_rate(self) -> float:
        free = self.free
        speeds = self.omega * np.abs(fourier.derivative(free.gap)) / np.sqrt(free.variance)
        return float(free.leak.max() + speeds.max() / 2)

    def vary(self, d_inputs: Complexes, d_omega: float) -> Floats:
        changes = fourier.synthesise(d_inputs[:, : self.size // 2], self.size)
        change = self._made_up(self._rows_of(self._per_input.T @ changes))
        return change + d_omega * self.in_frequency if d_omega else change

    def to_input(self, which: int, size: int) -> Floats:
        rows = np.tensordot(self._per_input[which], self._slopes[:3], 1)
        rows = fourier.resample(rows, size) * (self.size / size)
        return fourier.resample(self._made_up(rows).T, size).T

    def costate(self, reward: Floats) -> "ThresholdCostate":
        reward = fourier.resample(reward, self.size)
        multipliers = -lu_solve(self._factors, np.append(reward, 0), trans=1, check_finite=False)
        in_inputs = self._per_input @ [multipliers @ rows for rows in self._slopes[:3]]
        return ThresholdCostate(self, reward, multipliers, in_inputs)

    def costate_at_birth(self, multipliers: Floats) -> Floats:
        """Of a neuron that has just fired, with a mean of 0."""
        of_whole = (
            multipliers[:-1] * self._gaussian[0] + multipliers[-1] * self._gaussian[1] / self.size
        )
        born = multipliers @ self._births - integral(of_whole, self.omega)
        return born - born.mean()

    def mean_costate(self, multipliers: Floats) -> float:
        """Of all neurons: what is lost if each, at a small rate, is replaced by one just born."""
        A, T_ref, omega = self.A, self.neuron.T_ref, self.omega
        waiting = fourier.recent(A, omega, T_ref)
        ages = integral(waiting - T_ref * periodic.shift(A, -omega * T_ref), omega)
        rows = self._of_whole(ages + A.mean() * T_ref**2 / 2 - T_ref * waiting)
        rows += self._births @ (1 - T_ref * A) - self._slopes.aged
        return float(-multipliers @ rows / self.size)

    def lowest(self) -> float:
        return self.free.lowest(fields.FAR)

    def density(self, phases: Floats, V: Floats) -> Floats:
        return fields.density(self.free, self.A - FAINTEST, phases, V)


class ThresholdCostate(NoisyCostate):
    """It follows from the Lagrange multipliers of the equations, without any density."""

    def __init__(
        self, density: ThresholdDensity, reward: Floats, multipliers: Floats, in_inputs: Floats
    ) -> None:
        self.density, self.reward, self.multipliers, self.in_inputs = (
            density,
            reward,
            multipliers,
            in_inputs,
        )
        self.in_activity = density.costate_at_birth(multipliers)

    def diffusion(self) -> float:
        """From the balance of the mean of Z², which noise, spikes and μ change over a cycle."""
        A, born = self.density.A, self.in_activity
        lost = np.mean(A * ((self.reward + born) ** 2 - born**2))
        return float(
            lost - 2 * np.mean(self.reward * A) * self.density.mean_costate(self.multipliers)
        )

    def of_motion(self) -> Floats:
        """Its mean follows from a change of frequency, and its slope from the adjoint equation."""
        own = self.density
        earned = (self.in_inputs * fourier.derivative(own.inputs)).sum(axis=0)
        earned -= self.reward * fourier.derivative(own.A)
        return integral(earned, own.omega) - np.mean(self.reward * own.in_frequency)

    def gradient(self, phases: Floats, V: Floats) -> Floats:
        own, costate = self.density, self
        if (needed := fourier.size_for(self.multipliers[:-1], 30 * fields.ACCURACY)) > own.size:
            size = min(needed, 2 * own.size, _MOST_PHASES * 5 // 6)
            own = ThresholdDensity(
                own.neuron, own.inputs, own.omega, Resolution(size, fields.ACCURACY)
            )
            costate = own.costate(self.reward)
        return fields.gradient(
            own.free, costate.multipliers, costate.reward + costate.in_activity, phases, V
        )
