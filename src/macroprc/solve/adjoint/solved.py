"""The adjoint of a cycle, as a dataset."""

from typing import TYPE_CHECKING

from macroprc.execution.blas import serial_algebra
from macroprc.network.file import Network
from macroprc.results.datasets import Variable, make_result
from macroprc.solve.adjoint.gradient import Gradient, refine_gradient
from macroprc.solve.cycle.fields import field_variables, have_gaps
from macroprc.solve.cycle.solved import Cycle, error_variable, orbit_variables
from macroprc.solve.cycle.tolerance import Tolerance

if TYPE_CHECKING:
    from xarray import Dataset


@serial_algebra
def solve_adjoint(cycle: "Dataset", tolerance: float | None = None) -> "Dataset":
    """The gradients of the asymptotic phase on a cycle; an advance is positive.

    `Z_h` is in rad/ms per unit current, and `Z_p` per unit of a stimulus through each synapse.
    `Z_I` is `tau` times `Z_p` of a population's first synapse: without a rise time, rad per unit
    jump of I_s. `Z_q` is periodic, with a zero cycle mean at age 0. `normalisation` should be 2π/T
    at every phase, and `phase_diffusion` is D_a in Var θ / t = Σ D_a / N_a. The default tolerance
    is the cycle's.

    `noisy_lif` has `Z_P` by voltage in place of `Z_q`, and `Z_variance` per unit of sigma². With
    `inputs` on a connection there is no `phase_diffusion`.
    """
    solved = Cycle.read(cycle)
    return adjoint_dataset(solved.network, *gradient_on(solved, solved.asked_for(tolerance)))


def gradient_on(cycle: Cycle, tolerance: Tolerance) -> tuple[Gradient, float]:
    """The gradient, and a bound on its error that includes the cycle's own."""
    tolerance, is_enough = cycle.for_derived(tolerance)
    gradient, error, _ = refine_gradient(cycle.orbit, tolerance, solved=is_enough)
    return gradient, max(error, cycle.error) if is_enough else error


def adjoint_dataset(network: Network, gradient: Gradient, error: float) -> "Dataset":
    """As `solve_adjoint` returns it."""
    orbit, by_phase = gradient.orbit, ("population", "phase")
    R = gradient.R - gradient.at_birth.mean(axis=1, keepdims=True)
    diffusion = gradient.diffusion()
    gradient.release()
    normalisation = gradient.normalisation()
    fields, coordinates, lacking = field_variables(
        orbit,
        lambda kind, waves: kind.type.adjoint_fields(
            kind.members, waves, R[kind.places], gradient.mu[kind.places], min(error, 1e-6)
        ),
    )
    variables: dict[str, Variable] = {
        **orbit_variables(orbit),
        "Z_I": (
            by_phase,
            gradient.Z_I,
            "rad",
            "phase advance per unit jump of the synaptic current",
        ),
        "Z_h": (by_phase, gradient.Z_h, "rad ms-1", "rate of phase advance per unit current"),
        "Z_p": (
            ("synapse", "phase"),
            gradient.Z_p,
            "rad ms-1",
            "rate of phase advance per unit drive of the synapse",
        ),
        **fields,
        "R": (by_phase, R, "rad", "worth of a neuron just after a spike"),
        "mu": (
            "population",
            gradient.mu,
            "rad ms-1",
            "frequency gained per added fraction of neurons",
        ),
        "normalisation": (
            "phase",
            normalisation,
            "rad ms-1",
            "adjoint times the velocity",
        ),
        "phase_diffusion": (
            "population",
            diffusion,
            "rad2 ms-1",
            "phase diffusion times neurons",
        ),
        "error_estimate": error_variable(error),
    }
    if len(orbit.circuit.sparse.connection):
        del variables["phase_diffusion"]
    if orbit.circuit.variance_inputs:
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
