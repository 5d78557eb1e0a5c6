"""Random numbers that can jump to any place of their stream, by SplitMix64.

A generator is any record with the unsigned fields `key` and `stream`.
"""

import math
from typing import Any

import numpy as np

from macroprc.execution.compiler import index, inlined, inner
from macroprc.numerics.arrays import Floats

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_LAYERS = 256
_TAIL = 7.69711747013105  # the x past the lowest layer at which the highest then ends at 0
_NORMAL_TAIL = 3.654152885361009


def _ziggurat() -> Floats:
    """The widths of layers of equal area that cover e^-x, from the bottom up, and a last 0."""
    area, widths = (_TAIL + 1) * math.exp(-_TAIL), [_TAIL + 1, _TAIL]
    while len(widths) < _LAYERS:
        widths.append(-math.log(math.exp(-widths[-1]) + area / widths[-1]))
    return np.array([*widths, 0.0])


def _normal_ziggurat() -> Floats:
    """The same for e^(-x²/2)."""
    height = math.exp(-(_NORMAL_TAIL**2) / 2)
    area = _NORMAL_TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_NORMAL_TAIL / math.sqrt(2))
    widths = [area / height, _NORMAL_TAIL]
    while len(widths) < _LAYERS:
        widths.append(
            math.sqrt(-2 * math.log(math.exp(-(widths[-1] ** 2) / 2) + area / widths[-1]))
        )
    return np.array([*widths, 0.0])


_WIDTHS, _NORMAL_WIDTHS = _ziggurat(), _normal_ziggurat()


@inlined
def _mix(z: np.uint64) -> np.uint64:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def word_at(key: np.uint64, place: int) -> np.uint64:
    """Random bits that depend only on a key and a place."""
    return _mix(key + np.uint64(place) * _GOLDEN)


@inlined
def jump_to(generator: Any, place: int) -> None:
    """The variates that follow depend only on the key and this place."""
    generator.stream = word_at(generator.key, place)


@inlined
def _split(bits: np.uint64) -> tuple[float, np.uint64]:
    """A uniform variate from the high bits, and a layer from the low ones."""
    return (np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52, bits & np.uint64(_LAYERS - 1)


@inlined
def _draw(generator: Any) -> tuple[float, np.uint64]:
    generator.stream += _GOLDEN
    return _split(_mix(generator.stream))


@inlined
def uniform(generator: Any) -> float:
    """A variate in (0, 1)."""
    return _draw(generator)[0]


@inlined
def exponential(generator: Any) -> float:
    """A variate of mean 1, by Marsaglia and Tsang's ziggurat. Most need no logarithm."""
    while True:
        part, layer = _draw(generator)
        wide, narrow = _WIDTHS[layer], _WIDTHS[layer + np.uint64(1)]
        x = float(part * wide)
        if x < narrow:
            return x
        if layer == 0:
            return _TAIL - math.log(uniform(generator))
        bottom = math.exp(-wide)
        if bottom + uniform(generator) * (math.exp(-narrow) - bottom) < math.exp(-x):
            return x


@inlined
def _normal_candidate(part: float, layer: Any) -> tuple[float, bool]:
    x = float((2 * part - 1) * _NORMAL_WIDTHS[layer])
    return x, abs(x) < _NORMAL_WIDTHS[layer + np.uint64(1)]


@inlined
def first_normal(key: np.uint64, place: int) -> tuple[float, bool]:
    """What `normal` gives after a jump to a place, if that takes one draw. This vectorises."""
    part, layer = _split(_mix(word_at(key, place) + _GOLDEN))
    return _normal_candidate(part, layer)


@inlined
def normal(generator: Any) -> float:
    """A standard Gaussian variate, by a ziggurat too."""
    while True:
        part, layer = _draw(generator)
        x, is_accepted = _normal_candidate(part, layer)
        if is_accepted:
            return x
        x = _beyond_core(generator, x, layer)
        if x != 0.0:
            return x


@inner
def _beyond_core(generator: Any, x: float, layer: Any) -> float:
    """The variate for a point that is not under the layer above, or 0 if it is rejected."""
    while layer == 0:
        beyond = exponential(generator) / _NORMAL_TAIL
        if beyond**2 < 2 * exponential(generator):
            return math.copysign(_NORMAL_TAIL + beyond, x)
    bottom = math.exp(-(_NORMAL_WIDTHS[layer] ** 2) / 2)
    top = math.exp(-(_NORMAL_WIDTHS[layer + np.uint64(1)] ** 2) / 2)
    return x if bottom + uniform(generator) * (top - bottom) < math.exp(-x * x / 2) else 0.0


@inlined
def first_above(running: Floats, first: int, count: int, place: float) -> int:
    """Where in a stretch of running sums a variate falls.

    Each round makes seven comparisons, which neither branch nor wait for each other.
    """
    last, shift = first + count - 1, 0
    while count > 8 << shift:
        shift += 3
    while shift >= 0 and count:
        below = 0
        for k in range(1, 8):
            below += running[index(min(first + (k << shift) - 1, last))] <= place
        first, shift = min(first + (below << shift), last), shift - 3
    return first
