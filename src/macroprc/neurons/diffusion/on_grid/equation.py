"""The periodic Fokker-Planck equation of neurons that return to the reset, and its adjoint.

Both have one form, with time running backwards in the adjoint:

    W dP/dt = L(t) P + inlet(t) X(t - T_ref) - slack shape + source
    X = outlet(t) · P + direct                    the mean of W · P + T_ref X is given

For the density, the outlet is the flux at the threshold, X the activity, and the inlet the reset.
The adjoint has Lᵀ, and swaps the two. Its slack is μ, with the shape W + T_ref inlet. The density's
is only rounding, which is put where the neurons are. An odd number of phases has no Nyquist mode.

The derivative in time is Fourier's. A march by the trapezoid rule solves nearly the same equation
directly, with a dense matrix that closes the period and the loop. GMRES makes up the difference.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from macroprc.errors import BadRate, ConvergenceError
from macroprc.execution.cancellation import check_cancelled
from macroprc.neurons.diffusion.kernels.elements import DEGREE
from macroprc.neurons.diffusion.kernels.marching import Steps, factor_steps, march, march_columns
from macroprc.neurons.diffusion.neuron import Neuron
from macroprc.neurons.diffusion.voltages import Voltages, stencil
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Floats
from macroprc.numerics.krylov import gmres

_COLUMNS = 128  # that are marched at once, so that they stay in the cache
_MOST_STEPS = 40  # of GMRES, before it restarts
_RESTARTS = 5


class Solution(NamedTuple):
    """P as [node, phase] with 0 at the threshold, X by phase, the slack, and the residual."""

    P: Floats
    X: Floats
    slack: float
    defect: Floats


def reversed_in_time(values: Floats) -> Floats:
    """f(-θ)."""
    return np.roll(values[..., ::-1], 1, axis=-1)


def at_steps(values: Floats) -> Floats:
    """At each phase and halfway to the next."""
    return fourier.resample(values, 2 * values.shape[-1])


def _bulk(neuron: Neuron, inputs: Floats, voltages: Voltages) -> int:
    """The highest node up to the reset at which the mean drift is upwards."""
    drift = neuron.drift(voltages.x[: voltages.reset + 1], inputs.mean(axis=1, keepdims=True))
    return int(np.flatnonzero(drift > 0).max(initial=0))


class Unsolved(BadRate):
    """GMRES has not converged, as it does not on a grid that is far too coarse."""


class PeriodicEquation:
    """Under inputs of [input, phase], on one grid."""

    def __init__(
        self, neuron: Neuron, inputs: Floats, omega: float, voltages: Voltages, adjoint: bool
    ) -> None:
        self.neuron, self.omega, self.size = neuron, omega, inputs.shape[1]
        self.weights = voltages.weights[:-1]
        self._lay_out(at_steps(reversed_in_time(inputs) if adjoint else inputs), voltages, adjoint)
        self._close(None if adjoint else _bulk(neuron, inputs, voltages))

    def _lay_out(self, inputs: Floats, voltages: Voltages, adjoint: bool) -> None:
        neuron, count, p = self.neuron, inputs.shape[1], DEGREE
        neuron.require_sound(inputs)
        drift, D = neuron.drift(voltages.x, inputs).T.copy(), neuron.diffusion(inputs)
        moved, _, stiffness = (each[-p - 1 : -1] for each in stencil(p))
        flux = moved * drift[:, -p - 1 : -1] - np.outer(D / voltages.widths[-1], stiffness)
        ends = [(np.eye(1, p).repeat(count, axis=0), voltages.reset), (flux, len(self.weights) - p)]
        (inlet, first), outlet = ends[::-1] if adjoint else ends
        self._inlet, self._inlet_nodes = inlet.T, slice(first, first + p)
        factors = np.empty((count, len(voltages.widths), p * (p + 2)))
        self._steps = Steps(factors, self.omega * count / np.pi, self.weights, *outlet)
        unused = np.empty(len(voltages.widths))
        factor_steps(stencil(p, adjoint), voltages.widths, drift, D, self._steps, unused)

    def _close(self, bulk: int | None) -> None:
        """Factor the equations for the state at the start, X and the slack."""
        nodes, size = len(self.weights), self.size
        inlet = np.zeros((2 * size, nodes))
        inlet[:, self._inlet_nodes] = self._inlet.T
        shape = self.weights + self.neuron.T_ref * inlet if bulk is None else np.eye(1, nodes, bulk)
        self._slack = -shape.T
        amounts = np.hstack([np.zeros((2 * size, nodes)), self._returned(np.eye(size)).T])
        matrix = np.hstack(
            [
                self._outcomes(inlet, amounts, np.eye(nodes, nodes + size)),
                self._outcomes(np.broadcast_to(-shape, inlet.shape), np.ones((2 * size, 1))),
            ]
        )
        matrix[np.diag_indices(nodes + size)] -= 1
        matrix[-1, nodes:-1] += self.neuron.T_ref / size
        if not np.isfinite(matrix).all():
            raise self._unsolved()
        self._closure = lu_factor(matrix, overwrite_a=True, check_finite=False)

    def let_in(self, amount: Floats) -> Floats:
        """The source of so much at each phase that comes in by the inlet."""
        source = np.zeros((len(self.weights), self.size))
        source[self._inlet_nodes] = self._inlet[:, ::2] * amount
        return source

    def _returned(self, X: Floats) -> Floats:
        """X(t - T_ref) at each step."""
        return at_steps(periodic.shift(X, -self.omega * self.neuron.T_ref))

    def _outcomes(self, shape: Floats, amounts: Floats, starts: Floats | None = None) -> Floats:
        """Of each column: the state after a period, then what is let out, then the mean mass."""
        nodes, found, shape = len(self.weights), [], shape.copy()
        for first in range(0, amounts.shape[1], _COLUMNS):
            check_cancelled()
            own = amounts[:, first : first + _COLUMNS].copy()
            out = np.zeros((nodes + self.size + 1, own.shape[1]))
            if starts is not None:
                out[:nodes] = starts[:, first : first + _COLUMNS]
            P, b = np.empty((nodes, own.shape[1])), np.empty((DEGREE + 1, own.shape[1]))
            march_columns(self._steps, shape, own, out[:nodes], P, b, out[nodes:-1], out[-1])
            out[-1] /= self.size
            found.append(out)
        return np.hstack(found)

    def rough_outputs(self, shape: Floats, direct: Floats, amounts: Floats) -> Floats:
        """The trapezoid rule's X as [column, phase], for these terms times each of `amounts`."""
        nodes = len(self.weights)
        outcomes = self._outcomes(at_steps(shape).T, at_steps(amounts).T)
        outcomes[nodes:-1] += (direct * amounts).T
        return -lu_solve(self._closure, outcomes, check_finite=False)[nodes:-1].T

    def rough(self, source: Floats, direct: Floats | float = 0.0, mass: float = 0.0) -> Solution:
        """The trapezoid rule's solution."""
        nodes, steps, source = len(self.weights), self._steps, at_steps(source)
        y, work = np.zeros(nodes), np.empty((2, nodes))
        P, change = np.zeros((nodes + 1, self.size)), np.empty((nodes, self.size))
        march(steps, source, y, work, P, change)
        let_out = np.einsum("np,pn->n", steps.outlet[::2], P[steps.outlet_from :][:DEGREE])
        missing = np.concatenate([y, let_out + direct, [self.weights @ P[:-1].mean(axis=1) - mass]])
        found = -lu_solve(self._closure, missing, check_finite=False)
        y, X, slack = found[:nodes], found[nodes:-1], float(found[-1])
        source += slack * self._slack
        source[self._inlet_nodes] += self._inlet * self._returned(X)
        march(steps, source, y, work, P, change)
        defect = change - self.omega * self.weights[:, None] * fourier.derivative(P[:-1])
        return Solution(P, X, slack, defect)

    def solve(
        self,
        source: Floats,
        direct: Floats | float,
        mass: float,
        accuracy: float,
        sizes: Floats | float = 1.0,
    ) -> Solution:
        """For a source of [node, phase]. Each node's error counts relative to its `sizes`."""
        return self.improved(self.rough(source, direct, mass), accuracy, sizes)

    def improved(self, solution: Solution, accuracy: float, sizes: Floats | float) -> Solution:
        """The same from a solution that is less accurate. Raises Unsolved."""
        roots = np.sqrt(self.weights)[:, None]
        scale, shape = roots * sizes, solution.defect.shape
        allowed = accuracy * self.omega * float(np.linalg.norm(roots * solution.P[:-1] / sizes))

        def operator(vector: Floats) -> Floats:
            return vector - (self.rough(scale * vector.reshape(shape)).defect / scale).ravel()

        for _ in range(_RESTARTS):
            if np.linalg.norm(target := (solution.defect / scale).ravel()) <= allowed:
                return solution
            found, reached = gmres(operator, target, allowed, _MOST_STEPS)
            added = scale * found.reshape(shape)
            (P, X, slack, defect), more = solution, self.rough(added)
            defect = defect + more.defect - added
            solution = Solution(P + more.P, X + more.X, slack + more.slack, defect)
            if reached:
                return solution
        raise self._unsolved()

    def _unsolved(self) -> BadRate:
        reason = f"the density of population {self.neuron.name!r} was not found on this cycle"
        return Unsolved(ConvergenceError(reason))
