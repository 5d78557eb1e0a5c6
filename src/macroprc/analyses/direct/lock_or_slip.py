"""Decides from a simulation whether linked circuits lock or slip, or that it cannot tell.

A lead that hardly moves may still be on its way. So a lock needs a drift that decays, and a twin
run that starts further on in the direction of that drift, and comes back. The locked phase then
lies between the two.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from macroprc.analyses.direct.linked import Linked, LinkedRun
from macroprc.execution.progress import stage
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.numerics.windows import tapered_mean

LEAST_READINGS = 16
STILL = 0.02  # rad: the most that a locked lead may move in the last quarter of a run
# The drift must fall so many times over a quarter of the run. A lead that only creeps through a
# bottleneck, as it does just outside a locking range, slows down by 2 at most.
_DECAY = 3.0
_BLUR = 1e-5  # rad: a smaller drift is the noise of reading the phases
_PUSH = 0.1  # rad by which the twin starts further on
_PHASE_ERROR, _SLIP_ERROR = 5e-3, 0.01  # that the step may cause: in rad, and as a part of the rate
_HALVINGS = 3


class Outcome:
    """What so many readings of a run show, by circuit and against the first."""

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
        self.step_in_phase = np.abs(fourier.wrap(self._means[-1] - _end(rough))) / 2
        self.step_in_slips = np.abs(self.slips - rough_slips) / 2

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

    @property
    def is_resolved(self) -> bool:
        """Whether the step is short enough for what the circuits do."""
        of_slips = self.step_in_slips <= np.maximum(
            _SLIP_ERROR * np.abs(self.slips), self.unsettled
        )
        return bool(np.where(self.locked, self.step_in_phase < _PHASE_ERROR, of_slips).all())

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
    coarse, run = (LinkedRun(linked, starts, factor * linked.steps) for factor in (1, 2))
    while True:
        with stage(f"simulating the linked circuits for {count * linked.span:.3g} ms"):
            outcome = Outcome(coarse, run, count, within)
            is_decided = (outcome.locked | outcome.slipping | outcome.swinging).all()
        if not is_decided and 2 * run.work < most_work:
            count *= 2
        elif not outcome.is_resolved and run.steps < 2 ** (1 + _HALVINGS) * linked.steps:
            coarse, run = run, LinkedRun(linked, starts, 2 * run.steps)
        else:
            return outcome
