"""An expression as the arrays that the kernels run."""

import numpy as np
from numpy.typing import ArrayLike

from macroprc.execution.compiler import address_of
from macroprc.formulas import operations as op
from macroprc.formulas.expression import Expression
from macroprc.formulas.kernels import arithmetic
from macroprc.formulas.kernels.arithmetic import ON_NUMBERS, ON_ROWS
from macroprc.formulas.kernels.evaluation import Program, evaluate
from macroprc.numerics.arrays import Floats, Integers


def program_of(steps: Integers, values: Floats, data: Floats) -> Program:
    """With the code that these instructions need, which is compiled if it is not yet."""
    if ((steps[:, 0] == op.GAMMA_HAZARD) | (steps[:, 0] >= op.SPLINE)).any():
        special = address_of(arithmetic.special_on_numbers, ON_NUMBERS)
        return Program(steps, values, data, address_of(arithmetic.any_on_rows, ON_ROWS), special)
    return Program(steps, values, data, address_of(arithmetic.on_rows, ON_ROWS), 0)


def join_programs(programs: list[Program]) -> tuple[Program, np.ndarray]:
    """One program that holds them all, and the index at which each starts."""
    starts = np.cumsum([0, *(len(program.steps) for program in programs)])
    offsets = np.cumsum([0, *(len(program.data) for program in programs)])
    steps, values = [], []
    for program, start, offset in zip(programs, starts, offsets, strict=False):
        steps.append(program.steps + np.array([0, start, start, 0]))
        values.append(program.values + offset * (program.steps[:, 0] >= op.SPLINE))
    data = np.concatenate([program.data for program in programs])
    return program_of(np.concatenate(steps), np.concatenate(values), data), starts


def lay_out(e: Expression, result: int) -> Program:
    """The instructions that one result needs, in order."""
    needed = e.needed_by(result)
    place = {index: position for position, index in enumerate(needed)}
    chosen = [e.instructions[index] for index in needed]
    steps = [(s.code, place.get(s.left, 0), place.get(s.right, 0), s.depends) for s in chosen]
    values = np.array([step.value for step in chosen], float)
    return program_of(np.array(steps, np.int64), values, np.array(e.data, float))


def run_program(program: Program, h: ArrayLike, x: ArrayLike) -> Floats:
    """The result, broadcast over inputs and ages."""
    out = np.empty(np.broadcast(h, x).shape)
    if out.size:
        # A column of ages stays one, and what depends on age alone is then worked out once a row.
        by_row = np.shape(x)[-1:] in ((), (1,)) and out.shape[-1:] > (8,)
        inputs, ages = (
            _spread(h, out.shape),
            _spread(x, (*out.shape[:-1], 1) if by_row else out.shape),
        )
        registers = np.empty((len(program.steps), min(out.size, 512) + 1))
        evaluate(program, inputs, ages, registers, out.reshape(-1))
    return out


def _spread(values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """Broadcast and flattened, without a copy if that can be helped."""
    array = np.asarray(values, float)
    if array.shape != shape or not array.flags.writeable:
        array, given = np.empty(shape), array
        array[...] = given
    return array.ravel()
