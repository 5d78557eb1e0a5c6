"""The gradient of the asymptotic phase, from the transpose of Newton's Jacobian.

The transposed system gives the change of frequency under any change of the equations. Its unknowns
are R_a(t), what a spike is worth, and μ_a, and they come out normalised. So the normalisation
integral, which is computed here as well, is an independent check.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from macroprc.cycle.equations import Equations
from macroprc.cycle.newton import Solution
from macroprc.cycle.orbit import Orbit
from macroprc.cycle.preconditioner import Preconditioner
from macroprc.cycle.refinement import converge, gap
from macroprc.cycle.tolerance import Tolerance
from macroprc.errors import ConvergenceError
from macroprc.model.renewal.periodic_response import Renewal
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Complexes, Floats


class Guess(NamedTuple):
    """What a similar cycle tells of the adjoint and its equations."""

    R: Floats
    mu: Floats
    preconditioner: Preconditioner | None


@dataclass(frozen=True, eq=False)
class Gradient:
    """The adjoint on one grid. `R` has a free constant in each population."""

    equations: Equations
    R: Floats
    mu: Floats

    @classmethod
    def solve(cls, solution: Solution, accuracy: float, near: Guess | None = None) -> "Gradient":
        """On a cycle, with phase 0 at its peak. A guess on any grid speeds it up."""
        orbit, equations = solution.orbit, solution.equations
        if orbit is not equations.orbit or abs(fourier.wrap(orbit.peak_phase)) > accuracy:
            orbit = orbit.aligned()
            equations = Equations(orbit, equations.panels, borrowed=equations.preconditioner)
        target, factor = np.zeros(equations.count), orbit.omega * orbit.size
        target[-1], answer = 1, None
        if near is not None:
            R = fourier.resample(near.R, orbit.size)
            answer = equations.pack(-R * equations.scale / factor, near.mu / orbit.omega, 0.0)
        for _ in range(4):
            answer, reached = equations.solve(target, accuracy, True, answer)
            if reached:
                break
        assert answer is not None
        weights, on_mass, _ = equations.unpack(answer)
        if not np.isfinite(weights).all():
            raise ConvergenceError("the adjoint equations of this cycle are singular")
        return cls(equations, -factor * weights / equations.scale, orbit.omega * on_mass)

    @property
    def orbit(self) -> Orbit:
        """The cycle."""
        return self.equations.orbit

    def as_guess(self) -> Guess:
        """For the adjoint of a similar cycle."""
        return Guess(self.R, self.mu, self.equations.preconditioner)

    @cached_property
    def _worth(self) -> list[tuple[Floats, Floats, Floats]]:
        return [
            part.worth(R, mu)
            for part, R, mu in zip(self.equations.parts, self.R, self.mu, strict=True)
        ]

    @cached_property
    def at_birth(self) -> Floats:
        """Z_q(t, 0), with the constants of R."""
        T_ref = self.orbit.circuit.T_ref
        return np.array([worth[0] for worth in self._worth]) - (self.mu * T_ref)[:, None]

    @cached_property
    def Z_h(self) -> Floats:
        """The response to a current, -∫ B ∂S/∂h q dr, in rad/ms."""
        parts = zip(self.equations.parts, self.R, self._worth, strict=True)
        return np.array([part.response(R, gain, of_lump) for part, R, (_, gain, of_lump) in parts])

    @cached_property
    def Z_I(self) -> Floats:
        """The response to a jump of I_s, in rad: the solution of -Z_I' = -Z_I / τ + Z_h."""
        orbit = self.orbit
        rates = 1 / orbit.circuit.tau_s[:, None] - 1j * orbit.omega * fourier.harmonics(orbit.size)
        return fourier.synthesise(fourier.analyse(self.Z_h) / rates)

    def diffusion(self) -> Floats:
        """D_a, the cycle mean of ∫ S q B² dr, in rad²/ms."""
        values = []
        for part, R, (_, gain, of_lump) in zip(
            self.equations.parts, self.R, self._worth, strict=True
        ):
            square = np.where(part.U > 1e-13, gain**2 / np.maximum(part.U, 1e-13), 0)
            of_cohorts = part.panels.weights @ (part.S * part.A * square)
            values.append((of_cohorts + part.lump_rate * part.lump * (R - of_lump) ** 2).mean())
        return np.array(values)

    def normalisation(self) -> Floats:
        """∫ Z_q ∂t q dr + Z_I I_s' + the spikes in transit, at each phase. It should be 2π/T."""
        orbit, circuit = self.orbit, self.orbit.circuit
        size = 3 * orbit.size // 2  # room for products
        fine = orbit.resampled(size)
        dA, Z_I = fourier.derivative(fine.A), fourier.resample(self.Z_I, size)
        total = (Z_I * fourier.derivative(fine.I_s)).sum(axis=0)
        for a, panels in enumerate(self.equations.panels):
            part, R, mu = Renewal(fine, a, panels), fourier.resample(self.R[a], size), self.mu[a]
            at_start, gain, of_lump = part.worth(R, mu)
            growth = (
                dA[a]
                - part.A * panels.running(part.slope * part.along(fourier.derivative(part.h)))[0]
            )
            total += part.gathered((part.U * part.along(R) - gain) * growth)
            total += of_lump * fourier.derivative(part.lump)
            # While refractory, Z_q rises at the rate mu up to its value at T_ref.
            T_ref = part.hazard.T_ref
            total += _recent(at_start * dA[a], orbit.omega, T_ref)
            total -= mu / orbit.omega * (T_ref * part.A - _recent(part.A, orbit.omega, T_ref))
        for a, b, J, delay in zip(
            circuit.target, circuit.source, circuit.J, circuit.delay, strict=True
        ):
            on_arrival = periodic.shift(Z_I[a], orbit.omega * delay)
            total += J / circuit.tau_s[a] * _recent(on_arrival * dA[b], orbit.omega, delay)
        return orbit.omega * fourier.resample(total, orbit.size)


def _recent(values: Floats, omega: float, span: float) -> Floats:
    """The integral of a periodic function over the last `span` ms."""
    angles = omega * span * fourier.harmonics(len(values))
    window: Complexes = span * np.exp(-0.5j * angles) * np.sinc(angles / fourier.TWO_PI)
    return fourier.synthesise(fourier.analyse(values) * window)


def refine_gradient(
    orbit: Orbit, tolerance: Tolerance, solved: bool = False, near: Guess | None = None
) -> tuple[Gradient, float, int]:
    """The gradient and its cycle to a tolerance, the bound on their error, and the grids used."""
    slack = 3  # the first rung is never returned, and its error is measured

    def derive(solution: Solution) -> Gradient:
        nonlocal near, slack
        gradient, slack = Gradient.solve(solution, slack * tolerance.residual, near), 1
        near = gradient.as_guess()
        # The next rung borrows from this one's equations.
        solution.equations.preconditioner = near.preconditioner
        return gradient

    def difference(coarse: Gradient, fine: Gradient) -> float:
        # At a kink Z_h can jump, and no grid bounds the error there. Its mean error counts then.
        jumps = orbit.circuit.kinked
        # A population that the rhythm never hears has a PRC of 0, which is all rounding.
        in_Z_h = gap(coarse.Z_h, fine.Z_h, in_the_mean=jumps, floor=1e-2)
        gaps = gap(coarse.Z_I, fine.Z_I, floor=1e-2), in_Z_h, gap(coarse.orbit.A, fine.orbit.A)
        return max(*gaps, abs(coarse.orbit.omega / fine.orbit.omega - 1))

    start, borrowed = orbit if solved else orbit.aligned(), near.preconditioner if near else None
    return converge(start, tolerance, derive, difference, "adjoint", solved, borrowed)
