"""What each instruction of a program does, to numbers and to rows of them.

Kernels call the rows and the special functions by address. So those are compiled once and not into
every caller, and the special ones only for a program that has them.
"""

import math

from numba import float64, int64

from macroprc.execution.compiler import inner
from macroprc.formulas import operations as op
from macroprc.formulas.kernels.special import gamma_hazard, gamma_row, spline, spline_row
from macroprc.numerics.arrays import Floats
from macroprc.numerics.kernels.elementary import exp, expm1, log_erfc, softplus, tanh

_ROW = float64[::1]
ON_NUMBERS = float64(int64, float64, float64, float64, _ROW)
ON_ROWS = float64(int64, _ROW, _ROW, float64, _ROW, _ROW)


@inner
def on_numbers(code: int, a: float, b: float) -> float:
    """One operation that is not special."""
    if code == op.MULTIPLY:
        return a * b
    if code == op.ADD:
        return a + b
    if code == op.SUBTRACT:
        return a - b
    if code == op.DIVIDE:
        return a / b
    if code == op.EXP:
        return exp(a)
    if code == op.EXPM1:
        return expm1(a)
    if code == op.CHAIN:
        return 0.0 if b == 0.0 else a * b
    if code == op.POWER:
        return a * a if b == 2.0 else a**b
    if code == op.MAXIMUM:
        return a if a > b or a != a else b
    if code == op.MINIMUM:
        return a if a < b or a != a else b
    if code == op.GATE:
        return b if a > 0.0 else math.nan
    if code == op.EITHER:
        return a if a == a else b
    if code == op.LOG:
        return math.log(a)
    if code == op.LOG1P:
        return math.log1p(a)
    if code == op.TANH:
        return tanh(a)
    if code == op.ERF:
        return math.erf(a)
    if code == op.ERFC:
        return math.erfc(a)
    if code == op.LOG_ERFC:
        return log_erfc(a)
    if code == op.SOFTPLUS:
        return softplus(a)
    if code == op.SIGMOID:
        return 1.0 / (1.0 + exp(-a))
    if code == op.STEP:
        return 1.0 if a > 0.0 else 0.0
    return math.sin(a)


@inner
def special_on_numbers(code: int, a: float, b: float, value: float, data: Floats) -> float:
    """The gamma hazard, or a table's spline."""
    if code == op.GAMMA_HAZARD:
        return gamma_hazard(a, b)
    return spline(data, value, a, b, code == op.SPLINE_SLOPE)


@inner
def on_rows(code: int, a: Floats, b: Floats, _value: float, _data: Floats, out: Floats) -> float:
    """As `on_numbers`, with the common operations in loops that vectorise."""
    count = len(out)
    if code == op.MULTIPLY:
        for j in range(count):
            out[j] = a[j] * b[j]
    elif code == op.ADD:
        for j in range(count):
            out[j] = a[j] + b[j]
    elif code == op.SUBTRACT:
        for j in range(count):
            out[j] = a[j] - b[j]
    elif code == op.DIVIDE:
        for j in range(count):
            out[j] = a[j] / b[j]
    elif code == op.EXP:
        for j in range(count):
            out[j] = exp(a[j])
    elif code == op.EXPM1:
        for j in range(count):
            out[j] = expm1(a[j])
    elif code == op.SOFTPLUS:
        for j in range(count):
            out[j] = softplus(a[j])
    elif code == op.SIGMOID:
        for j in range(count):
            out[j] = 1.0 / (1.0 + exp(-a[j]))
    elif code == op.MAXIMUM:
        for j in range(count):
            out[j] = a[j] if a[j] > b[j] or a[j] != a[j] else b[j]
    else:
        for j in range(count):
            out[j] = on_numbers(code, a[j], b[j])
    return 0.0


@inner
def any_on_rows(code: int, a: Floats, b: Floats, value: float, data: Floats, out: Floats) -> float:
    """The same for a program with special functions."""
    if code == op.SPLINE:
        spline_row(data, value, a, b, out)
    elif code == op.GAMMA_HAZARD and len(out):
        gamma_row(a[: len(out)], b[0], out)
    elif code == op.SPLINE_SLOPE:
        for j in range(len(out)):
            out[j] = spline(data, value, a[j], b[j], code == op.SPLINE_SLOPE)
    else:
        on_rows(code, a, b, value, data, out)
    return 0.0
