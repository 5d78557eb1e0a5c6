"""Rewrites a formula so that only its value, and no step on the way, can leave the range of floats.

The kernels' exp stops at about e^709 and e^-708. That is harmless until a logarithm, a root, or
another exponential brings the number back into range. Those operations are done on exponents.
"""

import math
from typing import NamedTuple

from macroprc.formulas import operations as op
from macroprc.formulas.expression import Expression
from macroprc.formulas.ranges import Ranges

_SAFE = 100  # an exponent that stays within this is no danger, even in a product of several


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
        shares = [
            f(
                op.MULTIPLY,
                term.mantissa,
                f(op.SIGMOID, f(op.SUBTRACT, term.exponent, rest.exponent)),
            )
            for term, rest in ((a, b), (b, a))
        ]
        return Scaled(f(code, shares[0], shares[1]), f(op.ADD, base.exponent, f(op.SOFTPLUS, lead)))
