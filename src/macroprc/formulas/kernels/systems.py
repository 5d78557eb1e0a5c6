"""Runs several formulas in several variables, along rows of values."""

from macroprc.execution.compiler import index, inlined, inner, kernel
from macroprc.formulas.kernels.evaluation import Program, operate_on_rows
from macroprc.numerics.arrays import Floats, Integers


@inlined
def copy_row(source: Floats, target: Floats, count: int) -> None:
    """Copy the start of a row."""
    for j in range(count):
        target[j] = source[j]


@inner
def run_rows(program: Program, first: int, last: int, registers: Floats, count: int) -> None:
    """Run some instructions. The registers must hold the variables and the constants."""
    for node in range(first, last):
        operate_on_rows(program, node, registers, count)


@kernel
def evaluate_system(
    program: Program,
    first: int,
    read: Integers,
    outputs: Integers,
    values: Floats,
    x: Floats,
    registers: Floats,
    out: Floats,
) -> None:
    """The outputs at [variable, point], a cache-sized piece at a time. The age follows the last.

    Only the variables that are `read` are loaded.
    """
    width = registers.shape[1]
    for start in range(0, out.shape[1], width):
        count = min(width, out.shape[1] - start)
        for row in read:
            given = x if row == len(values) else values[index(row)]
            copy_row(given[start:], registers[index(row)], count)
        run_rows(program, first, len(program.steps), registers, count)
        for k in range(len(outputs)):
            copy_row(registers[index(outputs[k])], out[k, start:], count)
