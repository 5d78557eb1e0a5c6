"""A periodic activity. It fixes the inputs and the densities, so it is the whole state."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from macroprc.errors import ConvergenceError
from macroprc.network.circuit import Circuit
from macroprc.neurons.on_cycle import MOST_BYTES, Grid, NoRoom, PeriodicResponse, Wave
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.simulate.mean_field.checkpoint import Checkpoint

FLAT = 1e-9  # a relative variation below this is no oscillation
FAINT = 1e-4  # of the largest activity: a coarse simulation may be wrong about one under this
LEAST_PHASES = 32  # with fewer, a spectrum is too short to show how many are needed
SHAPE = 1e-3  # of its peak: an accuracy at which a curve has all its features
ROUGH_ORDER = 12  # nodes to an element, where no error is to be estimated


class Held(NamedTuple):
    """The state of a simulation at one phase of its cycle."""

    checkpoint: Checkpoint
    phase: float


@dataclass(frozen=True, eq=False)
class Orbit:
    """`A[output, phase]`, with activities in kHz, at an angular frequency in rad/ms.

    One that is too sharp for its densities to be solved at even phases is *stepped*: it comes from
    a simulation, and has that one's state `held`.
    """

    circuit: Circuit
    A: Floats
    omega: float
    held: Held | None = None

    @property
    def size(self) -> int:
        """The number of phases."""
        return self.A.shape[1]

    @property
    def activity(self) -> Floats:
        """The first output of each population."""
        return self.A[: self.circuit.size]

    @property
    def period(self) -> float:
        """In ms."""
        return fourier.TWO_PI / self.omega

    @cached_property
    def exponents(self) -> Complexes:
        """The λ of each harmonic e^{λt}."""
        return 1j * self.omega * fourier.harmonics(self.size)

    @cached_property
    def coupling(self) -> Complexes:
        """The matrix from A to the inputs, for each harmonic."""
        return self.circuit.coupling(self.exponents)

    @cached_property
    def harmonics(self) -> Complexes:
        """The Fourier coefficients of A."""
        return fourier.analyse(self.A)

    def drive(self, activity: Complexes) -> Complexes:
        """What a periodic activity adds to the inputs, both as Fourier coefficients."""
        return np.einsum("nab,bn->an", self.coupling, activity)

    def filtered_back(self, weights: Floats) -> Floats:
        """The transpose of `drive`, on values by phase."""
        coefficients = fourier.analyse(weights)
        return fourier.synthesise(np.einsum("nab,an->bn", self.coupling.conj(), coefficients))

    @cached_property
    def stage_harmonics(self) -> Complexes:
        """The Fourier coefficients of the synapses' stages, as [stage, synapse, harmonic]."""
        first, second = self.circuit.synapses.stages(self.exponents)
        x = self.circuit.drive(self.exponents, self.harmonics) * first.T
        return np.array([x, x * second.T])

    @cached_property
    def s(self) -> Floats:
        """The synapses' outputs, and then the populations' own variables."""
        return fourier.synthesise(self.stage_harmonics[1])

    @cached_property
    def _synaptic_inputs(self) -> Floats:
        return fourier.synthesise(self.drive(self.harmonics))

    @property
    def I_s(self) -> Floats:
        """The synaptic currents."""
        return self.circuit.shown(self.s)[0]

    @cached_property
    def h(self) -> Floats:
        """The inputs."""
        return self.circuit.resting[:, None] + self._synaptic_inputs

    @cached_property
    def waves(self) -> list[Wave]:
        """What each population sees of the orbit."""
        pairs = zip(self.circuit.outputs_of, self.circuit.inputs_of, strict=True)
        return [Wave(self.A[rows], self.h[own], self.omega) for rows, own in pairs]

    def grids(self, accuracy: float, order: int = ROUGH_ORDER) -> list[Grid]:
        """For each population, a grid that resolves its density."""
        pairs = zip(self.circuit.populations, self.waves, strict=True)
        return [population.grid(wave, accuracy, order) for population, wave in pairs]

    def require_room(self, grids: Sequence[Grid], times: float = 1.0) -> None:
        """Raise NoRoom unless so many times the responses fit in memory."""
        needs = [times * grid.bytes_at(self.size) for grid in grids]
        if sum(needs) > MOST_BYTES:
            raise NoRoom.for_ages(self.circuit.names[int(np.argmax(needs))])

    def responses(self, grids: Sequence[Grid]) -> list[PeriodicResponse]:
        """Each population's response on its grid. Raises NoRoom."""
        self.require_room(grids)
        parts = zip(self.circuit.populations, self.waves, grids, strict=True)
        return [population.periodic_response(wave, grid) for population, wave, grid in parts]

    @cached_property
    def peak(self) -> Floats:
        """Each output's largest modulus, as a column. A signed one may be nothing but rounding."""
        peak = np.abs(self.A).max(axis=1)
        return np.maximum(peak, FLAT * peak.max() * self.circuit.signed + 1e-100)[:, None]

    @property
    def swing(self) -> Floats:
        """Each output's range, as a part of its peak."""
        return np.ptp(self.A, axis=1) / self.peak[:, 0]

    @property
    def has_size(self) -> NDArray[np.bool_]:
        """Whether each population oscillates enough for a relative change of that to be known."""
        return self.swing[: self.circuit.size] > (0.05 if self.circuit.sampled else 1e3 * FLAT)

    @property
    def size_bins(self) -> int:
        """Per cycle, in which a simulation measures the standard deviation of an activity."""
        return max(fourier.size_for(self.A, SHAPE), 128)

    @property
    def clock(self) -> int:
        """The population whose first harmonic shows the phase most clearly."""
        first, peak = (
            np.abs(self.harmonics[: self.circuit.size, 1]),
            self.peak[: self.circuit.size, 0],
        )
        if (first < FLAT * peak).all():
            raise ConvergenceError(
                "no activity has the rhythm's frequency, so none shows its phase"
            )
        return int(np.argmax(first / np.sqrt(peak)))

    def resampled(self, size: int) -> "Orbit":
        """The same orbit at another number of phases."""
        return self if size == self.size else replace(self, A=fourier.resample(self.A, size))

    def without_aliases(self) -> "Orbit":
        """Without the highest harmonics of any activity in which they are only the grid's error."""
        A = fourier.without_aliases(self.A)
        return self if A is self.A else replace(self, A=A)

    def size_for(self, accuracy: float) -> int:
        """The phases at which that has this accuracy, judged by its spectrum."""
        return fourier.size_despite_aliases(self.A, accuracy)

    def coarsened(self, accuracy: float) -> "Orbit":
        """At no more phases than this accuracy needs."""
        size = min(fourier.size_for(self.A, accuracy), self.size)
        return self.resampled(max(size, LEAST_PHASES))

    def shifted(self, angle: float) -> "Orbit":
        """The same orbit with its origin at this phase."""
        held = self.held and self.held._replace(phase=self.held.phase - angle)
        return replace(self, A=periodic.shift(self.A, angle), held=held)

    def aligned(self) -> "Orbit":
        """With phase 0 at the peak."""
        return self.shifted(self.peak_phase)

    @cached_property
    def peak_phase(self) -> float:
        """The phase of the highest peak of the first population that oscillates.

        Among equal peaks, the activity of the next populations decides.
        """
        first = int(np.argmax(self.swing > FLAT))
        at, heights = periodic.maxima(self.A[first])
        at = at[heights >= heights[0] - 1e-9 * np.ptp(self.A[first])]
        if len(at) == 1:
            return float(at[0])
        others = np.round(fourier.interpolate(self.A / self.peak, at), 7)
        return float(at[np.lexsort(others[::-1])[-1]])

    def with_least_period(self, noise: float = 1e-4) -> "Orbit":
        """One cycle, if this orbit is several. Harmonics under `noise` of the top are none."""
        spectrum = (np.abs(self.harmonics) / self.peak).max(axis=0)
        present = 1 + np.flatnonzero(spectrum[1:] > noise * spectrum[1:].max())
        repeats = int(np.gcd.reduce(present)) if len(present) else 1
        if repeats == 1:
            return self
        coefficients = self.harmonics[:, ::repeats]
        A = fourier.synthesise(coefficients, fourier.fast_size(2 * coefficients.shape[1]))
        return Orbit(self.circuit, A, self.omega * repeats)

    def is_near(self, other: "Orbit", in_shape: float, in_period: float) -> bool:
        """Whether their `distance`, and the relative gap of their periods, are at most these."""
        return abs(self.omega / other.omega - 1) <= in_period and self.distance(other) <= in_shape

    def _beside(self, other: "Orbit") -> tuple[Complexes, Complexes, float]:
        """The harmonics of both, over this one's peaks, and the shift that best fits the other."""
        size = max(self.size, other.size)
        mine, theirs = np.zeros((2, len(self.A), size // 2 + 1), complex)
        scale = np.maximum(self.peak, FAINT * self.peak.max())
        for padded, orbit in ((mine, self), (theirs, other)):
            padded[:, : orbit.size // 2 + 1] = orbit.harmonics / scale
        best = periodic.maxima(fourier.synthesise((mine.conj() * theirs).sum(axis=0)))[0][0]
        return mine, theirs, float(best)

    def aligned_with(self, other: "Orbit") -> "Orbit":
        """With the origin at which it is most like another."""
        return self.shifted(other._beside(self)[2])

    def distance(self, other: "Orbit") -> float:
        """The rms difference at the best relative shift, as a part of this orbit's rms swing."""
        mine, theirs, best = self._beside(other)
        gap = theirs * periodic.advances(best, max(self.size, other.size)) - mine
        gap[:, 0] /= np.sqrt(2)  # every other harmonic has a conjugate
        return float(np.linalg.norm(gap) / (np.linalg.norm(mine[:, 1:]) + 1e-300))
