"""Finds jumps, and removes each 0/0 that has a limit, as h / (1 - exp(-h)) has at h = 0.

Near such a point a quotient loses its digits, and its derivative loses them sooner. There the
factors that depend on the vanishing quantity alone are replaced by their Chebyshev interpolant.
"""

from collections.abc import Callable
from functools import partial, reduce

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev
from numpy.typing import ArrayLike

from macroprc.formulas import operations as op
from macroprc.formulas.expression import Expression, Line
from macroprc.formulas.overflow import Ranges, without_overflow
from macroprc.numerics.arrays import Floats

_DEGREE = 11  # odd, so that no node lies on the point itself
_RADII = 2.0 ** np.arange(4, -31, -1)
# A fit's last coefficients, over its largest: rounding, and the most that a 0/0 of third order has.
_EXACT, _TOLERABLE = 1e-13, 1e-10
# A fit must also hold between its innermost nodes, where a narrow feature would hide.
_CLOSER, _CLOSE_ENOUGH = np.outer([-1, 1], 2.0 ** -np.arange(4, 11)).ravel(), 1e-5
_ASIDE = 1e-6, 1e-12  # from a threshold in h: a jump is as large at both, and a slope is not
Factors = list[tuple[int, int]]  # each result with its power


def made_safe(e: Expression, node: int) -> int:
    """A formula as it was typed, rewritten so that it neither overflows nor gives 0/0."""
    return without_overflow(e, _without_singularities(e, node))


def _without_singularities(e: Expression, node: int) -> int:
    return e.rewritten(node, partial(_mended, e, Ranges(e)))


def _mended(e: Expression, ranges: Ranges, node: int) -> int:
    if e.instructions[node].code not in (op.ADD, op.SUBTRACT, op.MULTIPLY, op.DIVIDE):
        return node
    if not any(ranges.may_vanish(each) for each in _denominators(e, node)):
        return node
    factors = _factors(e, node, 1)
    for pivot in e.needed_by(node)[:-1]:
        if not (e.instructions[pivot].depends and ranges.may_vanish(pivot)):
            continue
        line = e.line(pivot)
        own = [(each, power) for each, power in factors if _is_function_of(e, each, line)]
        function = partial(_product_at, e, own, line)
        if own and (fit := _removable(e, function(e.h))):
            patched = _patched(e, pivot, fit, function)
            others = [factor for factor in factors if factor not in own]
            return _mended(e, ranges, _product(e, [*others, (patched, 1)]))
    return node


def _denominators(e: Expression, node: int) -> list[int]:
    steps = e.steps_of(node)
    found = [step.right for step in steps if step.code == op.DIVIDE]
    return found + [s.left for s in steps if s.code == op.POWER and (e.number(s.right) or 0) < 0]


def _factors(e: Expression, node: int, power: int) -> Factors:
    step = e.instructions[node]
    if step.code in (op.MULTIPLY, op.DIVIDE):
        second = power if step.code == op.MULTIPLY else -power
        return _factors(e, step.left, power) + _factors(e, step.right, second)
    return [(node, power)]


def _product(e: Expression, factors: Factors) -> int:
    above, below = (
        reduce(partial(e.apply, op.MULTIPLY), (n for n, p in factors if p == sign), e.constant(1.0))
        for sign in (1, -1)
    )
    return e.apply(op.DIVIDE, above, below)


def _in_terms_of(e: Expression, node: int, pivot: Line, u: int) -> int | None:
    """A result with u in place of the pivot; None if it depends on anything else."""
    step, line = e.instructions[node], e.line(node)
    if not step.depends:
        return node
    terms = [key for key in line | pivot if key is not None]
    ours, theirs = (np.array([each.get(key, 0.0) for key in terms]) for each in (line, pivot))
    slope = ours @ theirs / (theirs @ theirs or 1)
    if np.abs(ours - slope * theirs).max() <= 1e-14 * np.abs(ours).max():
        offset = line.get(None, 0.0) - slope * pivot.get(None, 0.0)
        is_rounding = abs(offset) <= 1e-14 * abs(line.get(None, 0.0))
        return e.apply(
            op.ADD, e.scale(float(slope), u), e.constant(0 if is_rounding else float(offset))
        )
    if step.code <= op.AGE or (left := _in_terms_of(e, step.left, pivot, u)) is None:
        return None
    right = left if step.right == step.left else _in_terms_of(e, step.right, pivot, u)
    return None if right is None else e.apply(step.code, left, right, step.value)


def _is_function_of(e: Expression, node: int, pivot: Line) -> bool:
    return bool(e.instructions[node].depends) and _in_terms_of(e, node, pivot, e.h) is not None


def _product_at(e: Expression, factors: Factors, pivot: Line, u: int) -> int:
    return _product(e, [(_in_terms_of(e, n, pivot, u) or 0, power) for n, power in factors])


def _values(e: Expression, node: int, h: ArrayLike, x: ArrayLike = 0.0) -> Floats:
    from macroprc.formulas.program import lay_out, run_program  # Numba is slow to import

    return run_program(lay_out(e, node), h, x)


def _removable(e: Expression, node: int) -> Polynomial | None:
    """A polynomial that equals a function of h around 0, if that divides by 0 there."""
    sizes = (np.abs(_values(e, each, np.array([0, 1e-4]))) for each in _denominators(e, node))
    if not any(at <= 1e-8 * beside for at, beside in sizes):
        return None
    nodes = chebyshev.chebpts1(_DEGREE + 1)
    samples = _values(e, node, np.outer(_RADII, [*nodes, *_CLOSER]))
    fits = []
    for radius, values in zip(_RADII, samples, strict=True):
        if not (np.isfinite(values).all() and (scale := np.abs(values[: len(nodes)]).max())):
            continue
        fit = Chebyshev.fit(nodes, values[: len(nodes)], _DEGREE, domain=[-1, 1])
        tail = np.abs(fit.coef[-2:]).max() / scale
        holds = np.abs(fit(_CLOSER) - values[len(nodes) :]).max() <= _CLOSE_ENOUGH * scale
        if holds and tail <= _TOLERABLE:
            fits.append((max(tail, _EXACT), -radius, fit.convert(kind=Polynomial).coef, scale))
    if not fits:
        return None
    tail, negative_radius, powers, scale = min(fits, key=lambda fit: fit[:2])
    # Where the limit is 0, rounding must not make a rate negative.
    powers[: np.argmax(np.abs(powers) > 10 * tail * scale)] = 0
    return Polynomial(powers, domain=[negative_radius, -negative_radius])


def _patched(e: Expression, u: int, fit: Polynomial, function: Callable[[int], int]) -> int:
    """The polynomial within half its radius, and the function beyond.

    Each piece is held to arguments near its own, so that its bounds over an interval are finite.
    """
    f, radius = e.apply, float(fit.domain[1])

    def held(code: int, node: int, at: float) -> int:
        return f(code, node, e.constant(at), op.SEAM)

    def beyond(side: int) -> int:
        return f(op.STEP, f(op.SUBTRACT, e.scale(side, u), e.constant(radius / 2)), value=op.SEAM)

    inner = e.scale(1 / radius, held(op.MINIMUM, held(op.MAXIMUM, u, -radius), radius))
    whole = e.constant(0.0)
    for coefficient in fit.coef[::-1]:
        whole = f(op.ADD, f(op.MULTIPLY, whole, inner), e.constant(float(coefficient)))
    for side, code in ((-1, op.MINIMUM), (1, op.MAXIMUM)):
        piece = _without_singularities(e, function(held(code, u, side * radius / 4)))
        whole = e.choose(beyond(side), piece, whole)
    return whole


def may_jump(e: Expression, node: int, ages: Floats) -> bool:
    """Whether a comparison may make a result jump in h at these ages. `(h > 0) * h` does not."""
    for step in e.jumps_of(node):
        if e.depends_on_input(slope := e.differentiate(step.left)):
            return True  # its thresholds are not known
        with np.errstate(all="ignore"):
            threshold = -_values(e, step.left, 0, ages) / _values(e, slope, 0, ages)
            offsets = np.multiply.outer(np.outer(_ASIDE, [-1, 1]), 1 + np.abs(threshold))
            values = _values(e, node, threshold + offsets, ages)
            wide, narrow = np.abs(values[:, 1] - values[:, 0])
            if (narrow > wide / 2 + 1e-10 * np.abs(values[1, 0])).any():
                return True
    return False
