"""Solves y' = J y + b along the cohorts, by Gauss collocation on each panel of age."""

from macroprc.execution.compiler import inlined, kernel
from macroprc.numerics.arrays import Floats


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
