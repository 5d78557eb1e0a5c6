"""What the compiled loop of exact spiking gives a population, and asks of it.

Spikes are drawn by thinning. For a short window of time the loop promises a range of each input,
and the population bounds its total rate. Candidates come at that rate, and it accepts some.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from macroprc.execution.compiler import index, inlined, inner
from macroprc.neurons.kernels.dispatch import operation
from macroprc.neurons.kernels.relaxation import loss, relaxation

# What an operation returns. A neuron's label is never negative.
DONE, MISSED, PAUSED, BAD_RATE, UNBOUNDED, VIOLATED = range(-1, -7, -1)


def record(integers: str, floats: str, words: str = "") -> np.dtype[Any]:
    """The type of a record, from the names of its signed, real and unsigned fields."""
    kinds = zip((integers, floats, words), (np.int64, np.float64, np.uint64), strict=True)
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


# One for each population.
WINDOW = record(
    # Its index ranges: of inputs, of synapses, of the delay queues (`lanes`) that it sends into,
    # and of its sparse connections. `cost` is the work that bounding its rate took.
    "inputs_from inputs_to synapses_from synapses_to lanes_from lanes_to sparse_from sparse_to "
    "spikes cost place",
    # The window runs from `since` to `until`, and the next aims at `length`. The rate of candidates
    # is `total`, of which `certain` are sure to fire; `wanted` is how many a window should have.
    # The next candidate comes at the time `due`, once ∫ total dt from `since` reaches `budget`.
    # Each spike takes the next `place` in the stream of variates, and each lap a new stretch of it.
    # A kind that knows its next spike has no candidates, and names the time as `planned`.
    "since until length total certain wanted due budget next_lap lap_time planned",
    "key stream",
)
# One for each input, which is `level` plus the outputs of its synapses, and stays in [low, high]
# until what spikes and stimuli have added, `rise` and `fall`, outgrows the room left for it.
INPUT = record("", "resting level low high rise fall room_up room_down rising falling")
# One for each synapse: its stages' excess over the stimulus's `drive`, at the time `faded`.
# `decay` and `rise` are 1/τ and 1/τ_rise, which is infinite without a second stage. An
# instantaneous synapse has a decay of 0, and keeps the `charge` of its spikes until that is heard.
SYNAPSE = record("input", "decay rise drive first second faded jump_up jump_down charge")
# One for each sparse connection: the population that it goes to, and the latest spike that it took.
SENT = record("target label", "time")


class Windows(NamedTuple):
    """What all kinds share."""

    windows: Any
    inputs: Any
    synapses: Any
    sent: Any


@operation
def bound_rate(kinds: Any, a: int, shared: Windows, attempt: int) -> int:
    """Set a window's `total`, `certain`, `wanted` and `cost`. Each later attempt is shorter."""
    raise NotImplementedError


@operation
def try_candidate(kinds: Any, a: int, shared: Windows, now: float) -> int:
    """The label of the neuron that fires now, MISSED, or a fault. It may end the window early."""
    raise NotImplementedError


@operation
def hear(kinds: Any, a: int, shared: Windows, now: float) -> int:
    """Take in the inputs up to now, before the loop changes or fades the population's synapses."""
    return DONE


@operation
def receive(kinds: Any, a: int, shared: Windows, k: int) -> int:
    """Pass the spike in `shared.sent[k]` on to the neurons that its sender is wired to."""
    return DONE


@inlined
def stages_at(synapse: Any, now: float) -> tuple[float, float]:
    """A synapse's first stage and its output, less its drive."""
    wait = now - synapse.faded
    if synapse.rise == math.inf:
        first = synapse.first - synapse.first * loss(wait * synapse.decay)
        return first, first
    lost, lost_second, gained = relaxation(wait * synapse.decay, wait * synapse.rise)
    second = synapse.second - synapse.second * lost_second + synapse.first * gained
    return synapse.first - synapse.first * lost, second


@inner
def integrate_inputs(shared: Windows, window: Any, wait: float, now: float, totals: Any) -> None:
    """Add each input's integral over the last `wait` ms, and bring the synapses up to now."""
    for k in range(min(len(totals), window.inputs_to - window.inputs_from)):
        totals[k] += wait * shared.inputs[window.inputs_from + k].level
    for k in range(window.synapses_from, window.synapses_to):
        synapse = shared.synapses[k]
        first, second = stages_at(synapse, now)
        passed = (synapse.second - second) / synapse.rise + wait * synapse.drive + synapse.charge
        if synapse.decay:
            passed += (synapse.first - first) / synapse.decay
        totals[synapse.input - window.inputs_from] += passed
        synapse.first, synapse.second, synapse.faded, synapse.charge = first, second, now, 0.0


@inlined
def input_at(shared: Windows, window: Any, which: int, now: float) -> float:
    """The value of one of a population's inputs."""
    value = shared.inputs[index(which)].level
    for k in range(window.synapses_from, window.synapses_to):
        synapse = shared.synapses[index(k)]
        if synapse.input == which:
            value += synapse.drive + stages_at(synapse, now)[1]
    return float(value)
