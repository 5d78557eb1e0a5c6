"""The gradient of the phase, or of any measure of a cycle, from the transpose of its Jacobian.

The transposed system gives the change of frequency under any change of the equations. Its unknowns
are R_a(t), the costate of a spike, and μ_a, and they come out normalised. So the normalisation
integral, which is computed here as well, is an independent check.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, repeat
from typing import Any, NamedTuple

import numpy as np

from macroprc.errors import ConvergenceError
from macroprc.neurons.on_cycle import Costate
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Floats
from macroprc.solve.cycle.equations import Equations, Preconditioner
from macroprc.solve.cycle.newton import Solution
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.cycle.refinement import Tolerance, converge, gap, orbit_gap

# A measure of a cycle is given by its derivatives there: in each value of A, and in log ω.
Measure = Callable[[Orbit], tuple[Floats, float]]

# By refinement level, what the iterations may leave, in residuals of the tolerance. The first level
# is never returned. Past the second, what they leave may be the cause of a gap.
_SLACKS = 3, 1, 0.03, 1e-3
_RESTARTS = 4  # of GMRES; what is still left then shows as a gap between levels
_UNHEARD = 1e-2  # of the largest PRC: one that is smaller may be 0, and so all rounding


def frequency(orbit: Orbit) -> tuple[Floats, float]:
    """The measure whose gradient is the PRC."""
    return np.zeros(orbit.A.shape), orbit.omega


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


class Responses:
    """The PRCs that follow from that of each input, `in_inputs`, on an `orbit`."""

    orbit: Any
    in_inputs: Any

    @property
    def names(self) -> list[str]:
        """Of those that a result holds."""
        circuit = self.orbit.circuit
        has = {"Z_y": circuit.variable_names, "Z_variance": circuit.variance_inputs}
        return ["Z_I", "Z_h", "Z_p", *filter(has.get, has)]

    @cached_property
    def Z_h(self) -> Floats:
        """The response of each population to a current, in rad/ms."""
        return self.in_inputs[self.orbit.circuit.first_input]

    @cached_property
    def _in_drives(self) -> Floats:
        """The response to a drive of each synapse, in rad/ms: its input's, filtered backwards."""
        circuit = self.orbit.circuit
        backwards = circuit.synapses.transfer(-self.orbit.exponents).T
        return fourier.synthesise(fourier.analyse(self.in_inputs)[circuit.feeds] * backwards)

    @property
    def Z_p(self) -> Floats:
        """That of the named synapses."""
        return self._in_drives[: self.orbit.circuit.named_synapses]

    @cached_property
    def _in_jumps(self) -> Floats:
        return self.orbit.circuit.synapses.tau[:, None] * self._in_drives + 0.0  # never -0

    @property
    def Z_y(self) -> Floats:
        """The response to a jump in each of the populations' own variables, in rad."""
        return self._in_jumps[self.orbit.circuit.named_synapses :]

    @property
    def Z_I(self) -> Floats:
        """τ Z_p of each population's first synapse: the response to a jump in it, in rad."""
        return self._in_jumps[self.orbit.circuit.first_synapse]

    @cached_property
    def Z_variance(self) -> Floats:
        """The response to a rise in the variance of the noise; 0 for neurons without such noise."""
        Z = np.zeros(self.Z_h.shape)
        for a, fed in self.orbit.circuit.variance_inputs.items():
            Z[a] = self.in_inputs[fed]
        return Z


@dataclass(frozen=True, eq=False)
class Gradient(Responses):
    """The adjoint on one grid. `R` has a free constant in each population."""

    equations: Equations
    R: Floats
    mu: Floats

    @classmethod
    def of(
        cls, equations: Equations, measure: Measure, accuracy: float, near: Guess | None = None
    ) -> "Gradient":
        """Of any measure of the cycle. A guess on any grid speeds it up."""
        (in_A, in_log_omega), size = measure(equations.orbit), equations.orbit.size
        target = equations.pack(in_A * equations.scale, np.zeros(len(in_A)), in_log_omega)
        answer = None
        if near is not None:
            R = fourier.resample(near.R, size)
            answer = equations.pack(-R * equations.scale / size, near.mu, 0.0)
        for _ in range(_RESTARTS):
            answer, reached = equations.solve(target, accuracy, True, answer)
            if reached:
                break
        assert answer is not None
        weights, on_mass, _ = equations.unpack(answer)
        if not np.isfinite(weights).all():
            raise ConvergenceError("the adjoint equations of this cycle are singular")
        return cls(equations, -size * weights / equations.scale, on_mass.copy())

    @property
    def orbit(self) -> Orbit:
        """The cycle."""
        return self.equations.orbit

    def as_guess(self) -> Guess:
        """For the adjoint of a similar cycle."""
        return Guess(self.R, self.mu, self.equations.preconditioner)

    @cached_property
    def _costates(self) -> list[Costate]:
        parts = zip(self.equations.parts, self.orbit.circuit.outputs_of, self.mu, strict=False)
        return [part.costate(self.R[rows], mu) for part, rows, mu in parts]

    def release(self, keep_densities: bool = False) -> None:
        """Keep the PRCs, and free the memory of the costates and the densities."""
        self.at_birth, self.in_inputs  # noqa: B018  (they are cached)
        vars(self).pop("_costates", None)
        if not keep_densities:
            self.equations.release()

    @cached_property
    def at_birth(self) -> Floats:
        """The costate of a neuron that has just fired, with the constants of R."""
        return self.orbit.circuit.by_output([each.in_activity for each in self._costates])

    @cached_property
    def in_inputs(self) -> Floats:
        """The response to each input, in rad/ms."""
        return fourier.without_aliases(np.vstack([each.in_inputs for each in self._costates]))

    def diffusion(self) -> Floats:
        """D_a in Var θ / t = Σ D_a / N_a, in rad²/ms. Sparse connections leave it unknown."""
        if len(self.orbit.circuit.sparse.connection):
            return np.full(len(self.Z_h), np.nan)
        return np.array([each.diffusion() for each in self._costates])

    def normalisation(self) -> Floats:
        """The adjoint times the velocity of the state, at each phase. It should be 2π/T.

        The state is the densities, both stages of the synapses, and the spikes in transit.
        """
        size = 3 * self.orbit.size // 2  # room for products
        orbit, circuit = self.orbit.resampled(size), self.orbit.circuit
        Z_p, in_inputs = (fourier.resample(Z, size) for Z in (self._in_drives, self.in_inputs))
        total, waves, grids = np.zeros(size), self.orbit.waves, self.equations.grids
        for a, (each, rows) in enumerate(zip(circuit.populations, circuit.outputs_of, strict=True)):
            total += each.motion(waves[a], grids[a], self.R[rows], self.mu[a])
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


def refine_gradients(
    orbit: Orbit,
    measures: Sequence[Measure],
    curves: Sequence[str],
    what: str,
    tolerance: Tolerance,
    solved: bool = False,
    near: Guess | None = None,
) -> tuple[list[Gradient], float, int]:
    """Those of some measures, the bound on their error and the cycle's, and the grids used.

    The bound holds for the attributes of a gradient that `curves` names.
    """
    slacks, guesses = chain(_SLACKS, repeat(_SLACKS[-1])), [near] * len(measures)

    def derive(solution: Solution) -> list[Gradient]:
        accuracy, gradients = next(slacks) * tolerance.residual, []
        equations = aligned_equations(solution, accuracy)
        for k, measure in enumerate(measures):
            gradients.append(gradient := Gradient.of(equations, measure, accuracy, guesses[k]))
            guesses[k] = gradient.as_guess()
            if len(measures) > 1:
                gradient.release(keep_densities=True)
        solution.equations.preconditioner = equations.preconditioner  # for the next level
        return gradients

    def difference(coarse: list[Gradient], fine: list[Gradient]) -> float:
        # At a kink Z_h can jump, and no grid bounds the error there. Its mean error counts then.
        unfiltered = ["Z_h"] if orbit.circuit.synapses.tau.all() else ["Z_h", "Z_p"]
        jumps = unfiltered if orbit.circuit.kinked else []
        gaps = [
            gap(getattr(one, name), getattr(other, name), name in jumps, _UNHEARD)
            for one, other in zip(coarse, fine, strict=True)
            for name in curves
        ]
        return max(*gaps, orbit_gap(coarse[0].orbit, fine[0].orbit))

    def release(gradients: list[Gradient]) -> None:
        gradients[0].release()  # any others have only the same densities left

    start, borrowed = orbit if solved else orbit.aligned(), near.preconditioner if near else None
    return converge(start, tolerance, derive, difference, what, solved, borrowed, release)


def refine_gradient(
    orbit: Orbit, tolerance: Tolerance, solved: bool = False, near: Guess | None = None
) -> tuple[Gradient, float, int]:
    """The same for the gradient of the phase."""
    curves = "Z_h", "Z_I", "Z_p", "Z_variance", *["Z_y"] * bool(orbit.circuit.variable_names)
    found = refine_gradients(orbit, [frequency], curves, "adjoint", tolerance, solved, near)
    return found[0][0], *found[1:]
