"""The adjoint of a cycle, as a dataset."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from macroprc.errors import ConvergenceError
from macroprc.execution.blas import serial_algebra
from macroprc.execution.workers import threads_for
from macroprc.network.file import Network
from macroprc.neurons.abilities import IrregularNeurons
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.results.datasets import Dataset, Variable, make_result, phase_axis, with_variables
from macroprc.results.observe import with_origin_of
from macroprc.solve.adjoint.gradient import Gradient, Responses, frequency, refine_gradient
from macroprc.solve.adjoint.sampled import (
    STORED_DRAWS,
    Estimate,
    RoughCycle,
    Samples,
    estimate,
    samples_dataset,
    samples_in,
)
from macroprc.solve.adjoint.stepped import stepped_responses
from macroprc.solve.cycle.refinement import Tolerance
from macroprc.solve.cycle.solved import (
    Cycle,
    described,
    field_variables,
    have_gaps,
    orbit_variables,
    with_errors,
)
from macroprc.solve.search.fallback import otherwise, sampled_near

_FINER = 0.5, 0.2  # of an adjoint's tolerance: those at which a rough cycle is sampled again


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
    solved = Cycle.read(cycle, may_sample=True)
    found = adjoint_on(solved, solved.asked_for(tolerance), threads_for(threads), {})
    return with_origin_of(cycle, found.dataset())


class Adjoint(NamedTuple):
    """A gradient on the `cycle` that it belongs to, with a bound on its error."""

    cycle: Cycle
    gradient: Responses
    error: float
    dataset: Callable[[], Dataset]


def adjoint_on(
    cycle: Cycle, wanted: Tolerance, threads: int, samples: Samples, seed: int = 0
) -> Adjoint:
    """By either method. It adds to any `samples`. If the density fails, the `seed` serves."""
    if cycle.sampling:
        cycle, found = _on_a_fine_cycle(cycle, wanted.value, threads, samples)
        return Adjoint(cycle, found.gradient, found.error, partial(sampled_adjoint, cycle, found))
    try:
        if cycle.orbit.held:
            measured, error = stepped_responses(cycle.orbit, wanted.value, threads)
            cycle, error = replace(cycle, orbit=measured.orbit), max(error, cycle.error)
            return Adjoint(
                cycle, measured, error, partial(_measured_adjoint, cycle, measured, error, {})
            )
        gradient, error = gradient_on(cycle, wanted)
        return Adjoint(
            cycle, gradient, error, partial(adjoint_dataset, cycle.network, gradient, error)
        )
    except ConvergenceError as caught:
        failure = caught.with_traceback(None)  # which would hold the densities
    cycle = otherwise(cycle, wanted, failure, seed, threads, may_step=not cycle.orbit.held)
    return adjoint_on(cycle, cycle.tolerance, threads, samples, seed)


def _on_a_fine_cycle(
    cycle: Cycle, tolerance: float, threads: int, samples: Samples
) -> tuple[Cycle, Estimate]:
    """A cycle that is too rough for its adjoint is sampled again, and the `samples` start anew."""
    assert cycle.sampling
    seed, fallback = cycle.sampling.seed, cycle.sampling.fallback
    for part in _FINER:
        with suppress(RoughCycle):
            return cycle, sampled_prc(cycle, tolerance, threads, samples)
        finer = replace(cycle, tolerance=replace(cycle.tolerance, value=part * tolerance))
        cycle = replace(sampled_near(finer, seed, threads, fallback), tolerance=cycle.tolerance)
        samples.clear()
    return cycle, sampled_prc(cycle, tolerance, threads, samples)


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
    return adjoint_on(solved, solved.tolerance, threads, samples_in(solved, shares)).dataset()


def sampled_adjoint(cycle: Cycle, found: Estimate) -> Dataset:
    """As `solve_adjoint` returns it."""
    draws, meaning = (
        found.draws[:STORED_DRAWS, -len(cycle.orbit.h) :],
        "random errors that it may have",
    )
    drawn: Variable = ("draw", "input", "phase"), draws, "rad ms-1", meaning
    return with_variables(
        _measured_adjoint(cycle, found.gradient, found.error, found.errors), Z_inputs_draws=drawn
    )


def _measured_adjoint(
    cycle: Cycle, found: Responses, error: float, errors: dict[str, Floats]
) -> Dataset:
    """From the PRC of each input alone, with any standard `errors`."""
    prcs = described(**{name: getattr(found, name) for name in found.names})
    own, attributes = cycle.own_entries()
    variables: dict[str, Variable] = {
        **orbit_variables(cycle.orbit),
        **with_errors(prcs, errors),
        **own,
        "Z_inputs": (
            ("input", "phase"),
            found.in_inputs,
            "rad ms-1",
            "PRC of each input of the populations",
        ),
        **described(leading_multiplier=cycle.multiplier, error_estimate=error),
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
            kind.members, waves, R[kind.places], mu[kind.places], error
        ),
    )
    variables: dict[str, Variable] = {
        **orbit_variables(orbit),
        **described(**{name: getattr(gradient, name) for name in gradient.names}),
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
