"""A period cut into blocks of Gauss nodes, and linear decay solved on them.

Arrays on the blocks are [node, ..., block]. Unlike a Fourier series they are local in time, so a
decay is solved a block at a time, in a time that grows only as the phases do.
"""

from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg.lapack import dgetrf, dgetrs

from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Complexes, Floats, by_parts
from macroprc.numerics.quadrature import gauss, lagrange

# Two nodes to a phase lose less of a Fourier series than its own truncation does.
PHASES_PER_BLOCK, NODES = 8, 16
_STRIP = 32
_STIFF = 4.0  # the decay within one block past which its inverse is no polynomial


class TimeBlocks:
    """The blocks of a number of phases, which is a multiple of `PHASES_PER_BLOCK`."""

    def __init__(self, size: int) -> None:
        self.size, self.count, self.rule = size, size // PHASES_PER_BLOCK, gauss(NODES)
        # Each harmonic is projected on the polynomials. Its samples would leak the mean into it.
        fine = gauss(2 * NODES)
        projection = (lagrange(NODES, fine.nodes) * fine.weights[:, None] / self.rule.weights).T
        turns = projection @ periodic.advances(fourier.TWO_PI / self.count * fine.nodes, size)
        # Harmonics that differ by the number of blocks look alike from block to block.
        self._turns = turns[:, :-1].reshape(NODES, -1, self.count)
        self._back = self.rule.weights[:, None, None] * self._turns.conj()

    def at_nodes(self, coefficients: Complexes) -> Floats:
        """The Fourier series with these coefficients, which are the last axis."""
        grouped = coefficients[..., :-1].reshape(*coefficients.shape[:-1], -1, self.count)
        folded = np.einsum("iqr,...qr->i...r", self._turns, grouped)
        return 2 * np.fft.ifft(folded, norm="forward").real - coefficients[..., :1].real

    def harmonics(self, values: Floats) -> Complexes:
        """The Fourier coefficients of values at the nodes: the transpose of `at_nodes`."""
        found = np.einsum("iqr,i...r->...qr", self._back, np.fft.fft(values, norm="forward"))
        coefficients = np.zeros((*values.shape[1:-1], self.size // 2 + 1), complex)
        coefficients[..., :-1] = found.reshape(*values.shape[1:-1], -1)
        return coefficients

    def by_phase(self, values: Floats) -> Floats:
        """The same as values at the phases."""
        return fourier.synthesise(self.harmonics(values))


time_blocks = lru_cache(maxsize=8)(TimeBlocks)


@cache
def _implicit_rule() -> tuple[Floats, Floats]:
    """Running integrals by the discontinuous Galerkin method, and the weights of a block's end.

    It damps a decay of any speed, and like Gauss's rule is its own transpose run backwards.
    """
    rule = gauss(NODES)
    slopes = (
        2 * legendre.legvander(2 * rule.nodes - 1, NODES - 2) @ legendre.legder(rule.to_legendre)
    )
    first, last = lagrange(NODES, np.array([0.0, 1.0]))
    stiffness = rule.weights[:, None] * slopes + np.outer(first, first)
    return np.linalg.solve(stiffness, np.diag(rule.weights)), last


def over_a_period(mixing: Floats, kept: Floats) -> Floats:
    """The product of every block's decay and mixing. That is banded, so it goes by strips."""
    whole: Floats = np.eye(len(mixing))
    ahead: Floats = np.zeros(mixing.shape)
    reached, strips = mixing != 0, []
    for first in range(0, len(mixing), _STRIP):
        rows = slice(first, first + _STRIP)
        used = np.flatnonzero(reached[rows].any(axis=0))
        strips += [(rows, slice(used[0], used[-1] + 1))] if len(used) else []
    for own in kept:
        for rows, band in strips:
            ahead[rows] = (mixing[rows, band] * own[band]) @ whole[band]
        whole, ahead = ahead, np.zeros(mixing.shape)
    return whole


class PeriodicDecay:
    """The periodic solution of m' = source - rate · m, for arrays of [node, entry, block].

    Between blocks, which last `step` ms, the matrix `mixing` acts on the entries. It must keep the
    last entry's own share at 1, since that one may decay more slowly than rounding shows.
    """

    def __init__(self, rate: Floats, step: float, mixing: Floats) -> None:
        self.step, self.mixing = step, mixing
        spent = step * np.tensordot(gauss(NODES).within, rate, 1)
        self._stiff = np.nonzero(spent[-1] > _STIFF)
        left = np.exp(-spent.clip(-1, 2 * _STIFF))
        self._inverse_survival = 1 / left[:-1]
        self.free = left  # from 1 at the start of a block: at its nodes, and then at its end
        if len(self._stiff[0]):
            integrals, to_end = _implicit_rule()
            rates = step * rate[:, self._stiff[0], self._stiff[1]].T
            inverses = np.linalg.inv(np.eye(NODES) + integrals * rates[:, None])
            self._implicit = np.vstack([np.eye(NODES), to_end]) @ inverses
            self.free[:, self._stiff[0], self._stiff[1]] = self._implicit.sum(axis=2).T
        self._kept = self.free[-1].T.copy()
        lost = np.eye(len(mixing)) - over_a_period(mixing, self._kept)
        if (exposure := spent[-1, -1].sum()) < _STIFF:
            lost[-1, -1] = -np.expm1(-exposure)
        self._lost, self._factors = lost, dgetrf(lost)[:2]

    def forced(self, source: Floats) -> Floats:
        """From 0 at the start of each block: m at its nodes, and then at its end."""
        m = np.tensordot(self.step * gauss(NODES).within, source * self._inverse_survival, 1)
        m *= self.free
        if len(self._stiff[0]):
            gained = self.step * _implicit_rule()[0] @ source[:, self._stiff[0], self._stiff[1]]
            m[:, self._stiff[0], self._stiff[1]] = np.matvec(self._implicit, gained.T).T
        return m

    def starts(self, gained: Floats, gain: complex = 0) -> Floats:
        """[block, entry, ...]: m at the start of each block, from what is forced by its end.

        A complex m may grow over a period, by the part `gain` of itself.
        """
        kept = self._kept.reshape(self._kept.shape + (1,) * (gained.ndim - 2))
        m: Floats = np.zeros(gained.shape[1:])
        starts = np.empty(gained.shape, gained.dtype)
        for own, more in zip(kept, gained, strict=True):
            m = self.mixing @ (own * m + more)
        if np.iscomplexobj(gained):
            m = np.linalg.solve(self._lost + gain * np.eye(len(m)), m)
        else:
            m = dgetrs(*self._factors, m)[0]
        for start, own, more in zip(starts, kept, gained, strict=True):
            start[...], m = m, self.mixing @ (own * m + more)
        return starts

    def solve(self, source: Floats) -> Floats:
        """m at the nodes."""
        return self._completed(self.forced(source))

    def solve_growing(self, source: Complexes, exponent: complex) -> Complexes:
        """The periodic part of m, if the source is this times e^(exponent · t)."""
        blocks = len(self._kept)
        times = self.step * (gauss(NODES).nodes[:, None, None] + np.arange(blocks))
        growth, gain = np.exp(exponent * times), np.expm1(exponent * self.step * blocks)
        return self._completed(by_parts(self.forced, source * growth), gain) / growth

    def _completed(self, forced: Floats, gain: complex = 0) -> Floats:
        """What is forced within each block, plus what is left from its start."""
        forced[:-1] += self.free[:-1] * self.starts(forced[-1].T.copy(), gain).T.copy()
        return forced[:-1]
