"""Linked circuits, simulated as one network: the phase of each, and whether they lock or slip."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from macroprc.errors import ConvergenceError
from macroprc.execution.progress import stage
from macroprc.network.assembly import circuit_of
from macroprc.network.circuit import Circuit
from macroprc.network.joining import Joined
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.numerics.bins import tapered_mean
from macroprc.numerics.refinement import (
    NEARLY_SECOND_ORDER,
    doublings,
    error_left,
    refine,
)
from macroprc.results.datasets import Variable
from macroprc.simulate.mean_field.stepper import Stepper
from macroprc.solve.cycle.snapshots import Snapshots, side_by_side

CYCLES = 4  # of the slowest circuit, from which one phase is read
_FADED = 0.15  # of a circuit's own first harmonic: under this it has no phase
_LEAP = 2  # rad from one reading to the next, past which whole turns could be miscounted
_BATCH = 200_000  # steps that are held at once
LEAST_READINGS = 16  # so that each eighth of a run has two
STILL = 0.02  # rad: the most that a locked lead may move in the last quarter of a run
# The drift must fall so many times over a quarter of the run. A lead that only creeps through a
# bottleneck, as it does just outside a locking range, slows down by 2 at most.
_DECAY = 3.0
_BLUR = 1e-5  # rad: a smaller drift is the noise of reading the phases
_PUSH = 0.1  # rad by which the twin starts further on
PHASE_ERROR = 5e-3  # rad that the step may add to a locked lead
_SLIP_ERROR = 0.01  # the part of a slip rate that the step may add
HALVINGS = 3  # of the step, at most, to get there


@dataclass(frozen=True)
class Linked:
    """The `joined` circuits, and the cycle that each of its `parts` has alone.

    A phase is read in the middle of every `span` ms.
    """

    joined: Joined
    parts: Sequence[Snapshots]
    span: float

    @cached_property
    def circuit(self) -> Circuit:
        """Of the joined network."""
        return circuit_of(self.joined.network)

    @property
    def steps(self) -> int:
        """In a span, at the longest step that suits every part."""
        return max(math.ceil(each.steps * self.span / each.orbit.period) for each in self.parts)


class LinkedRun:
    """One run from a phase of each circuit, which goes on as far as it is asked for."""

    def __init__(self, linked: Linked, starts: Floats, steps: int) -> None:
        self.linked, self.starts, self.steps, self.work = linked, starts, steps, 0.0
        orbits, span = [each.orbit for each in linked.parts], linked.span
        self._stepper = Stepper(linked.circuit, span / steps)
        self._state = side_by_side(linked.parts, starts, self._stepper)
        firsts = np.cumsum([0, *(each.circuit.size for each in orbits[:-1])])
        self._clocks = firsts + [each.clock for each in orbits]
        self._omega = np.array([each.omega for each in orbits])[:, None]
        own = np.array([each.harmonics[each.clock, 1] for each in orbits])[:, None]
        times = (np.arange(steps) + 0.5) / steps
        window = np.sin(np.pi * times) ** 4 / (3 / 8 * steps)
        waves = window * np.exp(-1j * self._omega * span * (times - 0.5)) / own
        self._probes = waves - window * waves.sum(axis=1, keepdims=True)  # blind to the mean
        self._harmonics = np.zeros((len(orbits), 0), complex)

    def phases(self, count: int) -> Floats:
        """[circuit, reading], unwrapped."""
        found, at_once = [self._harmonics], _BATCH // self.steps + 1
        for done in range(found[0].shape[1], count, at_once):
            trace = self._stepper.run(self._state, min(at_once, count - done) * self.steps)
            self.linked.circuit.require_synapses(trace.s)
            self._state, self.work = trace.state, self.work + trace.work
            by_reading = trace.A[self._clocks].reshape(len(self._clocks), -1, self.steps)
            found.append(np.matvec(by_reading, self._probes))
        self._harmonics = np.hstack(found)
        harmonics = self._harmonics[:, :count]
        free = self.starts[:, None] + self._omega * self.linked.span * (np.arange(count) + 0.5)
        leads = np.unwrap(np.angle(harmonics * np.exp(-1j * free)))
        if np.abs(harmonics).min() < _FADED or np.abs(np.diff(leads)).max() > _LEAP:
            raise ConvergenceError(
                "the links are too strong: they reshape or end a circuit's rhythm, so it has no "
                "phase to follow; weaken them, or simulate the result of join_networks"
            )
        return free + leads


class Outcome:
    """Whether each circuit locks to the first or slips, as far as so many readings of a run show.

    A lead that hardly moves may still be on its way. So a lock needs a drift that decays, and a
    twin run that starts further on in the direction of that drift, and comes back. The locked phase
    then lies between the two.
    """

    def __init__(self, coarse: LinkedRun, run: LinkedRun, count: int, within: float) -> None:
        """`coarse` has twice the step. A lock is to be bracketed `within` so many rad."""
        self.run, self.count, self._within = run, count, within
        span, phases = run.linked.span, run.phases(count)
        self.duration = count * span
        self.leads, rough = phases - phases[0], coarse.phases(count)
        self.slips, self.unsettled = np.transpose([_slip_rate(each) for each in self.leads])
        self.slips, self.unsettled = self.slips / span, self.unsettled / span
        self.frequencies = tapered_mean(np.diff(phases[0, count // 4 :])) / span + self.slips
        self.swing = np.ptp(self.leads[:, -(count // 4) :], axis=1)
        self._means = _late_means(self.leads)
        rough_slips = np.array([_slip_rate(each)[0] for each in rough - rough[0]]) / span
        gap = fourier.wrap(self._means[-1] - _end(rough))
        self.step_in_phase = error_left(gap, NEARLY_SECOND_ORDER)
        self.step_in_slips = error_left(self.slips - rough_slips, NEARLY_SECOND_ORDER)

    @cached_property
    def bracket(self) -> Floats:
        """The twin's last lead less this run's. It is infinite where the drift does not decay."""
        early, _, late = np.diff(self._means, axis=0)
        ends = (self.swing < STILL) & (np.abs(late) < np.abs(early) / _DECAY + _BLUR)
        if not (ends & (np.abs(late) < self._within))[1:].any():
            return np.append(0.0, np.full(len(ends) - 1, np.inf))
        pushes = np.where(late < 0, -_PUSH, _PUSH) * (np.arange(len(ends)) > 0)
        twin = LinkedRun(self.run.linked, self._means[-1] + pushes, self.run.steps)
        return np.where(ends, fourier.wrap(_end(twin.phases(self.count)) - self._means[-1]), np.inf)

    @property
    def locked(self) -> NDArray[np.bool_]:
        """The first circuit counts as locked to itself."""
        return np.abs(self.bracket) < self._within

    @property
    def slipping(self) -> NDArray[np.bool_]:
        """More than two turns, at a steady rate."""
        rate = np.abs(self.slips)
        return (rate * self.duration > 2 * fourier.TWO_PI) & (
            self.unsettled < 2 * _SLIP_ERROR * rate
        )

    @property
    def swinging(self) -> NDArray[np.bool_]:
        """The lead goes back and forth, as much as it did earlier, and gets nowhere."""
        earlier = np.ptp(self.leads[:, self.count // 4 : self.count // 2], axis=1)
        is_trapped = np.ptp(self._means, axis=0) < self.swing / 10
        return is_trapped & (self.swing > np.maximum(STILL, 0.9 * earlier))

    def step_error(self) -> Floats:
        """What the step adds to each locked lead, or else to the slip rate."""
        return np.where(self.locked, self.step_in_phase, self.step_in_slips)

    def allowed_step_error(self) -> Floats:
        """The most that it may add. A rate that has not settled would differ in any two runs."""
        of_slips = np.maximum(_SLIP_ERROR * np.abs(self.slips), self.unsettled)
        return np.where(self.locked, PHASE_ERROR, of_slips)

    def locked_lead(self) -> tuple[Floats, Floats]:
        """The middle of the bracket, and its error, which is infinite without a lock."""
        half = np.where(self.locked, self.bracket / 2, 0)
        error = np.abs(half) + self.swing / 2 + self.step_in_phase
        return self._means[-1] + half, np.where(self.locked, error, np.inf)


def _slip_rate(lead: Floats) -> tuple[float, float]:
    """The mean gain from one reading to the next, and how much that differs late in the run.

    A tapered mean needs a dozen slips. Between two circuits, each takes the same time, so two do.
    """
    count = len(lead)
    estimates = [[tapered_mean(np.diff(lead[count // part :])) for part in (4, 2)]]
    sign = np.sign(gain := lead[-1] - lead[0])
    if (turns := int(abs(gain) / fourier.TWO_PI)) >= 2:
        last = np.array([turns, turns // 2])
        reached = np.maximum.accumulate(sign * lead)
        times = np.interp(reached[-1] - fourier.TWO_PI * last, reached, np.arange(count))
        estimates.append(sign * fourier.TWO_PI * last / (count - 1 - times))
    whole, late = min(estimates, key=lambda pair: abs(pair[0] - pair[1]))
    return float(whole), float(abs(whole - late))


def _late_means(leads: Floats) -> Floats:
    """[eighth, circuit]: over each of the last four eighths of a run."""
    length = leads.shape[1] // 8
    return tapered_mean(leads[:, -4 * length :].reshape(-1, 4, length)).T


def _end(phases: Floats) -> Floats:
    return _late_means(phases - phases[0])[-1]


def lock_or_slip(
    linked: Linked, starts: Floats, count: int, most_work: float, within: float = STILL
) -> Outcome:
    """From `count` readings. While it is undecided, the run is doubled, up to so much work."""

    def outcomes(count: int) -> Iterator[Outcome]:
        runs = (LinkedRun(linked, starts, steps) for steps in doublings(linked.steps, 1 + HALVINGS))
        for coarse, run in pairwise(runs):
            while True:
                with stage(f"simulating the linked circuits for {count * linked.span:.3g} ms"):
                    outcome = Outcome(coarse, run, count, within)
                    is_decided = (outcome.locked | outcome.slipping | outcome.swinging).all()
                if is_decided or 2 * run.work >= most_work:
                    break
                count *= 2
            yield outcome

    found = refine(outcomes(count), Outcome.step_error, Outcome.allowed_step_error, compared=1)
    return found.finest


def long_run_variables(frequencies: Floats, slips: Floats) -> dict[str, Variable]:
    """Each circuit's mean frequency, and its gain on the first, from both in rad/ms."""
    rates = slips / fourier.TWO_PI
    return {
        "mean_frequency": ("circuit", frequencies, "rad ms-1", "angular frequency in the long run"),
        "slip_rate": ("circuit", rates, "kHz", "cycles gained on the first circuit"),
    }
