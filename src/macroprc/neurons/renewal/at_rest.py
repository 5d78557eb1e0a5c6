"""A hazard at constant input: the rate F(h) = 1 / (mean interval), and the response to e^{λt}.

Both terms of the response are Laplace transforms of the survival, so neither is a quotient of two
zeros at λ = 0. Neurons past recovery are summed in closed form, which continues them to the left.
"""

from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from macroprc.errors import BadRate, ConvergenceError
from macroprc.neurons.at_rest import waiting
from macroprc.neurons.cohorts.at_rest import (
    AMPLIFICATION,
    LOST,
    ORDER,
    CohortResponse,
    total_variation,
)
from macroprc.neurons.renewal.ages import choose_panels
from macroprc.neurons.renewal.hazard import FOR_EVER, PROBE_AGES, Hazard
from macroprc.neurons.renewal.kernels.panels import transform
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.numerics.quadrature import Panels, gauss

_UNRECOVERED = 1e-5  # the most that the form of a slow recovery may change the terms


def gain(hazard: Hazard, h: Floats, accuracy: float = 1e-14) -> tuple[Floats, Floats]:
    """The rate F(h) = 1 / (mean interval) and its derivative. Raises BadRate."""
    rate, slope = np.zeros((2, len(h)))
    # Neurons that would not fire within hours, or ever, have no rate to speak of.
    late = hazard.rate(h, PROBE_AGES[-1])
    settled = hazard.recovery_left(h, PROBE_AGES[-3]) < 1e-14
    firing = ~(np.abs(late) < (1e-280 if settled else 2e-5))
    if firing.any():
        h = h[firing]
        panels = choose_panels(hazard, lambda _: h[None], accuracy, 16)
        x = panels.x[:, None]
        with np.errstate(all="ignore"):
            spent, total = panels.running(hazard.capped_rate(h, x))
            change, whole = panels.running(np.nan_to_num(hazard.slope(h, x)).clip(-1e100, 1e100))
            survival = np.exp(-np.maximum(spent, 0))
            interval = hazard.T_ref + panels.weights @ survival
            shortening = panels.weights @ (survival * change)
            if panels.lumped:
                last = hazard.rate(h, max(panels.end, 1e-9))
                for bad in np.flatnonzero(~(last >= 0))[:1]:
                    raise BadRate(hazard.refusal(h[bad], panels.end))
                wait = np.nan_to_num(np.exp(-total) / last)
                interval += wait
                shortening += np.nan_to_num(
                    wait * (whole + hazard.slope(h, max(panels.end, 1e-9)) / last)
                )
            rate[firing] = 1 / np.maximum(interval, 1e-100)
            slope[firing] = shortening * rate[firing] * rate[firing]
    return rate, slope


@lru_cache(maxsize=256)
def gain_at(hazard: Hazard, h: float) -> tuple[float, Floats]:
    """The same at one input."""
    rate, slope = gain(hazard, np.array([h]))
    return rate[0], slope


def valid_gain(hazard: Hazard, h: Floats) -> Floats:
    """F and F' as rows, with 0 where the hazard is no rate: a state there fails its last check."""
    values = np.zeros((2, len(h)))
    probes = hazard.rate(h[:, None], PROBE_AGES)
    lives = np.cumsum(np.nan_to_num(probes).clip(0, 1e9) * PROBE_AGES / 10, axis=1) < 500
    lives[:, 0] = True
    valid = ((probes >= 0) | ~lives).all(axis=1)
    flooded = valid & (probes[:, 0] > 1e12)
    values[0, flooded] = 1 / max(hazard.T_ref, 1e-12)
    todo = np.flatnonzero(valid & ~flooded)
    for chunk in np.array_split(todo, len(todo) // 256 + 1):
        try:
            values[:, chunk] = gain(hazard, h[chunk], 1e-9) if len(chunk) else 0
        except (BadRate, ConvergenceError):
            for index in chunk:
                with suppress(BadRate, ConvergenceError):
                    values[:, [index]] = gain(hazard, h[[index]], 1e-9)
    return values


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
    ages = np.append(end * np.array([1, 1.05, 1.1]), FOR_EVER)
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
        raise ConvergenceError(LOST)
    decays, share = final + np.array([0, fading]), survivors * lacking[0] / fading
    leverage = slopes[-1] / decays + (slopes[0] - slopes[-1]) / (decays + fading)
    return _Exponentials(np.array([survivors - share, share]), decays, leverage)


class RenewalResponse(CohortResponse):
    """One population at constant input, for exponents right of -depth."""

    def __init__(self, hazard: Hazard, h: float, depth: float) -> None:
        self.hazard, self.h, final = hazard, h, float(hazard.rate(h, FOR_EVER))
        reach = np.log(AMPLIFICATION / 20) / (depth - final) if depth > final else np.inf
        panels = choose_panels(
            hazard, lambda _: np.array([[h]]), 1e-13, ORDER, growth=depth, end=reach
        )
        self._narrower: dict[float, tuple[Panels, Floats, Floats]] = {}
        (rates, U, left), end = self._survival(panels), max(panels.end, 1e-9)
        last_rate, last_slope = float(hazard.rate(h, end)), float(hazard.slope(h, end))
        super().__init__(hazard.T_ref, depth, panels, U, left, last_rate)
        self._old = _Exponentials(*np.zeros((3, 0)))
        if panels.lumped and end == reach:
            self._old = _still_recovering(hazard, h, end, left, depth)
        elif panels.lumped:
            self._old = _Exponentials(*np.array([[left], [last_rate], [last_slope / last_rate]]))
        self.memory = hazard.T_ref + min(1 / self.A, panels.end)
        self.poles = tuple((-self._old.rates).tolist())
        # |P| <= variation / |λ| and |g| <= sensitivity, for λ right of -depth and far from 0.
        # The old neurons' exponentials, continued back to age 0, have transforms in closed form.
        shares, decays, _ = (each[self._old.rates < depth] for each in self._old)
        at_birth = shares * decays * np.exp(decays * end)
        density = np.append(rates * U, last_rate * left)
        density -= np.exp(-np.outer(np.append(panels.x, end), decays)) @ at_birth
        of_old = float(np.abs(at_birth).sum() * self.growth[0])
        self.variation = 1.2 * (total_variation(density * self.growth) + of_old)
        slope = panels.weights @ (np.abs(hazard.slope(h, panels.x)) * U) + self.wait * abs(
            last_slope
        )
        self.sensitivity = 2 * self.A * slope * (1 + min(depth / self.A, 10) / 2)

    def _survival(self, panels: Panels) -> tuple[Floats, Floats, float]:
        rates = np.minimum(self.hazard.rate(self.h, panels.x), 1e100)
        spent, total = panels.running(rates[:, None])
        return rates, np.exp(-np.maximum(spent[:, 0], 0)), float(np.exp(-total[0]))

    def _narrowed(self, widest: float) -> tuple[Panels, Floats, Floats]:
        """Narrower panels, with the survival and ∂S/∂h as [panel, node]."""
        if widest not in self._narrower:
            panels = self.panels.narrowed(widest)
            U, slope = self._survival(panels)[1], self.hazard.slope(self.h, panels.x)
            self._narrower[widest] = panels, U.reshape(-1, ORDER), slope.reshape(-1, ORDER)
        return self._narrower[widest]

    def terms(self, exponents: Complexes) -> tuple[Complexes, Complexes]:
        rule, out = gauss(ORDER), np.empty((len(exponents), 3), complex)
        parts = rule.nodes, rule.weights, rule.running.T.copy()
        scratch = np.empty(ORDER, complex), np.empty((4, ORDER))
        for widest, chosen in self.by_width(exponents):
            (panels, U, slope), own = self._narrowed(widest), out[chosen]
            transform(exponents[chosen], panels.edges, parts, U, slope, *scratch, own)
            out[chosen] = own
        plain, weighted, y = out.T
        if self.panels.lumped:
            waits = self._old.shares / (exponents[:, None] + self._old.rates)
            plain = plain + waits.sum(axis=1) * np.exp(-exponents * self.panels.end)
            weighted = weighted + waits.sum(axis=1) * y + waits @ self._old.leverage
        T_ref = self.hazard.T_ref
        whole = waiting(T_ref, exponents) + np.exp(-exponents * T_ref) * plain
        return self.A * whole, self.A**2 * weighted[:, None]

    def bounds(self, frequencies: Floats) -> tuple[Floats, Floats]:
        return self.variation / frequencies, np.full((len(frequencies), 1), self.sensitivity)

    def work(self, exponents: Complexes) -> float:
        """The panels transformed: a high frequency needs narrow ones."""
        narrow = np.abs(exponents).sum() * self.panels.end / 6
        return float(len(exponents) * len(self.panels.edges) + narrow)


response_at = lru_cache(maxsize=32)(RenewalResponse)
