"""Marches W dP/dt = L(t) P + source through one period, by the trapezoid rule.

With shift = 2 / step, the state y = shift W P + W dP/dt needs one solve a step and no product:

    P = (shift W - L)⁻¹ (y + source)          y ← 2 shift W P - y

There are two steps to a phase. What is *let out* at a phase is a weighted sum of P.
"""

from typing import Any, NamedTuple

from macroprc.execution.compiler import index, inlined, kernel
from macroprc.neurons.diffusion.kernels.elements import DEGREE, factor, solve
from macroprc.numerics.arrays import Floats


class Steps(NamedTuple):
    """The steps of one period. No array has the threshold's node."""

    factors: Floats  # [step, element, entry]
    shift: float
    weights: Floats
    outlet: Floats  # [step, node of one element]
    outlet_from: int  # the first of those nodes


@kernel
def factor_steps(
    stencil: Any, widths: Floats, drift: Floats, D: Floats, steps: Steps, unused: Floats
) -> None:
    """From the drift as [step, node]."""
    for n in range(len(D)):
        own = steps.factors[n]
        factor(DEGREE, stencil, widths, steps.weights, drift[n], D[n], steps.shift, own, unused)


@kernel
def march(steps: Steps, source: Floats, y: Floats, work: Floats, P: Floats, change: Floats) -> None:
    """From a source of [node, step]. It moves y on, and fills P and W dP/dt as [node, phase]."""
    b, found = work[0], work[1]
    for n in range(source.shape[1]):
        for i in range(len(y)):
            b[i] = y[i] + source[i, n]
        solve(DEGREE, steps.factors.shape[1], steps.factors[n], b, found)
        if n % 2 == 0:
            phase = index(n // 2)
            for i in range(len(y)):
                P[i, phase] = found[i]
                change[i, phase] = steps.shift * steps.weights[i] * found[i] - y[i]
        for i in range(len(y)):
            y[i] = 2.0 * steps.shift * steps.weights[i] * found[i] - y[i]


@inlined
def _add(total: Floats, multiple: float, row: Floats) -> None:
    for c in range(len(total)):
        total[c] += multiple * row[c]


@inlined
def _combine(out: Floats, multiples: Floats, rows: Floats) -> None:
    """Of an element's rows."""
    a, b, c, d = multiples[0], multiples[1], multiples[2], multiples[3]
    e, f, g, h = multiples[4], multiples[5], multiples[6], multiples[7]
    for k in range(len(out)):
        first = a * rows[0, k] + b * rows[1, k] + c * rows[2, k] + d * rows[3, k]
        out[k] = first + (e * rows[4, k] + f * rows[5, k] + g * rows[6, k] + h * rows[7, k])


@kernel
def march_columns(
    steps: Steps,
    shape: Floats,
    amounts: Floats,
    y: Floats,
    P: Floats,
    b: Floats,
    let_out: Floats,
    mass: Floats,
) -> None:
    """Many states `y[node, column]` at once, whose sources are `shape[step] * amounts[step]`.

    It fills `let_out[phase, column]`, and adds each phase's mass. P and b are room to work in.
    """
    p, count, columns = DEGREE, steps.factors.shape[1], y.shape[1]
    flux = b[p]
    for n in range(len(shape)):
        flux[:], amount = 0.0, amounts[n]
        for e in range(count):
            own, found = steps.factors[n, e], P[e * p :]
            for i in range(p):
                row, state, part = b[i], y[e * p + i], shape[n, e * p + i]
                for c in range(columns):
                    row[c] = state[c] + part * amount[c]
            _add(b[0], -1.0, flux)
            for i in range(p):
                _combine(found[i], own[i * p :], b)
            _combine(flux, own[p * p :], found)
        flux[:] = 0.0
        for e in range(count - 1, -1, -1):
            own, above = steps.factors[n, e], P[e * p + p] if e < count - 1 else flux
            for i in range(p):
                row, state, response = P[e * p + i], y[e * p + i], own[p * p + p + i]
                for c in range(columns):
                    row[c] -= response * above[c]
                doubled = 2.0 * steps.shift * steps.weights[e * p + i]
                for c in range(columns):
                    state[c] = doubled * row[c] - state[c]
            if n % 2 == 0:
                _combine(b[0], steps.weights[e * p :], P[e * p :])
                _add(mass, 1.0, b[0])
        if n % 2 == 0:
            _combine(let_out[n // 2], steps.outlet[n], P[steps.outlet_from :])
