"""A step of a rate model: its outputs at the mean inputs. The circuit moves its variables."""

from typing import NamedTuple

from macroprc.formulas.kernels.evaluation import Program, run_on_numbers
from macroprc.neurons.kernels import stepping
from macroprc.neurons.kernels.dispatch import implements
from macroprc.neurons.kernels.stepping import Steps
from macroprc.numerics.arrays import Floats, Integers

_LARGEST = 1e12  # of an output: past it the model has run away, or the step is too long for it


class RateArrays(NamedTuple):
    """One program for all members. The first rows of each one's part are its inputs."""

    member: Integers
    program: Program
    starts: Integers  # of each member's rows, and their end
    counts: Integers  # [member, 2]: its inputs and its outputs
    outputs: Integers  # [member, output]: the row of each
    registers: Floats


@implements(stepping.step_population, RateArrays)
def _step(s: RateArrays, a: int, steps: Steps, n: int) -> int:
    m, stimulus, now = s.member[a], steps.stimulus, steps.fired.shape[1] - steps.length + n
    first, inputs, is_stimulated = s.starts[m], steps.first_input[a], n < len(stimulus.synapse)
    for i in range(s.counts[m, 0]):
        s.registers[first + i] = steps.inputs[inputs + i]

    # The formulas are not linear, so each piece of a stimulus within the step is taken apart.
    pieces = (stimulus.first_piece[n], stimulus.first_piece[n + 1]) if is_stimulated else (0, 1)
    for piece in range(pieces[0], pieces[1]):
        span = steps.dt * (stimulus.share[piece] if is_stimulated else 1.0)
        if is_stimulated:
            s.registers[first] = steps.inputs[inputs] + stimulus.current[piece, a]
        run_on_numbers(s.program, first, s.starts[m + 1], s.registers)
        for k in range(s.counts[m, 1]):
            value = s.registers[s.outputs[m, k]]
            if not abs(value) < _LARGEST:
                return stepping.BAD_RATE
            steps.fired[steps.second_output[a] + k - 1 if k else a, now] += span * value
    return stepping.DONE
