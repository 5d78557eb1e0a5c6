"""The response of a steady population to disturbances e^{λt}, as Laplace transforms over age.

Both terms are integrals of the survival, so neither is a quotient of two zeros at λ = 0. Neurons
past recovery are summed in closed form, which continues the terms to the left.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from macroprc.errors import ConvergenceError
from macroprc.neurons.at_rest import LinearResponse
from macroprc.neurons.renewal.age_panels import choose_panels
from macroprc.neurons.renewal.hazard import Hazard
from macroprc.neurons.renewal.kernels.laplace import transform
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.numerics.quadrature import Panels, gauss

_ORDER = 16
_AMPLIFICATION = 2e8  # of rounding errors by e^{-λr}, past which a zero cannot be trusted
_UNRECOVERED = 1e-5  # the most that the form of a slow recovery may change the terms
_FOR_EVER = 1e12  # ms


class _Exponentials(NamedTuple):
    """The survival past the panels, as a sum. `leverage` is the transform of ∂S/∂h at each rate."""

    shares: Floats
    rates: Floats
    leverage: Floats


def _still_recovering(
    hazard: Hazard, h: float, end: float, survivors: float, depth: float
) -> _Exponentials:
    """To first order in what the hazard lacks of its final value, if that fades exponentially.

    The modes of slow cells often lie near that rate of recovery, which is too far left for a sum.
    """
    ages = np.append(end * np.array([1, 1.05, 1.1]), _FOR_EVER)
    (*rates, final), slopes = hazard.rate(h, ages), hazard.slope(h, ages)
    lacking = np.array(rates) - final
    with np.errstate(all="ignore"):
        fading, later = np.log(lacking[:2] / lacking[1:]) / (0.05 * end)
        stake = abs(lacking[0] / final) * survivors * np.exp(depth * (hazard.T_ref + end))
        is_sound = (
            stake * abs(later / fading - 1) < _UNRECOVERED and 0 < depth < final + 1.5 * fading
        )
    if stake < _UNRECOVERED / 10:
        return _Exponentials(*np.array([[survivors], [final], [slopes[-1] / final]]))
    if not is_sound:
        raise ConvergenceError("the modes this far left are lost in rounding")
    decays, share = final + np.array([0, fading]), survivors * lacking[0] / fading
    leverage = slopes[-1] / decays + (slopes[0] - slopes[-1]) / (decays + fading)
    return _Exponentials(np.array([survivors - share, share]), decays, leverage)


class RenewalResponse(LinearResponse):
    """One population at constant input, for exponents right of -depth."""

    def __init__(self, hazard: Hazard, h: float, depth: float) -> None:
        self.hazard, self.h, self.depth = hazard, h, depth
        final = float(hazard.rate(h, _FOR_EVER))
        reach = np.log(_AMPLIFICATION / 20) / (depth - final) if depth > final else np.inf
        self.panels = choose_panels(
            hazard, lambda _: np.array([[h]]), 1e-13, _ORDER, growth=depth, end=reach
        )
        self._levels: dict[int, tuple[Panels, Floats, Floats]] = {}
        x, weights = self.panels.x, self.panels.weights
        rates, survival, self.survivors = self._survival(self.panels)
        end = max(self.panels.end, 1e-9)
        self.last_rate, last_slope = float(hazard.rate(h, end)), float(hazard.slope(h, end))
        self.lumped = self.panels.lumped
        wait = self.survivors / self.last_rate if self.lumped else 0.0
        self._old = _Exponentials(*np.zeros((3, 0)))
        if self.lumped and end == reach:
            self._old = _still_recovering(hazard, h, end, self.survivors, depth)
        elif self.lumped:
            own = [self.survivors], [self.last_rate], [last_slope / self.last_rate]
            self._old = _Exponentials(*np.array(own))
        mean = weights @ survival + wait
        if not mean > 1e-11:
            raise ConvergenceError("its neurons fire with no jitter that could be resolved")
        self.A = 1 / (hazard.T_ref + mean)
        self.memory = hazard.T_ref + min(1 / self.A, self.panels.end)
        self.poles = tuple((-self._old.rates).tolist())
        square = 2 * (weights @ (x * survival) + (wait and wait * (end + 1 / self.last_rate)))
        self.variance = max(square - mean**2, 1e-6 * mean**2)
        with np.errstate(over="ignore"):
            grown = np.exp(np.minimum(depth * (hazard.T_ref + np.append(x, end)), 700))
            if (np.append(survival, self.survivors) * grown).max() > _AMPLIFICATION:
                raise ConvergenceError("the modes this far left are lost in rounding")
        # |P| <= variation / |λ| and |g| <= sensitivity, for λ right of -depth and far from 0.
        # The old neurons' exponentials, continued back to age 0, have transforms in closed form.
        shares, decays, _ = (each[self._old.rates < depth] for each in self._old)
        at_birth = shares * decays * np.exp(decays * end)
        density = np.append(rates * survival, self.last_rate * self.survivors)
        density = (density - np.exp(-np.outer(np.append(x, end), decays)) @ at_birth) * grown
        steps = np.abs(np.diff(density, prepend=0)).sum() + 2 * abs(density[-1])
        self.variation = 1.2 * float(steps + np.abs(at_birth).sum() * grown[0])
        tail = wait * abs(last_slope)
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
        rule, out = gauss(_ORDER), np.empty((len(exponents), 3), complex)
        coarsest = 8 / self.panels.widths.max(initial=1e-6)
        levels = np.ceil(np.log2(np.maximum(np.abs(exponents), coarsest / 2))).astype(int)
        for level in np.unique(levels):
            panels, survival, slope = self._level(int(level))
            chosen = exponents[levels == level]
            part = np.empty((len(chosen), 3), complex)
            scratch = np.empty(_ORDER, complex), np.empty((4, _ORDER))
            parts = rule.nodes, rule.weights, rule.running.T.copy()
            transform(chosen, panels.edges, parts, survival, slope, *scratch, part)
            out[levels == level] = part
        plain, weighted, y = out.T
        waits = self._old.shares / (exponents[:, None] + self._old.rates)
        if self.lumped:
            plain = plain + waits.sum(axis=1) * np.exp(-exponents * self.panels.end)
            weighted = weighted + waits.sum(axis=1) * y + waits @ self._old.leverage
        z = exponents * self.hazard.T_ref
        refractory = self.hazard.T_ref * np.where(z == 0, 1, -np.expm1(-z) / np.where(z == 0, 1, z))
        return self.A * (refractory + np.exp(-z) * plain), self.A**2 * weighted[:, None]

    def bounds(self, frequencies: Floats) -> tuple[Floats, Floats]:
        return self.variation / frequencies, np.full((len(frequencies), 1), self.sensitivity)

    def work(self, exponents: Complexes) -> float:
        """The panels transformed: a high frequency needs narrow ones."""
        narrow = np.abs(exponents).sum() * self.panels.end / 6
        return float(len(exponents) * len(self.panels.edges) + narrow)


response_at = lru_cache(maxsize=32)(RenewalResponse)
