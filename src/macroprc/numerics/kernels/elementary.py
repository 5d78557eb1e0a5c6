"""Elementary functions that Numba lacks, or has only in a form that does not vectorise."""

import math
from typing import Any

from numba import types
from numba.extending import intrinsic

from macroprc.execution.compiler import inlined
from macroprc.numerics.arrays import Floats

_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the lowest bits
_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_TAYLOR = tuple(1 / math.factorial(n) for n in range(2, 14))


@intrinsic
def _power_of_two(_context: Any, _rounded: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], context.get_value_type(types.int64))
        exponent = builder.add(bits, context.get_constant(types.int64, 1023))
        shifted = builder.shl(exponent, context.get_constant(types.int64, 52))
        return builder.bitcast(shifted, context.get_value_type(types.float64))

    return types.float64(types.float64), generate


@inlined
def fill(row: Floats, value: float, count: int) -> None:
    """Set the start of a row to one value."""
    for j in range(count):
        row[j] = value


@inlined
def _split_exponential(x: float) -> tuple[float, float]:
    """(2^k, e^y - 1) with x = k log 2 + y. Unlike the C library's exp, this vectorises."""
    x = -708.0 if x < -708.0 else x
    x = 709.0 if x > 709.0 else x
    rounded = x * 1.4426950408889634 + _ROUNDER
    k = rounded - _ROUNDER
    y = (x - k * _LOG2_HIGH) - k * _LOG2_LOW
    # Estrin's scheme: its products do not wait for each other, as Horner's would.
    c, y2 = _TAYLOR, y * y
    y4 = y2 * y2
    low = (c[0] + c[1] * y) + (c[2] + c[3] * y) * y2
    middle = (c[4] + c[5] * y) + (c[6] + c[7] * y) * y2
    high = (c[8] + c[9] * y) + (c[10] + c[11] * y) * y2
    rest = y + y2 * (low + y4 * (middle + y4 * high))
    return _power_of_two(rounded), rest  # type: ignore[call-arg]


@inlined
def exp(x: float) -> float:
    """e^x, which stays finite and normal: x is clipped to [-708, 709]."""
    scale, rest = _split_exponential(x)
    return scale + scale * rest


@inlined
def expm1(x: float) -> float:
    """e^x - 1, accurate near 0."""
    scale, rest = _split_exponential(x)
    return (scale - 1.0) + scale * rest


@inlined
def softplus(x: float) -> float:
    """log(1 + e^x), by the series of 2 atanh."""
    small = exp(-abs(x))
    s = small / (2.0 + small)
    total = 0.0
    for n in range(33, 0, -2):
        total = total * (s * s) + 1.0 / n
    return (x if x > 0.0 else 0.0) + 2.0 * s * total


@inlined
def tanh(x: float) -> float:
    """The hyperbolic tangent."""
    rise = expm1(2.0 * x)
    return rise / (rise + 2.0)


@inlined
def log_erfc(x: float) -> float:
    """log erfc(x), by its asymptotic series where erfc would underflow."""
    if x < 25.0:
        return math.log(math.erfc(x))
    series = 1.0
    for n in range(13, 0, -2):
        series = 1.0 - series * n / (2.0 * x * x)
    return math.log(series / (x * math.sqrt(math.pi))) - x * x


@inlined
def find_cell(knots: Floats, value: float) -> int:
    """The interval between knots that holds a value, or the nearest one."""
    low, high = 0, len(knots) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        if knots[middle] <= value:
            low = middle
        else:
            high = middle
    return low
