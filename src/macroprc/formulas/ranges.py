"""What the form of an expression tells of its values, at any input and age."""

import math

from macroprc.formulas import operations as op
from macroprc.formulas.expression import Expression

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
