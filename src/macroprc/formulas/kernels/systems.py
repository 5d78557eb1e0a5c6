"""Runs several formulas in several variables, along rows of values."""

from macroprc.execution.compiler import index, inlined, inner, kernel
from macroprc.formulas import operations as op
from macroprc.formulas.kernels.evaluation import Program, operate_on_rows
from macroprc.numerics.arrays import Floats, Integers
from macroprc.numerics.kernels.elementary import tanh


@inlined
def copy_row(source: Floats, target: Floats, count: int) -> None:
    """Copy the start of a row."""
    for j in range(count):
        target[j] = source[j]


@inlined
def _is_small_whole(program: Program, node: int) -> bool:
    value = program.values[node]
    return bool(program.steps[node, 0] == op.CONSTANT and 1 <= value <= 8 and value == int(value))


@inner
def run_rows(program: Program, first: int, last: int, registers: Floats, count: int) -> None:
    """Run some instructions. The registers must hold the variables and the constants."""
    for node in range(first, last):
        code, out = program.steps[node, 0], registers[node]
        a, b = registers[program.steps[node, 1]], registers[program.steps[node, 2]]
        # Derivatives and gates are full of these, which a hazard hardly has.
        if code == op.CHAIN:
            for j in range(count):
                out[j] = 0.0 if b[j] == 0.0 else a[j] * b[j]
        elif code == op.STEP:
            for j in range(count):
                out[j] = 1.0 if a[j] > 0.0 else 0.0
        elif code == op.TANH:
            for j in range(count):
                out[j] = tanh(a[j])
        elif code == op.POWER and _is_small_whole(program, program.steps[node, 2]):
            copy_row(a, out, count)
            for _ in range(1, int(b[0])):
                for j in range(count):
                    out[j] *= a[j]
        else:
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
