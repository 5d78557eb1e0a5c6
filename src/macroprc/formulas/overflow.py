"""Rewrites a formula so that only its value, and no step on the way, can leave the range of floats.

The kernels' exp stops at about e^709 and e^-708. That is harmless until a logarithm, a root, or
another exponential brings the number back into range. Those operations are done on exponents.
"""

import math
from typing import NamedTuple

from macroprc.formulas import operations as op
from macroprc.formulas.expression import Expression

_SAFE = 100  # an exponent that stays within this is no danger, even in a product of several
Range = tuple[float, float]
_ANY, _POSITIVE = (-math.inf, math.inf), (0.0, math.inf)
_FIXED = {
    op.AGE: _POSITIVE,
    op.SOFTPLUS: _POSITIVE,
    op.TANH: (-1.0, 1.0),
    op.ERF: (-1.0, 1.0),
    op.SIN: (-1.0, 1.0),
    op.SIGMOID: (0.0, 1.0),
    op.STEP: (0.0, 1.0),
    op.ERFC: (0.0, 2.0),
    op.LOG_ERFC: (-math.inf, math.log(2)),
}


class Ranges:
    """Bounds on each result of an expression. They are safe, and need not be tight."""

    def __init__(self, e: Expression) -> None:
        self.e = e
        self._known: list[Range] = []

    def __getitem__(self, node: int) -> Range:
        while len(self._known) <= node:
            self._known.append(self._range(len(self._known)))
        return self._known[node]

    def may_vanish(self, node: int) -> bool:
        """Whether a result can be 0."""
        return self[node][0] <= 0 <= self[node][1]

    def _range(self, node: int) -> Range:
        step = self.e.instructions[node]
        if step.code == op.CONSTANT:
            return step.value, step.value
        if step.code in _FIXED or step.code == op.INPUT:
            return _FIXED.get(step.code, _ANY)
        a, b = self._known[step.left], self._known[step.right]
        match step.code:
            case op.ADD:
                return a[0] + b[0], a[1] + b[1]
            case op.SUBTRACT:
                return a[0] - b[1], a[1] - b[0]
            case op.MULTIPLY if step.left == step.right:
                return _POSITIVE
            case op.MULTIPLY:
                return _product(a, b)
            case op.DIVIDE if b[0] > 0 or b[1] < 0:
                return _product(a, (1 / b[1], 1 / b[0]))
            case op.POWER if a[0] >= 0 or (b[0] == b[1] and b[0] % 2 != 1):
                return _POSITIVE
            case op.MAXIMUM:
                return max(a[0], b[0]), max(a[1], b[1])
            case op.MINIMUM:
                return min(a[0], b[0]), min(a[1], b[1])
            case op.GATE:
                return b
            case op.EITHER:
                return min(a[0], b[0]), max(a[1], b[1])
            case op.EXP | op.EXPM1:
                function = math.exp if step.code == op.EXP else math.expm1
                return function(min(a[0], 700)), function(a[1]) if a[1] < 700 else math.inf
            case op.LOG if a[1] > 0:
                return math.log(a[0]) if a[0] > 0 else -math.inf, math.log(a[1])
        return _ANY


def _product(a: Range, b: Range) -> Range:
    corners = [x * y if x and y else 0.0 for x in a for y in b]
    return min(corners), max(corners)


class Scaled(NamedTuple):
    """Two results that stand for the number `mantissa * exp(exponent)`."""

    mantissa: int
    exponent: int


def without_overflow(e: Expression, node: int) -> int:
    """The same function. A formula that is in no danger stays as it is."""
    return e.rewritten(node, _Scales(e).safely)


class _Scales:
    def __init__(self, e: Expression) -> None:
        self.e, self.ranges = e, Ranges(e)
        self.zero, self.one = e.constant(0.0), e.constant(1.0)
        self._known: dict[int, Scaled] = {}

    def safely(self, node: int) -> int:
        """One operation, whose operands are safe already."""
        step, f = self.e.instructions[node], self.e.apply
        if step.code <= op.AGE:
            return node
        a, b = self._scaled(step.left), self._scaled(step.right)
        if step.code == op.LOG1P and self._is_huge(a):
            return self._logarithm(self._sum(op.ADD, self._plain(self.one), a))
        if step.code == op.LOG and a.exponent != self.zero:
            return self._logarithm(a)
        if not self._returns_to_range(node, a, b):
            return node
        whole = self._scaled(node)
        safe = f(op.MULTIPLY, whole.mantissa, f(op.EXP, whole.exponent))
        self._known[safe] = whole
        return safe

    def _returns_to_range(self, node: int, a: Scaled, b: Scaled) -> bool:
        step, huge, tiny = self.e.instructions[node], self._is_huge, self._is_tiny
        match step.code:
            case op.MULTIPLY:
                return (huge(a) and tiny(b)) or (tiny(a) and huge(b))
            case op.DIVIDE:
                return (huge(a) and huge(b)) or (tiny(a) and tiny(b))
            case op.POWER:
                return a.exponent != self.zero and self._scaled(node).exponent != self.zero
            case op.ADD | op.SUBTRACT:
                may_cancel = self.ranges.may_vanish(node) and self.ranges[node][0] < 0
                return huge(a) and huge(b) and may_cancel
        return False

    def _is_huge(self, number: Scaled) -> bool:
        return self.ranges[number.exponent][1] > _SAFE

    def _is_tiny(self, number: Scaled) -> bool:
        return self.ranges[number.exponent][0] < -_SAFE

    def _plain(self, node: int) -> Scaled:
        return Scaled(node, self.zero)

    def _logarithm(self, number: Scaled) -> int:
        mantissa = self.e.number(number.mantissa) or 0
        rest = self.e.constant(math.log(mantissa)) if mantissa > 0 else None
        rest = self.e.apply(op.LOG, number.mantissa) if rest is None else rest
        return self.e.apply(op.ADD, number.exponent, rest)

    def _scaled(self, node: int) -> Scaled:
        if node not in self._known:
            found = self._split(node)
            in_danger = found and (self._is_huge(found) or self._is_tiny(found))
            self._known[node] = found if found and in_danger else self._plain(node)
        return self._known[node]

    def _split(self, node: int) -> Scaled | None:
        step, e, f = self.e.instructions[node], self.e, self.e.apply
        u = step.left
        match step.code:
            case op.EXP:
                return Scaled(self.one, u)
            case op.EXPM1 if self.ranges[u][1] > _SAFE:
                return Scaled(f(op.TANH, e.scale(0.5, u)), f(op.SOFTPLUS, u))
            case op.SIGMOID if self.ranges[u][0] < -_SAFE:
                return Scaled(self.one, e.scale(-1.0, f(op.SOFTPLUS, e.scale(-1.0, u))))
            case op.ERFC if self.ranges[u][1] > math.sqrt(_SAFE):
                return Scaled(self.one, f(op.LOG_ERFC, u))
            case op.EITHER:
                condition, *branches = e.choices(node)
                parts = zip(*map(self._scaled, branches), strict=True)
                return Scaled(*(e.choose(condition, *pair) for pair in parts))
            case op.POWER if (e.number(u) or 0) > 0:
                return Scaled(self.one, f(op.MULTIPLY, self._logarithm(self._plain(u)), step.right))
            case (
                op.ADD | op.SUBTRACT | op.MULTIPLY | op.DIVIDE | op.POWER | op.MAXIMUM | op.MINIMUM
            ):
                a, b = self._scaled(u), self._scaled(step.right)
                if a.exponent != self.zero or b.exponent != self.zero:
                    return self._combined(step.code, a, b, step.right)
        return None

    def _combined(self, code: int, a: Scaled, b: Scaled, right: int) -> Scaled | None:
        f = self.e.apply
        if code in (op.MULTIPLY, op.DIVIDE):
            exponent = f(op.ADD if code == op.MULTIPLY else op.SUBTRACT, a.exponent, b.exponent)
            return Scaled(f(code, a.mantissa, b.mantissa), exponent)
        if code == op.POWER:
            return Scaled(f(code, a.mantissa, right), f(op.MULTIPLY, a.exponent, right))
        is_bounded = (code == op.MINIMUM and not (self._is_huge(a) and self._is_huge(b))) or (
            self.zero in (a.exponent, b.exponent) and not (self._is_huge(a) or self._is_huge(b))
        )
        if is_bounded:
            return None
        if code in (op.ADD, op.SUBTRACT):
            return self._sum(code, a, b)
        if min(self.ranges[each.mantissa][0] for each in (a, b)) >= 0:
            return Scaled(self.one, f(code, self._logarithm(a), self._logarithm(b)))
        return self._sum(code, a, b)

    def _sum(self, code: int, a: Scaled, b: Scaled) -> Scaled:
        """Two terms on the scale of their sum, since e^p + e^q = e^(p + softplus(q - p))."""
        f, least = self.e.apply, lambda term: self.ranges[term.mantissa][0]
        # The base p should be the one that stays moderate, as a constant does.
        base, other = sorted((a, b), key=lambda term: self.e.instructions[term.exponent].depends)
        if code == op.ADD and least(base) > 0 and least(other) >= 0:
            p, q = self._logarithm(base), self._logarithm(other)
            return Scaled(self.one, f(op.ADD, p, f(op.SOFTPLUS, f(op.SUBTRACT, q, p))))
        lead = f(op.SUBTRACT, other.exponent, base.exponent)

        def share(term: Scaled, rest: Scaled) -> int:
            part = f(op.SIGMOID, f(op.SUBTRACT, term.exponent, rest.exponent))
            return f(op.MULTIPLY, term.mantissa, part)

        mantissa = f(code, share(a, b), share(b, a))
        return Scaled(mantissa, f(op.ADD, base.exponent, f(op.SOFTPLUS, lead)))
