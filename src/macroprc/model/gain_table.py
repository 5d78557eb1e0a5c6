"""Bounds on the steady rate F of a neuron that has one input."""

from collections.abc import Callable

import numpy as np

from macroprc.model.at_rest import Enclosure, RateBounds
from macroprc.numerics.arrays import Floats


class GainTable(RateBounds):
    """F and F' on a grid that resolves them, for bounds over any interval of inputs."""

    def __init__(
        self, gain: Callable[[Floats], Floats], low: float, high: float, ceiling: float
    ) -> None:
        """`gain` gives F and F' as rows."""
        self.ceiling = ceiling
        spread = np.sinh(np.linspace(np.arcsinh(low - 1e-3), np.arcsinh(high + 1e-3), 65))
        self.h, values = spread, gain(spread)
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
            values = np.insert(values, coarse + 1, gain(middles), axis=1)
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
