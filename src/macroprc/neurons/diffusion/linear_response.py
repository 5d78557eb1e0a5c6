"""The response of a steady density to disturbances e^{λt}.

With v(V) the Laplace transform of the chance that a neuron at V has not fired yet, its next spike
has the transform 1 - λ v. So P = e^{-λ T_ref} (1 - λ v(V_reset)), and an input that moves neurons
by δL P₀ has g = -λ v · δL P₀.
"""

from functools import cached_property

import numpy as np

from macroprc.neurons.at_rest import LinearResponse
from macroprc.neurons.diffusion.kernels.marching import DEGREE
from macroprc.neurons.diffusion.kernels.shifted import solve_shifted
from macroprc.neurons.diffusion.neuron import Neuron
from macroprc.neurons.diffusion.steady_rate import rates_at
from macroprc.neurons.diffusion.voltages import Voltages, stencil
from macroprc.numerics.arrays import Complexes, Floats

_HIGHEST = 1e4  # rad/ms, whose boundary layers the elements still resolve
_AT_ONCE = 500_000  # values of v
_BEYOND = 1.3  # times the depth: how far left a search for modes may stray
_RARE = 1e-6  # spikes in a time constant of the membrane, under which their intervals are Poisson's


class NoisyResponse(LinearResponse):
    """Of neurons with one I_ext. Raises BadRate."""

    def __init__(self, neuron: Neuron, inputs: Floats, depth: float) -> None:
        column = inputs[:, None]
        self.neuron, self.depth, self.A = neuron, depth, float(rates_at(neuron, column)[0])
        self._D, self.leak = float(neuron.diffusion(inputs)), float(neuron.leak(inputs))
        self.voltages = self._voltages(inputs)
        self._drift = neuron.drift(self.voltages.x, column)[:, 0]
        self._forcing = self.voltages.forcing(neuron, self._density()[:, None])[:, :-1, 0].T
        self.memory = neuron.T_ref + min(1 / self.A, 3 / self.leak)
        self._is_rare, self.variance, self.poles = _RARE * self.leak > self.A, self.A**-2, ()
        if not self._is_rare:
            step = 1e-6 * self.A
            (v,), _ = self._survival(np.array([1j * step]))
            mean, square = v[self.voltages.reset].real, -2 * v[self.voltages.reset].imag / step
            self.variance = float(max(square - mean**2, 1e-8 * mean**2))
            self.poles = tuple(self._poles_between(-_BEYOND * depth, 0.0)) if depth else ()

    def _poles_between(self, left: float, right: float) -> list[float]:
        """Those of v are real and simple. Past each, one more block's factor is negative."""
        from scipy.optimize import brentq

        factors = self._survival(np.array([left, right]))[1].real
        count = int(-np.diff((factors < 0).sum(axis=1))[0])
        if count > 1 and right - left > 1e-9 * self.leak:
            middle = (left + right) / 2
            return self._poles_between(left, middle) + self._poles_between(middle, right)

        def determinant(exponent: float) -> float:
            return float((self._survival(np.array([exponent]))[1].real / np.abs(factors[1])).prod())

        return [brentq(determinant, left, right, xtol=1e-16)] if count == 1 else []

    def _voltages(self, inputs: Floats) -> Voltages:
        neuron, D = self.neuron, self._D
        lowest = neuron.lowest(inputs, 1e-15 * np.exp(-min(4 * self.depth / self.leak, 30)))
        V = np.linspace(lowest, neuron.threshold, 100)
        drift = neuron.drift(V, inputs[:, None])[:, 0]
        deviation = np.sqrt(D / np.abs(np.gradient(drift, V)).max())
        # Under the threshold, the density may fall faster than a Gaussian's bulk does.
        widest = min(1.5 * deviation, max(4 * D / max(-drift[-1], 1e-300), deviation / 2))
        layer = min(4 * D / np.abs(drift).max(), 5 * np.sqrt(D / _HIGHEST))
        return Voltages.graded(neuron, lowest, widest, layer, DEGREE).resolving_gates(neuron)

    def _solved(
        self, exponents: Complexes, given: Floats, transposed: bool
    ) -> tuple[Complexes, ...]:
        voltages, elements = self.voltages, len(self.voltages.widths)
        found = np.empty((len(exponents), len(given)), complex)
        determinants = np.empty((len(exponents), elements), complex)
        factors, b = np.empty((elements, DEGREE * (DEGREE + 2)), complex), np.empty_like(found[0])
        solve_shifted(
            stencil(DEGREE, transposed),
            voltages.widths,
            voltages.weights,
            self._drift,
            self._D,
            exponents.astype(complex),
            given,
            factors,
            b,
            found,
            determinants,
        )
        return found, determinants

    def _survival(self, exponents: Complexes) -> tuple[Complexes, ...]:
        """v as [λ, node], and the factors of the determinant of its equation."""
        return self._solved(exponents, self.voltages.weights[:-1], True)

    def _density(self) -> Floats:
        """P₀, from a source at the reset. A tiny loss keeps that of silent neurons finite."""
        source = np.eye(1, len(self._drift) - 1, self.voltages.reset)[0]
        loss = 1e-12 * self.leak * (_RARE * self.leak > self.A)
        P = np.append(self._solved(np.array([loss]), source, False)[0].real, 0)
        return P * (1 - self.A * self.neuron.T_ref) / (self.voltages.weights @ P)

    def _plain_terms(self, exponents: Complexes) -> tuple[Complexes, Complexes, Complexes]:
        """(1 - P) / λ, g / λ, and the factors of the determinant."""
        v, determinants = self._survival(exponents)
        lag = exponents * self.neuron.T_ref
        waited = np.divide(-np.expm1(-lag), lag, out=np.ones(len(lag), complex), where=lag != 0)
        own = self.neuron.T_ref * waited + np.exp(-lag) * v[:, self.voltages.reset]
        return own, -v @ self._forcing, determinants

    def terms(self, exponents: Complexes) -> tuple[Complexes, Complexes]:
        """Rounding hides the first pole of rare spikes. A ratio of determinants moves it away."""
        owns, gains = [], []
        for some in np.array_split(exponents, len(exponents) * len(self._drift) // _AT_ONCE + 1):
            own, gain, determinants = self._plain_terms(some)
            factor = np.full(len(some), self.A, complex)
            if self._is_rare:
                shifted = some + _BEYOND * self.depth + _RARE * self.leak
                factor *= (determinants / self._survival(shifted)[1]).prod(axis=1)
            owns.append(factor * own)
            gains.append(factor[:, None] * gain)
        return np.concatenate(owns), np.vstack(gains)

    def survival(self, exponents: Complexes) -> Complexes:
        if self._is_rare:
            return 1 / (exponents + self.A)
        return super().survival(exponents)

    def surplus(self, exponents: Complexes) -> Complexes:
        """On a cycle these neurons solve for their own return, as if P were 0."""
        return self.terms(exponents)[0] * exponents / self.A

    @property
    def decay(self) -> float:
        """Irregular neurons forget their voltage sooner than their last spike."""
        return min(super().decay, self.leak) if self.variance * self.A**2 < 0.25 else self.leak

    @property
    def slowest(self) -> float:
        return self.decay

    @cached_property
    def _samples(self) -> tuple[Floats, Floats, Complexes]:
        """Frequencies clear of the poles, and |P| and g there at the left edge."""
        frequencies = np.geomspace(max(self.leak, self.depth) / 2, _HIGHEST, 40)
        exponents = 1j * frequencies - self.depth
        own, gains, _ = self._plain_terms(exponents)
        return frequencies, np.abs(1 - exponents * own), exponents[:, None] * gains

    def bounds(self, frequencies: Floats) -> tuple[Floats, Floats]:
        sampled, returns, gains = self._samples
        at_once = self.A / (self._D * self.neuron.tau_m)
        on_gains = gain_bounds(sampled, gains, at_once, frequencies)
        on_returns = _fading(sampled, returns[:, None], frequencies)[:, 0]
        return np.where(frequencies < sampled[0], np.inf, on_returns), on_gains

    def work(self, exponents: Complexes) -> float:
        """Many elements count as few, since the budget is there to stop an endless search."""
        return len(exponents) * min(len(self.voltages.widths), 30.0)


def gain_bounds(sampled: Floats, gains: Complexes, at_once: float, frequencies: Floats) -> Floats:
    """Bounds on |g| from its samples. The variance's tends to `at_once`, and the rest to 0."""
    limits = at_once * np.eye(gains.shape[1])[-1]
    return limits + _fading(sampled, np.abs(gains - limits), frequencies)


def _fading(sampled: Floats, sizes: Floats, frequencies: Floats) -> Floats:
    """Twice the most of the samples from each frequency on. Past them it falls as the root."""
    envelopes = 2 * np.maximum.accumulate(sizes[::-1])[::-1]
    bounds = envelopes[np.maximum(np.searchsorted(sampled, frequencies) - 1, 0)]
    return bounds * np.sqrt(np.minimum(sampled[-1] / frequencies, 1))[:, None]
