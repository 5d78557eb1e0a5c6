"""A hazard as a list of instructions, with its symbolic derivative in the input h.

The variables are h and x = r - T_ref. SymPy is not used here: importing it takes longer than a
whole solve, and it evaluates `9**9**9**9` exactly. The tests hold these rules against it.
"""

import math
import operator
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from macroprc.formulas import operations as op
from macroprc.numerics.arrays import Floats

_FOLD_TWO: dict[int, Callable[[float, float], float]] = {
    op.ADD: operator.add,
    op.SUBTRACT: operator.sub,
    op.MULTIPLY: operator.mul,
    op.CHAIN: operator.mul,
    op.DIVIDE: operator.truediv,
    op.POWER: lambda a, b: math.nan if a < 0 and b % 1 else a**b,
    op.MAXIMUM: max,
    op.MINIMUM: min,
}
Line = dict[int | None, float]  # the weight of each result in a sum; None is the number 1


class Instruction(NamedTuple):
    """One operation on the results of earlier instructions, which `left` and `right` index."""

    code: int
    left: int = 0
    right: int = 0
    depends: int = 0
    value: float = 0.0


class Expression:
    """A growing program. Equal subexpressions are stored once, and constants are folded."""

    def __init__(self) -> None:
        self.instructions: list[Instruction] = []
        self.data: list[float] = []  # the knots and coefficients of splines
        self._index: dict[Instruction, int] = {}
        self.h = self._add(Instruction(op.INPUT, depends=op.ON_INPUT))
        self.x = self._add(Instruction(op.AGE, depends=op.ON_AGE))

    def variable(self, number: int) -> int:
        """One of several variables, counted from 0, for a system of formulas. It is not `h`."""
        return self._add(Instruction(op.INPUT, depends=op.ON_INPUT, value=number + 1.0))

    def constant(self, value: float) -> int:
        """A number. Raises OverflowError if it is not finite."""
        if not math.isfinite(value):
            raise OverflowError
        return self._add(Instruction(op.CONSTANT, value=value))

    def apply(self, code: int, left: int, right: int | None = None, value: float = 0.0) -> int:
        """An operation on one or two earlier results."""
        right = left if right is None else right
        simpler = self._simplify(code, left, right)
        if simpler is not None:
            return simpler
        depends = self.instructions[left].depends | self.instructions[right].depends
        return self._add(Instruction(code, left, right, depends, value))

    def scale(self, factor: float, node: int) -> int:
        """A constant multiple."""
        return self.apply(op.MULTIPLY, self.constant(factor), node)

    def choose(self, condition: int, then: int, otherwise: int) -> int:
        """One result where a condition is 1, and another where it is 0."""
        if then == otherwise:
            return then
        opposite = self.apply(op.SUBTRACT, self.constant(1.0), condition)
        gates = self.apply(op.GATE, condition, then), self.apply(op.GATE, opposite, otherwise)
        return self.apply(op.EITHER, *gates)

    def choices(self, node: int) -> tuple[int, int, int]:
        """The reverse of `choose`."""
        step = self.instructions[node]
        first, second = self.instructions[step.left], self.instructions[step.right]
        return first.left, first.right, second.right

    def number(self, node: int) -> float | None:
        """The value of a constant."""
        step = self.instructions[node]
        return step.value if step.code == op.CONSTANT else None

    def line(self, node: int) -> Line:
        """A result as a weighted sum of results that are no such sums."""
        step = self.instructions[node]
        if step.code == op.CONSTANT:
            return {None: step.value}
        if step.code in (op.ADD, op.SUBTRACT):
            a, b = self.line(step.left), self.line(step.right)
            sign = 1 if step.code == op.ADD else -1
            return {key: a.get(key, 0) + sign * b.get(key, 0) for key in a | b}
        for factor, other in ((step.left, step.right), (step.right, step.left)):
            if step.code == op.MULTIPLY and (weight := self.number(factor)) is not None:
                return {key: weight * each for key, each in self.line(other).items()}
        return {node: 1.0}

    def depends_on_input(self, node: int) -> bool:
        """Whether the result changes with h, or with any variable."""
        return bool(self.instructions[node].depends & op.ON_INPUT)

    def differentiate(self, node: int, variable: int | None = None) -> int:
        """The derivative in h, or in another variable."""
        zero = self.constant(0.0)
        slopes = {self.h if variable is None else variable: self.constant(1.0)}
        for index in self.needed_by(node):
            step = self.instructions[index]
            if step.code == op.EITHER and self.depends_on_input(index):
                condition, *branches = self.choices(index)
                slopes[index] = self.choose(condition, *(slopes.get(b, zero) for b in branches))
            elif step.code not in (op.INPUT, op.GATE) and self.depends_on_input(index):
                total = zero
                for operand, partial in self._partials(index, step):
                    term = self.apply(op.CHAIN, partial, slopes.get(operand, zero))
                    total = self.apply(op.ADD, total, term)
                slopes[index] = total
        return slopes.get(node, zero)

    def needed_by(self, node: int) -> list[int]:
        """The instructions that a result needs, in order, ending with itself."""
        needed = {node}
        for index in range(node, -1, -1):
            step = self.instructions[index]
            if index in needed and step.code > op.AGE:
                needed |= {step.left, step.right}
        return sorted(needed)

    def steps_of(self, node: int) -> list[Instruction]:
        """The same as instructions."""
        return [self.instructions[index] for index in self.needed_by(node)]

    def corners_of(self, node: int) -> list[Instruction]:
        """Those at which a result may have a corner or a jump."""
        codes = op.MAXIMUM, op.MINIMUM, op.STEP
        return [s for s in self.steps_of(node) if s.code in codes and s.value != op.SEAM]

    def jumps_of(self, node: int) -> list[Instruction]:
        """The comparisons among them that read h or a variable."""
        return [s for s in self.corners_of(node) if s.code == op.STEP and s.depends & op.ON_INPUT]

    def rewritten(
        self, node: int, rule: Callable[[int], int] = int, leaves: Mapping[int, int] | None = None
    ) -> int:
        """A result with other `leaves`, and each operation replaced by `rule`, innermost first."""
        new: dict[int, int] = {}
        for index in self.needed_by(node):
            code, left, right, _, value = self.instructions[index]
            if code > op.AGE:
                new[index] = rule(self.apply(code, new[left], new[right], value))
            else:
                new[index] = (leaves or {}).get(index, index)
        return new[node]

    def _add(self, step: Instruction) -> int:
        if step not in self._index:
            self._index[step] = len(self.instructions)
            self.instructions.append(step)
        return self._index[step]

    def _exponent_beside_one(self, node: int) -> int | None:
        """u, if the node is 1 + exp(u)."""
        step = self.instructions[node]
        if step.code == op.ADD:
            for one, other in ((step.left, step.right), (step.right, step.left)):
                if self.number(one) == 1 and self.instructions[other].code == op.EXP:
                    return self.instructions[other].left
        return None

    def _simplify(self, code: int, left: int, right: int) -> int | None:
        a, b = self.number(left), self.number(right)
        if a is not None and b is not None and code in _FOLD_TWO:
            return self.constant(_FOLD_TWO[code](a, b))
        product = code in (op.MULTIPLY, op.CHAIN)
        if code == op.CHAIN and 0 in (a, b):
            return self.constant(0.0)
        if (code == op.ADD and a == 0) or (product and a == 1):
            return right
        if (code in (op.ADD, op.SUBTRACT) and b == 0) or (
            (product or code in (op.DIVIDE, op.POWER)) and b == 1
        ):
            return left
        if code == op.DIVIDE and b is not None:
            return self.scale(1 / b, left)
        # The rest keep common idioms free of cancellation and overflow.
        first, second = self.instructions[left], self.instructions[right]
        if code == op.SUBTRACT and first.code == op.ADD and first.right == right:
            return first.left
        if code == op.SUBTRACT and a == 1 and second.code == op.EXP:
            return self.scale(-1.0, self.apply(op.EXPM1, second.left))
        if code == op.SUBTRACT and b == 1 and first.code == op.EXP:
            return self.apply(op.EXPM1, first.left)
        if code in (op.ADD, op.SUBTRACT) and a == 1 and second.code == op.ERF:
            return self.apply(op.ERFC, self.scale(-1.0 if code == op.ADD else 1.0, second.left))
        if code == op.ADD and b == 1 and first.code == op.ERF:
            return self.apply(op.ERFC, self.scale(-1.0, first.left))
        if code == op.LOG1P and first.code == op.EXP:
            return self.apply(op.SOFTPLUS, first.left)
        if code == op.LOG and (u := self._exponent_beside_one(left)) is not None:
            return self.apply(op.SOFTPLUS, u)
        if code == op.DIVIDE and (u := self._exponent_beside_one(right)) is not None:
            return self.apply(op.MULTIPLY, left, self.apply(op.SIGMOID, self.scale(-1.0, u)))
        return None

    def _partials(self, node: int, step: Instruction) -> list[tuple[int, int]]:
        """Pairs of an operand and the partial derivative in it."""
        f, one = self.apply, self.constant(1.0)
        a, b = step.left, step.right
        match step.code:
            case op.ADD:
                return [(a, one), (b, one)]
            case op.SUBTRACT:
                return [(a, one), (b, self.constant(-1.0))]
            case op.MULTIPLY:
                return [(a, b), (b, a)]
            case op.DIVIDE:
                return [(a, f(op.DIVIDE, one, b)), (b, self.scale(-1.0, f(op.DIVIDE, node, b)))]
            case op.POWER:
                lowered = f(op.POWER, a, f(op.SUBTRACT, b, one))
                return [(a, f(op.CHAIN, lowered, b)), (b, f(op.CHAIN, f(op.LOG, a), node))]
            case op.STEP:  # a rate that would jump there is refused
                return []
            case op.MAXIMUM | op.MINIMUM:
                lead = f(op.SUBTRACT, a, b) if step.code == op.MAXIMUM else f(op.SUBTRACT, b, a)
                chosen = f(op.STEP, lead)
                return [(a, chosen), (b, f(op.SUBTRACT, one, chosen))]
        return [(a, self._slope(node, step))]

    def _slope(self, node: int, step: Instruction) -> int:
        """The derivative of a function in its first operand."""
        f, one, a = self.apply, self.constant(1.0), step.left
        match step.code:
            case op.EXP | op.EXPM1:
                return f(op.EXP, a)
            case op.LOG:
                return f(op.DIVIDE, one, a)
            case op.LOG1P:
                return f(op.DIVIDE, one, f(op.ADD, one, a))
            case op.TANH:
                return f(op.SUBTRACT, one, f(op.MULTIPLY, node, node))
            case op.ERF | op.ERFC:
                bell = f(op.EXP, self.scale(-1.0, f(op.MULTIPLY, a, a)))
                return self.scale((2 if step.code == op.ERF else -2) / math.sqrt(math.pi), bell)
            case op.LOG_ERFC:
                ratio = f(op.EXP, self.scale(-1.0, f(op.ADD, f(op.MULTIPLY, a, a), node)))
                return self.scale(-2 / math.sqrt(math.pi), ratio)
            case op.SOFTPLUS:
                return f(op.SIGMOID, a)
            case op.SIGMOID:
                return f(op.MULTIPLY, node, f(op.SIGMOID, self.scale(-1.0, a)))
            case op.SIN:
                return f(op.SIN, f(op.ADD, a, self.constant(math.pi / 2)))
            case op.GAMMA_HAZARD:
                power = f(op.DIVIDE, f(op.SUBTRACT, step.right, one), a)
                return f(op.CHAIN, f(op.ADD, f(op.SUBTRACT, node, one), power), node)
            case op.SPLINE:
                return f(op.SPLINE_SLOPE, a, step.right, step.value)
        raise AssertionError(f"operation {step.code} has no derivative")


def interpolate_table(e: Expression, h: Floats, x: Floats, rates: Floats) -> int:
    """Add the cubic spline through `rates[h, x]`, clipped at 0, to an expression.

    Rates span decades in h, and a spline through them would ring. So the mean over ages is
    splined in its logarithm, and only the ratio to that mean directly.
    """
    level = rates.mean(axis=1, keepdims=True)
    if not level.all():
        return e.apply(op.MAXIMUM, _spline(e, h, x, rates, e.x), e.constant(0.0))
    logarithm = _spline(e, h, x[[0, -1]], np.log(level).repeat(2, axis=1), e.constant(0.0))
    profile = e.apply(op.MAXIMUM, _spline(e, h, x, rates / level, e.x), e.constant(0.0))
    return e.apply(op.MULTIPLY, e.apply(op.EXP, logarithm), profile)


def _spline(e: Expression, h: Floats, x: Floats, values: Floats, age: int) -> int:
    """Store the sizes, the knots, and per cell 16 coefficients and a bound on each slope."""
    from scipy.interpolate import CubicSpline

    along_h = CubicSpline(h, values, axis=0).c[::-1]
    cells = CubicSpline(x, along_h, axis=2).c[::-1].transpose(3, 1, 2, 0)
    power = np.arange(4)
    dh, dx = np.diff(h)[:, None, None, None], np.diff(x)[None, :, None, None]
    size = np.abs(cells) * dh ** power[:, None] * dx**power
    slopes = [(size * power[:, None] / dh).sum(axis=(2, 3)), (size * power / dx).sum(axis=(2, 3))]
    packed = np.dstack([cells.reshape(len(h) - 1, len(x) - 1, 16), *slopes])
    offset = len(e.data)
    e.data += [len(h), len(x), *h, *x, *packed.ravel()]
    return e.apply(op.SPLINE, e.h, age, value=offset)
