"""The adjoint of a cycle, as a dataset."""

from macroprc.execution.blas import serial_algebra
from macroprc.network.file import Network
from macroprc.neurons.abilities import IrregularNeurons
from macroprc.results.datasets import Dataset, Variable, make_result
from macroprc.solve.adjoint.gradient import Gradient, refine_gradient
from macroprc.solve.cycle.refinement import Tolerance
from macroprc.solve.cycle.solved import (
    Cycle,
    described,
    field_variables,
    have_gaps,
    orbit_variables,
)


@serial_algebra
def solve_adjoint(cycle: Dataset, tolerance: float | None = None) -> Dataset:
    """The gradients of the asymptotic phase on a cycle; an advance is positive.

    `Z_h` is in rad/ms per unit current, and `Z_p` per unit of a stimulus through each synapse.
    `Z_I` is `tau` times `Z_p` of a population's first synapse: without a rise time, rad per unit
    jump of I_s. `Z_q` is periodic, with a zero cycle mean at age 0. `normalisation` should be 2π/T
    at every phase, and `phase_diffusion` is D_a in Var θ / t = Σ D_a / N_a. The default tolerance
    is the cycle's.

    `noisy_lif` has `Z_P` by voltage in place of `Z_q`, and `Z_variance` per unit of sigma². With
    `inputs` on a connection there is no `phase_diffusion`.

    With a `rate_model`, `qif` or plasticity, `Z_y` is in rad per unit kick to each `variable`.
    """
    solved = Cycle.read(cycle)
    return adjoint_dataset(solved.network, *gradient_on(solved, solved.asked_for(tolerance)))


def gradient_on(cycle: Cycle, tolerance: Tolerance) -> tuple[Gradient, float]:
    """The gradient, and a bound on its error that includes the cycle's own."""
    tolerance, is_enough = cycle.for_derived(tolerance)
    gradient, error, _ = refine_gradient(cycle.orbit, tolerance, solved=is_enough)
    return gradient, max(error, cycle.error) if is_enough else error


def adjoint_dataset(network: Network, gradient: Gradient, error: float) -> Dataset:
    """As `solve_adjoint` returns it."""
    orbit, by_phase = gradient.orbit, ("population", "phase")
    circuit, mu = orbit.circuit, gradient.mu[: orbit.circuit.size]
    R = gradient.R - gradient.at_birth.mean(axis=1, keepdims=True)
    diffusion = gradient.diffusion()
    gradient.release()
    normalisation = gradient.normalisation()
    fields, coordinates, lacking = field_variables(
        orbit,
        lambda kind, waves: kind.type.adjoint_fields(
            kind.members, waves, R[kind.places], mu[kind.places], min(error, 1e-6)
        ),
    )
    variables: dict[str, Variable] = {
        **orbit_variables(orbit),
        **described(Z_I=gradient.Z_I, Z_h=gradient.Z_h, Z_p=gradient.Z_p),
        **fields,
        "R": (by_phase, R[: circuit.size], "rad", "costate of a neuron just after a spike"),
        "mu": ("population", mu, "rad ms-1", "frequency gained per added fraction of neurons"),
        "normalisation": ("phase", normalisation, "rad ms-1", "adjoint times the velocity"),
        **described(phase_diffusion=diffusion, error_estimate=error),
    }
    if len(circuit.sparse.connection) or not circuit.all_have(IrregularNeurons):
        del variables["phase_diffusion"]
    if len(further := R[circuit.size :]):
        variables["further_R"] = ("output", "phase"), further, "1", "the same of those outputs"
    if circuit.variable_names:
        meaning = "phase advance per unit jump of the variable"
        variables["Z_y"] = ("variable", "phase"), gradient.Z_y, "rad", meaning
    if circuit.variance_inputs:
        meaning = "rate of phase advance per unit added to the square of sigma"
        variables["Z_variance"] = by_phase, gradient.Z_variance, "rad ms-1", meaning
    return make_result(
        "adjoint",
        "Adjoint of the limit cycle",
        network,
        variables,
        coordinates,
        has_gaps=have_gaps(orbit, fields),
        phases=orbit.size,
        **lacking,
    )
