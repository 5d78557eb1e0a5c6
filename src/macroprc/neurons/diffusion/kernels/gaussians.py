"""Sums the Gaussians into which neurons spread from the reset and from the threshold.

One that left a voltage x at the time t' has, at t, the mean m(t) + ρ (x - m(t')) and the variance
v(t) - ρ² v(t'), where ρ is what the leak has left of a difference. Each period further back gives a
*term*, with a smaller ρ. Two things count: the density at the threshold, and the share above it.
"""

import math
from typing import Any

import numpy as np
from scipy.special import erfcx

from macroprc.execution.compiler import index, inlined, kernel
from macroprc.numerics.arrays import Floats
from macroprc.numerics.kernels.elementary import exp, find_cell

# The rows of `given`. With y the threshold less m, they are y(t) - y(t'), y(t'), the same of v,
# 1 - ρ, and the neurons that come in at the reset and that go out at the threshold.
GAP_CHANGE, GAP, VARIANCE_CHANGE, VARIANCE, LOST, RETURNED, FIRED = range(7)
# The rows of `sums` for the density, and then the same for the share. They multiply a change in y
# at t, and its difference between t and t'; the same of v; the leak's integral from t' to t; and
# the leak times the period. The last two are the plain sum, and that of each term's periods back.
IN_GAP, IN_GAP_CHANGE, IN_VARIANCE, IN_VARIANCE_CHANGE, IN_LEAK, IN_CYCLES, PLAIN, AGED = range(8)
SUMS = 8
# Points are worked on in one flat array, whose rows the compiler can then tell apart.
_WIDTH, _FIRST_SUM = 64, 7
ROOM = _WIDTH * (_FIRST_SUM + 2 * SUMS)
_FAR = 6.0  # standard deviations, past which a Gaussian adds nothing to a field

_BEND = 5.0
_TAIL: tuple[Any, ...] = tuple(
    np.polynomial.Chebyshev.interpolate(
        lambda u: erfcx(_BEND * (1 - u) / (1 + u) / math.sqrt(2)) / (1 + u), 23
    )
    .convert(kind=np.polynomial.Polynomial)
    .coef.tolist()
)


@inlined
def _bell(z: float) -> float:
    return exp(-0.5 * min(z * z, 600.0))


@inlined
def _share_above(z: float, bell: float) -> float:
    """Of a standard Gaussian: its bell times a polynomial in 1 / (5 + z), which vectorises."""
    part = _BEND / (_BEND + abs(z))
    u = 2.0 * part - 1.0
    even = odd = 0.0
    for n in range(11, -1, -1):
        even, odd = even * (u * u) + _TAIL[2 * n], odd * (u * u) + _TAIL[2 * n + 1]
    tail = bell * part * (even + u * odd)
    return tail if z >= 0.0 else 1.0 - tail


@inlined
def _load(given: Floats, first: int, room: Floats) -> int:
    count = min(_WIDTH, given.shape[1] - first)
    room[:] = 0.0
    for row in range(len(given)):
        for i in range(_WIDTH):
            room[row * _WIDTH + i] = given[row, index(first + min(i, count - 1))]
    return count


@inlined
def _store(room: Floats, first: int, count: int, sums: Floats) -> None:
    for row in range(len(sums)):
        for i in range(count):
            sums[row, index(first + i)] = room[(_FIRST_SUM + row) * _WIDTH + i]


@inlined
def _term(room: Floats, i: int, ratio: float) -> tuple[float, float, float, float]:
    """ρ, 1 - ρ, the threshold less the mean of those that left it, and their variance."""
    lost = (1.0 - ratio) + ratio * room[LOST * _WIDTH + i]
    kept = ratio * (1.0 - room[LOST * _WIDTH + i])
    distance = room[GAP_CHANGE * _WIDTH + i] + lost * room[GAP * _WIDTH + i]
    forgotten = lost * (1.0 + kept) * room[VARIANCE * _WIDTH + i]
    return kept, lost, distance, max(room[VARIANCE_CHANGE * _WIDTH + i] + forgotten, 1e-100)


@inlined
def _side(room: Floats, ratio: float, below: float, far: float) -> int:
    """1 or -1 if all points of a term are over `far` deviations above or under the threshold."""
    above = under = 0
    for i in range(_WIDTH):
        kept, _, distance, variance = _term(room, i, ratio)
        is_far = (distance + kept * below) ** 2 > far * far * variance
        above += is_far & (distance + kept * below < 0.0)
        under += is_far & (distance + kept * below > 0.0)
    return above // _WIDTH - under // _WIDTH


@kernel
def sum_kernels(
    given: Floats, terms: Floats, drop: float, far: float, room: Floats, sums: Floats
) -> None:
    """`sums` gets the density and the share of those from the reset, then from the threshold.

    `terms` has rows of a ratio on ρ and its weight. The reset is `drop` under the threshold.
    """
    for first in range(0, given.shape[1], _WIDTH):
        count = _load(given, first, room)
        for j in range(len(terms)):
            ratio, weight = terms[j, 0], terms[j, 1]
            for source in range(2):
                below, out = drop * (1 - source), (_FIRST_SUM + 2 * source) * _WIDTH
                side = _side(room, ratio, below, far)
                for i in range(_WIDTH if side > 0 else 0):
                    room[out + _WIDTH + i] += weight
                if side:
                    continue
                for i in range(_WIDTH):
                    kept, _, distance, spread = _term(room, i, ratio)
                    sharpness = 1.0 / math.sqrt(spread)
                    z = (distance + kept * below) * sharpness
                    bell = _bell(z)
                    room[out + i] += weight / math.sqrt(2 * math.pi) * sharpness * bell
                    room[out + _WIDTH + i] += weight * _share_above(z, bell)
        _store(room, first, count, sums)


@inlined
def _add_slopes(
    room: Floats,
    at: int,
    terms: tuple[float, float, float, float, float, float],
    value: float,
    in_distance: float,
    in_variance: float,
) -> None:
    weight, cycles, kept, lost, start, variance = terms
    in_leak = kept * (start * in_distance + 2.0 * kept * variance * in_variance)
    room[at + IN_GAP * _WIDTH] += weight * lost * in_distance
    room[at + IN_GAP_CHANGE * _WIDTH] += weight * kept * in_distance
    room[at + IN_VARIANCE * _WIDTH] += weight * lost * (1.0 + kept) * in_variance
    room[at + IN_VARIANCE_CHANGE * _WIDTH] += weight * kept * kept * in_variance
    room[at + IN_LEAK * _WIDTH] += weight * in_leak
    room[at + IN_CYCLES * _WIDTH] += cycles * in_leak
    room[at + PLAIN * _WIDTH] += weight * value
    room[at + AGED * _WIDTH] += cycles * value


@kernel
def sum_slopes(
    given: Floats, terms: Floats, drop: float, far: float, room: Floats, sums: Floats
) -> None:
    """The derivatives of both sources' total. A term's second weight counts its periods back."""
    for first in range(0, given.shape[1], _WIDTH):
        count = _load(given, first, room)
        for j in range(len(terms)):
            ratio, weight, cycles = terms[j, 0], terms[j, 1], terms[j, 2]
            for source in range(2):
                below = drop * (1 - source)
                side, out = _side(room, ratio, below, far), (_FIRST_SUM + SUMS) * _WIDTH
                for i in range(_WIDTH if side > 0 else 0):
                    amount = -room[FIRED * _WIDTH + i] if source else room[RETURNED * _WIDTH + i]
                    room[out + PLAIN * _WIDTH + i] += weight * amount
                    room[out + AGED * _WIDTH + i] += cycles * amount
                if side:
                    continue
                for i in range(_WIDTH):
                    kept, lost, distance, spread = _term(room, i, ratio)
                    sharpness = 1.0 / math.sqrt(spread)
                    z = (distance + kept * below) * sharpness
                    returned, fired = room[RETURNED * _WIDTH + i], room[FIRED * _WIDTH + i]
                    amount, bell = -fired if source else returned, _bell(z)
                    G = amount / math.sqrt(2 * math.pi) * sharpness * bell
                    start, variance = room[GAP * _WIDTH + i] - below, room[VARIANCE * _WIDTH + i]
                    own, at = (weight, cycles, kept, lost, start, variance), _FIRST_SUM * _WIDTH + i
                    widening = 0.5 * (z * z - 1.0) * sharpness * sharpness * G
                    _add_slopes(room, at, own, G, -z * sharpness * G, widening)
                    share = amount * _share_above(z, bell)
                    _add_slopes(room, at + SUMS * _WIDTH, own, share, -G, 0.5 * z * sharpness * G)
        _store(room, first, count, sums)


@kernel
def add_bells(
    x: Floats, centres: Floats, sharpness: Floats, heights: Floats, tilts: Floats, out: Floats
) -> None:
    """Add (height + tilt z) exp(-z²/2) to `out[phase]`, with z = sharpness (centre - x).

    The other arrays are [phase, bell], and x rises.
    """
    for phase in range(len(out)):
        for j in range(centres.shape[1]):
            centre, sharp = centres[phase, j], sharpness[phase, j]
            low, high = centre - _FAR / sharp, centre + _FAR / sharp
            if low < x[-1] and high > x[0]:
                first = find_cell(x, low)
                near, sums = x[first : find_cell(x, high) + 2], out[phase, first:]
                height, tilt = heights[phase, j], tilts[phase, j]
                for i in range(len(near)):
                    z = sharp * (centre - near[i])
                    sums[i] += (height + tilt * z) * _bell(z)
