"""A table of S(h, r) as a smooth expression."""

import numpy as np

from macroprc.formulas import operations as op
from macroprc.formulas.expression import Expression
from macroprc.numerics.arrays import Floats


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
