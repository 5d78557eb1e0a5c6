"""The steady rate F(h) = 1 / (mean interval), and bounds on it."""

from contextlib import suppress
from functools import lru_cache

import numpy as np

from macroprc.errors import BadRate, ConvergenceError
from macroprc.model.at_rest import Enclosure, RateBounds
from macroprc.model.renewal.age_panels import choose_panels
from macroprc.model.renewal.hazard import PROBE_AGES, Hazard
from macroprc.numerics.arrays import Floats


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


class GainTable(RateBounds):
    """F and F' on a grid that resolves them, for bounds over any interval of inputs."""

    def __init__(self, hazard: Hazard, low: float, high: float, ceiling: float) -> None:
        self.ceiling = ceiling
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

    def enclose(self, low: Floats, high: Floats) -> Enclosure:
        low, high = low[:, 0], high[:, 0]
        left, right, width = self.rate(low), self.rate(high), high - low
        least, most = self._slopes(low, high)
        slack = 2e-6 * (np.abs(left) + np.abs(right)) + 2e-8  # the table's own error
        # F lies between its ends, or beyond them by what a slope of the other sign allows.
        beyond = np.minimum(np.maximum(most, 0), np.maximum(-least, 0)) * width + slack
        lowest = np.maximum(np.minimum(left, right) - beyond, 0)
        highest = np.minimum(np.maximum(left, right) + beyond, self.ceiling)
        chord = np.clip((right - left) / (width + 1e-300), least, most)
        margin = (most - least) * width / 4 + slack + np.abs(right - left - chord * width)
        return Enclosure(lowest, highest, left - chord * low, chord[:, None], margin, slack)

    def _slopes(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest slope in each interval."""
        first, last = (
            np.clip(np.searchsorted(self.h, v) - 1, 0, len(self.h) - 2) for v in (low, high)
        )
        level = np.log2(last - first + 1).astype(int)
        most = np.maximum(
            self._extremes[level, :, first], self._extremes[level, :, last + 1 - 2**level]
        )
        return -most[:, 1], most[:, 0]
