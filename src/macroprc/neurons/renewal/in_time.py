"""Holds the density of ages for the cohort kernel: the neurons past T_ref, youngest first."""

import math
from collections.abc import Callable, Sequence
from copy import copy

import numpy as np

from macroprc.errors import MacroPRCError
from macroprc.formulas.kernels.evaluation import evaluate
from macroprc.formulas.program import join_programs
from macroprc.neurons.in_time import (
    STEP_COST,
    FiniteStepping,
    Portable,
    Stepping,
    StepSettings,
    require_room,
    steps_of_age,
)
from macroprc.neurons.kernels.delay_lines import in_transit
from macroprc.neurons.renewal.cohort_ages import EVEN, CohortAges
from macroprc.neurons.renewal.hazard import Hazard
from macroprc.neurons.renewal.kernels.stepping import SPARE, Ages, Cohorts, FiniteCohorts
from macroprc.numerics.arrays import Floats, Integers
from macroprc.numerics.bins import rebinned

Arrays = Cohorts | FiniteCohorts
_DRAW_COST = 30  # a binomial draw, against the update of a cohort
_MOST_START_COHORTS = 5_000_000


class CohortStepping(FiniteStepping):
    """The last cohort of a density holds all older neurons too."""

    def __init__(self, hazards: Sequence[Hazard], member: Integers, settings: StepSettings) -> None:
        self.hazards, self.member = hazards, member
        self.dt, self.negligible = settings.dt, settings.negligible
        self._program, self._starts = join_programs([hazard.program for hazard in hazards])
        accuracy = None if settings.even else 30 * settings.negligible
        self._grids = [
            CohortAges(hazard, h[0], self.dt, accuracy)
            for hazard, h in zip(hazards, settings.inputs, strict=True)
        ]
        self._lags = np.array([hazard.T_ref for hazard in hazards]) / self.dt
        self._costs = np.array([hazard.cost for hazard in hazards])
        self._ages: tuple[Ages, Floats] | None = None
        self._sample: tuple[Integers, Floats, np.random.Generator] | None = None

    def from_ages(self, member: int, between: Callable[[Floats], Floats], oldest: float) -> Floats:
        cells = steps_of_age(oldest, self.dt, _MOST_START_COHORTS)
        return between(self.hazards[member].T_ref + self.dt * np.arange(cells + 1))

    def adopt(self, member: int, density: Floats, whole: float) -> Floats:
        return self._grids[member].gather(density / whole)

    def exported(self, member: int, density: Floats) -> Portable:
        edges, mass = self._grids[member].bins(density)
        return {"ages": edges, "mass": mass}

    def imported(self, member: int, held: Portable, dt: float) -> Floats:
        cells = min(math.ceil(held["ages"][-1] / self.dt - 1e-9), _MOST_START_COHORTS)
        edges = np.append(self.dt * np.arange(cells), np.inf)
        return rebinned(held["ages"], held["mass"], edges)

    def held(self, member: int, density: Floats, fired: Floats, positive: bool) -> float:
        return density.sum() + in_transit(fired, self._lags[member], positive)

    def most_work(self, densities: Sequence[Floats]) -> float:
        room = self._room_for(densities)[0].x.shape[1]
        work = (room + STEP_COST) * len(self._program.steps) / 8
        return work * _DRAW_COST if self._sample else work

    def load(self, densities: Sequence[Floats], steps: int, linear: bool) -> Arrays:
        ages, registers = self._room_for(densities)
        count, room = ages.x.shape
        mass, length = np.zeros((count, steps + room)), np.array([len(each) for each in densities])
        for row, given in zip(mass, densities, strict=True):
            row[steps : steps + len(given)] = given
        longest, negligible = (length.copy(), 0.0) if linear else (length + room, self.negligible)
        # Threads share the ages, but each needs registers of its own.
        registers, fault = registers.copy(), np.empty((count, 2))
        cohorts = Cohorts(self.member, ages, registers, mass, length, longest, negligible, fault)
        return FiniteCohorts(self.member, cohorts, *self._sample) if self._sample else cohorts

    def unload(self, arrays: Arrays, steps_left: int) -> tuple[list[Floats], float]:
        c = _cohorts_in(arrays)
        densities = [
            row[steps_left : steps_left + n]
            for row, n in zip(c.mass, c.length.tolist(), strict=True)
        ]
        return densities, float(c.length @ self._costs) + STEP_COST * len(densities)

    def burden(self, arrays: Arrays) -> str:
        c = _cohorts_in(arrays)
        oldest = c.ages.x[np.arange(len(c.length)), c.length].max()
        return f"neurons must be followed for {oldest:.3g} ms past T_ref"

    def refusal(self, arrays: Arrays, member: int) -> MacroPRCError:
        return self.hazards[member].refusal(*_cohorts_in(arrays).fault[member])

    def sampled(
        self, densities: Sequence[Floats], fired: Floats, sizes: Integers, rng: np.random.Generator
    ) -> tuple[Stepping, list[Floats]]:
        rounded, late = [], np.zeros(len(sizes))
        for m, (density, size) in enumerate(zip(densities, sizes, strict=True)):
            young = fired[m, fired.shape[1] - int(self._lags[m]) :]
            held_back = max(1 - density.sum() - young.sum(), 0)
            shares = np.concatenate([young, [held_back], density])
            counts = np.diff(np.round(np.cumsum(shares) / shares.sum() * size), prepend=0)
            young[:], late[m] = counts[: len(young)] / size, counts[len(young)]
            rounded.append(counts[len(young) + 1 :] / size)
        finite = copy(self)
        finite._sample = sizes, late, rng
        return finite, rounded

    def _room_for(self, densities: Sequence[Floats]) -> tuple[Ages, Floats]:
        """Enough ages for another step, and registers with all that depends on age alone."""
        least, known = max(map(len, densities)) + SPARE, self._ages
        if known is None or known[0].x.shape[1] < least:
            room, starts, grids = EVEN if least <= EVEN else 2 * least, self._starts, self._grids
            require_room(room * max(len(self._program.steps) // 8, len(grids)), self.dt)
            x = self.dt * np.maximum([grid.steps(room) for grid in grids], 1 / 3)
            registers = np.zeros((starts[-1] + 1, room))
            for hazard, own, rows in zip(
                self.hazards, x, np.split(registers, starts[1:]), strict=False
            ):
                evaluate(hazard.program, np.zeros(room), own, rows, np.empty(room))
            ages = Ages(
                self._program,
                starts,
                self._lags,
                x,
                np.array([grid.unrecovered(own) for grid, own in zip(grids, x, strict=True)]),
                np.array([grid.even(room) for grid in grids]),
                np.array([grid.ageing(room) for grid in grids]),
            )
            self._ages = known = ages, registers
        return known


def _cohorts_in(arrays: Arrays) -> Cohorts:
    return arrays.cohorts if isinstance(arrays, FiniteCohorts) else arrays
