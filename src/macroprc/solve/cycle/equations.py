"""The equations of a periodic solution, and the linear systems of their Jacobian.

Each output must be what its population makes of it, and there is one phase condition. Where neurons
are conserved, their mass is a further equation, and the renewal equation lacks one constraint: a
*slack* constant makes up the count. Any other output has a slack too, whose equation makes it 0.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from macroprc.execution.cancellation import check_cancelled
from macroprc.network.circuit import Circuit
from macroprc.neurons.abilities import FollowsInputs
from macroprc.neurons.on_cycle import DensityResponse, Grid, PeriodicResponse
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.numerics.krylov import gmres
from macroprc.solve.cycle.orbit import SHAPE, Orbit

_MOST_TOGETHER = 4000  # unknowns in one dense matrix
_MOST_PHASES = 4096  # the time to factorise grows as their cube
_ALWAYS_DENSE = 512  # phases, whose factors cost less than the steps that they save
_SHARP = 1024  # phases, past which a system is first tried without factors
_MOST_STEPS = 300  # of GMRES, which keeps a vector for each
_ROUNDING = 1e-15  # of a system's right side: no residual gets smaller


def is_joint(circuit: Circuit) -> bool:
    """Whether connections matter up to the highest harmonic, as those to a variance do.

    Then factors at fewer phases do not serve.
    """
    return bool(circuit.variance_inputs)


def most_dense(circuit: Circuit) -> int:
    """The phases at which the factors of all outputs take about 200 MB, or 100 MB.

    The less is for factors that are built beside a sharper cycle's own arrays.
    """
    values = 2.6e7 if is_joint(circuit) else 1.3e7
    return int(min(_MOST_PHASES, np.sqrt(values / len(circuit.sender)))) // 16 * 16


def _following(circuit: Circuit) -> list[int]:
    """The outputs of the populations that follow their inputs closely, a population at a time."""
    return [
        int(row) for a in circuit.having(FollowsInputs) for row in np.ravel(circuit.outputs_of[a])
    ]


def _conserving(parts: Sequence[PeriodicResponse]) -> dict[int, DensityResponse]:
    return {a: part for a, part in enumerate(parts) if isinstance(part, DensityResponse)}


class Preconditioner:
    """Dense factors of each population's own equations, at fixed input and one number of phases.

    They serve similar orbits, and other numbers, too. Populations that follow their inputs at any
    frequency are solved together, with their connections.
    """

    def __init__(self, orbit: Orbit, parts: list[PeriodicResponse], scale: Floats) -> None:
        self.A, self.scale, self.size = orbit.A, scale, orbit.size
        quick, together = _following(orbit.circuit), max(_MOST_TOGETHER // (self.size + 1), 1)
        self._groups = [[row] for row in range(len(scale)) if row not in quick]
        self._groups += [quick[k : k + together] for k in range(0, len(quick), together)]
        self._factors = []
        for group in self._groups:
            check_cancelled()
            matrix = self._uncoupled(_conserving(parts), group)
            if group[0] in quick:
                self._connect(matrix, orbit, parts, group)
            self._factors.append(dgetrf(matrix, overwrite_a=True)[:2])

    def _uncoupled(self, parts: dict[int, DensityResponse], group: list[int]) -> Floats:
        width = self.size + 1
        matrix = np.zeros((len(group) * width, len(group) * width), order="F")
        for k, row in enumerate(group):
            own = matrix[k * width : (k + 1) * width, k * width : (k + 1) * width]
            if row in parts:
                own[:-1, :-1], own[-1, :-1] = parts[row].uncoupled()
                own[-1] *= self.scale[row]
            own[:-1, -1], own[-1, -1] = 1, row not in parts
            own[np.diag_indices(self.size)] -= 1
        return matrix

    def _connect(
        self, matrix: Floats, orbit: Orbit, parts: list[PeriodicResponse], group: list[int]
    ) -> None:
        size, width, circuit = self.size, self.size + 1, orbit.circuit
        heard = np.abs(orbit.coupling[:, :, group]).max(axis=0) > 0
        for fed in np.flatnonzero(
            heard.any(axis=1) & np.isin(circuit.owner, circuit.sender[group])
        ):
            a = circuit.owner[fed]
            spikes, mass = parts[a].to_input(fed - circuit.first_input[a])
            for row, own in zip(
                np.ravel(circuit.outputs_of[a]), spikes.reshape(-1, size, size), strict=True
            ):
                if row not in group or not own.any():
                    continue
                response = fourier.analyse(np.vstack([own / self.scale[row], mass * (row == a)]))
                for column in np.flatnonzero(heard[fed]):
                    block = matrix[group.index(row) * width :, column * width :][:width, :size]
                    coupling = orbit.coupling[:, fed, group[column]].conj()
                    block += fourier.synthesise(response * coupling) * self.scale[group[column]]
        # A shift of the whole cycle changes no equation, so it is given a cost.
        shift = np.pad(fourier.derivative(orbit.A[group]) / self.scale[group], ((0, 0), (0, 1)))
        matrix -= np.outer(shift, shift / (np.vdot(shift, shift) + 1e-20))

    def serves(self, orbit: Orbit) -> bool:
        """Whether it suits so many phases."""
        return orbit.size == self.size or not is_joint(orbit.circuit)

    def solve(self, by_phase: Floats, by_output: Floats, transposed: bool) -> tuple[Floats, Floats]:
        """The inverse of the populations' equations, or of their transpose, on these values."""
        size, given = by_phase.shape[1], np.empty((len(by_phase), self.size + 1))
        # A transposed equation is a sum over the phases, not a mean.
        ratio = size / self.size if transposed else 1.0
        given[:, -1] = by_output / ratio
        if size == self.size:
            given[:, :-1] = by_phase
        else:
            # The factors' own highest harmonics are aliased.
            harmonics, shared = np.fft.rfft(by_phase, norm="forward"), min(size, self.size) * 3 // 8
            given[:, :-1] = fourier.synthesise(harmonics[:, :shared], self.size)
        for group, factors in zip(self._groups, self._factors, strict=True):
            rows = group[0] if len(group) == 1 else group
            solved = dgetrs(*factors, given[rows].ravel(), int(transposed))[0]
            given[rows] = solved.reshape(len(group), -1)
        if size == self.size:
            return given[:, :-1], given[:, -1]
        # Higher harmonics hardly outlast an interval, which leaves -A of their equations.
        harmonics[:, :shared] = -fourier.analyse(given[:, :-1])[:, :shared]
        return -fourier.synthesise(harmonics), given[:, -1] * ratio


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
    """The equations at one orbit. Vectors hold [A / scale, slack] by output, then ω and σ."""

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
        self.count = orbit.A.size + len(orbit.A) + (2 if pin else 1)
        self._is_conserved = np.isin(range(len(orbit.A)), list(_conserving(self.parts)))

    @cached_property
    def parts(self) -> list[PeriodicResponse]:
        """Each population's response."""
        return self.orbit.responses(self.grids)

    def release(self) -> None:
        """Free the memory of the responses. They are built again if they are needed."""
        vars(self).pop("parts", None)

    def with_part(self, places: Sequence[int], part: PeriodicResponse) -> "Equations":
        """With another response of some populations."""
        other = copy(self)
        other.parts = [part if a in places else own for a, own in enumerate(self.parts)]
        vars(other).pop("_in_frequency", None)
        return other

    def inverse(self) -> Floats:
        """That of the whole Jacobian, for a small system that is solved very many times."""
        return np.linalg.inv(np.transpose([self.apply(unit) for unit in np.eye(self.count)]))

    def unpack(self, vector: Floats) -> tuple[Floats, Floats, Floats]:
        """Views of the values by phase, the one more of each output, and the last ones."""
        size = self.orbit.size
        blocks = vector[: len(self.scale) * (size + 1)].reshape(-1, size + 1)
        return blocks[:, :size], blocks[:, size], vector[blocks.size :]

    def pack(self, by_phase: Floats, by_output: Floats, last: Floats | float) -> Floats:
        """The reverse of `unpack`."""
        vector = np.empty(self.count)
        first, second, third = self.unpack(vector)
        first[:], second[:], third[:] = by_phase, by_output, last
        return vector

    def residual(self, growth: float = 0.0) -> Floats:
        """The equations' values. The slack takes the mean of each renewal equation."""
        spikes = self.orbit.circuit.by_output([part.spikes for part in self.parts])
        excess, mass = (spikes - self.orbit.A) / self.scale, np.zeros(len(spikes))
        mass[self._is_conserved] = [part.mass - 1 for part in _conserving(self.parts).values()]
        last = np.zeros(2 if self.pin else 1)
        if self.pin:
            excess += growth / self.orbit.omega * self._in_growth
            last[1] = (self.pin.probe @ self.orbit.harmonics[:, 1]).real - self.pin.amplitude
        return self.pack(excess - (self._is_conserved * excess.mean(axis=1))[:, None], mass, last)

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
        spikes, mass, circuit = np.empty(dA.shape), np.zeros(len(dA)), self.orbit.circuit
        for a, (rows, own) in enumerate(zip(circuit.outputs_of, circuit.inputs_of, strict=True)):
            spikes[rows], mass[a] = self.parts[a].vary(dA[rows], dh[own], d_omega)
        return spikes / self.scale, mass

    def apply(self, vector: Floats) -> Floats:
        """The Jacobian on a vector."""
        relative, slack, last = self.unpack(vector)
        dA = relative * self.scale
        excess, mass = self._varied(dA, self.orbit.drive(fourier.analyse(dA)))
        excess += slack[:, None] - relative + last[0] * self._in_frequency[0]
        if self.pin:
            excess += last[1] * self._in_growth
        mass = np.where(self._is_conserved, mass + last[0] * self._in_frequency[1], slack)
        return self.pack(excess, mass, self._conditions @ relative.ravel())

    def apply_transposed(self, vector: Floats) -> Floats:
        """The transposed Jacobian on a vector, without a pin."""
        weights, on_mass, last = self.unpack(vector)
        R, mu = weights / self.scale, on_mass / -self.orbit.size
        in_A, in_h = np.empty(R.shape), np.empty(self.orbit.h.shape)
        circuit = self.orbit.circuit
        for a, (rows, own) in enumerate(zip(circuit.outputs_of, circuit.inputs_of, strict=True)):
            costate = self.parts[a].costate(R[rows], mu[a])
            in_A[rows], in_h[own] = costate.in_activity, costate.in_inputs
        in_A = (in_A - R + self.orbit.filtered_back(in_h)) * self.scale
        in_A += last[0] * self._conditions.reshape(R.shape)
        spikes, mass = self._in_frequency
        in_slack = weights.sum(axis=1) + on_mass * ~self._is_conserved
        return self.pack(in_A, in_slack, np.vdot(weights, spikes) + on_mass @ mass)

    def solve(
        self, target: Floats, accuracy: float, transposed: bool = False, guess: Floats | None = None
    ) -> tuple[Floats, bool]:
        """Solve a linear system. Returns the answer, and whether it reached the accuracy."""
        operator = self.apply_transposed if transposed else self.apply
        # The last columns are as small as the oscillation.
        gain = 1 / (np.linalg.norm(self._in_frequency[0]) + 1e-300)

        def precondition(vector: Floats) -> Floats:
            by_phase, by_output, last = self.unpack(vector)
            if self.preconditioner is None:
                return self.pack(-by_phase, by_output, gain * last)
            solved = self.preconditioner.solve(by_phase, by_output, transposed)
            return self.pack(*solved, gain * last)

        answer = np.zeros(self.count) if guess is None else guess
        rest = target if guess is None else target - operator(guess)
        # A guess is always improved on, so that the change from it measures its error.
        size = float(np.linalg.norm(target))
        allowed = max(min(accuracy * size, 0.1 * float(np.linalg.norm(rest))), _ROUNDING * size)
        most = min(60 + 30 * len(self.scale), _MOST_STEPS)  # each output adds slow modes
        # Neurons forget when in a sharp volley they fired, so such a cycle may need no factors.
        may_do_without = self.orbit.size > _SHARP and not is_joint(self.orbit.circuit)
        reached = False
        if self.preconditioner or may_do_without:
            steps = min(most // 4 + self.orbit.size // 40, most)  # about what new factors cost
            change, reached = gmres(lambda v: operator(precondition(v)), rest, allowed, steps)
        if not reached:
            self.preconditioner = None  # to free its memory first
            self.preconditioner = self._own_preconditioner()
            # An adjoint's orbit is sound, whereas a step of Newton's may be a lost cause.
            steps = _MOST_STEPS if transposed else most
            change, reached = gmres(lambda v: operator(precondition(v)), rest, allowed, steps)
        return answer + precondition(change), reached

    def _own_preconditioner(self) -> Preconditioner:
        """A sharp orbit's is at fewer phases, if that saves much."""
        orbit = self.orbit
        affordable = fourier.fast_size(_ALWAYS_DENSE / max(len(_following(orbit.circuit)), 1))
        size = min(max(fourier.size_for(orbit.A, SHAPE), affordable), most_dense(orbit.circuit))
        if 1.3 * size > orbit.size or is_joint(orbit.circuit):
            return Preconditioner(orbit, self.parts, self.scale)
        orbit = orbit.resampled(size)
        return Preconditioner(orbit, orbit.responses(orbit.grids(SHAPE**2)), self.scale)
