"""The phase-locking value of noisy rhythms: |mean of e^{i(θ_j - θ_i)}| in the long run."""

import warnings

import numpy as np

from macroprc.analyses.predictions.phase_equations import PhaseEquations
from macroprc.errors import AccuracyWarning
from macroprc.execution.cancellation import check_cancelled
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Complexes, Floats

_PHASES = 2**17
_WALKERS, _STEP, _FIRST_STEPS, _DOUBLINGS = 400, 0.25, 500, 5
_ENOUGH = 5e-3  # the uncertainty at which the walk ends


def locking_values(equations: PhaseEquations, diffusion: Floats) -> tuple[Floats, Floats]:
    """By pair of circuits, with their uncertainties. `diffusion` is each one's Var θ / t."""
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
            noise, first = (
                rng.normal(0, np.sqrt(diffusion * dt), phases.shape),
                equations.velocity(phases),
            )
            phases = (
                phases + noise + dt / 2 * (first + equations.velocity(phases + noise + dt * first))
            )
            if not step % 4:
                turns = np.exp(1j * phases)
                total += turns[:, None] * turns[:, :, None].conj()
        return total / (steps // 4)

    before = np.abs(walk(_FIRST_STEPS).mean(axis=0))
    for doubling in range(1, _DOUBLINGS + 1):
        means = walk(_FIRST_STEPS << doubling)
        mean = means.mean(axis=0)
        scatter = (means * np.exp(-1j * np.angle(mean))).real.std(axis=0) / np.sqrt(_WALKERS)
        if (uncertainty := 2 * scatter + np.abs(np.abs(mean) - before)).max() < _ENOUGH:
            break
        before = np.abs(mean)
    if uncertainty.max() > 10 * _ENOUGH:
        message = f"the phase-locking values are good to {uncertainty.max():.1g} only"
        warnings.warn(message, AccuracyWarning, stacklevel=4)
    return np.abs(mean), uncertainty
