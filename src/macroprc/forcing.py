"""Stimuli as the stepper takes them: a stretch of steps at a time."""

from collections.abc import Callable

import numpy as np

from macroprc.circuit import Circuit
from macroprc.kernels.cohorts import Forcing
from macroprc.kernels.edges import fill_pulse
from macroprc.stimulus import Input, Pulse, in_pieces

Source = Callable[[int, int], Forcing]  # from the first step and the number of steps
UNFORCED = Forcing(np.zeros((0, 1)), np.zeros(1, np.int64), np.zeros(0), np.zeros((0, 1)))


def from_inputs(circuit: Circuit, dt: float, inputs: tuple[Input, ...]) -> Source:
    """Any stimuli, each step with its own part of them."""
    end = max((each.end for each in inputs), default=0.0) / dt

    def forcing(first: int, steps: int) -> Forcing:
        if end <= first:
            return UNFORCED
        grid = dt * (first + np.arange(int(min(steps, end - first + 1)) + 1))
        edges, synapse, current = in_pieces(circuit, inputs, grid)
        first_piece = np.searchsorted(edges, grid)
        share = np.diff(edges) / np.repeat(np.diff(grid), np.diff(first_piece))
        means = np.add.reduceat(synapse * share[:, None], first_piece[:-1])
        return Forcing(means, first_piece, share, current)

    return forcing


def with_shared_edges(circuit: Circuit, dt: float, pulse: Pulse, onset: float) -> Source:
    """A pulse whose error is a smooth function of the step. It may begin 1.5 steps early.

    A step knows only for how long a pulse is on, which moves an edge to its middle. That error is
    of second order, but erratic, and so spoils extrapolation. Sharing an edge between two steps,
    as a delay line does, keeps its mean time.
    """
    on, off = onset / dt, (onset + pulse.duration) / dt
    target, as_current = circuit.index(pulse.population), pulse.route == "current"

    def forcing(first: int, steps: int) -> Forcing:
        if (count := min(steps, int(off + 1.5) - first)) <= 0:
            return UNFORCED
        means, pieces = np.zeros((2, count + 4, circuit.size))
        filled = Forcing(means[:count], np.empty(count + 1, np.int64), np.empty(count + 4), pieces)
        fill_pulse(filled, on - first, off - first, pulse.amplitude, target, as_current)
        return filled

    return forcing
