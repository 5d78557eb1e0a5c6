"""Builds machine code that works on many numbers at once, in single precision."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from llvmlite import binding, ir

WIDTH = 32  # lanes. Two of the widest registers hide each other's waits.
REAL, WHOLE, LONG = ir.FloatType(), ir.IntType(32), ir.IntType(64)
REALS, WHOLES = ir.VectorType(REAL, WIDTH), ir.VectorType(WHOLE, WIDTH)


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
        self.code, self._value, self._first = code, value, code.first

    @property
    def value(self) -> Any:
        """LLVM's, in the present pass."""
        if self._first is not self.code.first and not isinstance(self._value, ir.Constant):
            self._value = self.code.carried(self._value, self._first)
            self._first = self.code.first
        return self._value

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


class Code:
    """One function that is being built. It makes *passes* over so many numbers, a vector at a time.

    `first` is the index of the vector's first number. The function returns an integer.
    """

    def __init__(self, arguments: Sequence[Any], length: int) -> None:
        function = ir.Function(ir.Module(), ir.FunctionType(WHOLE, arguments), "run")
        self.builder, self.arguments = ir.IRBuilder(function.append_basic_block()), function.args
        self._length, self._pass, self._engine = length, ExitStack(), None
        self.next_pass()

    def reserved(self, kind: Any, count: int = 1) -> Any:
        """Memory for so many of LLVM's values."""
        with self.builder.goto_entry_block():
            return self.builder.alloca(kind, count)

    @contextmanager
    def loop(self, stop: Any, stride: int) -> Iterator[Any]:
        """From 0, at least once."""
        b, before, body = self.builder, self.builder.block, self.builder.append_basic_block()
        b.branch(body)
        b.position_at_end(body)
        index = b.phi(WHOLE)
        yield index
        index.add_incoming(WHOLE(0), before)
        index.add_incoming(following := b.add(index, WHOLE(stride)), b.block)
        b.cbranch(b.icmp_signed("<", following, stop), body, after := b.append_basic_block())
        b.position_at_end(after)

    def next_pass(self) -> None:
        """A processor overlaps the turns of a short loop, but in a long one waits for results."""
        self._pass.close()
        self.first = self._pass.enter_context(self.loop(WHOLE(self._length), WIDTH))

    def carried(self, value: Any, first: Any) -> Any:
        """A value of an earlier pass, whose index was `first`."""
        b, kept = self.builder, self.reserved(value.type, self._length // WIDTH)
        with b.goto_block(value.parent):
            b.position_after(value)
            b.store(value, b.gep(kept, [b.udiv(first, WHOLE(WIDTH))]))
        with b.goto_block(self.first.parent):
            return b.load(b.gep(kept, [b.udiv(self.first, WHOLE(WIDTH))]))

    def lanes(self, given: "Lanes | float") -> Lanes:
        """A number in every lane."""
        return given if isinstance(given, Lanes) else Lanes(self, REALS(float(np.float32(given))))

    def spread(self, value: Any) -> Any:
        """One of LLVM's values in every lane."""
        empty = ir.VectorType(value.type, WIDTH)(ir.Undefined)
        first = self.builder.insert_element(empty, value, WHOLE(0))
        return self.builder.shuffle_vector(first, empty, WHOLES(0))

    def compile(self, counts: Any) -> int:
        """The function's address, for this processor. It holds while this object lives.

        It returns the sum of the integers that are stored at `counts`.
        """
        self._pass.close()
        b, kind = self.builder, ir.FunctionType(WHOLE, [WHOLES])
        total = b.module.declare_intrinsic(f"llvm.vector.reduce.add.v{WIDTH}i32", fnty=kind)
        b.ret(b.call(total, [b.load(counts)]))
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        machine = binding.Target.from_default_triple().create_target_machine(
            binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten(), jit=True
        )
        module = binding.parse_assembly(str(self.builder.module), binding.create_context())
        self._engine = engine = binding.create_mcjit_compiler(module, machine)
        engine.finalize_object()
        return int(engine.get_function_address("run"))
