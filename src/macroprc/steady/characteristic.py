"""The characteristic function of a steady state, whose zeros are its modes e^{λt}.

    det[ diag((1 - P_a) / λ) - diag(g_a / λ) W e^{-λd} / (1 + λτ_a) ]

Both quotients are computed as integrals of the survival, so the trivial zeros at λ = 0 are never
there. Neurons past recovery are summed in closed form, which continues the function to the left.
"""

from functools import lru_cache

import numpy as np

from macroprc.errors import ConvergenceError
from macroprc.model.circuit import Circuit
from macroprc.model.renewal.age_panels import choose_panels
from macroprc.model.renewal.hazard import Hazard
from macroprc.model.renewal.kernels.laplace import transform
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.numerics.quadrature import Panels, gauss
from macroprc.steady.rates import gains

_ORDER = 16
_AMPLIFICATION = 2e8  # of rounding errors by e^{-λr}, past which a zero cannot be trusted


class Response:
    """One population at constant input, for exponents right of -depth."""

    def __init__(self, hazard: Hazard, h: float, depth: float) -> None:
        self.hazard, self.h, self.depth = hazard, h, depth
        self.panels = choose_panels(hazard, lambda _: np.array([[h]]), 1e-13, _ORDER, growth=depth)
        self._levels: dict[int, tuple[Panels, Floats, Floats]] = {}
        x, weights = self.panels.x, self.panels.weights
        rates, survival, self.survivors = self._survival(self.panels)
        end = max(self.panels.end, 1e-9)
        self.last_rate, self.last_slope = float(hazard.rate(h, end)), float(hazard.slope(h, end))
        self.lumped = self.panels.lumped
        wait = self.survivors / self.last_rate if self.lumped else 0.0
        mean = weights @ survival + wait
        if not mean > 1e-11:
            raise ConvergenceError("its neurons fire with no jitter that could be resolved")
        self.A = 1 / (hazard.T_ref + mean)
        square = 2 * (weights @ (x * survival) + (wait and wait * (end + 1 / self.last_rate)))
        self.variance = max(square - mean**2, 1e-6 * mean**2)
        with np.errstate(over="ignore"):
            grown = np.exp(np.minimum(depth * (hazard.T_ref + np.append(x, end)), 700))
            if (np.append(survival, self.survivors) * grown).max() > _AMPLIFICATION:
                raise ConvergenceError("the modes this far left are lost in rounding")
        # |P| <= variation / |λ| and |g| <= sensitivity, for λ right of -depth and far from 0.
        density = np.append(rates * survival, self.last_rate * self.survivors) * grown
        self.variation = 1.2 * float(np.abs(np.diff(density, prepend=0)).sum() + 2 * density[-1])
        tail = wait * abs(self.last_slope)
        self.sensitivity = 2 * self.A * (weights @ (np.abs(hazard.slope(h, x)) * survival) + tail)
        self.sensitivity *= 1 + min(depth / self.A, 10) / 2

    def _survival(self, panels: Panels) -> tuple[Floats, Floats, float]:
        rates = np.minimum(self.hazard.rate(self.h, panels.x), 1e100)
        spent, total = panels.running(rates[:, None])
        return rates, np.exp(-np.maximum(spent[:, 0], 0)), float(np.exp(-total[0]))

    def _level(self, level: int) -> tuple[Panels, Floats, Floats]:
        """Panels narrow enough for |λ| up to 2^level."""
        if level not in self._levels:
            panels = self.panels.narrowed(8 / 2.0**level)
            survival, slope = self._survival(panels)[1], self.hazard.slope(self.h, panels.x)
            self._levels[level] = panels, survival.reshape(-1, _ORDER), slope.reshape(-1, _ORDER)
        return self._levels[level]

    def terms(self, exponents: Complexes) -> tuple[Complexes, Complexes]:
        """A (1 - P) / λ and A g / λ."""
        rule, out = gauss(_ORDER), np.empty((len(exponents), 3), complex)
        coarsest = 8 / self.panels.widths.max(initial=1e-6)
        levels = np.ceil(np.log2(np.maximum(np.abs(exponents), coarsest / 2))).astype(int)
        for level in np.unique(levels):
            panels, survival, slope = self._level(int(level))
            chosen = exponents[levels == level]
            part, scratch = np.empty((len(chosen), 3), complex), np.empty((2, _ORDER), complex)
            parts = rule.nodes, rule.weights, rule.running
            transform(chosen, panels.edges, parts, survival, slope, scratch, part)
            out[levels == level] = part
        plain, weighted, y = out.T
        if self.lumped:
            wait = self.survivors / (exponents + self.last_rate)
            plain = plain + wait * np.exp(-exponents * self.panels.end)
            weighted = weighted + wait * (y + self.last_slope / self.last_rate)
        z = exponents * self.hazard.T_ref
        refractory = self.hazard.T_ref * np.where(z == 0, 1, -np.expm1(-z) / np.where(z == 0, 1, z))
        return self.A * (refractory + np.exp(-z) * plain), self.A**2 * weighted


_response = lru_cache(maxsize=32)(Response)


class Characteristic:
    """The function for one steady state, valid right of -depth. Silent populations drop out."""

    def __init__(
        self, circuit: Circuit, h: Floats, depth: float = 0.0, budget: float = np.inf
    ) -> None:
        self.circuit, self.h, self.depth = circuit, h, depth
        self.budget = budget  # in panels transformed, about half a microsecond each
        A = gains(circuit, h)[0]
        self.A, self.active = A, np.flatnonzero(A > 1e-100)
        self.responses = [_response(circuit.hazards[a], h[a], depth) for a in self.active]
        lumps = [response.last_rate for response in self.responses if response.lumped]
        self.poles = -np.concatenate([1 / circuit.tau_s[self.active], lumps])

    def _synapses(self, exponents: Complexes) -> Complexes:
        return self.circuit.synapses(exponents)[:, self.active[:, None], self.active]

    def _terms(self, exponents: Complexes) -> tuple[Complexes, Complexes]:
        panels = sum(len(r.panels.edges) + self.circuit.size for r in self.responses)
        ages = sum(r.panels.end for r in self.responses)
        self.budget -= len(exponents) * panels + np.abs(exponents).sum() * ages / 6
        if self.budget < 0:
            raise ConvergenceError("its modes are too many, or span too many time scales")
        terms = np.array([response.terms(exponents) for response in self.responses])
        return terms[:, 0].T, terms[:, 1].T

    def matrix(self, exponents: Complexes) -> Complexes:
        """The matrices whose null vectors are the modes' activities."""
        own, gains = self._terms(exponents)
        return own[:, :, None] * np.eye(len(self.active)) - gains[:, :, None] * self._synapses(
            exponents
        )

    def logarithm(self, exponents: Complexes) -> Complexes:
        """The log of the determinant, with its poles multiplied away."""
        with np.errstate(all="ignore"):
            sign, size = np.linalg.slogdet(self.matrix(exponents))
            return size + 1j * np.angle(sign) + np.log(exponents[:, None] - self.poles).sum(axis=1)

    def mode(self, exponent: complex) -> tuple[Complexes, Complexes]:
        """A mode's activities, and what a unit of growth adds to its renewal equations."""
        step = 1e-5 * abs(exponent)
        here, ahead, behind = self.matrix(exponent + np.array([0, step, -step], complex))
        shape = np.linalg.svd(here)[2][-1].conj()
        vectors = np.zeros((2, self.circuit.size), complex)
        slope = (ahead - behind) @ shape / (2 * step)
        vectors[:, self.active] = shape, -exponent * slope / self.A[self.active]
        return vectors[0], vectors[1]

    def extent(self) -> tuple[float, float]:
        """A growth rate and a frequency that no mode right of -depth exceeds.

        Past them 1 - P outweighs the coupling in every row, so the matrix is regular.
        """
        circuit = self.circuit
        variation = np.array([response.variation for response in self.responses])
        strength = np.zeros(circuit.size)
        np.add.at(strength, circuit.target, np.abs(circuit.J) * np.exp(self.depth * circuit.delay))
        coupling = (strength / circuit.tau_s)[self.active] * [r.sensitivity for r in self.responses]
        highest = float((variation + coupling).max() + 2 * self.depth)
        lowest = min(highest / 2, float(self.A.max()))
        if highest * self.panels_end < 1e5:
            sizes = np.geomspace(lowest, highest, int(12 * np.log(highest / lowest)) + 2)
            lines = np.append(1j * sizes, 1j * sizes - self.depth)
            highest = min(highest, 1.6 * self._last_singular(lines, max(lowest, 1.3 * self.depth)))
        sizes = np.geomspace(lowest / 100, highest, 24)
        return min(highest, 2 * self._last_singular(sizes + 0j, lowest / 100, coupling)), highest

    @property
    def panels_end(self) -> float:
        """The oldest age that any transform integrates to."""
        return max(response.panels.end for response in self.responses)

    def _last_singular(
        self, exponents: Complexes, least: float, coupling: Floats | None = None
    ) -> float:
        """The largest of these |λ| at which the rows are not yet dominated by their diagonals."""
        own, gains = (
            terms * exponents[:, None] / self.A[self.active] for terms in self._terms(exponents)
        )
        if coupling is None:
            circuit = self.circuit
            reach = np.zeros((len(exponents), circuit.size))
            lag = np.abs(1 + exponents[:, None] * circuit.tau_s[circuit.target])
            weights = np.abs(circuit.J) * np.exp(self.depth * circuit.delay) / lag
            np.add.at(reach.T, circuit.target, weights.T)
            pull = np.abs(gains) * reach[:, self.active]
        else:
            pull = coupling / (np.abs(exponents)[:, None] + 1 / self.circuit.tau_s[self.active])
        singular = (np.abs(1 - own) + 1.2 * pull >= 1 - 1e-14).any(axis=1)
        return float(np.abs(exponents)[singular].max(initial=least))
