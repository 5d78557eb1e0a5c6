"""Linear systems and eigenvalues of an operator that is known only by its action on vectors."""

from collections.abc import Callable, Iterator
from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy.sparse import linalg

from macroprc.execution.cancellation import check_cancelled
from macroprc.numerics.arrays import Complexes, Floats

Operator = Callable[[Floats], Floats]

_SEEN = 1e-3  # the least share of the response that an eigenvalue inside the disc must have


def gmres(operator: Operator, target: Floats, allowed: float, most: int) -> tuple[Floats, bool]:
    """Solve a system in at `most` so many steps. Also says whether the residual is `allowed`.

    That is judged by the iteration's own residual. The true one has the operator's noise in it,
    which no further step would remove.
    """
    if not (size := float(np.linalg.norm(target))) > allowed:
        return np.zeros_like(target), size <= allowed
    residuals = [1.0]  # relative

    def apply(vector: Floats) -> Floats:
        check_cancelled()
        # SciPy would go on after a NaN, and spend one more product on the true residual.
        return operator(vector) if residuals[-1] * size > allowed else np.zeros_like(vector)

    answer, _ = linalg.gmres(
        linalg.LinearOperator((len(target), len(target)), apply, dtype=target.dtype),
        target,
        rtol=0,
        atol=allowed,
        restart=most,
        maxiter=1,
        callback=residuals.append,
        callback_type="pr_norm",
    )
    return answer, bool(residuals[-1] * size <= allowed and 0 < np.abs(answer).max() < np.inf)


def _arnoldi(operator: Operator, start: Floats, most: int) -> Iterator[tuple[Floats, Floats]]:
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


class Observed(NamedTuple):
    """A linear operator that gives a vector's image, and what is seen of that."""

    apply: Callable[[Floats], tuple[Floats, Floats]]
    noise: float  # in what is seen, relative to it
    disc: float = 0.0  # its radius


def largest_eigenvalues(
    observed: Observed, start: Floats, count: int, allowed: Callable[[Floats], Floats], most: int
) -> Complexes | None:
    """Up to `count` of largest modulus, with both of a pair; None if `most` steps are too few.

    `allowed` gives the error that each may have, from its modulus. A long chain of states that are
    hardly seen fills a disc with eigenvalues that mean nothing, and on which ARPACK's restarts
    stall. Inside that disc only those count that make up the seen response.
    """
    seen: list[Floats] = []

    def operator(vector: Floats) -> Floats:
        image, visible = observed.apply(vector)
        seen.append(visible)
        return image

    due, before = min(count + 5, 8), np.full(1, np.inf, complex)
    for _, columns in _arnoldi(operator, start, most := min(most, len(start))):
        k, spill = len(columns), columns[-1, -1]
        if not np.isfinite(spill):
            break
        if k < min(due, most) and spill > 1e-14:
            continue
        hessenberg, due = columns[:, :-1].T, k + 1 + k // 8
        values, vectors = np.linalg.eig(hessenberg)
        outputs = np.asarray(np.linalg.qr(np.array(seen).T, mode="r"))
        shares = np.linalg.norm(outputs @ vectors, axis=0) * np.abs(np.linalg.pinv(vectors)[:, 0])
        counts = (np.abs(values) >= observed.disc) | (shares >= _SEEN * shares.max())
        values, residuals = values[counts] + 0j, spill * np.abs(vectors[-1, counts])
        chosen = _largest(values, count)
        is_open = chosen & (residuals > allowed(np.abs(values)))
        if not is_open.any() and (chosen.sum() >= count or k > 3 * count or spill <= 1e-14):
            return values[chosen]
        if not is_open.any() or np.abs(values[is_open]).max() > observed.disc:
            continue
        inner, has_faded = _exponentials(hessenberg, outputs, observed.noise)
        outer = values[np.abs(values) >= observed.disc]
        values = np.append(outer, inner[np.abs(inner) < observed.disc])
        if not len(values):
            continue
        values = values[_largest(values, count)]
        moved = np.abs(values[:, None] - before).min(axis=1)
        if has_faded or (len(values) >= count and (moved <= allowed(np.abs(values))).all()):
            return values
        before = values
    return None


def _largest(values: Complexes, count: int) -> np.ndarray:
    moduli = np.abs(values)
    return moduli >= np.sort(moduli)[-min(count, len(values))]


def _exponentials(hessenberg: Floats, outputs: Floats, noise: float) -> tuple[Complexes, bool]:
    """The factors by which the parts of the seen response fade, and whether it is lost in noise.

    This is the matrix pencil of the powers of the operator on its start.
    """
    powers = np.eye(len(hessenberg))
    for n in range(1, len(powers)):
        powers[n] = hessenberg @ powers[n - 1]
    response, lags = powers @ outputs.T, max(len(powers) // 3, 1)
    hankel = np.hstack([response[n : len(response) - lags + n + 1] for n in range(lags)])
    left, weights, right = np.linalg.svd(hankel[:-1], full_matrices=False)
    kept = weights > noise * weights[0]
    factors = np.linalg.eigvals(left[:, kept].T @ hankel[1:] @ right[kept].T / weights[kept, None])
    terms = factors ** np.arange(len(response))[:, None]
    shares = np.linalg.norm(np.linalg.lstsq(terms, response + 0j)[0], axis=1)
    has_faded = np.linalg.norm(hankel[-1]) <= noise * weights[0]
    return factors[shares >= _SEEN * shares.max()] + 0j, bool(has_faded)
