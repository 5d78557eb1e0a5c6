"""Bounds on the steady rate F of a neuron that has one input."""

from collections.abc import Callable

import numpy as np

from macroprc.neurons.at_rest import Enclosure, RateBounds
from macroprc.numerics.arrays import Floats

_PIECES = 6  # in which an interval is bounded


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

    def _pieces(self, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
        """Points across each interval, as dense as the table's; F there; and its chord's slope."""
        places = np.arange(len(self.h))
        first, last = np.interp(low, self.h, places), np.interp(high, self.h, places)
        points = np.interp(np.linspace(first, last, _PIECES + 1), places, self.h).clip(low, high)
        points[0], points[-1] = low, high
        rates = self.rate(points)
        chord = (rates[-1] - rates[0]) / (high - low + 1e-300)
        return points, rates, np.clip(chord, *self._slopes(low, high))

    def enclose(self, low: Floats, high: Floats) -> Enclosure:
        points, rates, chord = self._pieces(low[:, 0], high[:, 0])
        (least, most), widths = self._slopes(points[:-1], points[1:]), np.diff(points, axis=0)
        slack = 2e-6 * (np.abs(rates[0]) + np.abs(rates[-1])) + 2e-8  # the table's own error
        # F lies between a piece's ends, or beyond them by what a slope of the other sign allows.
        beyond = (np.minimum(np.maximum(most, 0), np.maximum(-least, 0)) * widths).max(
            axis=0
        ) + slack
        lowest = np.maximum(rates.min(axis=0) - beyond, 0)
        highest = np.minimum(rates.max(axis=0) + beyond, self.ceiling)
        gaps, bend = rates - chord * points, (most - least) * widths / 4
        bottom = (np.minimum(gaps[:-1], gaps[1:]) - bend).min(axis=0)
        top = (np.maximum(gaps[:-1], gaps[1:]) + bend).max(axis=0)
        return Enclosure(
            lowest, highest, (top + bottom) / 2, chord[:, None], (top - bottom) / 2 + slack, slack
        )

    def cut(self, low: Floats, high: Floats) -> Floats:
        """Where F is furthest from its chord."""
        points, rates, chord = self._pieces(low[:, 0], high[:, 0])
        gaps = np.abs(rates - rates[0] - chord * (points - points[0]))[1:-1]
        return np.take_along_axis(points[1:-1], gaps.argmax(axis=0)[None], 0).T

    def _slopes(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest slope in each interval."""
        first, last = (
            np.clip(np.searchsorted(self.h, v) - 1, 0, len(self.h) - 2) for v in (low, high)
        )
        level = np.log2(last - first + 1).astype(int)
        most = np.maximum(
            self._extremes[level, :, first], self._extremes[level, :, last + 1 - 2**level]
        )
        return -most[..., 1], most[..., 0]
