"""Linked circuits, simulated as one network, and the phase that each keeps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from macroprc.errors import ConvergenceError
from macroprc.network.circuit import Circuit
from macroprc.numerics.arrays import Floats
from macroprc.simulate.mean_field.stepper import Stepper
from macroprc.solve.cycle.snapshots import Snapshots, side_by_side

CYCLES = 4  # of the slowest circuit, from which one phase is read
_FADED = 0.15  # of a circuit's own first harmonic
_BATCH = 200_000  # steps that are held at once


@dataclass(frozen=True)
class Linked:
    """The whole `circuit`, and the cycle that each of its `parts` has alone.

    A phase is read in the middle of every `span` ms.
    """

    circuit: Circuit
    parts: Sequence[Snapshots]
    span: float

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
        firsts = np.cumsum([0, *(len(each.A) for each in orbits[:-1])])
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
        if np.abs(harmonics).min() < _FADED or np.abs(np.diff(leads)).max() > 2:
            raise ConvergenceError(
                "the links are too strong: they reshape or end a circuit's rhythm, so it has no "
                "phase to follow; weaken them, or simulate the result of join_networks"
            )
        return free + leads
