"""Stimuli as the stepper takes them: a stretch of steps at a time."""

from collections.abc import Callable

import numpy as np

from macroprc.network.circuit import Circuit
from macroprc.neurons.kernels.stepping import StimulusSteps
from macroprc.simulate.mean_field.kernels.pulse_edges import share_pieces
from macroprc.stimuli.piecewise import Signal, Stimulation, in_pieces, in_steps

Source = Callable[[int, int], StimulusSteps]  # from the first step and the number of steps
NO_STIMULUS = StimulusSteps(np.zeros((0, 1)), np.zeros(1, np.int64), np.zeros(0), np.zeros((0, 1)))
_FAR = 1e15  # ms: outside any simulation


def from_signals(circuit: Circuit, dt: float, stimuli: tuple[Stimulation, ...]) -> Source:
    """Any stimuli, each step with its own part of them."""
    signals = in_steps(stimuli, dt)
    end = max((each.end for each in signals), default=0.0) / dt

    def stretch(first: int, steps: int) -> StimulusSteps:
        if end <= first:
            return NO_STIMULUS
        grid = dt * (first + np.arange(int(min(steps, end - first + 1)) + 1))
        edges, synapse, current = in_pieces(circuit, signals, grid)
        first_piece = np.searchsorted(edges, grid)
        share = np.diff(edges) / np.repeat(np.diff(grid), np.diff(first_piece))
        means = np.add.reduceat(synapse * share[:, None], first_piece[:-1])
        return StimulusSteps(means, first_piece, share, current)

    return stretch


class SharedEdges:
    """A source for stimuli with an end, whose error is a smooth function of the step.

    A step knows only for how long a pulse is on, which moves an edge to its middle. That error is
    erratic, and so spoils extrapolation. Sharing an edge between two steps, as a delay line does,
    keeps its mean time. So the stimulus may begin 1.5 steps early, and end as much later.
    """

    def __init__(self, circuit: Circuit, dt: float, signals: tuple[Signal, ...]) -> None:
        span = np.array([-_FAR, _FAR])
        edges, self._drives, self._currents = in_pieces(circuit, in_steps(signals, dt), span)
        self._edges, self._dt = edges / dt, dt

    def __call__(self, first: int, steps: int, delay: float = 0.0) -> StimulusSteps:
        """The steps of the stimulus, if it comes so many ms later."""
        origin = first - delay / self._dt
        if (count := int(min(steps, self._edges[-2] + 1.5 - origin))) <= 0:
            return NO_STIMULUS
        low, high = np.searchsorted(self._edges, (origin - 2, origin + count + 2))
        drives, currents = self._drives[low - 1 : high], self._currents[low - 1 : high]
        room = count + 2 * len(drives) + 1
        filled = StimulusSteps(
            np.zeros((count, drives.shape[1])),
            np.empty(count + 1, np.int64),
            np.zeros(room),
            np.zeros((room, currents.shape[1])),
        )
        share_pieces(filled, self._edges[low - 1 : high + 1] - origin, drives, currents)
        return filled
