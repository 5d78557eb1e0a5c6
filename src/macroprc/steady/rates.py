"""All steady rates: the solutions of h = I_ext + W F(h), with F a neuron's rate at constant input.

Boxes of inputs are halved, and dropped once bounds on F show that they hold no solution. So an
unstable state is found as surely as a stable one.
"""

from contextlib import suppress
from functools import lru_cache

import numpy as np

from macroprc.errors import ConvergenceError
from macroprc.model.circuit import Circuit
from macroprc.model.renewal.age_panels import BadRate, choose_panels
from macroprc.model.renewal.hazard import PROBE_AGES, Hazard
from macroprc.numerics.arrays import Floats

HIGHEST_RATE = 1e3  # kHz; without a refractory period, states are sought up to this rate
_MOST_BOXES = 3_000_000


def gain(hazard: Hazard, h: Floats, accuracy: float = 1e-14) -> tuple[Floats, Floats]:
    """The rate F(h) = 1 / (mean interval) and its derivative. Raises BadRate."""
    rate, slope = np.zeros((2, len(h)))
    # Neurons that would not fire within hours, or ever, have no rate to speak of.
    late = hazard.rate(h, PROBE_AGES[-1])
    settled = hazard.unrecovered(h, PROBE_AGES[-3]) < 1e-14
    firing = ~(np.abs(late) < (1e-280 if settled else 2e-5))
    if firing.any():
        h = h[firing]
        panels = choose_panels(hazard, lambda _: h[None], accuracy, 16)
        x = panels.x[:, None]
        with np.errstate(all="ignore"):
            spent, total = panels.running(np.nan_to_num(hazard.rate(h, x)).clip(0, 1e100))
            change, whole = panels.running(np.nan_to_num(hazard.slope(h, x)).clip(-1e100, 1e100))
            survival = np.exp(-np.maximum(spent, 0))
            interval = hazard.T_ref + panels.weights @ survival
            shortening = panels.weights @ (survival * change)
            if panels.lumped:
                last = hazard.rate(h, max(panels.end, 1e-9))
                for bad in np.flatnonzero(~(last >= 0))[:1]:
                    raise BadRate(float(h[bad]), panels.end, hazard)
                wait = np.nan_to_num(np.exp(-total) / last)
                interval += wait
                shortening += np.nan_to_num(
                    wait * (whole + hazard.slope(h, max(panels.end, 1e-9)) / last)
                )
            rate[firing] = 1 / np.maximum(interval, 1e-100)
            slope[firing] = shortening * rate[firing] * rate[firing]
    return rate, slope


def gains(circuit: Circuit, h: Floats) -> tuple[Floats, Floats]:
    """Each population's rate and its derivative, at one input each."""
    pairs = np.array([_one_gain(*each) for each in zip(circuit.hazards, h, strict=True)])
    return pairs[:, 0], pairs[:, 1]


@lru_cache(maxsize=256)
def _one_gain(hazard: Hazard, h: float) -> tuple[float, float]:
    rate, slope = gain(hazard, np.array([h]))
    return rate[0], slope[0]


def _valid_gain(hazard: Hazard, h: Floats) -> Floats:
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


class _GainTable:
    """F and F' on a grid that resolves them, for bounds over any interval of inputs."""

    def __init__(self, hazard: Hazard, low: float, high: float, ceiling: float) -> None:
        spread = np.sinh(np.linspace(np.arcsinh(low - 1e-3), np.arcsinh(high + 1e-3), 65))
        self.h, values = spread, _valid_gain(hazard, spread)
        for _ in range(12):
            rate, slope = np.minimum(values[0], 2 * ceiling), values[1] * (values[0] < 2 * ceiling)
            width = np.diff(self.h)
            secant = np.diff(rate) / width
            bend = np.maximum(np.abs(slope[1:] - secant), np.abs(slope[:-1] - secant))
            coarse = np.flatnonzero(bend * width > 2e-4 * (rate[1:] + rate[:-1]) + 1e-7)
            if not len(coarse):
                break
            middles = self.h[coarse] + width[coarse] / 2
            self.h = np.insert(self.h, coarse + 1, middles)
            values = np.insert(values, coarse + 1, _valid_gain(hazard, middles), axis=1)
        from scipy.interpolate import CubicHermiteSpline

        rate, slope = np.minimum(values[0], 2 * ceiling), values[1] * (values[0] < 2 * ceiling)
        self.rate = CubicHermiteSpline(self.h, rate, slope)
        inner = self.rate(self.h[:-1] + np.diff(self.h) * np.linspace(0, 1, 9)[:, None], 1)
        margin = 0.05 * np.ptp(inner, axis=0)
        # Row k holds the extreme slope over 2^k cells, so any interval takes two look-ups.
        tables = [np.array([inner.max(axis=0) + margin, margin - inner.min(axis=0)])]
        while (span := 2 ** (len(tables) - 1)) < len(margin):
            tables.append(np.maximum(tables[-1], np.roll(tables[-1], -span, axis=1)))
        self._extremes = np.array(tables)

    def enclose(self, low: Floats, high: Floats) -> tuple[Floats, ...]:
        """F at both ends, and the least and greatest slope between them."""
        first, last = (
            np.clip(np.searchsorted(self.h, v) - 1, 0, len(self.h) - 2) for v in (low, high)
        )
        level = np.log2(last - first + 1).astype(int)
        most = np.maximum(
            self._extremes[level, :, first], self._extremes[level, :, last + 1 - 2**level]
        )
        return self.rate(low), self.rate(high), -most[:, 1], most[:, 0]


def _candidates(circuit: Circuit) -> Floats:
    """Inputs near every solution, a row each."""
    W, I_ext = circuit.W, circuit.I_ext
    ceiling = 1 / np.maximum(circuit.T_ref, 1 / HIGHEST_RATE)
    up, down = np.maximum(W, 0), np.minimum(W, 0)
    low, high = (I_ext + down @ ceiling)[None], (I_ext + up @ ceiling)[None]
    tables = [
        _GainTable(*each) for each in zip(circuit.hazards, low[0], high[0], ceiling, strict=True)
    ]
    small, examined = [], 0
    while len(low):
        if (examined := examined + len(low)) > _MOST_BOXES / circuit.size:
            raise ConvergenceError("the steady states of this network are too many to list")
        before = high - low
        enclosures = [table.enclose(low[:, a], high[:, a]) for a, table in enumerate(tables)]
        left, right, least, most = np.array(enclosures).transpose(1, 2, 0)
        slack = 2e-6 * (np.abs(left) + np.abs(right)) + 2e-8  # the tables' own error
        # F lies between its ends, or beyond them by what a slope of the other sign allows.
        beyond = np.minimum(np.maximum(most, 0), np.maximum(-least, 0)) * before + slack
        lowest = np.maximum(np.minimum(left, right) - beyond, 0)
        highest = np.minimum(np.maximum(left, right) + beyond, ceiling)
        # F also lies near its chord, which turns the equations into linear ones with a margin.
        chord = np.clip((right - left) / (before + 1e-300), least, most)
        margin = (most - least) * before / 4 + slack + np.abs(right - left - chord * before)
        inverse = np.linalg.inv(np.eye(circuit.size) * (1 + 1e-13) - W * chord[:, None, :])
        centre = np.einsum("nab,nb->na", inverse, I_ext + (left - chord * low) @ W.T)
        radius = np.einsum("nab,nb->na", np.abs(inverse @ W), margin) + 1e-9 * (1 + np.abs(centre))
        low = np.maximum(np.maximum(low, centre - radius), I_ext + lowest @ up.T + highest @ down.T)
        high = np.minimum(
            np.minimum(high, centre + radius), I_ext + highest @ up.T + lowest @ down.T
        )
        possible = (low <= high + 1e-12).all(axis=1)
        high = np.maximum(low, high)
        # What matters is how much the doubt in F can still move the inputs.
        doubt = (highest - lowest - 2 * slack) * np.abs(W).max(axis=0)
        done = (doubt < 1e-4).all(axis=1) | (before.max(axis=1) < 1e-5)
        small.append((low + high)[possible & done] / 2)
        low, high, doubt = (values[possible & ~done] for values in (low, high, doubt))
        cut = np.arange(circuit.size) == doubt.argmax(axis=1)[:, None]
        middle = (low + high) / 2
        low, high = (
            np.vstack([low, np.where(cut, middle, low)]),
            np.vstack([np.where(cut, middle, high), high]),
        )
    return np.vstack(small)


def polish(circuit: Circuit, h: Floats) -> Floats | None:
    """The solution near these inputs, by Newton's method, if there is one."""
    for _ in range(40):
        rate, slope = gains(circuit, h)
        excess = h - circuit.I_ext - circuit.W @ rate
        step = np.linalg.lstsq(np.eye(circuit.size) - circuit.W * slope, excess)[0]
        h = h - step / max(1.0, np.abs(step).max())
        if np.abs(excess).max() < 1e-13 * (1 + np.abs(circuit.W) @ rate + np.abs(h)).max():
            return h
    return None


def steady_inputs(circuit: Circuit) -> list[Floats]:
    """The inputs h of every steady state, by rising rate of the first population."""
    found: list[Floats] = []
    tried: list[Floats] = []
    for guess in _candidates(circuit):
        if any(np.abs(guess - other).max() < 2e-5 for other in tried):
            continue
        tried.append(guess)
        try:
            h = polish(circuit, guess)
        except BadRate as bad:
            raise circuit.refusal(bad.hazard, bad.h, bad.x) from None
        if h is not None and all(
            np.abs(h - other).max() > 1e-7 * (1 + np.abs(h).max()) for other in found
        ):
            found.append(h)
    return sorted(found, key=lambda h: tuple(float(f"{A:.10g}") for A in gains(circuit, h)[0]))
