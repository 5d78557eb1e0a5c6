"""Stimuli as the stepper takes them: a stretch of steps at a time."""

from collections.abc import Callable

import numpy as np

from macroprc.mean_field.kernels.pulse_edges import fill_pulse
from macroprc.model.circuit import Circuit
from macroprc.model.kernels.stepping import StimulusSteps
from macroprc.stimuli.signals import Pulse, Signal, in_pieces

Source = Callable[[int, int], StimulusSteps]  # from the first step and the number of steps
NO_STIMULUS = StimulusSteps(np.zeros((0, 1)), np.zeros(1, np.int64), np.zeros(0), np.zeros((0, 1)))


def from_signals(circuit: Circuit, dt: float, signals: tuple[Signal, ...]) -> Source:
    """Any stimuli, each step with its own part of them."""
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


def with_shared_edges(circuit: Circuit, dt: float, pulse: Pulse, onset: float) -> Source:
    """A pulse whose error is a smooth function of the step. It may begin 1.5 steps early.

    A step knows only for how long a pulse is on, which moves an edge to its middle. That error is
    of second order, but erratic, and so spoils extrapolation. Sharing an edge between two steps,
    as a delay line does, keeps its mean time.
    """
    on, off = onset / dt, (onset + pulse.duration) / dt
    a, synapse = circuit.entry(pulse.population, pulse.route)
    target, as_current = (a, True) if synapse is None else (synapse, False)

    def stretch(first: int, steps: int) -> StimulusSteps:
        if (count := min(steps, int(off + 1.5) - first)) <= 0:
            return NO_STIMULUS
        means, pieces = (
            np.zeros((count, len(circuit.synapses))),
            np.zeros((count + 4, circuit.size)),
        )
        filled = StimulusSteps(means, np.empty(count + 1, np.int64), np.empty(count + 4), pieces)
        fill_pulse(filled, on - first, off - first, pulse.amplitude, target, as_current)
        return filled

    return stretch
