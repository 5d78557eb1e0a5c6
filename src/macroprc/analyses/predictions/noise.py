"""The phase noise of finite networks, and how well noisy rhythms lock, predicted by the adjoint."""

import warnings

import numpy as np

from macroprc.analyses.predictions.phase_equations import PhaseEquations
from macroprc.errors import AccuracyWarning, NetworkError
from macroprc.execution.cancellation import check_cancelled
from macroprc.network.assembly import circuit_of
from macroprc.network.checks import SPARSE_NOISE
from macroprc.network.circuit import Sizes
from macroprc.neurons.abilities import IrregularNeurons
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.numerics.refinement import (
    doublings,
    refine,
)
from macroprc.results.datasets import Dataset, Variable, make_result, network_of, size_variable

_PHASES = 2**17  # at which the density of the lead between two circuits is taken
_WALKERS = 400  # runs of the noisy phases of more circuits
_STEP = 0.25  # of a walk, as a part of the shortest time in which its phases change
_FIRST_STEPS, _DOUBLINGS = 500, 5
_ENOUGH = 5e-3  # the uncertainty at which the walk ends


def phase_noise(adjoint: Dataset, neurons: Sizes | None = None) -> Dataset:
    """The `diffusion` D = Σ D_a / N_a in Var θ = D t, and what follows from it.

    The rhythm's autocorrelation fades as e^{-Dt/2}, so `coherence_time` is 2/D ms, and its spectral
    line is a Lorentzian whose full width at half maximum, `line_width`, is D/2π kHz. A network
    with `inputs` is refused.
    """
    if any(link.inputs for link in network_of(adjoint, "adjoint").connections):
        raise NetworkError(SPARSE_NOISE)
    circuit_of(network_of(adjoint)).require(IrregularNeurons, "a prediction of phase noise")
    network = network_of(adjoint, "adjoint", "phase_diffusion", "period")
    sizes = circuit_of(network).sizes(network.sizes(neurons))
    D = float((adjoint["phase_diffusion"].values / sizes).sum())
    time, width = 2 / D, D / fourier.TWO_PI
    variables: dict[str, Variable] = {
        "neurons": size_variable(sizes),
        "diffusion": ((), D, "rad2 ms-1", "growth rate of the variance of the phase"),
        "coherence_time": ((), time, "ms", "time in which the autocorrelation falls by a factor e"),
        "line_width": ((), width, "kHz", "full width of the spectral line at half maximum"),
        "quality": ((), 1 / width / float(adjoint["period"]), "1", "frequency over line width"),
    }
    return make_result("phase_noise", "Predicted phase noise", network, variables)


def locking_values(equations: PhaseEquations, diffusion: Floats) -> tuple[Floats, Floats]:
    """|mean of e^{i(θ_j - θ_i)}| in the long run, by pair of circuits, and its uncertainty.

    `diffusion` is each circuit's Var θ / t.
    """
    if len(diffusion) > 2:
        return _by_walking(equations, diffusion)
    coarse, fine = (_of_two(equations, diffusion.sum(), size) for size in (_PHASES // 2, _PHASES))
    across = 1 - np.eye(2)
    return np.eye(2) + fine * across, abs(fine - coarse) * across


def _of_two(equations: PhaseEquations, diffusion: float, size: int) -> float:
    """From the steady density of φ, which is ∫ exp(U(φ) - U(ψ)) dψ over the turn that follows φ.

    U is the integral of the drift over half the diffusion. Logarithms keep weak noise in range.
    """
    step = fourier.TWO_PI / size
    velocity = equations.velocity(np.outer(step * (np.arange(size) + 0.5), [0, 1]))
    U = np.cumsum(velocity[:, 1] - velocity[:, 0]) * step * 2 / diffusion
    # Across a cell U is a line, and the integral of exp(-U) over it is exact however steep.
    rises = np.abs(np.diff(U, prepend=0.0)) + 1e-300
    cells = np.maximum(-U, -np.append(0.0, U[:-1])) + np.log(-np.expm1(-rises) / rises)
    to_the_end = np.append(np.logaddexp.accumulate(cells[::-1])[::-1][1:], -np.inf)
    from_the_start = np.logaddexp.accumulate(cells) - U[-1]
    log_density = U + np.logaddexp(to_the_end, from_the_start)
    density = np.exp(log_density - log_density.max())
    return float(abs(density @ np.exp(1j * step * np.arange(size))) / density.sum())


def _by_walking(equations: PhaseEquations, diffusion: Floats) -> tuple[Floats, Floats]:
    """Many runs of the noisy phases from random starts, by Heun's rule and with a fixed seed."""
    rng, dt = np.random.default_rng(0), _STEP / (equations.pace + diffusion.max())
    phases = rng.uniform(0, fourier.TWO_PI, (_WALKERS, len(diffusion)))

    def walk(steps: int) -> Complexes:
        nonlocal phases
        total = np.zeros((*phases.shape, len(diffusion)), complex)
        for step in range(steps):
            check_cancelled()
            noise = rng.normal(0, np.sqrt(diffusion * dt), phases.shape)
            first = equations.velocity(phases)
            second = equations.velocity(phases + noise + dt * first)
            phases = phases + noise + dt / 2 * (first + second)
            if not step % 4:
                turns = np.exp(1j * phases)
                total += turns[:, None] * turns[:, :, None].conj()
        return total / (steps // 4)

    def uncertainty(shorter: Complexes, longer: Complexes) -> Floats:
        mean = longer.mean(axis=0)
        scatter = (longer * np.exp(-1j * np.angle(mean))).real.std(axis=0) / np.sqrt(_WALKERS)
        return 2 * scatter + np.abs(np.abs(mean) - np.abs(shorter.mean(axis=0)))

    found = refine(map(walk, doublings(_FIRST_STEPS, _DOUBLINGS)), uncertainty, _ENOUGH)
    if found.error.max() > 10 * _ENOUGH:
        message = f"the phase-locking values are good to {found.error.max():.1g} only"
        warnings.warn(message, AccuracyWarning, stacklevel=4)
    return np.abs(found.finest.mean(axis=0)), found.error
