"""Bounds on the steady rate F: from a table if there is one input, and else from samples."""

from collections.abc import Callable
from itertools import product

import numpy as np

from macroprc.neurons.at_rest import Enclosure, RateBounds
from macroprc.numerics.arrays import Floats

_MOST_HALVINGS = 12  # of a cell of the table; at a corner of F they would never end
_PIECES = 6  # in which an interval is bounded
_SAFETY = 2.0  # the multiple of the samples' largest bend that the rate may have between them
_ALONG = -1, -2 / 3, -1 / 3, 1 / 3, 2 / 3, 1  # the ends and the centre alone miss an S-shaped rate
# The error allowed for in a rate, relative and in kHz. Tables and samples are more accurate.
_RELATIVE_ERROR, _ABSOLUTE_ERROR = 2e-6, 2e-8


class GainTable(RateBounds):
    """F and F' on a grid that resolves them, for bounds over any interval of inputs."""

    def __init__(
        self, gain: Callable[[Floats], Floats], low: float, high: float, ceiling: float
    ) -> None:
        """`gain` gives F and F' as rows."""
        self.ceiling = ceiling
        spread = np.sinh(np.linspace(np.arcsinh(low - 1e-3), np.arcsinh(high + 1e-3), 65))
        self.h, values = spread, gain(spread)
        for halvings in range(_MOST_HALVINGS + 1):
            rate, slope = np.minimum(values[0], 2 * ceiling), values[1] * (values[0] < 2 * ceiling)
            width = np.diff(self.h)
            secant = np.diff(rate) / width
            bend = np.maximum(np.abs(slope[1:] - secant), np.abs(slope[:-1] - secant))
            coarse = np.flatnonzero(bend * width > 2e-4 * (rate[1:] + rate[:-1]) + 1e-7)
            if not len(coarse) or halvings == _MOST_HALVINGS:
                break
            middles = self.h[coarse] + width[coarse] / 2
            self.h = np.insert(self.h, coarse + 1, middles)
            values = np.insert(values, coarse + 1, gain(middles), axis=1)
        from scipy.interpolate import CubicHermiteSpline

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
        slack = _RELATIVE_ERROR * (np.abs(rates[0]) + np.abs(rates[-1])) + _ABSOLUTE_ERROR
        # F lies between a piece's ends, or beyond them by what a slope of the other sign allows.
        beyond = (np.minimum(most, -least).clip(0) * widths).max(axis=0) + slack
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


class SampledBounds(RateBounds):
    """The rate is taken at a box's corners and on its axes, and to bend little more elsewhere."""

    def __init__(self, rates: Callable[[Floats], Floats], varies: Floats, ceiling: float) -> None:
        """`rates` takes [input, column]. `varies` says which inputs have a range at all."""
        self.rates, self.ceiling, count = rates, ceiling, int(varies.sum())
        corners = np.reshape(list(product((-1.0, 1.0), repeat=count)), (2**count, count))
        inner = np.vstack([corners, *(place * np.eye(count) for place in _ALONG)])
        self.corners, self.places = len(corners), np.zeros((len(inner) + 1, len(varies)))
        self.places[:-1, varies] = inner
        self.fit = np.linalg.pinv(np.column_stack([np.ones(len(self.places)), self.places]))

    def enclose(self, low: Floats, high: Floats) -> Enclosure:
        middle, radius = (low + high) / 2, (high - low) / 2
        points = middle[:, None] + radius[:, None] * self.places
        rates = self.rates(points.reshape(-1, low.shape[1]).T).reshape(points.shape[:2])
        rates = np.minimum(np.nan_to_num(rates), 2 * self.ceiling)
        plane = rates @ self.fit.T
        bend = np.abs(rates - plane[:, :1] - plane[:, 1:] @ self.places.T).max(axis=1)
        slack = _RELATIVE_ERROR * rates.max(axis=1) + _ABSOLUTE_ERROR
        # A rate that rises or falls with each input has its extremes at the corners.
        at_corners = rates[:, : self.corners]
        least, most = at_corners.min(axis=1), at_corners.max(axis=1)
        lowest = least - _SAFETY * (least - rates.min(axis=1)) - slack
        highest = most + _SAFETY * (rates.max(axis=1) - most) + slack
        slopes = np.where(radius > 0, plane[:, 1:], 0) / (radius + 1e-300)
        offset = plane[:, 0] - (slopes * middle).sum(axis=1)
        bounds = np.maximum(lowest, 0), np.minimum(highest, self.ceiling)
        return Enclosure(*bounds, offset, slopes, _SAFETY * bend + slack, slack)
