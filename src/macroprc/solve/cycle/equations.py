"""The equations of a periodic solution, and the linear systems of their Jacobian.

Each population has its renewal equation and its mass, and there is one phase condition. Neurons
are conserved, so the renewal equation lacks one constraint; a slack constant makes up the count.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from macroprc.neurons.on_cycle import Grid, PeriodicResponse
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.numerics.krylov import gmres
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.cycle.preconditioner import Preconditioner, is_joint, most_dense

_ALWAYS_DENSE = 512  # phases, whose factors cost less than the steps that they save
_SHARP = 1024  # phases, past which a system is first tried without factors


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
        grids: list[Grid],
        pin: Pin | None = None,
        borrowed: Preconditioner | None = None,
    ) -> None:
        """The preconditioner of a similar orbit, with its scale, serves for as long as it works."""
        self.orbit, self.grids, self.pin = orbit, grids, pin
        self.preconditioner = borrowed if borrowed and borrowed.serves(orbit) else None
        self.scale = borrowed.scale if borrowed else orbit.peak
        self.values = sum(part.values for part in self.parts)
        self.count = orbit.A.size + len(grids) + (2 if pin else 1)

    @cached_property
    def parts(self) -> list[PeriodicResponse]:
        """Each population's response."""
        return self.orbit.responses(self.grids)

    def release(self) -> None:
        """Free the memory of the responses. They are built again if they are needed."""
        vars(self).pop("parts", None)

    def unpack(self, vector: Floats) -> tuple[Floats, Floats, Floats]:
        """Views of the values by phase, the one more of each population, and the last ones."""
        size = self.orbit.size
        blocks = vector[: len(self.grids) * (size + 1)].reshape(-1, size + 1)
        return blocks[:, :size], blocks[:, size], vector[blocks.size :]

    def pack(self, by_phase: Floats, by_population: Floats, last: Floats | float) -> Floats:
        """The reverse of `unpack`."""
        vector = np.empty(self.count)
        first, second, third = self.unpack(vector)
        first[:], second[:], third[:] = by_phase, by_population, last
        return vector

    def residual(self, growth: float = 0.0) -> Floats:
        """The equations' values. The slack takes the mean of each renewal equation."""
        excess = (np.array([part.spikes for part in self.parts]) - self.orbit.A) / self.scale
        mass, last = (
            np.array([part.mass - 1 for part in self.parts]),
            np.zeros(2 if self.pin else 1),
        )
        if self.pin:
            excess += growth / self.orbit.omega * self._in_growth
            last[1] = (self.pin.probe @ self.orbit.harmonics[:, 1]).real - self.pin.amplitude
        return self.pack(excess - excess.mean(axis=1, keepdims=True), mass, last)

    @cached_property
    def _conditions(self) -> Floats:
        """The rows of the phase condition and the pin."""
        tangent = fourier.derivative(self.orbit.A) / self.scale
        rows = [tangent / (np.linalg.norm(tangent) + 1e-300)]
        if self.pin:
            wave = np.exp(-1j * fourier.phases(self.orbit.size))
            rows.append((self.pin.probe[:, None] * wave).real * self.scale / len(wave))
        return np.array(rows).reshape(len(rows), -1)

    @cached_property
    def _in_growth(self) -> Floats:
        """The derivative of the equations in σ / ω."""
        assert self.pin is not None
        push = (self.pin.push[:, None] * np.exp(1j * fourier.phases(self.orbit.size))).real
        return 2 * self.pin.amplitude * self.orbit.omega * push / self.scale

    @cached_property
    def _in_frequency(self) -> tuple[Floats, Floats]:
        """The derivative of the equations in log ω."""
        orbit = self.orbit
        change = orbit.circuit.coupling(orbit.exponents, derivative=True)
        dh = np.einsum("nab,bn->an", change, orbit.harmonics) * orbit.exponents
        return self._varied(np.zeros(orbit.A.shape), dh, orbit.omega)

    def _varied(self, dA: Floats, dh: Complexes, d_omega: float = 0.0) -> tuple[Floats, Floats]:
        spikes, mass = np.empty(dA.shape), np.empty(len(dA))
        for a, own in enumerate(self.orbit.circuit.inputs_of):
            spikes[a], mass[a] = self.parts[a].vary(dA[a], dh[own], d_omega)
        return spikes / self.scale, mass

    def apply(self, vector: Floats) -> Floats:
        """The Jacobian on a vector."""
        relative, slack, last = self.unpack(vector)
        dA = relative * self.scale
        excess, mass = self._varied(dA, self.orbit.drive(fourier.analyse(dA)))
        excess += slack[:, None] - relative + last[0] * self._in_frequency[0]
        if self.pin:
            excess += last[1] * self._in_growth
        mass += last[0] * self._in_frequency[1]
        return self.pack(excess, mass, self._conditions @ relative.ravel())

    def apply_transposed(self, vector: Floats) -> Floats:
        """The transposed Jacobian on a vector, without a pin."""
        weights, on_mass, last = self.unpack(vector)
        R, mu = weights / self.scale, on_mass / -self.orbit.size
        in_A, in_h = np.empty(R.shape), np.empty(self.orbit.h.shape)
        for a, own in enumerate(self.orbit.circuit.inputs_of):
            worth = self.parts[a].worth(R[a], mu[a])
            in_A[a], in_h[own] = worth.in_activity, worth.in_inputs
        in_A = (in_A - R + self.orbit.filtered_back(in_h)) * self.scale
        in_A += last[0] * self._conditions.reshape(R.shape)
        spikes, mass = self._in_frequency
        return self.pack(in_A, weights.sum(axis=1), np.vdot(weights, spikes) + on_mass @ mass)

    def solve(
        self, target: Floats, accuracy: float, transposed: bool = False, guess: Floats | None = None
    ) -> tuple[Floats, bool]:
        """Solve a linear system. Returns the answer, and whether it reached the accuracy."""
        operator = self.apply_transposed if transposed else self.apply
        # The last columns are as small as the oscillation.
        gain = 1 / (np.linalg.norm(self._in_frequency[0]) + 1e-300)

        def precondition(vector: Floats) -> Floats:
            by_phase, by_population, last = self.unpack(vector)
            if self.preconditioner is None:
                return self.pack(-by_phase, by_population, gain * last)
            solved = self.preconditioner.solve(by_phase, by_population, transposed)
            return self.pack(*solved, gain * last)

        answer = np.zeros(self.count) if guess is None else guess
        rest = target if guess is None else target - operator(guess)
        # A guess is always improved on, so that the change from it measures its error.
        size = float(np.linalg.norm(target))
        allowed = max(min(accuracy * size, 0.1 * float(np.linalg.norm(rest))), 1e-15 * size)
        most = min(60 + 30 * len(self.parts), 300)
        # Neurons forget when in a sharp volley they fired, so such a cycle may need no factors.
        may_do_without = self.orbit.size > _SHARP and not is_joint(self.orbit.circuit)
        reached = False
        if self.preconditioner or may_do_without:
            steps = min(most // 4 + self.orbit.size // 40, most)  # about what new factors cost
            change, reached = gmres(lambda v: operator(precondition(v)), rest, allowed, steps)
        if not reached:
            self.preconditioner = None  # to free its memory first
            self.preconditioner = self._own_preconditioner()
            change, reached = gmres(lambda v: operator(precondition(v)), rest, allowed, most)
        return answer + precondition(change), reached

    def _own_preconditioner(self) -> Preconditioner:
        """A sharp orbit's is at fewer phases, which hold all but a thousandth of it."""
        orbit, size = self.orbit, max(fourier.size_for(self.orbit.A, 1e-3), _ALWAYS_DENSE)
        size = min(size, most_dense(orbit.circuit))
        if 1.3 * size > orbit.size or is_joint(orbit.circuit):
            return Preconditioner(orbit, self.parts, self.scale)
        orbit = orbit.resampled(size)
        return Preconditioner(orbit, orbit.responses(orbit.grids(1e-6, 12)), self.scale)
