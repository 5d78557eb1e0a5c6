"""Arnoldi's iteration, and linear systems by it.

It never restarts, and stops as soon as it may. SciPy's GMRES spends more on its own bookkeeping
than on these small operators.
"""

from collections.abc import Callable, Iterator
from math import hypot, sqrt

import numpy as np
from scipy.linalg.lapack import dtrtrs

from macroprc.execution.cancellation import check_cancelled
from macroprc.numerics.arrays import Floats

Operator = Callable[[Floats], Floats]


def arnoldi(operator: Operator, start: Floats, most: int) -> Iterator[tuple[Floats, Floats]]:
    """After each step, the orthonormal basis as rows, and the Hessenberg matrix transposed."""
    basis, columns = np.empty((most + 1, len(start))), np.zeros((most, most + 1))
    basis[0] = start / sqrt(start @ start)
    for k in range(1, most + 1):
        check_cancelled()
        image = operator(basis[k - 1])
        for _ in range(2):  # once leaves too much of the earlier vectors
            parts = basis[:k] @ image
            image = image - parts @ basis[:k]
            columns[k - 1, :k] += parts
        columns[k - 1, k] = length = sqrt(image @ image)
        yield basis[:k], columns[:k, : k + 1]
        if not 0 < length < np.inf:
            return
        basis[k] = image / length


def gmres(operator: Operator, target: Floats, allowed: float, most: int) -> tuple[Floats, bool]:
    """Solve a system. Returns the answer, and whether its residual is under `allowed`."""
    rest = [sqrt(target @ target)]
    if not rest[0] > allowed:
        return np.zeros(len(target)), rest[0] <= allowed
    rotations: list[tuple[float, float]] = []
    for k, step in enumerate(arnoldi(operator, target, most)):
        basis, columns = step
        column = columns[k].tolist()
        for i, (c, s) in enumerate(rotations):
            column[i : i + 2] = c * column[i] + s * column[i + 1], c * column[i + 1] - s * column[i]
        if not (length := hypot(column[k], column[k + 1])):  # the operator is singular
            return np.zeros(len(target)), False
        rotations.append((column[k] / length, column[k + 1] / length))
        columns[k, : k + 1] = *column[:k], length
        rest[k:] = rotations[k][0] * rest[k], -rotations[k][1] * rest[k]
        if not abs(rest[-1]) > allowed:
            break
    return dtrtrs(columns[:, :-1].T, rest[:-1])[0] @ basis, abs(rest[-1]) <= allowed
