"""Neurons with diffusive noise at constant inputs: their rate, and their response to e^{λt}.

The rate is one over T_ref plus the mean time from the reset to the threshold. Without a gate that
time is Siegert's integral. With one, it is the integral of q / D from the reset to the threshold,
where q' = 1 - q drift / D and q is bounded below.

With v(V) the Laplace transform of the chance that a neuron at V has not fired yet, its next spike
has the transform 1 - λ v. So P = e^{-λ T_ref} (1 - λ v(V_reset)), and an input that moves neurons
by δL P₀ has g = -λ v · δL P₀.
"""

from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy.special import dawsn, erfcx

from macroprc.neurons.at_rest import IntervalResponse, sampled_bound, waiting
from macroprc.neurons.diffusion.kernels.elements import DEGREE, solve_shifted
from macroprc.neurons.diffusion.neuron import Neuron
from macroprc.neurons.diffusion.voltages import Voltages, stencil
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.numerics.quadrature import gauss

_SILENT = 26.0  # the scaled threshold past which the time would overflow
_NODES, _STAGES = 48, 10  # of Gauss for Siegert and of Radau for q, which both then reach rounding
_NUDGE = 1e-30  # a complex step, which gives a derivative without cancellation
_HIGHEST = 1e4  # rad/ms, whose boundary layers the elements still resolve
_FALL = 0.5  # past that, the responses fall as the frequency to minus this power
_AT_ONCE = 500_000  # values of v
_BEYOND = 1.3  # times the depth: how far left a search for modes may stray
_RARE = 1e-6  # spikes in a time constant of the membrane, under which their intervals are Poisson's


def steady_states(neuron: Neuron, inputs: Floats) -> tuple[Floats, Floats]:
    """The rate of each column of inputs, and its slopes as [column, input]. Raises BadRate."""
    neuron.require_sound(inputs)
    if neuron.is_linear:
        times, slopes = _siegert(neuron, inputs)
    else:
        nudges = 1j * _NUDGE * np.eye(len(inputs))
        found = np.array([_gated_times(neuron, own[:, None] + nudges) for own in inputs.T])
        times, slopes = found[:, 0].real, found.imag / _NUDGE
    rates = 1 / (neuron.T_ref + times)
    return rates, -rates[:, None] * (rates[:, None] * slopes)


def rates_at(neuron: Neuron, inputs: Floats) -> Floats:
    """The rates alone."""
    if neuron.is_linear:
        return steady_states(neuron, inputs)[0]
    neuron.require_sound(inputs)
    times = [_gated_times(neuron, own[:, None])[0] for own in inputs.T]
    return 1 / (neuron.T_ref + np.array(times))


def _siegert(neuron: Neuron, inputs: Floats) -> tuple[Floats, Floats]:
    """The time √π/leak ∫ erfcx(-x) dx, between the ends in units of √2 standard deviations."""
    ends = np.array([neuron.V_reset, neuron.threshold])
    leak, D = neuron.leak(inputs), neuron.diffusion(inputs)
    unit = 1 / np.sqrt(2 * D * leak)
    x = -neuron.drift(ends, inputs) * unit
    is_silent, x = x[1] > _SILENT, x - np.maximum(x[1] - _SILENT, 0)
    # Above 0, erfcx(-x) is 2 exp(x²) - erfcx(x), and the first part is Dawson's integral.
    above, under = np.maximum(x, 0), np.maximum(-x, 0)
    whole = np.diff(2 * np.exp(above**2) * dawsn(above), axis=0)[0]
    whole += _erfcx_integral(*under[::-1]) - _erfcx_integral(*above)
    times = np.sqrt(np.pi) * whole / leak

    in_drift = np.pad(neuron.shapes(ends), ((0, 0), (0, 1)))
    relative, in_D = np.outer(1 / leak, neuron.leak_slopes), neuron.diffusion_slopes
    in_x = (
        -in_drift[:, None] * unit[:, None] - x[..., None] * (relative + np.outer(1 / D, in_D)) / 2
    )
    in_whole = np.diff(erfcx(-x)[..., None] * in_x, axis=0)[0]
    slopes = np.sqrt(np.pi) * in_whole / leak[:, None] - times[:, None] * relative
    return np.where(is_silent, np.inf, times), slopes


def _erfcx_integral(low: Floats, high: Floats) -> Floats:
    """Between ends that are not negative. In asinh(x) the integrand is nearly constant."""
    rule, first, last = gauss(_NODES), np.arcsinh(low), np.arcsinh(high)
    u = first[:, None] + np.outer(last - first, rule.nodes)
    return (last - first) * ((erfcx(np.sinh(u)) * np.cosh(u)) @ rule.weights)


@cache
def _radau() -> tuple[Floats, Floats]:
    """Radau's nodes in (0, 1], and the integrals to each. Its collocation damps any stiffness."""
    x = legendre.legroots([0] * (_STAGES - 1) + [1, -1])
    to_legendre = np.linalg.inv(legendre.legvander(x, _STAGES - 1))
    running = legendre.legvander(x, _STAGES) @ legendre.legint(to_legendre, lbnd=-1)
    return (x + 1) / 2, running / 2


def _gated_times(neuron: Neuron, inputs: Floats) -> Floats:
    """For columns whose real parts are the same."""
    given = inputs[:, :1].real
    lowest, D = neuron.lowest(given[:, 0], 1e-17), float(neuron.diffusion(given)[0])
    V = np.linspace(lowest, neuron.threshold, 400)
    drift = neuron.drift(V, given)[:, 0]
    potential = -np.cumsum(drift) * (V[1] - V[0]) / D
    if (potential - np.minimum.accumulate(potential)).max() > _SILENT**2:
        return np.full(inputs.shape[1], np.inf)
    # Where the drift is downwards q grows, and no element may hold much of that.
    deviation = np.sqrt(D / np.abs(np.gradient(drift, V)).max())
    widest = min(1.5 * deviation, 3 * D / max(-drift.min(), 1e-300))
    layer = 3 * D / np.abs(drift).max()
    voltages = Voltages.graded(neuron, lowest, widest, layer, 8).resolving_gates(neuron)
    (nodes, running), widths = _radau(), voltages.widths[:, None]
    V = (voltages.edges[:-1, None] + widths * nodes).ravel()
    loss = (neuron.drift(V, inputs) / neuron.diffusion(inputs)).T.reshape(-1, len(widths), _STAGES)
    matrices = np.eye(_STAGES) + running * (widths * loss)[:, :, None, :]
    kept, gained = np.linalg.solve(matrices, np.column_stack([np.ones(_STAGES), nodes])).T
    gained = gained * widths
    q = np.zeros((len(widths) + 1, inputs.shape[1]), inputs.dtype)
    for e in range(len(widths)):
        q[e + 1] = kept[-1, e] * q[e] + gained[-1, e]
    integrals = widths * np.tensordot(running[-1], kept * q[:-1] + gained, 1)
    return integrals[voltages.below :].sum(axis=0) / neuron.diffusion(inputs)


class NoisyResponse(IntervalResponse):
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
        equation = (
            stencil(DEGREE, transposed),
            voltages.widths,
            voltages.weights,
            self._drift,
            self._D,
        )
        solve_shifted(*equation, exponents.astype(complex), given, factors, b, found, determinants)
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
        T_ref = self.neuron.T_ref
        own = waiting(T_ref, exponents) + np.exp(-exponents * T_ref) * v[:, self.voltages.reset]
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
    def slowest(self) -> float:  # type: ignore[override]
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
        on_returns = sampled_bound(sampled, returns[:, None], frequencies, _FALL)[:, 0]
        return np.where(frequencies < sampled[0], np.inf, on_returns), on_gains

    def work(self, exponents: Complexes) -> float:
        """Many elements count as few, since the budget is there to stop an endless search."""
        return len(exponents) * min(len(self.voltages.widths), 30.0)


def gain_bounds(sampled: Floats, gains: Complexes, at_once: float, frequencies: Floats) -> Floats:
    """Bounds on |g| from its samples. The variance's tends to `at_once`, and the rest to 0."""
    limits = at_once * np.eye(gains.shape[1])[-1]
    return limits + sampled_bound(sampled, np.abs(gains - limits), frequencies, _FALL)
