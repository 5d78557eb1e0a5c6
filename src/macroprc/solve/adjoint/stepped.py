"""The PRCs of a stepped cycle, from very weak pulses at phases that are added where they bend."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from macroprc.execution.workers import run_each
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.simulate.mean_field.stepper import State, Stepper
from macroprc.solve.adjoint.gradient import Responses
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.cycle.resolution import too_sharp
from macroprc.solve.cycle.sharpness import error_scales, warp
from macroprc.solve.cycle.snapshots import Snapshots
from macroprc.solve.cycle.stepped import NEGLIGIBLE, settled

_AREA = 1e-7  # of a pulse, over its input's range times the period
_OTHER_AREA = 4.0  # the factor on that at another step, so that the gap also shows a nonlinearity
_FIRST, _LEAST_PHASES = 16, 256  # phases of each input at first, and those of the curves
# Of the tolerance: what a transient may leave, and by how much a pulse may miss the curve so far.
_LEFT, _MISSED = 0.25, 0.5
_MOST_WAIT, _MOST_WORK = 100, 3e11  # cycles, and cohort updates in all: some five minutes
_LEAST_CYCLES = 8  # that are run for each of the first pulses, with those that are added
_UNHEARD = 1e-2  # of the largest PRC of a current: a smaller one counts as that large


@dataclass(frozen=True, eq=False)
class Measured(Responses):
    """The responses alone, without the costates."""

    orbit: Orbit
    in_inputs: Floats


class _Pulse(NamedTuple):
    """Into one input, for one step of the first cycle."""

    input: int
    step: int


class _Reading(NamedTuple):
    """A lead so many cycles after a pulse's own, times a factor, is the lasting one."""

    wait: int
    factor: float
    error: float


class _Budget:
    """The work that is left for all runs at all steps."""

    def __init__(self, orbit: Orbit) -> None:
        self._orbit, self.spent = orbit, 0.0

    def require(self, work: float) -> None:
        """Give up now, if so much more would be too much."""
        if self.spent + work > _MOST_WORK:
            cause = "the rhythm is too sharp to solve, and its PRC would take too long to simulate"
            raise too_sharp(self._orbit, cause)

    def spend(self, work: float) -> None:
        """Before it is done."""
        self.require(work)
        self.spent += work


class _Pulsed:
    """Runs at one step, whose cycles begin where the activity is low."""

    def __init__(self, orbit: Orbit, areas: Floats, threads: int, budget: _Budget) -> None:
        assert orbit.held is not None
        self.orbit, self.dt = orbit, orbit.held.checkpoint.dt
        self._threads, self._budget = threads, budget
        self._stepper = Stepper(orbit.circuit, self.dt, NEGLIGIBLE)
        self.steps = round(orbit.period / self.dt)
        ahead = (Snapshots(orbit).quiet_phase - orbit.held.phase) % fourier.TWO_PI
        steps = round(ahead / (orbit.omega * self.dt))
        self._start = replace(
            self._stepper.run(self._stepper.resume(orbit.held.checkpoint), steps).state, step=0
        )
        self._first = orbit.held.phase + orbit.omega * self.dt * (steps + 0.5)
        self._areas = areas
        self._wave = np.exp(-1j * fourier.phases(self.steps))
        first, self._end, self.cycle_work = self._cycle(self._start)
        self._control = [first]

    def phase_of(self, pulse: _Pulse) -> float:
        """That of its middle."""
        return (self._first + self.orbit.omega * self.dt * pulse.step) % fourier.TWO_PI

    def at(self, into: int, phase: float) -> _Pulse:
        """The nearest pulse."""
        ahead = (phase - self._first) % fourier.TWO_PI
        return _Pulse(into, min(round(ahead / (self.orbit.omega * self.dt)), self.steps - 1))

    def _cycle(self, state: State) -> tuple[complex, State, float]:
        """The first harmonic in one more, the state after it, and its work."""
        trace = self._stepper.run(state, self.steps)
        return trace.A[self.orbit.clock] @ self._wave, trace.state, trace.work

    def after(self, pulses: Sequence[_Pulse]) -> list[State]:
        """The state at the end of each one's cycle."""
        self._budget.spend((1 + len(pulses) / 2) * self.cycle_work)
        onsets, state = {}, self._start
        for step in sorted({pulse.step for pulse in pulses}):
            onsets[step] = state = self._stepper.run(state, step - state.step).state

        def rest(pulse: _Pulse) -> State:
            kick = self._areas * (np.arange(len(self._areas)) == pulse.input) / self.dt
            return self._stepper.run(onsets[pulse.step], self.steps - pulse.step, kick=kick).state

        return run_each(rest, pulses, self._threads, "")

    def read(self, pulses: Sequence[_Pulse], states: list[State]) -> tuple[Floats, list[State]]:
        """Each one's lead per unit area in one more cycle, and the states after that."""
        self._budget.spend(len(pulses) * self.cycle_work)
        while len(self._control) <= (cycle := states[0].step // self.steps):
            first, self._end, _ = self._cycle(self._end)
            self._control.append(first)
        firsts, ends, _ = zip(*run_each(self._cycle, states, self._threads, "pulses"), strict=True)
        leads = np.angle(np.divide(firsts, self._control[cycle]))
        return leads / self._areas[[pulse.input for pulse in pulses]], list(ends)

    def measured(self, pulses: Sequence[_Pulse], reading: _Reading) -> dict[_Pulse, float]:
        """The PRCs at these pulses."""
        states = self.after(pulses)
        for _ in range(reading.wait):
            values, states = self.read(pulses, states)
        return dict(zip(pulses, reading.factor * values, strict=True))

    def curves(self, values: dict[_Pulse, float]) -> Floats:
        """Through all that is known, as [input, phase]. Akima's spline does not ring."""
        from scipy.interpolate import Akima1DInterpolator

        found = []
        for into in range(len(self._areas)):
            at, own = np.transpose(
                sorted((self.phase_of(p), Z) for p, Z in values.items() if p.input == into)
            )
            around = np.concatenate([at - fourier.TWO_PI, at, at + fourier.TWO_PI])
            spline = Akima1DInterpolator(around, np.tile(own, 3), method="makima")
            found.append(spline(fourier.phases(self.orbit.size)))
        return np.array(found)

    def misses(self, curves: Floats, values: dict[_Pulse, float]) -> dict[_Pulse, float]:
        """How far each value is from some curves, as a part of their peaks."""
        peaks, currents = np.abs(curves).max(axis=1), self.orbit.circuit.first_input
        peaks[currents] = np.maximum(peaks[currents], _UNHEARD * peaks[currents].max())
        scales, phases = (
            error_scales(curves, peaks[:, None] + 1e-300),
            fourier.phases(curves.shape[1]),
        )

        def miss(pulse: _Pulse) -> float:
            own = (
                np.interp(self.phase_of(pulse), phases, x[pulse.input], period=fourier.TWO_PI)
                for x in (curves, scales)
            )
            return float(abs(values[pulse] - next(own)) / next(own))

        return {pulse: miss(pulse) for pulse in values}


def _factor(values: Floats, better: Floats) -> float:
    return float(values @ better / (values @ values + 1e-300))


def _first_values(runs: _Pulsed, tolerance: float) -> tuple[dict[_Pulse, float], list[_Reading]]:
    """The lasting leads at a few phases, and how well each cycle up to then foretells them."""
    angle, phases = warp(runs.orbit, _FIRST)[0], fourier.phases(runs.orbit.size)
    at = np.interp(angle[0] + fourier.phases(_FIRST), angle, phases)
    pulses = sorted({runs.at(into, phase) for into in range(len(runs.orbit.h)) for phase in at})
    values, states = runs.read(pulses, runs.after(pulses))
    earlier, changes = list[Floats](), [np.inf]

    def miss(other: Floats) -> float:
        return max(runs.misses(curves, dict(zip(pulses, other, strict=True))).values())

    for _ in range(_MOST_WAIT):
        earlier.append(values)
        values, states = runs.read(pulses, states)
        curves = runs.curves(known := dict(zip(pulses, values, strict=True)))
        changes.append(change := miss(earlier[-1]))
        left = change / (1 - np.clip(change / changes[-2], 0.3, 0.9))
        # A step that locks the rhythm to itself leaves a change that never falls.
        has_stalled = max(changes[-4:]) > 0.9 * max(changes[-8:-4], default=np.inf)
        if left < _LEFT * tolerance or (has_stalled and change < tolerance):
            factors = [_factor(own, values) for own in earlier]
            return known, [
                _Reading(k, factor, float(left - change + miss(factor * own)))
                for k, (factor, own) in enumerate(zip(factors, earlier, strict=True), 1)
            ]
    raise too_sharp(
        runs.orbit, "the rhythm is too sharp to solve, and simulated shifts do not settle"
    )


def _refine(runs: _Pulsed, known: dict[_Pulse, float], reading: _Reading, tolerance: float) -> None:
    """Add pulses halfway between the others, for as long as they miss the curves."""
    doubtful = set(known)
    while True:
        middles = []
        for into in range(len(runs.orbit.h)):
            own = sorted(pulse for pulse in known if pulse.input == into)
            for one, other in zip(own, [*own[1:], own[0]], strict=True):
                if (room := (other.step - one.step) % runs.steps) > 1 and {one, other} & doubtful:
                    middles.append(_Pulse(into, (one.step + room // 2) % runs.steps))
        if not middles:
            return
        misses = runs.misses(runs.curves(known), more := runs.measured(middles, reading))
        known |= more
        doubtful = {pulse for pulse, miss in misses.items() if miss > _MISSED * tolerance}


def _checked(finer: _Pulsed, curves: Floats, wait: int) -> tuple[Floats, float]:
    """Against half the step, at their extremes and where they are steepest; with their error.

    Most of a step's error is one factor, which comes from where the steps fall in a volley.
    """
    phases, places = fourier.phases(curves.shape[1]), {}
    for into, own in enumerate(curves):
        for k in (own.argmax(), own.argmin(), np.abs(np.diff(own)).argmax()):
            places[finer.at(into, phases[k])] = own[k]
    found = finer.measured(list(places), _Reading(wait, 1.0, 0.0))
    factor = _factor(*(np.array(list(each.values())) for each in (places, found)))
    gap = max(finer.misses(factor * curves, found).values())
    return factor * curves, 1.5 * gap + abs(factor - 1) / 2


def stepped_responses(orbit: Orbit, tolerance: float, threads: int) -> tuple[Measured, float]:
    """To a tolerance, with their error. The step is halved until it is short enough."""
    orbit = orbit.resampled(max(orbit.size, _LEAST_PHASES))
    ranges = np.ptp(orbit.h, axis=1) + 0.1 * np.abs(orbit.h).max(axis=1)
    areas = _AREA * orbit.period * np.where(ranges, ranges, 1)
    budget = _Budget(orbit)
    while True:
        runs, before = _Pulsed(orbit, areas, threads, budget), budget.spent
        budget.require(_LEAST_CYCLES * _FIRST * len(areas) * runs.cycle_work)
        known, readings = _first_values(runs, tolerance)
        finer = settled(orbit, runs.dt / 2, tolerance)[0].resampled(orbit.size)
        if reading := next((each for each in readings if each.error < tolerance / 3), None):
            _refine(runs, known, reading, tolerance)
            others = _Pulsed(finer, _OTHER_AREA * areas, threads, budget)
            curves, of_step = _checked(others, runs.curves(known), readings[-1].wait)
            # The check includes the other errors, but only at its own phases.
            if (error := math.hypot(of_step, reading.error + _MISSED * tolerance / 2)) <= tolerance:
                return Measured(orbit, curves), error
        budget.require(3 * (budget.spent - before))  # half the step has twice the cohorts too
        orbit = finer
