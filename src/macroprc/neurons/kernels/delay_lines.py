"""Delays the spikes of each step by any lag in steps, whole or not, and conserves them."""

from macroprc.execution.compiler import also_in_python, index, inlined
from macroprc.numerics.arrays import Floats


@also_in_python
def early_arrivals(spikes: Floats, step: int, lag: float, positive: bool) -> float:
    """The spikes of a step that arrive floor(lag) steps later; the rest come one step after."""
    part = 1.0 - (lag - int(lag))
    here = spikes[index(step)]
    if lag < 2.0:  # the next step's spikes are not known yet
        return part * here
    bend = (2.0 - part) * (spikes[index(step - 1)] - here) + (1.0 + part) * (
        here - spikes[index(step + 1)]
    )
    early = part * here + part * (1.0 - part) * bend * (1 / 6)
    return min(max(early, 0.0), here) if positive else early


@inlined
def arriving(spikes: Floats, now: int, lag: float, positive: bool) -> float:
    """What a delay line gives out during a step."""
    step = now - int(lag)
    late = spikes[index(step - 1)] - early_arrivals(spikes, step - 1, lag, positive)
    return late + early_arrivals(spikes, step, lag, positive)


def in_transit(spikes: Floats, lag: float, positive: bool) -> float:
    """What a delay line holds at the end of a history."""
    first = len(spikes) - int(lag) - 1
    return float(spikes[first:].sum() - early_arrivals(spikes, first, lag, positive))
