"""The gradient of the asymptotic phase, from the transpose of Newton's Jacobian.

The transposed system gives the change of frequency under any change of the equations. Its unknowns
are R_a(t), what a spike is worth, and μ_a, and they come out normalised. So the normalisation
integral, which is computed here as well, is an independent check.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np

from macroprc.errors import ConvergenceError
from macroprc.neurons.on_cycle import Worth
from macroprc.numerics import fourier, periodic
from macroprc.numerics.aliases import without_aliases
from macroprc.numerics.arrays import Floats
from macroprc.solve.cycle.equations import Equations
from macroprc.solve.cycle.newton import Solution
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.cycle.preconditioner import Preconditioner
from macroprc.solve.cycle.refinement import converge, gap
from macroprc.solve.cycle.tolerance import Tolerance


class Guess(NamedTuple):
    """What a similar cycle tells of the adjoint and its equations."""

    R: Floats
    mu: Floats
    preconditioner: Preconditioner | None


def aligned_equations(solution: Solution, accuracy: float) -> Equations:
    """Those of a solution, with phase 0 at its peak."""
    orbit, equations = solution.orbit.without_aliases(), solution.equations
    if orbit is equations.orbit and abs(fourier.wrap(orbit.peak_phase)) <= accuracy:
        return equations
    equations.release()
    return Equations(orbit.aligned(), equations.grids, borrowed=equations.preconditioner)


def slacks() -> Iterator[float]:
    """By rung, what the iterations may leave, in residuals of the tolerance.

    The first rung is never returned. Past the second, what they leave may be the cause of a gap.
    """
    return chain([3, 1, 0.03], repeat(1e-3))


@dataclass(frozen=True, eq=False)
class Gradient:
    """The adjoint on one grid. `R` has a free constant in each population."""

    equations: Equations
    R: Floats
    mu: Floats

    @classmethod
    def solve(cls, solution: Solution, accuracy: float, near: Guess | None = None) -> "Gradient":
        """On a cycle, with phase 0 at its peak. A guess on any grid speeds it up."""
        equations = aligned_equations(solution, accuracy)
        target = np.zeros(equations.count)
        target[-1] = 1
        return cls.of(equations, target, equations.orbit.omega, accuracy, near)

    @classmethod
    def of(
        cls, equations: Equations, target: Floats, unit: float, accuracy: float, near: Guess | None
    ) -> "Gradient":
        """Of any measure of the cycle, whose slope in the unknowns is `unit` times `target`."""
        factor, answer = unit * equations.orbit.size, None
        if near is not None:
            R = fourier.resample(near.R, equations.orbit.size)
            answer = equations.pack(-R * equations.scale / factor, near.mu / unit, 0.0)
        for _ in range(4):
            answer, reached = equations.solve(target, accuracy, True, answer)
            if reached:
                break
        assert answer is not None
        weights, on_mass, _ = equations.unpack(answer)
        if not np.isfinite(weights).all():
            raise ConvergenceError("the adjoint equations of this cycle are singular")
        return cls(equations, -factor * weights / equations.scale, unit * on_mass)

    @property
    def orbit(self) -> Orbit:
        """The cycle."""
        return self.equations.orbit

    def as_guess(self) -> Guess:
        """For the adjoint of a similar cycle."""
        return Guess(self.R, self.mu, self.equations.preconditioner)

    @cached_property
    def _worths(self) -> list[Worth]:
        parts = zip(self.equations.parts, self.R, self.mu, strict=True)
        return [part.worth(R, mu) for part, R, mu in parts]

    def release(self) -> None:
        """Keep the PRCs, and free the memory of the densities."""
        self.at_birth, self.in_inputs  # noqa: B018  (they are cached)
        vars(self).pop("_worths", None)
        self.equations.release()

    @cached_property
    def at_birth(self) -> Floats:
        """The worth of a neuron that has just fired, with the constants of R."""
        return np.array([worth.in_activity for worth in self._worths])

    @cached_property
    def in_inputs(self) -> Floats:
        """The response to each input, in rad/ms."""
        return without_aliases(np.vstack([worth.in_inputs for worth in self._worths]))

    @cached_property
    def Z_h(self) -> Floats:
        """The response of each population to a current, in rad/ms."""
        return self.in_inputs[self.orbit.circuit.first_input]

    @cached_property
    def Z_p(self) -> Floats:
        """The response to a drive of each synapse, in rad/ms: its input's, filtered backwards."""
        circuit = self.orbit.circuit
        backwards = circuit.synapses.transfer(-self.orbit.exponents).T
        return fourier.synthesise(fourier.analyse(self.in_inputs)[circuit.feeds] * backwards)

    @cached_property
    def Z_I(self) -> Floats:
        """τ Z_p of each population's first synapse: the response to a jump in it, in rad."""
        circuit = self.orbit.circuit
        return (circuit.synapses.tau[:, None] * self.Z_p)[circuit.first_synapse] + 0.0  # never -0

    @cached_property
    def Z_variance(self) -> Floats:
        """The response to a rise in the variance of the noise; 0 for neurons without such noise."""
        Z = np.zeros(self.Z_h.shape)
        for a, fed in self.orbit.circuit.variance_inputs.items():
            Z[a] = self.in_inputs[fed]
        return Z

    def diffusion(self) -> Floats:
        """D_a in Var θ / t = Σ D_a / N_a, in rad²/ms. Sparse connections leave it unknown."""
        if len(self.orbit.circuit.sparse.connection):
            return np.full(len(self.R), np.nan)
        return np.array([worth.diffusion() for worth in self._worths])

    def normalisation(self) -> Floats:
        """The adjoint times the velocity of the state, at each phase. It should be 2π/T.

        The state is the densities, both stages of the synapses, and the spikes in transit.
        """
        size = 3 * self.orbit.size // 2  # room for products
        orbit, circuit = self.orbit.resampled(size), self.orbit.circuit
        R, Z_p, in_inputs = (
            fourier.resample(each, size) for each in (self.R, self.Z_p, self.in_inputs)
        )
        total = np.zeros(size)
        for a, population in enumerate(circuit.populations):  # one at a time, to save memory
            on, own = (orbit, R) if population.motion_needs_room else (self.orbit, self.R)
            part = population.periodic_response(on.waves[a], self.equations.grids[a])
            motion = part.worth(own[a], self.mu[a]).of_motion()
            total += motion if len(motion) == size else fourier.resample(motion, size)
            del part
        dx, ds = fourier.synthesise(1j * fourier.harmonics(size) * orbit.stage_harmonics)
        second = circuit.synapses.stages(-orbit.exponents)[1].T
        past_first = fourier.synthesise(fourier.analyse(in_inputs)[circuit.feeds] * second)
        total += circuit.synapses.tau @ (Z_p * dx) + circuit.synapses.tau_rise @ (past_first * ds)
        dA = fourier.derivative(orbit.A)
        for Z, links in ((Z_p, circuit.connections), (in_inputs, circuit.noise)):
            for b, k, J, delay in zip(*links, strict=True):
                on_arrival = periodic.shift(Z[k], orbit.omega * delay)
                total += J * fourier.recent(on_arrival * dA[b], orbit.omega, delay)
        return orbit.omega * fourier.resample(total, self.orbit.size)


def refine_gradient(
    orbit: Orbit, tolerance: Tolerance, solved: bool = False, near: Guess | None = None
) -> tuple[Gradient, float, int]:
    """The gradient and its cycle to a tolerance, the bound on their error, and the grids used."""
    slack = slacks()

    def derive(solution: Solution) -> Gradient:
        nonlocal near
        gradient = Gradient.solve(solution, next(slack) * tolerance.residual, near)
        near = gradient.as_guess()
        # The next rung borrows from this one's equations.
        solution.equations.preconditioner = near.preconditioner
        return gradient

    def difference(coarse: Gradient, fine: Gradient) -> float:
        # At a kink Z_h can jump, and no grid bounds the error there. Its mean error counts then.
        jumps = orbit.circuit.kinked
        # A population that the rhythm never hears has a PRC of 0, which is all rounding.
        in_Z_h = gap(coarse.Z_h, fine.Z_h, in_the_mean=jumps, floor=1e-2)
        others = [
            gap(getattr(coarse, name), getattr(fine, name), floor=1e-2)
            for name in ("Z_I", "Z_p", "Z_variance")
        ]
        in_omega = abs(coarse.orbit.omega / fine.orbit.omega - 1)
        return max(in_Z_h, *others, gap(coarse.orbit.A, fine.orbit.A), in_omega)

    start, borrowed = orbit if solved else orbit.aligned(), near.preconditioner if near else None
    return converge(
        start, tolerance, derive, difference, "adjoint", solved, borrowed, Gradient.release
    )
