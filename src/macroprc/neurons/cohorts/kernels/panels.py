"""Integrates along cohorts, panel by panel of age: linear equations of the state, and survival.

Arrays are [age node, phase]. `within` is [panel, node, phase]: integrals over a panel of unit width
from its left edge to each node, and in a last row to its right edge.
"""

from macroprc.execution.compiler import inlined, kernel
from macroprc.numerics.arrays import Floats
from macroprc.numerics.kernels.elementary import exp

LARGEST_STATE = 1e12  # past which a variable has blown up


@inlined
def _add(total: Floats, factor: float, row: Floats, count: int) -> None:
    for j in range(count):
        total[j] += factor * row[j]


@inlined
def _subtract(total: Floats, factors: Floats, row: Floats, count: int) -> None:
    for j in range(count):
        total[j] -= factors[j] * row[j]


@inlined
def _set(out: Floats, factor: float, row: Floats, count: int) -> None:
    for j in range(count):
        out[j] = factor * row[j]


@inlined
def _eliminate(matrix: Floats, count: int) -> None:
    """Solve systems as [row, column and then the right side, system], in place.

    No pivot is needed: the Gauss matrix stays regular under any stable J.
    """
    size = len(matrix)
    for k in range(size):
        pivot = matrix[k, k]
        for j in range(count):
            pivot[j] = 1.0 / pivot[j]
        for c in range(k + 1, size + 1):
            row = matrix[k, c]
            for j in range(count):
                row[j] *= pivot[j]
            for i in range(k + 1, size):
                _subtract(matrix[i, c], matrix[i, k], row, count)
    for k in range(size - 1, 0, -1):
        for i in range(k):
            _subtract(matrix[i, size], matrix[i, k], matrix[k, size], count)


@kernel
def collocate(
    J: Floats,
    values: Floats,
    state: Floats,
    widths: Floats,
    running: Floats,
    to_end: Floats,
    backwards: bool,
    matrix: Floats,
) -> None:
    """With a J of each column's own. b in `values` becomes y, and `state` passes every panel.

    Arrays are [variable, age, column]. Backwards, J is transposed, and the rule must be reversed.
    """
    order, variables, lanes = len(running), len(values), matrix.shape[2]
    size = order * variables
    for first in range(0, values.shape[2], lanes):
        count = min(lanes, values.shape[2] - first)
        for step in range(len(widths)):
            panel = len(widths) - 1 - step if backwards else step
            for row in range(size):
                v, i = divmod(row, order)
                _set(matrix[row, size], 1.0, state[v, first:], count)
                for k in range(order):
                    weight, age = widths[panel] * running[i, k], panel * order + k
                    _add(matrix[row, size], weight, values[v, age, first:], count)
                    for w in range(variables):
                        slopes = J[w, v, age, first:] if backwards else J[v, w, age, first:]
                        _set(matrix[row, w * order + k], -weight, slopes, count)
                diagonal = matrix[row, row]
                for j in range(count):
                    diagonal[j] += 1.0
            _eliminate(matrix, count)
            for v in range(variables):
                end = state[v, first:]
                for j in range(count):
                    end[j] *= to_end[order]
                for i in range(order):
                    solved = matrix[v * order + i, size]
                    _set(values[v, panel * order + i, first:], 1.0, solved, count)
                    _add(end, to_end[i], solved, count)


@kernel
def carry(
    y: Floats,
    of_start: Floats,
    to_end: Floats,
    fade: Floats,
    state: Floats,
    ends: Floats,
    backwards: bool,
) -> None:
    """Add to each panel's own solution what its start gives, and pass the state on.

    y is [panel, variable and node, column]. Unless `fade` is empty, the state takes its
    [panel, column] as a factor at each edge.
    """
    (panels, size, columns), variables, order = y.shape, len(state), len(to_end) - 1
    for step in range(panels):
        panel = panels - 1 - step if backwards else step
        for v in range(variables):
            _set(ends[v], to_end[order], state[v], columns)
        for row in range(size):
            for w in range(variables):
                _add(y[panel, row], of_start[panel, row, w], state[w], columns)
            _add(ends[row // order], to_end[row % order], y[panel, row], columns)
        for v in range(variables):
            _set(state[v], 1.0, ends[v], columns)
            if len(fade):
                for j in range(columns):
                    state[v, j] *= fade[panel, j]


@kernel
def survive(within: Floats, widths: Floats, U: Floats, spent: Floats) -> None:
    """From the integrals of S, the survival at each node. Their total is added to `spent`."""
    order = within.shape[1] - 1
    for panel in range(len(widths)):
        width = widths[panel]
        for node in range(order):
            here, out = within[panel, node], U[panel * order + node]
            for j in range(len(spent)):
                out[j] = exp(-max(-1.0, spent[j] + width * here[j]))
        _add(spent, width, within[panel, order], len(spent))


@kernel
def vary_flux(
    within: Floats,
    widths: Floats,
    weights: Floats,
    S: Floats,
    U: Floats,
    A: Floats,
    dA: Floats,
    dS: Floats,
    spent: Floats,
    mass: Floats,
) -> None:
    """From the integrals of dS, replace it by the change in S q. Add that in ∫ q dr to `mass`."""
    order = within.shape[1] - 1
    for panel in range(len(widths)):
        width = widths[panel]
        for node in range(order):
            m, here = panel * order + node, within[panel, node]
            rates, survival, out, weight = S[m], U[m], dS[m], weights[m]
            for j in range(len(spent)):
                dq = survival[j] * (dA[j] - A[j] * (spent[j] + width * here[j]))
                out[j] = rates[j] * dq + out[j] * A[j] * survival[j]
                mass[j] += weight * dq
        _add(spent, width, within[panel, order], len(spent))


@kernel
def income_by_age(S: Floats, U: Floats, reward: Floats, mu: float, income: Floats) -> None:
    """The source of the adjoint equation along each cohort, times its survival."""
    for m in range(len(S)):
        rates, survival, gained, out = S[m], U[m], reward[m], income[m]
        for j in range(len(out)):
            out[j] = (rates[j] * gained[j] - mu) * survival[j]


@kernel
def gain_of_firing(
    within: Floats, widths: Floats, U: Floats, reward: Floats, later: Floats
) -> None:
    """From the integrals of the income, replace the reward by U (R - Z).

    `later` is U Z at the last edge, and becomes that at the first.
    """
    order = within.shape[1] - 1
    for panel in range(len(widths) - 1, -1, -1):
        width, whole = widths[panel], within[panel, order]
        for node in range(order):
            m, here = panel * order + node, within[panel, node]
            survival, out = U[m], reward[m]
            for j in range(len(later)):
                out[j] = survival[j] * out[j] - later[j] - width * (whole[j] - here[j])
        _add(later, width, whole, len(later))


@kernel
def gather(transforms: Floats, ahead: Floats, weights: Floats, total: Floats) -> None:
    """Add the integral over age of Fourier transforms, each shifted back by its age.

    Complex numbers are pairs of floats here, since Numba's own do not vectorise.
    """
    for m in range(len(weights)):
        row, shift, weight = transforms[m], ahead[m], weights[m]
        for n in range(len(total) // 2 - 1):
            x, y, c, s = row[2 * n], row[2 * n + 1], shift[2 * n], shift[2 * n + 1]
            total[2 * n] += weight * (x * c + y * s)
            total[2 * n + 1] += weight * (y * c - x * s)
