"""Bounds on the steady rate of a neuron with several inputs, from samples of each box."""

from collections.abc import Callable
from itertools import product

import numpy as np

from macroprc.neurons.at_rest import Enclosure, RateBounds
from macroprc.numerics.arrays import Floats

_SAFETY = 2.0  # the multiple of the samples' largest bend that the rate may have between them
_ALONG = -1, -2 / 3, -1 / 3, 1 / 3, 2 / 3, 1  # the ends and the centre alone miss an S-shaped rate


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
        slack = 2e-6 * rates.max(axis=1) + 2e-8
        # A rate that rises or falls with each input has its extremes at the corners.
        at_corners = rates[:, : self.corners]
        least, most = at_corners.min(axis=1), at_corners.max(axis=1)
        lowest = least - _SAFETY * (least - rates.min(axis=1)) - slack
        highest = most + _SAFETY * (rates.max(axis=1) - most) + slack
        slopes = np.where(radius > 0, plane[:, 1:], 0) / (radius + 1e-300)
        offset = plane[:, 0] - (slopes * middle).sum(axis=1)
        bounds = np.maximum(lowest, 0), np.minimum(highest, self.ceiling)
        return Enclosure(*bounds, offset, slopes, _SAFETY * bend + slack, slack)
