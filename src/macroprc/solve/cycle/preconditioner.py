"""Preconditions the cycle's linear systems with each population's own, at fixed input.

Populations that follow their inputs at any frequency are solved together, with their connections.
"""

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from macroprc.execution.cancellation import check_cancelled
from macroprc.network.circuit import Circuit
from macroprc.neurons.on_cycle import PeriodicResponse
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.solve.cycle.orbit import Orbit

_MOST_TOGETHER = 4000  # unknowns in one dense matrix


def is_joint(circuit: Circuit) -> bool:
    """Whether some populations are solved together. Then coarser factors do not serve."""
    return any(each.preconditioned_with_inputs for each in circuit.populations)


def most_dense(circuit: Circuit) -> int:
    """The phases at which the factors of all populations take about 200 MB, or 100 MB.

    The less is for factors that are built beside a sharper cycle's own arrays.
    """
    values = 2.6e7 if is_joint(circuit) else 1.3e7
    return int(min(4096, np.sqrt(values / circuit.size))) // 16 * 16


class Preconditioner:
    """Dense factors at one number of phases. They serve similar orbits, and other numbers, too."""

    def __init__(self, orbit: Orbit, parts: list[PeriodicResponse], scale: Floats) -> None:
        self.A, self.scale, self.size = orbit.A, scale, orbit.size
        populations = orbit.circuit.populations
        quick = [a for a, each in enumerate(populations) if each.preconditioned_with_inputs]
        together, self._has_connections = max(_MOST_TOGETHER // (self.size + 1), 1), bool(quick)
        self._groups = [[a] for a in range(len(parts)) if a not in quick]
        self._groups += [quick[k : k + together] for k in range(0, len(quick), together)]
        self._factors = []
        for group in self._groups:
            check_cancelled()
            matrix = self._uncoupled(parts, group)
            if group[0] in quick:
                self._connect(matrix, orbit, parts, group)
            self._factors.append(dgetrf(matrix, overwrite_a=True)[:2])

    def _uncoupled(self, parts: list[PeriodicResponse], group: list[int]) -> Floats:
        width = self.size + 1
        matrix = np.zeros((len(group) * width, len(group) * width), order="F")
        for k, a in enumerate(group):
            own = matrix[k * width : (k + 1) * width, k * width : (k + 1) * width]
            own[:-1, :-1], own[-1, :-1] = parts[a].uncoupled()
            own[-1] *= self.scale[a]
            own[:-1, -1] = 1
            own[np.diag_indices(self.size)] -= 1
        return matrix

    def _connect(
        self, matrix: Floats, orbit: Orbit, parts: list[PeriodicResponse], group: list[int]
    ) -> None:
        width, circuit = self.size + 1, orbit.circuit
        for row, a in enumerate(group):
            for which, fed in enumerate(np.flatnonzero(circuit.owner == a)):
                if not (coupling := orbit.coupling[:, fed, group]).any():
                    continue
                spikes, mass = parts[a].to_input(which)
                response = fourier.analyse(np.vstack([spikes / self.scale[a], mass]))
                for column, b in enumerate(group):
                    block = matrix[row * width :, column * width :][:width, : self.size]
                    block += (
                        fourier.synthesise(response * coupling[:, column].conj()) * self.scale[b]
                    )
        # A shift of the whole cycle changes no equation, so it is given a cost.
        shift = np.pad(fourier.derivative(orbit.A[group]) / self.scale[group], ((0, 0), (0, 1)))
        matrix -= np.outer(shift, shift / (np.vdot(shift, shift) + 1e-20))

    def serves(self, orbit: Orbit) -> bool:
        """Whether it suits so many phases. Connections matter up to the highest harmonic."""
        return orbit.size == self.size or not self._has_connections

    def solve(
        self, by_phase: Floats, by_population: Floats, transposed: bool
    ) -> tuple[Floats, Floats]:
        """The inverse of the populations' equations, or of their transpose, on these values."""
        size, given = by_phase.shape[1], np.empty((len(by_phase), self.size + 1))
        # A transposed equation is a sum over the phases, not a mean.
        ratio = size / self.size if transposed else 1.0
        given[:, -1] = by_population / ratio
        if size == self.size:
            given[:, :-1] = by_phase
        else:
            # The factors' own highest harmonics are aliased.
            harmonics, shared = np.fft.rfft(by_phase, norm="forward"), min(size, self.size) * 3 // 8
            given[:, :-1] = fourier.synthesise(harmonics[:, :shared], self.size)
        for group, factors in zip(self._groups, self._factors, strict=True):
            rows = group[0] if len(group) == 1 else group
            solved = dgetrs(*factors, given[rows].ravel(), int(transposed))[0]
            given[rows] = solved.reshape(len(group), -1)
        if size == self.size:
            return given[:, :-1], given[:, -1]
        # Higher harmonics hardly outlast an interval, which leaves -A of their equations.
        harmonics[:, :shared] = -fourier.analyse(given[:, :-1])[:, :shared]
        return -fourier.synthesise(harmonics), given[:, -1] * ratio
