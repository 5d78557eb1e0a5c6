"""Finds where a network goes from a start.

A coarse simulation proposes; Newton's method, the Floquet multipliers and the modes of the steady
states decide. The simulation is never left to settle by itself.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from macroprc.cycle.resolution import most_phases, too_sharp
from macroprc.cycle.snapshots import Snapshots
from macroprc.errors import Behaviour, ConvergenceError, NetworkError, NoRhythmError, RunawayError
from macroprc.mean_field.starts import synchronous, time_scale
from macroprc.mean_field.stepper import State, Stepper
from macroprc.model.circuit import Circuit
from macroprc.numerics.arrays import Floats
from macroprc.search.history import History
from macroprc.search.known_solutions import KnownSolutions
from macroprc.search.near_rest import near_steady_state
from macroprc.search.outcomes import Attempt, Rhythm, aperiodic
from macroprc.search.recurrence import Recurrence, last_cycle, recurrences, roughness
from macroprc.steady.modes import SteadyState
from macroprc.steady.rates import steady_inputs

Start = Callable[[Stepper], State]
SYNCHRONOUS = "a synchronous start"
_WORK = 8e9  # cohort updates for one start, some twenty seconds; once two have used it, less
_COARSEST, _FINEST = 64, 32_768  # steps per time scale
_PATIENCE = 3000  # time scales before an activity may be called aperiodic
_SYNAPTIC_PATIENCE = 100  # and as many times of the slowest synapse, whose transient can be long
_MOST_MODES = 12
_SMOOTH = 0.005  # the roughness at which irregular activity is not the doing of the step


class _Unresolved(Exception):
    """The step is too long for what the network does."""


class Search:
    """The attractors of one circuit."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit, self.scale = circuit, time_scale(circuit)
        self.known, self.steps = KnownSolutions(circuit), _COARSEST
        self._work, self._limit = 0.0, _WORK
        slowest = (circuit.synapses.tau + circuit.synapses.tau_rise).max()
        self._patience = max(_PATIENCE, _SYNAPTIC_PATIENCE * slowest / self.scale)

    def attempts(self) -> Iterator[Attempt]:
        """From a synchronous start first, then from each unstable mode of each steady state."""
        yield self._attempt(SYNCHRONOUS, partial(self.settle, synchronous(self.circuit).state))
        try:
            inputs = self._steady_inputs
        except (ConvergenceError, NetworkError) as error:
            yield Attempt("the steady states", error)
            return
        for number, h in enumerate(inputs, 1):
            try:
                state = self.known.state_at(h)
            except ConvergenceError as error:
                yield Attempt(f"steady state {number}", error)
                continue
            for mode in state.unstable_modes[:_MOST_MODES]:
                if mode.imag:
                    name = f"the mode at {500 * mode.imag / np.pi:.4g} Hz of steady state {number}"
                    yield self._attempt(name, partial(self._from_mode, state, mode))
            if len(inputs) > 1 or (state.unstable_modes.imag == 0).any():
                name = f"a synchronous start at the inputs of steady state {number}"
                yield self._attempt(name, partial(self.settle, partial(self._volley_at, state)))

    def _attempt(self, name: str, find: Callable[[], Rhythm]) -> Attempt:
        try:
            return Attempt(name, find())
        except (NoRhythmError, ConvergenceError) as error:
            return Attempt(name, error)

    def _volley_at(self, state: SteadyState, stepper: Stepper) -> State:
        drive = self.circuit.drive(np.zeros(1), state.A[:, None]).real.T
        return replace(synchronous(self.circuit).state(stepper), synapses=drive.repeat(2, axis=0))

    def _from_mode(self, state: SteadyState, mode: complex) -> Rhythm:
        branch = self.known.branch(state, mode)
        guess = branch.first_cycle() if mode.real < 0.02 * mode.imag else None
        cycle = None if guess is None else self.known.solve(guess)
        if cycle is not None and cycle.multiplier < 1:
            return cycle
        return self.settle(Snapshots(cycle.orbit if cycle else branch.linear(0.15)).state)

    @cached_property
    def _steady_inputs(self) -> list[Floats]:
        return steady_inputs(self.circuit)

    def settle(self, start: Start) -> Rhythm:
        """The rhythm that a start leads to. Raises NoRhythmError if it leads elsewhere."""
        self._limit = self._work + min(_WORK, max(2.5 * _WORK - self._work, _WORK / 16))
        runaways = 0
        while True:
            stepper = Stepper(self.circuit, self.scale / self.steps, negligible=1e-8)
            try:
                return self._follow(stepper, start(stepper))
            except RunawayError:
                if (runaways := runaways + 1) > 3:
                    self.steps = _COARSEST
                    raise
                self.steps *= 4
            except _Unresolved:
                self.steps *= 2
            if self.steps > _FINEST or self._work >= self._limit:
                self.steps = _COARSEST
                raise ConvergenceError(
                    f"the firing is too sharp to resolve: at steps of {stepper.dt:.2g} ms the "
                    "neurons still fire within a step or two. Such strong input leaves no noise"
                )

    def _follow(self, stepper: Stepper, state: State) -> Rhythm:
        history, steps = History(), 24 * self.steps
        while self._work < self._limit:
            trace = stepper.run(state, steps, most_work=_WORK)
            self._work += trace.work
            state, late = trace.state, trace.A[:, steps // 3 :]
            if roughness(late) > 0.12 or trace.chance > 0.4:
                raise _Unresolved
            lags = recurrences(late)
            history.spread.append(float((late.std(axis=1) / (late.mean(axis=1) + 1e-100)).max()))
            history.mismatch.append(lags[0].mismatch if lags else 1.0)
            repelled = False
            for lag in lags[:4] if history.spread[-1] > 1e-6 else ():
                # A burst of several volleys also nearly repeats one volley early.
                is_shortest = lag.lag < 1.2 * lags[0].lag
                cycle, near = self._try_lag(stepper, late, lag, is_shortest, history)
                if cycle is not None and cycle.multiplier < 1:
                    return cycle
                repelled |= near
            if len(history.spread) > 1:
                found = near_steady_state(self.known, stepper.dt, trace.s, late, lags, history)
                if found is not None:
                    return found
            if (repelled or history.spread[-1] < 1e-6) and history.nudges < 3:
                # A symmetry can hold a simulation on an unstable solution for ever.
                history.nudges += 1
                state = self._nudged(state, history.nudges)
            if state.step > self._patience * self.steps and history.is_aperiodic():
                # The volleys within a burst can fall irregularly on steps that just resolve them.
                if self.circuit.has_states and roughness(late) > _SMOOTH:
                    raise _Unresolved
                raise aperiodic(late, stepper.dt)
            affordable = int(max(self._limit - self._work, _WORK / 16) / trace.work * steps)
            steps = min(2 * steps, affordable, 8_000_000 // len(self.circuit.synapses))
        self.circuit.require_synapses(trace.s[:, -late.shape[1] :])
        cause = "the network is probably very close to a bifurcation"
        if state.step < self._patience * self.steps / (1 if history.mismatch[-1] > 1e-3 else 4):
            cause = f"its firing is so sharp that it needs steps of {stepper.dt:.2g} ms"
        if len(lags) > 1 and lags[-1].mismatch < 1e-4:
            cause = (
                f"it nearly repeats every {lags[-1].lag * stepper.dt:.4g} ms, which is too many "
                "bursts to solve as one cycle; it may be quasi-periodic"
            )
        raise history.failure or ConvergenceError(
            f"after {state.step * stepper.dt:.3g} ms the activity has neither settled nor come "
            f"near a stable cycle, and the search gives up: {cause}"
        )

    def _nudged(self, state: State, count: int) -> State:
        """With a small jump in each population's first synapse, of another size for each."""
        stages, sizes = state.synapses.copy(), np.cos(2.4 * np.arange(self.circuit.size) + count)
        stages[:, self.circuit.first_synapse] += 1e-2 * sizes
        return replace(state, synapses=stages)

    def _try_lag(
        self, stepper: Stepper, A: Floats, lag: Recurrence, shortest: bool, history: History
    ) -> tuple[Rhythm | None, bool]:
        """The cycle of this period that the simulation heads for, and whether it is on it."""
        if lag.mismatch > (0.05 if shortest else 2e-4) or 2 * lag.lag + 2 > A.shape[1]:
            return None, False
        guess = last_cycle(self.circuit, A, stepper.dt, lag.lag)
        if guess.size > most_phases(self.circuit) / (2 if shortest else 8):
            if shortest and lag.mismatch < 1e-3:
                raise too_sharp(guess)
            return None, False
        cycle = self.known.cycle_near(guess, 0.1)
        # A period that has failed is tried again only when it fits better, or the size has changed.
        alike = [
            m
            for lag_then, m, s in history.failed
            if abs(lag_then / lag.lag - 1) < 0.02 and abs(s / history.spread[-1] - 1) < 0.1
        ]
        if cycle is None and lag.mismatch < min(alike, default=np.inf) / 4:
            cycle = self.known.solve(guess)
            if cycle is None:
                history.failed.append((lag.lag, lag.mismatch, history.spread[-1]))
        if cycle is None:
            return None, False
        guess = guess.with_least_period()
        now = cycle.orbit.distance(guess)
        if cycle.multiplier == 1 and now < 0.05:
            raise NoRhythmError(
                f"the network has a cycle of {cycle.orbit.period:.6g} ms, but it is neutral, not "
                "stable: parts of the network oscillate independently, so there is no single phase",
                behaviour=Behaviour.NEUTRAL,
            )
        earlier = last_cycle(self.circuit, A, stepper.dt, lag.lag, back=A.shape[1])
        approaching = now < min(cycle.orbit.distance(earlier), 0.5)
        same_period = abs(cycle.orbit.omega / guess.omega - 1) < 0.1
        return (cycle if same_period and (now < 0.1 or approaching) else None), now < 0.02
