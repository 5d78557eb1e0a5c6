"""Stimulation that a simulation triggers at a phase of its own activity."""

import math
from copy import copy
from typing import Any

import numpy as np

from macroprc.arguments import limits, numbers
from macroprc.errors import NetworkError
from macroprc.network.assembly import any_circuit
from macroprc.network.circuit import Circuit
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.results.datasets import Dataset, Variable, curves, network_of, phase_axis
from macroprc.stimuli.pattern import Pattern
from macroprc.stimuli.piecewise import Polyline, Signal
from macroprc.stimuli.shapes import Shape
from macroprc.stimuli.signals import Stimuli, as_signals, listed

SAMPLES = 64  # of the activity in a cycle, at least
_HORIZON = 1 / 8  # of a period: the phase is read this long before it is due
_LEARNING = 0.25  # the share of each new interval in the estimate of the period
_RANGE = 1.5  # the factor by which that estimate may differ from the cycle's period
_FAINT = 0.05  # a first harmonic under this part of the activity's deviation shows no phase


class ClosedLoop:
    """A stimulus for either simulator, given once a cycle, whenever the rhythm passes a `phase`.

    `stimulus` is as for `direct_prc`, and starts `latency` ms late. The phase is estimated from
    the past alone: from the first harmonic of the `observed` population's activity over the last
    period. That population is the first by default, and `cycle` says what its activity is like.
    The loop is open until `onset` ms, and for the first period. The result gains `trigger_time`.
    """

    def __init__(
        self,
        cycle: Dataset,
        stimulus: Shape,
        phase: float,
        *,
        observed: str | None = None,
        latency: float = 0.0,
        onset: float = 0.0,
    ) -> None:
        circuit = any_circuit(network_of(cycle, None, "A", "period"))
        self.pattern, self.period = Pattern.read(stimulus, circuit), float(cycle["period"])
        self.phase = numbers.number("phase", phase, "rad")
        self.latency = numbers.number("latency", latency, "ms")
        self.onset = numbers.number("onset", onset, "ms")
        if not 0 <= self.latency <= limits.DURATION:
            raise NetworkError(f"latency is {self.latency:g} ms, but must be 0 to 1e8 ms")
        if self.pattern.start + self.latency < 0:
            raise NetworkError("a closed loop cannot stimulate before its trigger; start at 0 ms")
        index = 0 if observed is None else circuit.index(observed)
        self.observed, A = circuit.names[index], curves(cycle, "A")[index]
        self.harmonic = complex(fourier.analyse(A)[1])
        if abs(self.harmonic) <= max(_FAINT * A.std(), 1e-9 * A.max()):
            raise NetworkError(
                f"population {self.observed!r} hardly oscillates at the rhythm's frequency, so it "
                "shows no phase; name another as `observed`"
            )

    def at(self, phase: float, factor: float = 1.0) -> "ClosedLoop":
        """The same loop at another phase, and so many times as strong."""
        other = copy(self)
        other.phase, other.pattern = phase, self.pattern.scaled(factor)
        return other

    @property
    def attributes(self) -> dict[str, Any]:
        """How a result records it, apart from its phase."""
        return self.pattern.attributes | {"observed": self.observed, "latency": self.latency}


class Trigger:
    """A closed loop during one run, which it hears in samples of `width` ms.

    The run goes on up to the sample that is `due`, with the present `signals`, and then reports.
    """

    def __init__(self, loop: ClosedLoop, circuit: Circuit, width: float) -> None:
        self.loop, self.width, self.observed = loop, width, circuit.index(loop.observed)
        self.period, self.times = loop.period, list[float]()
        self.signals: tuple[Polyline, ...] = ()
        self.due = math.ceil(max(loop.period, loop.onset) / width)
        self._heard, self._recent, self._is_expected = 0, np.zeros(0), False

    def most_looks(self, duration: float) -> int:
        """A bound on how often it reads the phase in a run of so many ms."""
        return math.ceil(duration / (self.loop.period / _RANGE * _HORIZON / 2)) + 1

    def most_triggers(self, duration: float) -> int:
        """A bound on the stimuli that it gives."""
        return math.ceil(duration / (self.loop.period / _RANGE * (1 - _HORIZON))) + 1

    def hear(self, A: Floats) -> None:
        """The activity by population, in the samples since the last report."""
        kept = math.ceil(_RANGE * self.loop.period / self.width) + 1
        self._recent = np.append(self._recent, A[self.observed])[-kept:]
        self._heard += A.shape[1]
        if self._heard == self.due:
            self._look(self._heard * self.width)

    def _phase(self) -> float:
        """The present phase, read over exactly one period, so that other harmonics cancel."""
        ages = np.arange(len(self._recent))[::-1]
        weights = np.clip(self.period / self.width - ages, 0, 1)
        swing = self._recent - np.average(self._recent, weights=weights)
        turns = np.exp(1j * fourier.TWO_PI / self.period * self.width * (ages + 0.5))
        return float(np.angle((weights * swing) @ turns / self.loop.harmonic))

    def _look(self, now: float) -> None:
        """Read the phase, give the stimulus if its time is near, and plan the next look."""
        loop, ahead = self.loop, (self.loop.phase - self._phase()) / fourier.TWO_PI % 1
        if self._is_expected and ahead > 0.5:  # it came early, and has just passed
            ahead = 0.0
        passage = now + ahead * self.period
        self.signals = tuple(each for each in self.signals if each.end > now - 2 * self.width)
        if ahead <= 1.5 * _HORIZON:
            interval = passage - self.times[-1] if self.times else math.inf
            if 1 / _RANGE < interval / loop.period < _RANGE:
                self.period += _LEARNING * (interval - self.period)
            self.times.append(passage)
            self.signals += loop.pattern.at(passage + loop.latency)
            passage += self.period
        self._is_expected = True
        self.due = max(math.ceil((passage - _HORIZON * self.period) / self.width), self.due + 1)

    def variable(self, duration: float) -> Variable:
        """Its times within a run."""
        times = np.array([time for time in self.times if time < duration])
        return "trigger", times, "ms", "estimated passage of the phase, before the latency"


def trigger_axis(phases: Floats) -> dict[str, Variable]:
    """The coordinate of a response to closed loops."""
    return {"phase": phase_axis(phases, "phase at which the stimulus is triggered")}


def split_loop(
    circuit: Circuit, stimulus: "Stimuli | ClosedLoop"
) -> tuple[tuple[Signal, ...], ClosedLoop | None]:
    """A simulation's stimuli: those that are known beforehand, and any closed loop."""
    given = listed(stimulus)
    loops = [each for each in given if isinstance(each, ClosedLoop)]
    if len(loops) > 1:
        raise NetworkError("a simulation takes one ClosedLoop; give it a list of pulses instead")
    for loop in loops:
        as_signals(circuit, loop.pattern.parts)
        circuit.index(loop.observed)
    signals = as_signals(circuit, [each for each in given if not isinstance(each, ClosedLoop)])
    return signals, loops[0] if loops else None
