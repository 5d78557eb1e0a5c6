"""Finds where a network goes from one start.

A coarse simulation proposes; Newton's method, the Floquet multipliers, the modes of the steady
states and Lyapunov exponents decide. The simulation is never left to settle by itself.
"""

import numpy as np

from macroprc.errors import Behaviour, ConvergenceError, NoRhythmError
from macroprc.simulate.mean_field.adaptive import AdaptiveRun, Stretch, Unresolved
from macroprc.simulate.mean_field.lyapunov import Exponent, lyapunov_exponent
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.cycle.origins import Origin
from macroprc.solve.cycle.recurrence import Recurrence, last_cycle, recurrences
from macroprc.solve.cycle.resolution import in_volleys, most_phases
from macroprc.solve.cycle.stepped import roughly_settled, with_state
from macroprc.solve.search.known_solutions import ALIKE, KnownSolutions
from macroprc.solve.search.outcomes import Rhythm, aperiodic, at_rest, saturated
from macroprc.stimuli.signals import Pulse

_FIRST_STRETCH = 12  # time scales
_PATIENCE = 3000  # time scales before an activity is tested for being aperiodic, if work allows
_SYNAPTIC_PATIENCE = 100  # times of the slowest synapse, whose transient can be long
_SHOWN = 8  # cycles, under which a stretch cannot show that they differ
_DOUBTFUL_PHASES = 1600  # the most that are spent on a period which may fit by chance
_NUDGE, _MOST_NUDGES = 1e-2, 3  # for a simulation that is stuck on an unstable solution
# The mismatch of a lag, as in `Recurrence`, under which it is taken as evidence of:
_POSSIBLE = 0.05  # a period to solve for, if no shorter lag comes near
_SLOW = 1e-2  # an oscillation that changes too slowly to wait for
_CERTAIN = 1e-3  # a cycle, so that a failure to solve for it is an error
_LONGER = 2e-4  # a period to solve for, even if a shorter lag comes near
_PERIODIC = 1e-4  # an activity that is not to be tested for being aperiodic
_BEYOND_CHANCE = 2e-5  # the true period, though a shorter lag fits roughly
# The spread of a stretch, which is the relative size of its oscillation, under which it is:
_SMALL = 0.1  # near enough to a steady state to look for that
_FAINT = 1e-3  # too small for a Lyapunov exponent
_STILL = 1e-6  # rounding
_BURSTING, _LONGER_FOR_BURSTS = 2.0, 3  # a spread over which more work is allowed, and the factor
# The distance of a simulation from a cycle, or its relative gap from a steady state:
_ON_IT = 0.02  # about the error of the coarse step
_BESIDE = 0.05  # enough if it neither nears nor leaves it
_IN_REACH = 0.5  # the most from which it counts as heading there, if it is coming nearer
_FADED = 0.3  # of its earlier gap from a steady state: it is heading for rest
_PERSISTS = 0.85  # of its recent spread: it is not
_SAME_FREQUENCY = 0.05  # the part by which an oscillation may differ from the mode that it is


class Settling:
    """One simulation, in stretches that double in length."""

    def __init__(self, known: KnownSolutions, origin: Origin, most_work: float) -> None:
        self.known, self.circuit = known, known.circuit
        self.run = AdaptiveRun(self.circuit, origin.state, most_work)
        self._pulses: tuple[Pulse, ...] = (origin.pulse,) if origin.pulse else ()
        self._most_for_bursts = _LONGER_FOR_BURSTS * most_work
        self._spreads: list[float] = []
        self._failed: list[tuple[Orbit, float, float]] = []  # guesses, their mismatch and spread
        self._exponent: Exponent | None = None

    def rhythm(self) -> Rhythm:
        """The rhythm that the start leads to. Raises NoRhythmError if it leads elsewhere."""
        run, nudges = self.run, 0
        duration = _FIRST_STRETCH * run.scale + 3 * sum(pulse.end for pulse in self._pulses)
        while run.work < run.most_work:
            stretch = self._advance(duration)
            lags = recurrences(stretch.A / stretch.sizes) if stretch.spread > _STILL else []
            cycle, is_stuck = None, stretch.spread < _STILL
            close = [lag for lag in lags[:4] if lag.mismatch <= _POSSIBLE]
            for lag in close if stretch.coarseness <= 1 and not stretch.is_fading else ():
                # A longer lag can fit by chance, unless no shorter one comes near.
                is_shortest = lag.lag < 1.2 * lags[0].lag or (
                    lag is close[0] and lag.mismatch < _BEYOND_CHANCE
                )
                cycle, is_on_it = self._cycle_ahead(stretch, lag, is_shortest)
                if cycle and cycle.multiplier < 1:
                    return cycle
                is_stuck |= is_on_it
            if cycle := self._near_steady_state(stretch, lags):
                return cycle
            # A symmetry can hold a simulation on an unstable solution for ever.
            nudges += is_stuck
            self._pulses = run.nudge(_NUDGE, nudges) if is_stuck and nudges <= _MOST_NUDGES else ()
            if not lags and stretch.spread > _BURSTING:  # it may not have shown two bursts yet
                run.most_work = self._most_for_bursts
            affordable = (run.most_work - run.work) / stretch.trace.work
            duration = stretch.trace.A.shape[1] * stretch.dt
            if not self._test_for_aperiodic(stretch, lags):
                duration *= np.clip(affordable, 0.25, 2)
        self.circuit.require_synapses(stretch.s)
        repeats = f"nearly repeats every {lags[-1].lag * stretch.dt:.4g} ms" if lags else "goes on"
        raise ConvergenceError(
            f"after {run.time:.3g} ms, at steps of {stretch.dt:.2g} ms, the activity {repeats}, "
            "but it has not been shown to near a stable cycle or rest, or to be aperiodic, and "
            "the search gives up; the network may be very close to a bifurcation"
        )

    def _advance(self, duration: float) -> Stretch:
        try:
            stretch = self.run.advance(duration, self._pulses)
        except Unresolved as error:
            A, dt = error.stretch.A, error.stretch.dt
            verdict = saturated(self.circuit, A, dt)
            raise verdict or in_volleys(self.circuit, A, dt, error) from None
        self._spreads.append(stretch.spread)
        return stretch

    def _cycle_ahead(
        self, stretch: Stretch, lag: Recurrence, is_shortest: bool
    ) -> tuple[Rhythm | None, bool]:
        """The cycle of this period that the simulation heads for, and whether it is on it."""
        A, dt = stretch.A, stretch.dt
        if (lag.mismatch > _LONGER and not is_shortest) or 2 * lag.lag + 2 > A.shape[1]:
            return None, False
        guess = last_cycle(self.circuit, A, dt, lag.lag)
        is_certain = is_shortest and lag.mismatch < _CERTAIN
        if guess.size > (most_phases(self.circuit) / 1.5 if is_shortest else _DOUBTFUL_PHASES):
            return self._as_simulated(stretch, guess) if is_certain else None, False
        # A period that has failed is tried again only when it fits better, or the size has changed.
        # One that is certain also when the shape has, as it does while linked rhythms come to lock.
        has_failed = any(
            abs(then.period / guess.period - 1) < ALIKE / 5
            and abs(spread / stretch.spread - 1) < ALIKE
            and lag.mismatch > mismatch / 4
            and not (is_certain and then.distance(guess) > ALIKE)
            for then, mismatch, spread in self._failed
        )
        cycle = self.known.cycle_near(guess, ALIKE)
        if not cycle and not has_failed and not (cycle := self.known.solve(guess)):
            self._failed.append((guess, lag.mismatch, stretch.spread))
        if cycle is None:
            is_too_sharp = is_certain and self.known.obstacle_to(guess)
            return self._as_simulated(stretch, guess) if is_too_sharp else None, False
        guess = guess.with_least_period()
        now = cycle.orbit.distance(guess)
        if cycle.multiplier == 1 and now < _BESIDE:
            raise NoRhythmError(
                f"the network has a cycle of {cycle.orbit.period:.6g} ms, but it is neutral, not "
                "stable: parts of the network oscillate independently, so there is no single phase",
                behaviour=Behaviour.NEUTRAL,
            )
        earlier = last_cycle(self.circuit, A, dt, lag.lag, back=A.shape[1])
        approaches = now < ALIKE or now < min(cycle.orbit.distance(earlier), _IN_REACH)
        same_period = abs(cycle.orbit.omega / guess.omega - 1) < ALIKE
        return (cycle if same_period and approaches else None), now < _ON_IT

    def _as_simulated(self, stretch: Stretch, guess: Orbit) -> Rhythm:
        """A cycle that is too sharp to solve. A simulation that settles shows it to be stable."""
        if not (rhythm := self.known.cycle_near(guess, ALIKE)):
            rough = with_state(guess, stretch.stepper, stretch.trace.state)
            self.known.remember(rhythm := Rhythm(*roughly_settled(rough)))
        return rhythm

    def _near_steady_state(self, stretch: Stretch, lags: list[Recurrence]) -> Rhythm | None:
        """Raise if the simulation heads for rest; return the small cycle that it heads for."""
        A, recent = stretch.A, stretch.A.shape[1] // 4
        is_slow = len(self._spreads) > 2 and bool(lags) and lags[0].mismatch < _SLOW
        if stretch.spread > _SMALL and not is_slow:
            return None
        if (state := self.known.state_near(A[:, -recent:], stretch.s[:, -recent:])) is None:
            return None
        sizes = np.maximum(np.abs(state.A), stretch.least)[:, None]
        away = (np.abs(A - state.A[:, None]) / (sizes + 1e-6 * sizes.max() + 1e-12)).max(axis=0)
        early, last = away[:recent].max(), away[-recent:].max()
        rests = last < (_BESIDE if stretch.spread < _STILL else min(_ON_IT, _FADED * early))
        for mode in state.modes[:3] if is_slow and not (rests and state.stable) else ():
            if abs(mode.imag * lags[0].lag * stretch.dt / (2 * np.pi) - 1) < _SAME_FREQUENCY:
                branch = self.known.branch(state, mode)
                amplitude = branch.place_of(last_cycle(self.circuit, A, stretch.dt, lags[0].lag))
                guess = None if amplitude is None else branch.destination(amplitude)
                rests = guess is branch.rest
                if guess and not rests and (cycle := self.known.solve(guess)):
                    return cycle if cycle.multiplier < 1 else None
        if rests and state.stable:
            self.circuit.require_inputs(state.h[:, None])
            raise at_rest(self.circuit, state)
        if last < _ON_IT and len(self._spreads) > 4 and not state.stable and state.modes[0].imag:
            # A mode that grows this slowly can be outweighed by the stepper's own damping.
            guess = self.known.branch(state, state.modes[0]).destination(0)
            if guess and (cycle := self.known.solve(guess)) and cycle.multiplier < 1:
                return cycle
        return None

    def _test_for_aperiodic(self, stretch: Stretch, lags: list[Recurrence]) -> bool:
        """Whether the step was halved to check an exponent. Raises once two steps agree on it."""
        run, synapses = self.run, self.circuit.synapses
        slowest = (synapses.tau + synapses.tau_rise).max()
        has_waited = run.time > max(_PATIENCE * run.scale, _SYNAPTIC_PATIENCE * slowest)
        persists = len(self._spreads) > 3 and stretch.spread > _PERSISTS * max(self._spreads[-3:])
        if not (has_waited or run.work > run.most_work / 16) or not persists:
            return False
        is_periodic = bool(lags) and lags[0].mismatch < _PERIODIC
        if stretch.spread < _FAINT or is_periodic or stretch.cycles < _SHOWN:
            return False
        before, self._exponent = self._exponent, lyapunov_exponent(run, stretch)
        if before and self._exponent.agrees_with(before):
            self.circuit.require_synapses(stretch.s)
            raise aperiodic(stretch, run.time, before, self._exponent)
        if self._exponent.behaviour is Behaviour.UNDECIDED:
            self._exponent = None
            return False
        run.halve_step(stretch)
        return True
