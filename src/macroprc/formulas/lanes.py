"""Builds machine code that runs formulas on many numbers at once, in single precision.

An expression stays data: each of its instructions becomes a few of LLVM's, and no text is run.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir

from macroprc.formulas import operations as op
from macroprc.formulas.expression import Expression
from macroprc.formulas.kernels.arithmetic import on_numbers, special_on_numbers

WIDTH = 32  # lanes. Two of the widest registers hide each other's waits.
REAL, WHOLE, LONG = ir.FloatType(), ir.IntType(32), ir.IntType(64)
REALS, WHOLES = ir.VectorType(REAL, WIDTH), ir.VectorType(WHOLE, WIDTH)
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


def _arithmetic(name: str, swapped: bool = False) -> Callable[["Lanes", "Lanes | float"], "Lanes"]:
    def apply(self: "Lanes", other: "Lanes | float") -> "Lanes":
        operands = self.value, self.code.lanes(other).value
        build = getattr(self.code.builder, name)
        return Lanes(self.code, build(*operands[:: -1 if swapped else 1], flags=["contract"]))

    return apply


def _comparison(sign: str) -> Callable[["Lanes", "Lanes | float"], "Lanes"]:
    def apply(self: "Lanes", other: "Lanes | float") -> "Lanes":
        found = self.code.builder.fcmp_ordered(sign, self.value, self.code.lanes(other).value)
        return Lanes(self.code, found)

    return apply


class Lanes:
    """A number or a truth value in each lane. Arithmetic on it writes code."""

    def __init__(self, code: "Code", value: Any) -> None:
        self.code, self.value = code, value

    __add__ = __radd__ = _arithmetic("fadd")
    __mul__ = __rmul__ = _arithmetic("fmul")
    __sub__, __rsub__ = _arithmetic("fsub"), _arithmetic("fsub", swapped=True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv"), _arithmetic("fdiv", swapped=True)
    __lt__, __gt__, __ge__ = _comparison("<"), _comparison(">"), _comparison(">=")

    def __and__(self, other: "Lanes") -> "Lanes":
        return Lanes(self.code, self.code.builder.and_(self.value, other.value))

    def __or__(self, other: "Lanes") -> "Lanes":
        return Lanes(self.code, self.code.builder.or_(self.value, other.value))

    def __invert__(self) -> "Lanes":
        return Lanes(self.code, self.code.builder.not_(self.value))

    def __abs__(self) -> "Lanes":
        return self._intrinsic("fabs")

    def sqrt(self) -> "Lanes":
        """The square root."""
        return self._intrinsic("sqrt")

    def _intrinsic(self, name: str) -> "Lanes":
        builder, kind = self.code.builder, ir.FunctionType(REALS, [REALS])
        function = builder.module.declare_intrinsic(f"llvm.{name}.v{WIDTH}f32", fnty=kind)
        return Lanes(self.code, builder.call(function, [self.value]))

    def choose(self, then: "Lanes | float", otherwise: "Lanes | float") -> "Lanes":
        """By these truth values."""
        choices = (self.code.lanes(each).value for each in (then, otherwise))
        return Lanes(self.code, self.code.builder.select(self.value, *choices))

    def at_least(self, other: "Lanes | float") -> "Lanes":
        """The larger. NaN stays."""
        return (self < other).choose(other, self)

    def at_most(self, other: "Lanes | float") -> "Lanes":
        """The smaller. NaN stays."""
        return (self > other).choose(other, self)

    def bits(self) -> Any:
        """Truth values as the bits of one integer."""
        return self.code.builder.bitcast(self.value, ir.IntType(WIDTH))


def _polynomial(x: Lanes, coefficients: Sequence[float]) -> Lanes:
    total = x.code.lanes(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def _split_exponential(x: Lanes) -> tuple[Lanes, Lanes]:
    """(2^k, e^y - 1) with x = k log 2 + y."""
    b, x = x.code.builder, x.at_least(-_LARGEST_EXPONENT).at_most(_LARGEST_EXPONENT)
    rounded = x * (1 / math.log(2)) + (_ROUNDER + 127)
    y = x - (rounded - (_ROUNDER + 127)) * math.log(2)
    scale = b.bitcast(b.shl(b.bitcast(rounded.value, WHOLES), WHOLES(23)), REALS)
    return Lanes(x.code, scale), y * _polynomial(y, [1 / math.factorial(n) for n in range(1, 6)])


def exp(x: Lanes) -> Lanes:
    """e^x, which stays finite."""
    scale, rest = _split_exponential(x)
    return scale + scale * rest


def _expm1(x: Lanes) -> Lanes:
    scale, rest = _split_exponential(x)
    return (scale - 1) + scale * rest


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


def sine_of_quarter(turns: Lanes) -> Lanes:
    """sin(2π turns), within a quarter of a turn from 0."""
    series = [(-1) ** k * math.tau ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(5)]
    return turns * _polynomial(turns * turns, series)


def _sin(x: Lanes) -> Lanes:
    turns = x * (1 / math.tau)
    turns = turns - ((turns + _ROUNDER) - _ROUNDER)
    return sine_of_quarter(turns.at_most(0.5 - turns).at_least(-0.5 - turns))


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
    op.EXP: lambda a, _: exp(a),
    op.EXPM1: lambda a, _: _expm1(a),
    op.LOG: lambda a, _: (a >= 0).choose(log(a), math.nan),
    op.LOG1P: lambda a, _: (a > -1).choose(_log1p(a), math.nan),
    op.TANH: lambda a, _: (rise := _expm1(2 * a)) / (rise + 2),
    op.SOFTPLUS: lambda a, _: a.at_least(0) + _log1p(exp(0 - abs(a))),
    op.SIGMOID: lambda a, _: 1 / (1 + exp(0 - a)),
    op.SIN: lambda a, _: _sin(a),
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


class Code:
    """One function that is being built. It returns an integer."""

    def __init__(self, e: Expression, arguments: Sequence[Any]) -> None:
        self._e, self._data, self._engine = e, np.array(e.data, float), None
        function = ir.Function(ir.Module(), ir.FunctionType(WHOLE, arguments), "run")
        self.builder, self.arguments = ir.IRBuilder(function.append_basic_block()), function.args

    def lanes(self, given: "Lanes | float") -> Lanes:
        """A number in every lane."""
        return given if isinstance(given, Lanes) else Lanes(self, REALS(float(np.float32(given))))

    def spread(self, value: Any) -> Any:
        """One of LLVM's values in every lane."""
        empty = ir.VectorType(value.type, WIDTH)(ir.Undefined)
        first = self.builder.insert_element(empty, value, WHOLE(0))
        return self.builder.shuffle_vector(first, empty, WHOLES(0))

    def formulas(self, nodes: Sequence[int], leaves: Mapping[int, Lanes]) -> list[Lanes]:
        """Results of the expression, from its variables and the age."""
        e, known = self._e, dict(leaves)
        for index in sorted({k for node in nodes for k in e.needed_by(node)} - known.keys()):
            code, left, right, _, value = e.instructions[index]
            if code == op.CONSTANT:
                known[index] = self.lanes(value)
            elif code == op.POWER:
                known[index] = _power(known[left], known[right], e.number(right))
            elif code in _OPERATIONS:
                known[index] = _OPERATIONS[code](known[left], known[right])
            else:
                known[index] = self._lane_by_lane(code, known[left], known[right], int(value))
        return [known[node] for node in nodes]

    def _lane_by_lane(self, code: int, left: Lanes, right: Lanes, offset: int) -> Lanes:
        b, kind = self.builder, ir.FunctionType(REAL, [WHOLE, REAL, REAL, WHOLE, LONG, LONG])
        function, found = b.inttoptr(LONG(_by_lane().address), kind.as_pointer()), left.value
        data = WHOLE(offset), LONG(self._data.ctypes.data), LONG(len(self._data))
        for lane in map(WHOLE, range(WIDTH)):
            operands = (b.extract_element(each.value, lane) for each in (left, right))
            found = b.insert_element(found, b.call(function, [WHOLE(code), *operands, *data]), lane)
        return Lanes(self, found)

    def compile(self) -> int:
        """The function's address, for this processor. It holds while this object lives."""
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        machine = binding.Target.from_default_triple().create_target_machine(
            binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten(), jit=True
        )
        module = binding.parse_assembly(str(self.builder.module), binding.create_context())
        self._engine = engine = binding.create_mcjit_compiler(module, machine)
        engine.finalize_object()
        return int(engine.get_function_address("run"))
