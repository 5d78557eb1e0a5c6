"""What the compiled stepper of the mean field gives a population, and asks of it."""

from typing import Any, NamedTuple

from macroprc.execution.compiler import inlined
from macroprc.neurons.kernels.dispatch import operation
from macroprc.numerics.arrays import Floats, Integers
from macroprc.numerics.kernels.elementary import expm1

# How a step ends. After FULL it was taken, but the arrays have no room for another.
DONE, FULL, BAD_RATE, RUNAWAY = range(4)
RUNAWAY_SPIKES = 30.0  # of each neuron within one step


class StimulusSteps(NamedTuple):
    """A stimulus over the first steps. A step is cut into pieces where a current jumps."""

    synapse: Floats  # [step, synapse], the mean over the step
    first_piece: Integers
    share: Floats  # of each piece in its step
    current: Floats  # [piece, population]


class Steps(NamedTuple):
    """What all kinds share during a stretch of steps."""

    dt: float
    length: int  # of the stretch
    positive: bool  # whether to limit the delay lines; without, a step is linear in the densities
    first_input: Integers  # [population]
    second_output: Integers  # [population]: the row of its next output after its activity
    inputs: Floats  # the mean of each over this step, without the stimulus's current
    stimulus: StimulusSteps
    fired: Floats  # [output, step]: each times the step; the history, then the steps to come
    squared: Floats  # [population]: the sum of its spikes, each times the chance that it had


@operation
def step_population(kinds: Any, a: int, steps: Steps, n: int) -> int:
    """Take step n of the stretch: move the density, and put the outputs in `fired`."""
    raise NotImplementedError


@inlined
def mean_current(steps: Steps, a: int, n: int) -> float:
    """A population's current over step n, with the stimulus."""
    current, stimulus = steps.inputs[steps.first_input[a]], steps.stimulus
    if n < len(stimulus.synapse):
        for piece in range(stimulus.first_piece[n], stimulus.first_piece[n + 1]):
            current += stimulus.share[piece] * stimulus.current[piece, a]
    return float(current)


@inlined
def newest_chance(z: float) -> float:
    """The chance to fire of a cohort that joins evenly through a step in which ∫ S dt is z."""
    return z * (0.5 - z * (1 / 6 - z * (1 / 24))) if z < 1e-4 else 1.0 + expm1(-z) / z
