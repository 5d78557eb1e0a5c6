"""The voltage without a threshold, under periodic inputs, and the quadrature over its past.

With a drift that is linear in V, it stays Gaussian. Its periodic mean is `gap` under the threshold.
A *row* has an entry for each equation at the threshold: a density by phase, and one mean share.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import circulant, lu_factor, lu_solve

from macroprc.errors import BadRate, ConvergenceError
from macroprc.neurons.diffusion.neuron import Neuron
from macroprc.neurons.diffusion.voltages import too_fine
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.numerics.quadrature import Panels
from macroprc.numerics.scattered import ScatteredSums

_ORDER = 24  # nodes to a panel of lags
_GROWTH = 3.0  # of the root of the lag over one panel
_MOST_LAGS = 40_000
_AT_ONCE = 100_000  # lags times phases


class Lags(NamedTuple):
    """Nodes in ms, their weights, and for each the factors that make f(t) - f(t - lag) of f."""

    lags: Floats
    weights: Floats
    differencing: Complexes


def integral(values: Floats, omega: float) -> Floats:
    """The periodic part of the integral in time, whose mean is 0."""
    exponents = 1j * omega * fourier.harmonics(values.shape[-1])
    exponents[0] = np.inf
    return fourier.synthesise(fourier.analyse(values) / exponents, values.shape[-1])


class FreeMotion:
    """Under inputs of [input, phase], at an odd number of phases. Raises BadRate."""

    def __init__(self, neuron: Neuron, inputs: Floats, omega: float) -> None:
        neuron.require_sound(inputs)
        self.neuron, self.omega, self.size = neuron, omega, inputs.shape[1]
        self.period, self.drop = fourier.TWO_PI / omega, neuron.threshold - neuron.V_reset
        self.leak, self.D = neuron.leak(inputs), neuron.diffusion(inputs)
        self.drift = neuron.drift(np.array([neuron.threshold]), inputs)[0]
        self.has_conductance = bool(neuron.reversals)
        self.gap, self.variance = -self._relaxed(self.drift, 1), self._relaxed(2 * self.D, 2)
        if not self.variance.min() > 0:
            reason = f"the conductance of population {neuron.name!r} is not resolved"
            raise BadRate(ConvergenceError(reason))
        self.harmonics = fourier.analyse(
            np.array([self.gap, self.variance, integral(self.leak, omega)])
        )

    @cached_property
    def _factors(self) -> dict[int, tuple[Floats, Floats]]:
        in_time = circulant(self.omega * fourier.derivative(np.eye(1, self.size)[0]))
        return {times: lu_factor(in_time + np.diag(times * self.leak)) for times in (1, 2)}

    def _relaxed(self, source: Floats, times: int, backwards: bool = False) -> Floats:
        """The periodic f with f' = source - times leak f, for each row."""
        if self.has_conductance:
            return lu_solve(self._factors[times], source.T, int(backwards), check_finite=False).T
        exponents = (-1j if backwards else 1j) * self.omega * fourier.harmonics(self.size)
        filtered = fourier.analyse(source) / (exponents + times * self.leak[0])
        return fourier.synthesise(filtered, self.size)

    def traced_back(self, rows: Floats, times: int) -> Floats:
        """Rows on the mean, if `times` is 1, or on the variance, if 2, as rows on their sources."""
        return self._relaxed(rows, times, backwards=True)

    def at(self, lags: Floats, weights: Floats) -> Lags:
        """These lags. A negative one looks ahead."""
        halves = periodic.advances(-self.omega * lags / 2, self.size)
        return Lags(lags, weights, -2j * halves.imag * halves)

    def past(self, lags: Lags) -> Floats:
        """[row, lag, phase]: the first rows of the kernels' `given`."""
        gap, variance, leaked = fourier.synthesise(
            self.harmonics[:, None] * lags.differencing, self.size
        )
        lost = -np.expm1(-(leaked + self.leak.mean() * lags.lags[:, None]))
        return np.array([gap, self.gap - gap, variance, self.variance - variance, lost])

    @cached_property
    def _samples(self) -> tuple[Floats, Floats, Floats]:
        """Some lags, and from each on the top speed of a Gaussian, in its deviations per ms.

        Also the depth under the threshold and the deviation of the Gaussians from the reset.
        """
        shortest = min(self.period, 1 / self.leak.max()) / 100
        lags = np.geomspace(shortest, max(self.period, 8 / self.leak.mean()), 40)
        gap_change, gap, variance_change, variance, lost = self.past(self.at(lags, lags))
        deviation = np.sqrt(np.maximum(variance_change + lost * (2 - lost) * variance, 1e-100))
        drifts = np.abs([self.drift, self.drift + self.leak * self.drop]).max()
        speeds = (drifts * (1 - lost) / deviation).max(axis=1)
        depth = gap_change + lost * gap + (1 - lost) * self.drop
        return np.array([lags, np.maximum.accumulate(speeds[::-1])[::-1]]), depth, deviation

    def lowest(self, deviations: float) -> float:
        """The voltage that is so many standard deviations under every neuron's mean."""
        _, depth, deviation = self._samples
        return self.neuron.threshold - float((depth + deviations * deviation).max())

    def quadrature(self, accuracy: float, nearest: float) -> Panels:
        """Over one period, in the root of the lag, for voltages no nearer than this to a source."""
        (lags, speeds), far = self._samples[0], np.sqrt(-2 * np.log(accuracy))
        # Gauss's rule integrates a wave of so many radians over half a panel.
        radians = 4 * _ORDER / np.e * accuracy ** (0.5 / _ORDER)
        highest, end = self.omega * self.size / 2, np.sqrt(self.period)
        edges, longest = [0.0], nearest / (far * np.sqrt(2 * self.D.max()))
        while (root := edges[-1]) < end:
            if len(edges) * _ORDER > _MOST_LAGS:
                raise too_fine(self.neuron)
            # Per unit of the root, a Gaussian moves at twice the root times its speed.
            lag = max(root**2, lags[0])
            moving = 2 * np.sqrt(lag) * far * np.interp(lag, lags, speeds)
            width = 2 * radians / (moving + root * highest)
            width = min(width, np.sqrt(root**2 / 4 + radians / highest) - root / 2, longest)
            edges.append(root + width)
            longest = (_GROWTH - 1) * edges[-1]
        return Panels(np.array(edges) * end / edges[-1], _ORDER)

    def in_chunks(self, roots: Panels, phases: int, ahead: bool = False) -> Iterator[Lags]:
        """The lags of a quadrature, as many at a time as suit so many phases."""
        lags, weights, count = roots.x**2, 2 * roots.x * roots.weights, _AT_ONCE // phases + 1
        for first in range(0, len(lags), count):
            own = lags[first : first + count]
            yield self.at(-own if ahead else own, weights[first : first + count])

    def terms(self, accuracy: float, furthest: float = 0.0) -> Floats:
        """Rows of a ratio on ρ, its weight, and its weight if each period back is counted.

        They sum the difference from the periodic Gaussian over all earlier periods. Where that is
        nearly a polynomial in ρ, a few nodes stand for the rest. A source is at most `furthest`
        under the threshold, or else at the reset.
        """
        per_period, deviation = self.leak.mean() * self.period, np.sqrt(self.variance.min())
        distances = np.abs([self.gap, self.gap - max(self.drop, furthest)]).max() / deviation
        # In a silent population's tail, each deviation changes the density by more.
        reach = (distances + 2) * max(1, min(self.gap.min() / deviation, 8) / 2)
        reach *= np.exp(np.ptp(integral(self.leak, self.omega)))
        back = np.arange(np.log(reach / accuracy) / per_period + 1)
        ratios = np.exp(-per_period * back)
        exact = np.column_stack([ratios, np.ones(len(back)), back])
        count = 4 - int(np.log10(accuracy))
        first = int(np.searchsorted(-ratios, -1 / reach))
        if len(back) <= first + count:
            return exact
        nodes = chebyshev.chebpts1(count)
        to_nodes = np.linalg.inv(chebyshev.chebvander(nodes, count - 1))
        shares = chebyshev.chebvander(2 * ratios[first:] / ratios[first] - 1, count - 1) @ to_nodes
        nodes = ratios[first] * (nodes + 1) / 2
        weights = exact[first:, 1:].T * ratios[first:] @ shares / nodes
        return np.vstack([exact[:first], np.column_stack([nodes, *weights])])


def row(density: Floats, share: Floats) -> Floats:
    """From the density at the threshold and the share above it, at each phase."""
    return np.append(density, share.mean())


def local_rows(density: Floats, share: Floats) -> Floats:
    """Rows by phase, if each phase adds to its own density and share alone."""
    return np.vstack([np.diag(density), share / len(share)])


class LagSum:
    """Gathers the rows of ∫ [level f(t) + change (f(t) - f(t - lag))] over the lags."""

    def __init__(self, size: int, omega: float) -> None:
        self.size, self.omega, self._levels = size, omega, np.zeros((2, size))
        # By harmonic of f: each phase's density from the short lags, and the mean share.
        self._near, self._of_share = np.zeros((size, size + 1)), np.zeros(size // 2 + 1, complex)
        self._far = ScatteredSums(size, size)

    def add(self, lags: Lags, levels: Floats, changes: Floats) -> None:
        """Both are [density or share, lag, phase]."""
        self._levels += lags.weights @ levels
        weighted = lags.weights[:, None] * lags.differencing
        self._of_share += (fourier.analyse(changes[1]) * weighted.conj()).sum(axis=0)
        # Within a phase, changes are huge and the differences tiny, so those are kept whole.
        if near := int(np.searchsorted(lags.lags, fourier.TWO_PI / (self.omega * self.size))):
            self._near += changes[0, :near].T @ weighted[:near].view(float)
        if near < len(lags.lags):
            far = lags.weights[near:, None] * changes[0, near:]
            self._levels[0] += far.sum(axis=0)
            self._far.add(self.omega * lags.lags[near:], far)

    def rows(self) -> Floats:
        """By the phase of f."""
        size, rows = self.size, local_rows(*self._levels)
        by_offset = fourier.synthesise(self._near.view(complex) - self._far.sums(), size) / size
        for phase, own in enumerate(by_offset):
            rows[phase, : phase + 1] += own[phase::-1]
            rows[phase, phase + 1 :] += own[:phase:-1]
        rows[-1] += fourier.synthesise(self._of_share, size) / size
        return rows
