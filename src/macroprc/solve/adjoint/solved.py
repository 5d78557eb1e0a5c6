"""The adjoint of a cycle, as a dataset."""

from collections.abc import Sequence

from macroprc.execution.blas import serial_algebra
from macroprc.execution.workers import threads_for
from macroprc.network.file import Network
from macroprc.neurons.abilities import IrregularNeurons
from macroprc.numerics import fourier
from macroprc.results.datasets import Dataset, Variable, make_result, phase_axis
from macroprc.solve.adjoint.gradient import Gradient, frequency, refine_gradient
from macroprc.solve.adjoint.sampled import (
    STORED_DRAWS,
    Estimate,
    Samples,
    estimate,
    samples_dataset,
    samples_in,
)
from macroprc.solve.cycle.refinement import Tolerance
from macroprc.solve.cycle.solved import (
    Cycle,
    described,
    field_variables,
    have_gaps,
    orbit_variables,
    with_errors,
)


@serial_algebra
def solve_adjoint(
    cycle: Dataset, tolerance: float | None = None, *, threads: int | None = None
) -> Dataset:
    """The gradients of the asymptotic phase on a cycle; an advance is positive.

    `Z_h` is in rad/ms per unit current, and `Z_p` per unit of a stimulus through each synapse.
    `Z_I` is `tau` times `Z_p` of a population's first synapse: without a rise time, rad per unit
    jump of I_s. `Z_q` is periodic, with a zero cycle mean at age 0. `normalisation` should be 2π/T
    at every phase, and `phase_diffusion` is D_a in Var θ / t = Σ D_a / N_a. The default tolerance
    is the cycle's.

    `noisy_lif` has `Z_P` by voltage in place of `Z_q`, and `Z_variance` per unit of sigma². With
    `inputs` on a connection there is no `phase_diffusion`.

    With a `rate_model`, `qif` or plasticity, `Z_y` is in rad per unit kick to each `variable`.

    Of a sampled cycle, each curve has its standard error, such as `Z_h_error`, and `error_estimate`
    is a 95% bound on them all. It has no `normalisation`, `phase_diffusion` or field. It takes all
    cores, or so many `threads`.
    """
    solved, threads = Cycle.read(cycle, may_sample=True), threads_for(threads)
    if solved.sampling:
        return sampled_adjoint(solved, sampled_prc(solved, tolerance, threads))
    return adjoint_dataset(solved.network, *gradient_on(solved, solved.asked_for(tolerance)))


@serial_algebra
def sampled_prc(
    cycle: Cycle,
    tolerance: float | None,
    threads: int,
    samples: Samples | None = None,
    part: int = 0,
) -> Estimate:
    """It goes on from any `samples`, and adds to them."""
    wanted = cycle.asked_for(tolerance).value
    return estimate(cycle, [frequency], wanted, threads, {} if samples is None else samples, part)[
        0
    ]


def sampled_share(cycle: Dataset, part: int, parts: int, threads: int) -> Dataset:
    """The samples of one of so many jobs, which together about meet the cycle's tolerance."""
    solved, samples = Cycle.read(cycle, may_sample=True), Samples()
    sampled_prc(solved, min(solved.tolerance.value * parts**0.5, 0.9), threads, samples, part + 1)
    return samples_dataset(solved, samples)


def joined_shares(cycle: Dataset, shares: Sequence[Dataset], threads: int) -> Dataset:
    """Their adjoint, with any further samples that it needs."""
    solved = Cycle.read(cycle, may_sample=True)
    return sampled_adjoint(solved, sampled_prc(solved, None, threads, samples_in(solved, shares)))


def sampled_adjoint(cycle: Cycle, found: Estimate) -> Dataset:
    """As `solve_adjoint` returns it."""
    gradient, circuit = found.gradient, cycle.orbit.circuit
    prcs = described(**{name: getattr(gradient, name) for name in found.errors})
    (own, attributes), draws = (
        cycle.sampled_entries(),
        found.draws[:STORED_DRAWS, -len(circuit.owner) :],
    )
    variables: dict[str, Variable] = {
        **orbit_variables(cycle.orbit),
        **with_errors(prcs, found.errors),
        **own,
        "Z_inputs": (
            ("input", "phase"),
            gradient.in_inputs,
            "rad ms-1",
            "PRC of each input of the populations",
        ),
        "Z_inputs_draws": (
            ("draw", "input", "phase"),
            draws,
            "rad ms-1",
            "random errors that it may have",
        ),
        **described(leading_multiplier=cycle.multiplier, error_estimate=found.error),
    }
    axis = {"phase": phase_axis(fourier.phases(cycle.orbit.size))}
    return make_result(
        "adjoint",
        "Adjoint of the limit cycle",
        cycle.network,
        variables,
        axis,
        phases=cycle.orbit.size,
        **attributes,
    )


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
        variables |= described(Z_y=gradient.Z_y)
    if circuit.variance_inputs:
        variables |= described(Z_variance=gradient.Z_variance)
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
