"""Stimuli as single neurons take them: constant from one change to the next."""

import numpy as np

from macroprc.arguments import limits, numbers
from macroprc.network.circuit import Circuit
from macroprc.numerics.arrays import Floats
from macroprc.stimuli.closed_loop import Trigger
from macroprc.stimuli.piecewise import in_steps
from macroprc.stimuli.signals import Signal, in_pieces

STIMULUS_STEP = 0.01  # ms; a stimulus that varies smoothly is held constant for this long


class StimulusTable:
    """The `arrays` of a `Session`, with room for all that a closed loop may add.

    Stepped neurons read it a `step` ahead, and keep their place in it. So it is only ever
    written from the present on.
    """

    def __init__(
        self,
        circuit: Circuit,
        signals: tuple[Signal, ...],
        duration: float,
        trigger: Trigger | None,
        step: float,
    ) -> None:
        self._circuit, self._signals = circuit, in_steps(signals, 2 * STIMULUS_STEP)
        self._duration, self._trigger, self._step = duration, trigger, step
        self.arrays = self._pieces(self._signals, np.array([0, duration]))
        if trigger:
            pattern = in_steps(trigger.loop.pattern.parts, 2 * STIMULUS_STEP)
            each = sum(len(part.jumps(-np.inf, np.inf)) for part in pattern)
            room = len(self.arrays[0]) + 3 * trigger.most_looks(duration)
            room += 2 * each * trigger.most_triggers(duration)  # rounding may cut a slope anew
            self._require_room(room)
            drives, currents = (np.zeros((room, own.shape[1])) for own in self.arrays[1:])
            self.arrays = np.full(room + 1, np.inf), drives, currents

    def fill(self, segment: int, start: float, stop: float) -> None:
        """Write what is known by `start` from this segment on, with a change at `stop`."""
        if self._trigger:
            signals = (*self._signals, *in_steps(self._trigger.signals, 2 * STIMULUS_STEP))
            times = np.unique([start, stop, min(stop + self._step, self._duration)])
            for whole, part in zip(self.arrays, self._pieces(signals, times), strict=True):
                whole[segment:][: len(part)] = part

    def _pieces(self, signals: tuple[Signal, ...], times: Floats) -> tuple[Floats, Floats, Floats]:
        if not all(each.is_piecewise_constant for each in signals):
            count = self._require_room(int((times[-1] - times[0]) / STIMULUS_STEP) + 2)
            times = np.union1d(times, np.linspace(times[0], times[-1], count))
        return in_pieces(self._circuit, signals, times)

    def _require_room(self, count: int) -> int:
        most = limits.OUTPUT_VALUES // (4 * len(self._circuit.synapses))
        return numbers.whole("the steps of the stimulus", count, 2, most)
