"""What a mixture asks of neurons with one I_ext.

The defaults need only the interface of `Population`. A kind replaces those that it can do faster.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, cast

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from macroprc.errors import BadRate, ConvergenceError
from macroprc.neurons.abilities import IrregularNeurons
from macroprc.neurons.at_rest import IntervalResponse, sampled_bound
from macroprc.neurons.mixture.classes import ONE_CLASS, Classes, Member
from macroprc.neurons.on_cycle import Costate, DensityResponse, Grid, Wave
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.numerics.newton import Limits, Step, newton

_MOST_PHASES = 2048  # of one class, whose matrices are dense
_MORE_PHASES = 1.2  # on a finer grid
_NEWTON = Limits(steps=40, patience=40, rounding=1e-9)  # slow adaptation makes for slow progress
_LONG_STEP = 0.03  # of the peak activity: such a step may make it negative


class Driven(ABC):
    """The periodic activity `A` under inputs that do not depend on it, at phases of its own."""

    A: Floats
    values: int  # as of a `PeriodicResponse`

    @abstractmethod
    def fastest_rate(self) -> float:
        """As of a `PeriodicResponse`."""

    @abstractmethod
    def vary(self, d_inputs: Complexes, d_omega: float) -> Floats:
        """The change in the activity. That of the inputs may have any number of harmonics."""

    @abstractmethod
    def costate(self, reward: Floats) -> Costate:
        """If each spike has this reward, besides the costate of the neuron that it resets."""

    def to_input(self, which: int, size: int) -> Floats:
        """Nearly the matrix from one input to the activity, if it `FollowsInputs`."""
        raise NotImplementedError


class Resolution(Protocol):
    """How finely one class is solved."""

    def finer(self, order: int, higher: int) -> "Resolution":
        """In every way, as a grid is that goes from one order to a higher one."""

    def solve(self, single: Any, inputs: Floats, omega: float) -> Driven:
        """A `Mixable` population under these inputs. Raises BadRate."""


class Mixable(IrregularNeurons):
    """A kind whose simulators take it as a `member` in classes, so that I_ext may be spread.

    Arrays of inputs are [input, column].
    """

    neuron: Any  # whatever the kind's simulators need of it
    mean = sd = 0.0  # of I_ext, as a `Mixture` sets them
    blur = 0.0  # the range of currents over which noise smooths its rate, if that is known
    # On a cycle: the step between classes that is tried first, in standard deviations, and the
    # accuracy of a class, however few neurons it has.
    widest_step, roughest = 0.6, 1e-3

    @property
    def classes(self) -> Classes | None:
        return None

    @property
    def member(self) -> Member[Any]:
        """As the simulators take it."""
        classes = self.classes or ONE_CLASS
        return Member(self.neuron, self.mean, self.sd, self.sd * classes.z, classes.weights)

    @abstractmethod
    def densities(
        self, classes: Sequence[Any], phases: list[float], dt: float, positive: bool
    ) -> Floats:
        """As a `PeriodicResponse` gives them, from a `Driven` for each class of its `member`."""

    @abstractmethod
    def linear_response(self, inputs: Floats, depth: float) -> IntervalResponse:
        """Around constant inputs."""

    def steady_rates(self, inputs: Floats, accuracy: float) -> Floats:
        """The rate of each column."""
        return self.steady_states(inputs)[0]

    def steady_states(self, inputs: Floats) -> tuple[Floats, Floats]:
        """The rates to full accuracy, and their slopes as [column, input]. Raises BadRate."""
        rates, slopes = zip(*map(self.steady_rate, inputs.T), strict=True)
        return np.array(rates), np.array(slopes)

    def linear_responses(
        self, inputs: Floats, depth: float, accuracies: Floats
    ) -> list[IntervalResponse]:
        """That of each column."""
        return [self.linear_response(own, depth) for own in inputs.T]

    def may_ring(self, response: IntervalResponse) -> bool:
        """Whether its slowest mode may oscillate, as it does if the intervals' CV is under 1/2."""
        return response.variance * response.A**2 < 0.25

    def gain_bounds(
        self, inputs: Floats, rate: float, sampled: Floats, gains: Complexes, frequencies: Floats
    ) -> Floats:
        """Bounds on |g| from each of some frequencies on, from g at the `sampled` ones."""
        return sampled_bound(sampled, np.abs(gains), frequencies)

    def rough_response(self, wave: Wave, grid: Any, accuracy: float) -> DensityResponse:
        """`periodic_response`, with whatever that solves for solved only so well."""
        return cast(DensityResponse, self.periodic_response(wave, grid))

    def takes_activity(self, response: Any, A: Floats) -> bool:
        """Make a response that to another activity, if it is linear in that. Says whether it is."""
        return False

    def driven(self, wave: Wave, accuracy: float, order: int) -> tuple[Resolution, Driven]:
        """A class under a wave's inputs, resolved. Its activity is a guess, at any phases."""
        guess = wave.A
        if not np.ptp(guess):  # which says nothing of the phases that it needs
            shape = self._driven(wave, guess, self.roughest, order)[1].A
            guess = guess.mean() * shape / shape.mean()
        return self._driven(wave, guess, accuracy, order)

    def _driven(
        self, wave: Wave, guess: Floats, accuracy: float, order: int
    ) -> tuple[Resolution, Driven]:
        """A class can be far sharper than the sum of them all."""
        spectral = 10 * accuracy if self.continuity == np.inf else self.roughest
        least = min(fourier.size_for(wave.inputs, spectral / 100), wave.inputs.shape[1])
        size = max(least, fourier.size_for(guess, spectral / 3), 16)
        while size <= _MOST_PHASES:
            own = wave._replace(A=guess).resampled(size)
            grid = self.grid(own, accuracy, order)
            driven = DrivenClass(self, own, grid, accuracy / 100)
            if (needed := fourier.size_for(driven.A, spectral)) <= size:
                latest = LastFound(wave.inputs, driven.A[None])
                return ClassGrid(grid, size, latest, accuracy / 100), driven
            guess, size = driven.A, needed
        raise ConvergenceError(
            f"the neurons of population {self.name!r} whose mean current is "
            f"{wave.inputs[0].mean():.4g} fire too sharply to resolve with {_MOST_PHASES} phases"
        )


class LastFound:
    """What an inner iteration found as [row, phase] under some inputs, to start the next from."""

    def __init__(self, inputs: Floats, values: Floats) -> None:
        self.remember(inputs, values)

    def remember(self, inputs: Floats, values: Floats) -> None:
        """In place of those before."""
        self._inputs, self.values = fourier.analyse(inputs), values

    def guess(self, inputs: Floats, size: int) -> Floats:
        """The values at so many phases, turned to match similar inputs."""
        harmonics = fourier.analyse(inputs)
        shared = min(harmonics.shape[1], self._inputs.shape[1])
        overlap = (harmonics[:, :shared].conj() * self._inputs[:, :shared]).sum(axis=0)
        overlap[0] = 0
        turn = periodic.maxima(fourier.synthesise(overlap))[0][0] if overlap.any() else 0.0
        low, high = self.values.min(axis=1, keepdims=True), self.values.max(axis=1, keepdims=True)
        turned = fourier.resample(periodic.shift(self.values, turn), size)
        return np.clip(turned, low - (high - low) / 10, high + (high - low) / 10)


class ClassGrid(NamedTuple):
    """A class's grid and phases, its latest activity, and how well that is to be solved."""

    grid: Grid
    size: int
    activity: LastFound
    accuracy: float

    def finer(self, order: int, higher: int) -> "ClassGrid":
        """With more nodes, and more phases."""
        size = fourier.fast_size(_MORE_PHASES * self.size)
        return self._replace(grid=self.grid.with_order(higher), size=size)

    def solve(self, single: Mixable, inputs: Floats, omega: float) -> "DrivenClass":
        """From the latest activity."""
        guess = self.activity.guess(inputs, self.size)[0]
        wave = Wave(guess, fourier.resample(inputs, self.size), omega)
        driven = DrivenClass(single, wave, self.grid, self.accuracy)
        self.activity.remember(inputs, driven.A[None])
        return driven


class DrivenClass(Driven):
    """Solves spikes = A and mass = 1, with a slack constant as in a cycle's own equations."""

    def __init__(self, single: Mixable, wave: Wave, grid: Grid, accuracy: float) -> None:
        """The wave's activity is a guess. Raises BadRate."""

        def step(A: Floats) -> Step[Floats]:
            self.part = single.rough_response(wave._replace(A=A), grid, max(accuracy, 1e-13))
            self._factor(A)
            self.A = A + self._solve(self.part.spikes - A, self.part.mass - 1)
            if single.takes_activity(self.part, self.A):
                return Step(lambda _: self.A, 0.0, error=0.0)
            size = float(np.abs(self.A - A).max() / (np.abs(A).max() + 1e-300))
            # A mean over those who fire has no meaning where a step makes them negative.
            ahead = np.maximum(self.A, A / 10) if size > _LONG_STEP else self.A
            return Step(lambda _: ahead, size, error=size)

        if not newton(wave.A, step, _NEWTON, accuracy=accuracy).converged:
            reason = f"the carried variables of population {single.name!r} do not settle"
            raise BadRate(ConvergenceError(f"{reason} on this cycle"))
        self.values = self.part.values

    def _factor(self, A: Floats) -> None:
        self._scale = float(np.abs(A).max()) + 1e-100
        matrix = np.zeros((len(A) + 1, len(A) + 1), order="F")
        matrix[:-1, :-1], matrix[-1, :-1] = self.part.uncoupled()
        matrix[-1] *= self._scale
        matrix[:-1, -1] = 1
        matrix[np.diag_indices(len(A))] -= 1
        self._factors = lu_factor(matrix, overwrite_a=True, check_finite=False)

    def _solve(self, spikes: Floats, mass: float) -> Floats:
        """The change in the activity that makes up for these changes."""
        changes = np.append(spikes, mass * self._scale)
        return -lu_solve(self._factors, changes, check_finite=False)[:-1]

    def vary(self, d_inputs: Complexes, d_omega: float) -> Floats:
        size = len(self.A)
        own = np.zeros((len(d_inputs), size // 2 + 1), complex)
        own[:, : min(d_inputs.shape[1], size // 2)] = d_inputs[:, : size // 2]
        return self._solve(*self.part.vary(np.zeros(size), own, d_omega))

    def fastest_rate(self) -> float:
        return self.part.fastest_rate()

    def costate(self, reward: Floats) -> Costate:
        return self.part.costate(*self.multipliers(reward))

    def multipliers(self, reward: Floats) -> tuple[Floats, float]:
        """The adjoint's R and μ of this class, under such a reward."""
        target = np.append(fourier.resample(reward, len(self.A)), 0)
        solved = -lu_solve(self._factors, target, trans=1, check_finite=False)
        return solved[:-1], -solved[-1] * self._scale / len(self.A)
