"""Formulas as machine code for many numbers at once.

An expression stays data: each of its instructions becomes a few of LLVM's, and no text is run.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numpy.polynomial import Chebyshev, Polynomial

from macroprc.formulas import operations as op
from macroprc.formulas.expression import Expression
from macroprc.formulas.kernels.arithmetic import on_numbers, special_on_numbers
from macroprc.formulas.lanes import LONG, REAL, REALS, WHOLE, WHOLES, WIDTH, Code, Lanes

_EXP_SERIES: Any = (
    Chebyshev.interpolate(np.exp, 5, [-0.35, 0.35]).convert(kind=Polynomial).coef.tolist()
)
# One exponential is taken from another by these powers, and by a factor of at most e to this.
_POWERS, _FARTHEST = (1, 2, 4, 8), 20.0
_ROUNDER = 1.5 * 2.0**23  # adding it leaves the nearest integer in the lowest bits
_LARGEST_EXPONENT = 80.0
_ROOT_HALF = int(np.float32(0.5**0.5).view(np.int32))
_BY_LANE = numba.float32(
    numba.int32,
    numba.float32,
    numba.float32,
    numba.int32,
    numba.core.types.CPointer(numba.float64),
    numba.int64,
)


def _polynomial(x: Lanes, coefficients: Sequence[float]) -> Lanes:
    total = x.code.lanes(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def exp(x: Lanes) -> Lanes:
    """e^x, which stays finite. It is 2^k e^y, with x = k log 2 + y."""
    b, x = x.code.builder, x.at_least(-_LARGEST_EXPONENT).at_most(_LARGEST_EXPONENT)
    rounded = x * (1 / math.log(2)) + (_ROUNDER + 127)
    y = x - (rounded - (_ROUNDER + 127)) * math.log(2)
    scale = b.bitcast(b.shl(b.bitcast(rounded.value, WHOLES), WHOLES(23)), REALS)
    return Lanes(x.code, scale) * _polynomial(y, _EXP_SERIES)


def _expm1(x: Lanes, exp_x: Lanes) -> Lanes:
    return (abs(x) < 0.1).choose(x * _polynomial(x, [1, 1 / 2, 1 / 6]), exp_x - 1)


def log(x: Lanes) -> Lanes:
    """The logarithm of a positive number, by the series of 2 atanh."""
    b = x.code.builder
    exponent = b.ashr(b.sub(bits := b.bitcast(x.value, WHOLES), WHOLES(_ROOT_HALF)), WHOLES(23))
    mantissa = Lanes(x.code, b.bitcast(b.sub(bits, b.shl(exponent, WHOLES(23))), REALS))
    s = (mantissa - 1) / (mantissa + 1)
    whole = Lanes(x.code, b.sitofp(exponent, REALS))
    return whole * math.log(2) + s * _polynomial(s * s, [2, 2 / 3, 2 / 5, 2 / 7])


def _log1p(x: Lanes) -> Lanes:
    return log(whole := 1 + x) + (x - (whole - 1)) / whole


def _sine_of_quarter(turns: Lanes) -> Lanes:
    """sin(2π turns), within a quarter of a turn from 0."""
    series = [(-1) ** k * math.tau ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(5)]
    return turns * _polynomial(turns * turns, series)


def _sin(x: Lanes) -> Lanes:
    turns = x * (1 / math.tau)
    turns = turns - ((turns + _ROUNDER) - _ROUNDER)
    return _sine_of_quarter(turns.at_most(0.5 - turns).at_least(-0.5 - turns))


def _power(x: Lanes, exponent: Lanes, number: float | None) -> Lanes:
    if number == 0.5:
        return x.sqrt()
    if number is None or number % 1 or not 0 < abs(number) <= 16:
        return (x >= 0).choose(exp(exponent * log(x)), math.nan)
    whole = x
    for bit in f"{int(abs(number)):b}"[1:]:
        whole = whole * whole * x if bit == "1" else whole * whole
    return whole if number > 0 else 1 / whole


_OPERATIONS: dict[int, Callable[[Lanes, Lanes], Lanes]] = {
    op.ADD: lambda a, b: a + b,
    op.SUBTRACT: lambda a, b: a - b,
    op.MULTIPLY: lambda a, b: a * b,
    op.DIVIDE: lambda a, b: a / b,
    op.MAXIMUM: Lanes.at_least,
    op.MINIMUM: Lanes.at_most,
    op.CHAIN: lambda a, b: (abs(b) > 0).choose(a * b, 0),
    op.GATE: lambda a, b: (a > 0).choose(b, math.nan),
    op.EITHER: lambda a, b: (a >= a).choose(a, b),
    op.STEP: lambda a, _: (a > 0).choose(1, 0),
    op.LOG: lambda a, _: (a >= 0).choose(log(a), math.nan),
    op.LOG1P: lambda a, _: (a > -1).choose(_log1p(a), math.nan),
    op.TANH: lambda a, _: (rise := _expm1(2 * a, exp(2 * a))) / (rise + 2),
    op.SOFTPLUS: lambda a, _: a.at_least(0) + _log1p(exp(0 - abs(a))),
    op.SIN: lambda a, _: _sin(a),
}
# Of the operand, and of its exponential; for a sigmoid, of that of its negative.
_OF_EXP: dict[int, Callable[[Lanes, Lanes], Lanes]] = {
    op.EXP: lambda _, whole: whole,
    op.EXPM1: _expm1,
    op.SIGMOID: lambda _, whole: 1 / (1 + whole),
}


@cache
def _by_lane() -> Any:
    """The rarer functions, which take one number at a time."""

    def apply(code: int, a: Any, b: Any, offset: int, address: Any, length: int) -> float:
        if code == op.GAMMA_HAZARD or code >= op.SPLINE:
            data = numba.carray(address, length)
            return special_on_numbers(code, np.float64(a), np.float64(b), np.float64(offset), data)
        return on_numbers(code, np.float64(a), np.float64(b))

    return numba.cfunc(_BY_LANE)(apply)


class _Exponent(NamedTuple):
    """That of exp(slope * y + offset), where y is the result of an instruction."""

    slope: float
    y: int
    offset: float

    @classmethod
    def of(cls, e: Expression, index: int) -> "_Exponent":
        """Of the exponential that an instruction needs."""
        step = e.instructions[index]
        line, sign = e.line(step.left), -1 if step.code == op.SIGMOID else 1
        match [key for key in line if key is not None]:
            case [y] if line[y]:
                return cls(sign * line[y], y, sign * line.get(None, 0.0))
        return cls(sign, step.left, 0.0)

    def power_of(self, base: "_Exponent") -> int:
        """The power that gives this exponential from another, but for a factor; or else 0."""
        power = round(self.slope / base.slope)
        fits = self.y == base.y and math.isclose(self.slope, power * base.slope)
        is_near = abs(self.offset - power * base.offset) < _FARTHEST
        return power if fits and is_near and power in _POWERS else 0


class LaneFormulas:
    """Writes the results of one expression into some code. It must live as long as that runs."""

    def __init__(self, e: Expression, code: Code) -> None:
        self._e, self._code, self._data = e, code, np.array(e.data, float)

    def at(
        self, nodes: Sequence[int], leaves: Mapping[int, Lanes], may_pass: bool = False
    ) -> list[Lanes]:
        """Some results, from the variables and the age.

        Exponentials are most of a gated cell's cost, and are often powers of one another.
        If it `may_pass`, several get a pass of their own.
        """
        e, known, bases = self._e, dict(leaves), dict[_Exponent, Lanes]()
        needed = sorted({k for node in nodes for k in e.needed_by(node)} - known.keys())
        exponents = {k: _Exponent.of(e, k) for k in needed if e.instructions[k].code in _OF_EXP}
        gentlest_first = sorted(exponents.values(), key=lambda each: abs(each.slope))

        def exponential(own: _Exponent) -> Lanes:
            base = next(filter(own.power_of, gentlest_first))
            if base not in bases:
                bases[base] = exp(known[base.y] * base.slope + base.offset)
            whole = _power(bases[base], bases[base], power := own.power_of(base))
            return whole * math.exp(own.offset - power * base.offset)

        if may_pass and len(ready := [x for x in gentlest_first if x.y in known]) > 1:
            for each in ready:
                exponential(each)
            self._code.next_pass()
        for index in needed:
            code, left, right, _, value = e.instructions[index]
            if code == op.CONSTANT:
                known[index] = self._code.lanes(value)
            elif code == op.POWER:
                known[index] = _power(known[left], known[right], e.number(right))
            elif code in _OF_EXP:
                known[index] = _OF_EXP[code](known[left], exponential(exponents[index]))
            elif code in _OPERATIONS:
                known[index] = _OPERATIONS[code](known[left], known[right])
            else:
                known[index] = self._lane_by_lane(code, known[left], known[right], int(value))
        return [known[node] for node in nodes]

    def _lane_by_lane(self, code: int, left: Lanes, right: Lanes, offset: int) -> Lanes:
        b, kind = self._code.builder, ir.FunctionType(REAL, [WHOLE, REAL, REAL, WHOLE, LONG, LONG])
        function, found = b.inttoptr(LONG(_by_lane().address), kind.as_pointer()), left.value
        data = WHOLE(offset), LONG(self._data.ctypes.data), LONG(len(self._data))
        for lane in map(WHOLE, range(WIDTH)):
            operands = (b.extract_element(each.value, lane) for each in (left, right))
            found = b.insert_element(found, b.call(function, [WHOLE(code), *operands, *data]), lane)
        return Lanes(self._code, found)
