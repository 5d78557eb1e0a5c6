"""The adjoint of a cycle, as a dataset."""

from typing import TYPE_CHECKING

import numpy as np

from macroprc.adjoint.gradient import Gradient, refine_gradient
from macroprc.cycle.solved import Cycle, age_axis, error_variable
from macroprc.cycle.tolerance import Tolerance
from macroprc.execution.blas import serial_algebra
from macroprc.model.renewal import fields
from macroprc.network.file import Network
from macroprc.numerics import fourier
from macroprc.results.datasets import Variable, make_result, phase_axis

if TYPE_CHECKING:
    from xarray import Dataset


@serial_algebra
def solve_adjoint(cycle: "Dataset", tolerance: float | None = None) -> "Dataset":
    """The gradients of the asymptotic phase on a cycle; an advance is positive.

    `Z_I` is in rad per unit jump of I_s, and predicts input through the synapse. `Z_h` is in rad/ms
    per unit current. `Z_q` is periodic, with a zero cycle mean at age 0. `normalisation` should be
    2π/T at every phase, and `phase_diffusion` is D_a in Var θ / t = Σ D_a / N_a. The default
    tolerance is the cycle's.
    """
    solved = Cycle.read(cycle)
    wanted = solved.tolerance
    if tolerance is not None:
        wanted = Tolerance.of(solved.network, solved.orbit.circuit, tolerance)
    return adjoint_dataset(solved.network, *gradient_on(solved, wanted))


def gradient_on(cycle: Cycle, tolerance: Tolerance) -> tuple[Gradient, float]:
    """The gradient, and a bound on its error that includes the cycle's own."""
    is_enough = cycle.error <= tolerance.value
    tolerance = tolerance.at_multiplier(cycle.multiplier)
    gradient, error, _ = refine_gradient(cycle.orbit, tolerance, solved=is_enough)
    return gradient, max(error, cycle.error) if is_enough else error


def adjoint_dataset(network: Network, gradient: Gradient, error: float) -> "Dataset":
    """As `solve_adjoint` returns it."""
    orbit, by_phase = gradient.orbit, ("population", "phase")
    ages = fields.age_grid(orbit)
    R = gradient.R - gradient.at_birth.mean(axis=1, keepdims=True)
    Z_q = [
        fields.worth(orbit, a, ages, R[a], mu, min(error, 1e-6)) for a, mu in enumerate(gradient.mu)
    ]
    variables: dict[str, Variable] = {
        "period": ((), orbit.period, "ms", "period of the rhythm"),
        "A": (by_phase, np.maximum(orbit.A, 0), "kHz", "population activity"),
        "I_s": (by_phase, orbit.I_s, "1", "synaptic current"),
        "Z_I": (
            by_phase,
            gradient.Z_I,
            "rad",
            "phase advance per unit jump of the synaptic current",
        ),
        "Z_h": (by_phase, gradient.Z_h, "rad ms-1", "rate of phase advance per unit current"),
        "Z_q": (
            (*by_phase, "age"),
            np.array(Z_q),
            "rad",
            "phase advance per added fraction of neurons",
        ),
        "R": (by_phase, R, "rad", "worth of a neuron just after a spike"),
        "mu": (
            "population",
            gradient.mu,
            "rad ms-1",
            "frequency gained per added fraction of neurons",
        ),
        "normalisation": (
            "phase",
            gradient.normalisation(),
            "rad ms-1",
            "adjoint times the velocity",
        ),
        "phase_diffusion": (
            "population",
            gradient.diffusion(),
            "rad2 ms-1",
            "phase diffusion times neurons",
        ),
        "error_estimate": error_variable(error),
    }
    coordinates = {"phase": phase_axis(fourier.phases(orbit.size)), "age": age_axis(ages)}
    return make_result("adjoint", "Adjoint of the limit cycle", network, variables, coordinates)
