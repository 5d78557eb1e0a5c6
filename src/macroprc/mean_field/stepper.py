"""Runs the cohort kernel: holds its state, and feeds it a stimulus in short stretches."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from macroprc.errors import ConvergenceError, RunawayError
from macroprc.execution.cancellation import check_cancelled
from macroprc.formulas.kernels.evaluation import load_ages
from macroprc.mean_field.stimulus_by_step import Source, from_signals
from macroprc.model.circuit import Circuit
from macroprc.model.renewal.cohort_ages import EVEN, CohortAges
from macroprc.model.renewal.kernels import cohorts
from macroprc.numerics.arrays import Floats, Integers
from macroprc.stimuli.signals import Signal

_STRETCH = 2e7  # cohort updates between looks at Ctrl-C
_STEP_COST = 30  # a population's fixed cost per step, in cohort updates
_MOST_COHORTS = 2_000_000


@dataclass(frozen=True)
class State:
    """The mean field after some steps, as fractions of each population."""

    mass: tuple[Floats, ...]  # the cohorts past T_ref, youngest first; the last holds all older
    fired: Floats  # [population, step]: the spikes of the latest steps
    sent: Floats  # those among them that go to the synapses
    I_s: Floats
    step: int = 0


@dataclass(frozen=True)
class Trace:
    """A run: the means of A and I_s over each step, and where it ended."""

    A: Floats
    I_s: Floats
    state: State
    chance: float  # to fire within one step, for a typical neuron that does; small if resolved
    work: float  # in cohort updates of an ordinary hazard


class Stepper:
    """The mean field of a circuit at one step size. Threads may share it."""

    def __init__(
        self, circuit: Circuit, dt: float, negligible: float = 1e-9, even: bool = False
    ) -> None:
        """`negligible` is the part of a population that lumping old cohorts may misplace in a step.

        With `even`, all cohorts stay a step apart, so that each is a share of the neurons.
        """
        self.circuit, self.dt = circuit, dt
        self.history = int(max(circuit.T_ref.max(), circuit.delay.max(initial=0)) / dt) + 4
        self._require_room(self.history)
        self.program, starts = circuit.programs
        z = dt / circuit.tau_s
        on_average = np.where(z < 1e-4, z / 2 - z**2 / 6, 1 + np.expm1(-z) / z)
        self.wiring = cohorts.Wiring(
            float(dt),
            starts,
            circuit.I_ext,
            np.array([-np.expm1(-z), on_average]),
            circuit.T_ref / dt,
            circuit.source,
            circuit.target,
            circuit.J,
            circuit.delay / dt,
            negligible,
            True,
        )
        self._grids = [
            CohortAges(hazard, h, dt, None if even else 30 * negligible)
            for hazard, h in zip(circuit.hazards, circuit.I_ext, strict=True)
        ]
        self._costs = np.array([hazard.cost for hazard in circuit.hazards])
        self._space: cohorts.Workspace | None = None

    def neurons(self, state: State, positive: bool = True) -> Floats:
        """The total mass of each population, refractory neurons included."""
        lines = zip(state.mass, state.fired, self.wiring.refractory, strict=True)
        return np.array([m.sum() + cohorts.in_transit(f, lag, positive) for m, f, lag in lines])

    def adopt(self, state: State) -> State:
        """A state whose cohorts are a step apart, on this stepper's ages and with every neuron."""
        total = self.neurons(state)
        parts = zip(self._grids, state.mass, total, strict=True)
        mass, scale = tuple(grid.gather(m / whole) for grid, m, whole in parts), total[:, None]
        return replace(state, mass=mass, fired=state.fired / scale, sent=state.sent / scale)

    def run(
        self,
        state: State,
        steps: int,
        signals: tuple[Signal, ...] | Source = (),
        *,
        linear: bool = False,
        finite: tuple[Integers, Floats, np.random.Generator] | None = None,
        progress: Callable[[int], object] | None = None,
        most_work: float = np.inf,
    ) -> Trace:
        """Take steps. With `linear`, the state keeps its shape and may hold negative masses.

        `finite` holds the last arguments of `advance_finite`, for binomial cohorts.
        """
        size = self.circuit.size
        A, I_s, report = np.empty((size, steps)), np.empty((size, steps)), np.zeros((size, 4))
        wiring = self.wiring._replace(negligible=0.0, positive=False) if linear else self.wiring
        forcing = signals if callable(signals) else from_signals(self.circuit, self.dt, signals)
        done, work = 0, 0.0
        while done < steps:
            check_cancelled()
            space = self._workspace(max(map(len, state.mass)) + cohorts.SPARE)
            cost = (space.ages.shape[1] + _STEP_COST) * len(self.program.steps) / 8
            count = min(steps - done, int(_STRETCH / cost / (30 if finite else 1)) + 1)
            c = self._cohorts(state, count, space.ages.shape[1], growing=not linear)
            arguments = self.program, wiring, forcing(state.step, count), c, space
            taken, status, a = (
                cohorts.advance_finite(*arguments, *finite)
                if finite
                else cohorts.advance(*arguments)
            )
            self._raise(status, a, c, state.step + taken)
            end = self.history + taken
            A[:, done : done + taken] = c.fired[:, self.history : end] / self.dt
            I_s[:, done : done + taken] = c.mean_I_s[:, :taken]
            mass = tuple(row[count - taken :][:n] for row, n in zip(c.mass, c.length, strict=True))
            state = State(
                mass, c.fired[:, taken:end], c.sent[:, taken:end], c.I_s, state.step + taken
            )
            done += taken
            work += taken * float((c.length * self._costs + _STEP_COST).sum())
            if (work := work + 2 * size * self.history) > most_work:
                oldest = space.ages[np.arange(size), c.length].max()
                raise ConvergenceError(
                    f"the simulation would take too long: steps of {self.dt:.2g} ms are needed, "
                    f"and neurons must be followed for {oldest:.3g} ms past T_ref"
                )
            report += c.report
            if progress:
                progress(taken)
        return Trace(A, I_s, state, float((report[:, 0] / (report[:, 1] + 1e-300)).max()), work)

    def _cohorts(self, state: State, steps: int, room: int, growing: bool) -> cohorts.Cohorts:
        size, length = self.circuit.size, np.array([len(mass) for mass in state.mass])
        mass, longest = np.zeros((size, steps + room)), length + room * growing
        for row, given in zip(mass, state.mass, strict=True):
            row[steps : steps + len(given)] = given
        fired, sent = np.zeros((2, size, self.history + steps))
        fired[:, : self.history], sent[:, : self.history] = state.fired, state.sent
        means, report = np.empty((size, steps)), np.zeros((size, 4))
        return cohorts.Cohorts(mass, length, longest, state.I_s.copy(), fired, sent, means, report)

    def _workspace(self, least: int) -> cohorts.Workspace:
        """Room for at least so many cohorts, with all that depends on age alone worked out."""
        if (space := self._space) is None or space.ages.shape[1] < least:
            capacity, starts = EVEN if least <= EVEN else 2 * least, self.wiring.starts
            self._require_room(
                capacity * max(len(self.program.steps) // (8 * self.circuit.size), 1)
            )
            ages = self.dt * np.maximum([grid.steps(capacity) for grid in self._grids], 1 / 3)
            registers = np.zeros((starts[-1] + 1, capacity))
            for first, last, x in zip(starts, starts[1:], ages, strict=False):
                load_ages(self.program, first, last, x, registers)
            self._space = space = cohorts.Workspace(
                registers,
                ages,
                np.array([grid.unrecovered(x) for grid, x in zip(self._grids, ages, strict=True)]),
                np.array([grid.even(capacity) for grid in self._grids]),
                np.array([grid.ageing(capacity) for grid in self._grids]),
                np.empty(self.circuit.size),
            )
        # The scratch arrays are each caller's own.
        return space._replace(registers=space.registers.copy(), drive=space.drive.copy())

    def _require_room(self, cohorts_each: int) -> None:
        if cohorts_each * self.circuit.size > _MOST_COHORTS:
            raise ConvergenceError(
                f"a step of {self.dt:.3g} ms is too short for the ages and delays of this network: "
                f"they would need more than {_MOST_COHORTS:,} cohorts"
            )

    def _raise(self, status: int, a: int, c: cohorts.Cohorts, step: int) -> None:
        name = self.circuit.names[a]
        if status == cohorts.BAD_RATE:
            raise self.circuit.hazards[a].refusal(c.report[a, 2], c.report[a, 3], name)
        if status == cohorts.RUNAWAY:
            raise RunawayError(
                f"the rate of population {name!r} runs away: it passes {30 / self.dt:.3g} kHz at "
                f"{step * self.dt:.4g} ms; a refractory period T_ref or less excitation bounds it"
            )
