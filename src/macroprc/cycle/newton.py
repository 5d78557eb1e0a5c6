"""Newton's method for a periodic solution, with GMRES for its linear systems.

Each population has its renewal equation and its mass, and there is one phase condition. Neurons
are conserved, so the renewal equation lacks one constraint; a slack constant makes up the count.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from macroprc import fourier
from macroprc.ages import BadRate, Panels
from macroprc.arrays import Complexes, Floats
from macroprc.cycle.orbit import Orbit
from macroprc.cycle.renewal import Renewal
from macroprc.errors import ConvergenceError
from macroprc.krylov import gmres
from macroprc.threads import check_cancelled

Factors = list[tuple[Floats, Floats]]


class NoSolution(ConvergenceError):
    """Newton's method did not find a cycle near its guess."""


@dataclass(frozen=True)
class Pin:
    """Holds the first harmonic at an amplitude, and solves for the rate at which it would grow.

    The amplitude is Re(probe · Â_1). A growth rate σ adds σ · amplitude · Re(2 push e^{iθ}) to the
    equations, so σ = 0 marks a true cycle.
    """

    probe: Complexes
    push: Complexes
    amplitude: float


class Equations:
    """The equations at one orbit. Vectors hold [A / scale, slack] by population, then ω and σ."""

    def __init__(
        self,
        orbit: Orbit,
        panels: list[Panels],
        scale: Floats | None = None,
        pin: Pin | None = None,
    ) -> None:
        self.orbit, self.panels, self.pin = orbit, panels, pin
        self.scale = orbit.peak if scale is None else scale
        self.parts = [Renewal(orbit, a, own) for a, own in enumerate(panels)]
        self.count = orbit.A.size + len(panels) + (2 if pin else 1)

    def unpack(self, vector: Floats) -> tuple[Floats, Floats, Floats]:
        """The values by phase, the one more of each population, and the last one or two."""
        size = self.orbit.size
        blocks = vector[: len(self.parts) * (size + 1)].reshape(-1, size + 1)
        return blocks[:, :size], blocks[:, size], vector[blocks.size :]

    @staticmethod
    def pack(by_phase: Floats, by_population: Floats, last: Floats) -> Floats:
        """The reverse of `unpack`."""
        return np.append(np.column_stack([by_phase, by_population]), last)

    def imbalance(self) -> tuple[Floats, Floats]:
        """Spikes less activity, in kHz, and the excess mass."""
        spikes = np.array([part.spikes for part in self.parts])
        return spikes - self.orbit.A, np.array([part.mass - 1 for part in self.parts])

    def residual(self, growth: float = 0.0) -> Floats:
        """The equations' values. The slack takes the mean of each renewal equation."""
        excess, mass = self.imbalance()
        excess, last = excess / self.scale, np.zeros(self._borders[0].shape[0])
        if self.pin:
            excess += growth / self.orbit.omega * self._borders[1][1]
            first = self.pin.probe @ fourier.analyse(self.orbit.A)[:, 1]
            last[1] = first.real - self.pin.amplitude
        return self.pack(excess - excess.mean(axis=1, keepdims=True), mass, last)

    @cached_property
    def _borders(self) -> tuple[Floats, Floats]:
        """The rows of the phase condition and the pin, and the columns of ω and σ."""
        tangent = fourier.derivative(self.orbit.A) / self.scale
        rows = [tangent / (np.linalg.norm(tangent) + 1e-300)]
        columns = [np.zeros_like(tangent)]
        if self.pin:
            wave = np.exp(1j * fourier.phases(self.orbit.size))
            rows.append((self.pin.probe[:, None] * wave.conj()).real * self.scale / len(wave))
            push = 2 * self.pin.amplitude * (self.pin.push[:, None] * wave).real
            columns.append(self.orbit.omega * push / self.scale)
        return np.array(rows), np.array(columns)

    @cached_property
    def _in_frequency(self) -> tuple[Floats, Floats]:
        """The derivative of the equations in log ω."""
        orbit = self.orbit
        exponents = 1j * orbit.omega * fourier.harmonics(orbit.size)
        change = orbit.circuit.synapses(exponents, derivative=True) * exponents[:, None, None]
        dh = fourier.synthesise(np.einsum("nab,bn->an", change, fourier.analyse(orbit.A)))
        varied = [p.vary(0 * row, row, orbit.omega) for p, row in zip(self.parts, dh, strict=True)]
        return np.array([v[0] for v in varied]) / self.scale, np.array([v[1] for v in varied])

    def apply(self, vector: Floats) -> Floats:
        """The Jacobian on a vector."""
        relative, slack, last = self.unpack(vector)
        dA = relative * self.scale
        dh = self.orbit.filtered(dA)
        varied = [part.vary(dA[a], dh[a]) for a, part in enumerate(self.parts)]
        spikes, mass = self._in_frequency
        excess = np.array([v[0] for v in varied]) / self.scale - relative + slack[:, None]
        excess += last[0] * spikes + last[-1] * self._borders[1][-1]
        conditions = (self._borders[0] * relative).sum(axis=(1, 2))
        return self.pack(excess, np.array([v[1] for v in varied]) + last[0] * mass, conditions)

    def apply_transposed(self, vector: Floats) -> Floats:
        """The transposed Jacobian on a vector, without a pin."""
        weights, on_mass, last = self.unpack(vector)
        R, mu = weights / self.scale, -on_mass / self.orbit.size
        varied = [part.vary_back(R[a], mu[a]) for a, part in enumerate(self.parts)]
        in_A = np.array([v[0] for v in varied]) - R
        in_A += self.orbit.filtered_back(np.array([v[1] for v in varied]))
        spikes, mass = self._in_frequency
        in_omega = np.array([(weights * spikes).sum() + on_mass @ mass])
        return self.pack(
            in_A * self.scale + last[0] * self._borders[0][0], weights.sum(axis=1), in_omega
        )

    def factorise(self) -> Factors:
        """The preconditioner: each population's own equations, at fixed input."""
        factors, size = [], self.orbit.size
        for part, scale in zip(self.parts, self.scale[:, 0], strict=True):
            check_cancelled()
            matrix = np.zeros((size + 1, size + 1), order="F")
            matrix[:, :size] = part.uncoupled()
            matrix[size] *= scale
            matrix[:size, size] = 1
            matrix[np.arange(size), np.arange(size)] -= 1
            factors.append(dgetrf(matrix, overwrite_a=True)[:2])
        return factors

    def solve(
        self,
        target: Floats,
        factors: Factors,
        accuracy: float,
        transposed: bool = False,
        guess: Floats | None = None,
    ) -> tuple[Floats, bool]:
        """Solve a linear system. Returns the answer, and whether it reached the accuracy."""
        block, trans = self.orbit.size + 1, int(transposed)
        operator: Callable[[Floats], Floats] = self.apply_transposed if transposed else self.apply
        # The last columns are as small as the oscillation.
        gain = 1 / (np.linalg.norm(self._in_frequency[0]) + 1e-300)

        def precondition(vector: Floats) -> Floats:
            parts = [
                dgetrs(*own, vector[a * block : (a + 1) * block], trans)[0]
                for a, own in enumerate(factors)
            ]
            return np.concatenate([*parts, gain * vector[len(factors) * block :]])

        start = np.zeros(self.count) if guess is None else guess
        rest = target if guess is None else target - operator(guess)
        # A guess is always improved on, so that the change from it measures its error.
        size = float(np.linalg.norm(target))
        allowed = max(min(accuracy * size, 1e-2 * float(np.linalg.norm(rest))), 1e-15 * size)
        most = min(60 + 30 * len(factors), 300)
        answer, reached = gmres(lambda v: operator(precondition(v)), rest, allowed, most)
        return start + precondition(answer), reached


@dataclass(frozen=True, eq=False)
class Solution:
    """A solved orbit, with the equations and factors of Newton's last step."""

    orbit: Orbit
    equations: Equations
    factors: Factors
    growth: float  # per ms; 0 without a pin
    last_step: float  # relative


def newton(
    guess: Orbit,
    panels: list[Panels],
    accuracy: float,
    pin: Pin | None = None,
    growth: float = 0.0,
    enough: float = 0.0,
) -> Solution:
    """Iterate until the error left is below `accuracy`. Raises NoSolution, or BadRate.

    A guess whose residual is under `enough` is returned as it is.
    """
    equations = Equations(guess, panels, pin=pin)
    residual, factors, previous = equations.residual(growth), equations.factorise(), np.inf
    if np.abs(residual).max() < enough:
        return Solution(guess, equations, factors, growth, 0.0)
    sizes: list[float] = []
    misses = 0
    for _ in range(25):
        sizes.append(size := float(np.linalg.norm(residual)))
        if not np.isfinite(size) or misses > 1 or (len(sizes) > 5 and size > sizes[-6] / 2):
            break
        forcing = float(np.clip(max(size / 100, 2e-3 * accuracy / (size + 1e-300)), 1e-6, 1e-3))
        step, reached = equations.solve(-residual, factors, forcing)
        misses += not reached
        change, _, last = equations.unpack(step)
        orbit, swing = equations.orbit, float(equations.orbit.swing.max())
        # Measured against the swing, a collapse onto the steady state never looks converged.
        length = max(float(np.abs(change).max()) / min(1.0, swing + 1e-300), abs(last[0]))
        if not np.isfinite(length) or swing < 1e-6:
            break
        at_rounding = length < 1e-6 and length > previous / 2
        if (reached and length * max(length, 30 * forcing) < accuracy / 3) or at_rounding:
            orbit, growth = _stepped(equations, growth, step)
            return Solution(orbit, equations, factors, growth, length if at_rounding else 0.0)
        fraction = min(1.0, 0.6 / length, 0.1 / (abs(last[0]) + 1e-300))
        for _ in range(5):
            orbit, trial_growth = _stepped(equations, growth, fraction * step)
            try:
                trial = Equations(orbit, panels, equations.scale, pin)
                trial_residual = trial.residual(trial_growth)
                # Near a solution the step is trusted: slow modes barely show in the residual.
                if np.linalg.norm(trial_residual) < size or fraction * length < 0.05:
                    break
            except BadRate:
                pass
            fraction /= 2.5
        else:
            break
        if fraction * length < 1e-3:  # that column has hardly changed
            trial.__dict__["_in_frequency"] = equations._in_frequency
        equations, residual, growth, previous = trial, trial_residual, trial_growth, length
        if fraction * length > 0.1:
            equations.scale = equations.orbit.peak
            del equations.__dict__["_borders"]
            residual, factors = equations.residual(growth), equations.factorise()
    raise NoSolution("Newton's method did not converge to a cycle")


def _stepped(equations: Equations, growth: float, step: Floats) -> tuple[Orbit, float]:
    change, _, last = equations.unpack(step)
    old = equations.orbit
    orbit = Orbit(old.circuit, old.A + change * equations.scale, old.omega * (1 + last[0]))
    return orbit, growth + old.omega * float(last[1:].sum())
