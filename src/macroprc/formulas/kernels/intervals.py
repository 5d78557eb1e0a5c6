"""Runs a program on intervals, which gives true bounds on its results over a box."""

import math

from macroprc.execution.compiler import inlined, inner, kernel
from macroprc.formulas import operations as op
from macroprc.formulas.kernels.arithmetic import on_numbers
from macroprc.formulas.kernels.evaluation import Program, operate
from macroprc.formulas.kernels.special import CELL, spline, spline_parts
from macroprc.numerics.arrays import Floats
from macroprc.numerics.kernels.elementary import exp, expm1, find_cell

_LARGEST = 1e308


@inlined
def _product(a0: float, a1: float, b0: float, b1: float) -> tuple[float, float]:
    p, q, r, s = a0 * b0, a0 * b1, a1 * b0, a1 * b1
    unknown = (
        math.nan if p != p or q != q or r != r or s != s else 0.0
    )  # min and max would drop a NaN
    return min(min(p, q), min(r, s)) + unknown, max(max(p, q), max(r, s)) + unknown


@inner
def _power(a0: float, a1: float, b0: float, b1: float) -> tuple[float, float]:
    whole = b0 == b1 and b0 == math.floor(b0)
    if not whole:
        a0 = max(a0, 0.0)
    p, q, r, s = a0**b0, a0**b1, a1**b0, a1**b1
    low, high = min(min(p, q), min(r, s)), max(max(p, q), max(r, s))
    if a0 < 0.0 <= a1:
        return (min(low, 0.0), high) if b0 > 0 else (-math.inf, math.inf)
    return low, high


@inner
def _spline(
    data: Floats, offset: float, h0: float, h1: float, x0: float, x1: float
) -> tuple[float, float]:
    inputs, ages, cells = spline_parts(data, offset)
    in_h = in_x = 0.0
    for i in range(find_cell(inputs, h0), find_cell(inputs, h1) + 1):
        for j in range(find_cell(ages, x0), find_cell(ages, x1) + 1):
            cell = (i * (len(ages) - 1) + j) * CELL
            in_h, in_x = max(in_h, cells[cell + 16]), max(in_x, cells[cell + 17])
    x0, x1 = min(x0, ages[-1]), min(x1, ages[-1])
    middle = spline(data, offset, (h0 + h1) / 2, (x0 + x1) / 2, h0 > h1)
    radius = (in_h * (h1 - h0) + in_x * (x1 - x0)) / 2
    return middle - radius, middle + radius


@inner
def _enclose(
    code: int, a0: float, a1: float, b0: float, b1: float, value: float, program: Program
) -> tuple[float, float]:
    """The range of one operation over intervals of its operands."""
    if code == op.MULTIPLY:
        return _product(a0, a1, b0, b1)
    if code == op.SUBTRACT:
        return a0 - b1, a1 - b0
    if code == op.DIVIDE:
        return (-math.inf, math.inf) if b0 <= 0.0 <= b1 else _product(a0, a1, 1 / b1, 1 / b0)
    if code == op.POWER:
        return _power(a0, a1, b0, b1)
    if code == op.GATE:
        return (b0, b1) if a1 > 0.0 else (math.inf, -math.inf)
    if code == op.EITHER:
        return on_numbers(op.MINIMUM, a0, b0), on_numbers(op.MAXIMUM, a1, b1)
    if code == op.SPLINE:
        return _spline(program.data, value, a0, a1, b0, b1)
    if code == op.SIN:
        middle, radius = math.sin((a0 + a1) / 2), (a1 - a0) / 2
        return max(middle - radius, -1.0), min(middle + radius, 1.0)
    low, high = operate(code, a0, b0, value, program), operate(code, a1, b1, value, program)
    if code == op.ERFC or code == op.LOG_ERFC:
        return high, low
    return (low if low == low else -math.inf), high


@inner
def bound_rates(
    program: Program,
    first: int,
    last: int,
    h0: float,
    h1: float,
    low: Floats,
    high: Floats,
    count: int,
) -> None:
    """Bounds for h in [h0, h1] and `count` ranges of age, which the last rows of the arrays hold.

    They are left in row `last - 1`.
    """
    steps, ages = program.steps, len(low) - 1
    for node in range(first, last):
        code, left, right = steps[node, 0], steps[node, 1], steps[node, 2]
        lo, hi, value = low[node], high[node], program.values[node]
        if code == op.AGE:
            left = ages
        a0, a1, b0, b1 = low[left], high[left], low[right], high[right]
        if not steps[node, 3] & op.ON_AGE:
            least, most = (h0, h1) if code == op.INPUT else (value, value)
            if code > op.AGE:
                least, most = _enclose(code, a0[0], a1[0], b0[0], b1[0], value, program)
            for j in range(count):
                lo[j], hi[j] = least, most
        elif code == op.AGE:
            for j in range(count):
                lo[j], hi[j] = a0[j], a1[j]
        elif code == op.MULTIPLY:
            for j in range(count):
                lo[j], hi[j] = _product(a0[j], a1[j], b0[j], b1[j])
        elif code == op.EXP:
            for j in range(count):
                lo[j], hi[j] = exp(a0[j]), exp(a1[j])
        elif code == op.EXPM1:
            for j in range(count):
                lo[j], hi[j] = expm1(a0[j]), expm1(a1[j])
        else:
            for j in range(count):
                lo[j], hi[j] = _enclose(code, a0[j], a1[j], b0[j], b1[j], value, program)


@kernel
def enclose_system(program: Program, first: int, low: Floats, high: Floats) -> None:
    """Run a system on intervals, as [row, box]. The rows before `first` must be filled in.

    Bounds stay finite, so NaN means that a formula is not defined, and never 0 times infinity.
    """
    for node in range(first, len(program.steps)):
        code, left, right = program.steps[node, 0], program.steps[node, 1], program.steps[node, 2]
        code, value = op.MULTIPLY if code == op.CHAIN else code, program.values[node]
        for j in range(low.shape[1]):
            a0, a1, b0, b1 = low[left, j], high[left, j], low[right, j], high[right, j]
            least, most = _enclose(code, a0, a1, b0, b1, value, program)
            low[node, j] = math.copysign(_LARGEST, least) if math.isinf(least) else least
            high[node, j] = math.copysign(_LARGEST, most) if math.isinf(most) else most
