"""Runs programs: a hazard's in its input and age, or several formulas in several variables.

A formula is data to these kernels, so a new one needs no compiling of machine code.
"""

from typing import NamedTuple

import numpy as np

from macroprc.execution.compiler import caller_by_address, index, inlined, inner, kernel
from macroprc.formulas import operations as op
from macroprc.formulas.kernels.arithmetic import ON_NUMBERS, ON_ROWS, on_numbers
from macroprc.numerics.arrays import Floats, Integers
from macroprc.numerics.kernels.elementary import exp, fill, tanh

_call_on_numbers, _call_on_rows = caller_by_address(ON_NUMBERS), caller_by_address(ON_ROWS)


class Program(NamedTuple):
    """Instructions whose last result is the rate. Its addresses hold in this process only."""

    steps: Integers  # a row each: operation, left operand, right operand, what it depends on
    values: Floats  # a constant's value, or a spline's offset in `data`
    data: Floats
    on_rows: int  # the address of what does its instructions to rows
    special: int  # that of `special_on_numbers`, if it has a special function


@inlined
def operate(code: int, a: float, b: float, value: float, program: Program) -> float:
    """One operation on numbers."""
    if code == op.GAMMA_HAZARD or code >= op.SPLINE:
        return float(_call_on_numbers(program.special, (code, a, b, value, program.data)))
    return on_numbers(code, a, b)


@inlined
def operate_on_rows(program: Program, node: int, registers: Floats, count: int | np.int64) -> None:
    """One instruction on `count` columns."""
    code, value, out = program.steps[node, 0], program.values[node], registers[node][:count]
    a, b = registers[program.steps[node, 1]], registers[program.steps[node, 2]]
    _call_on_rows(program.on_rows, (code, a, b, value, program.data, out))


@inlined
def rates_at_input(
    program: Program, first: int, last: int, h: float, registers: Floats, count: int
) -> tuple[int, float]:
    """The rates at one input, as a register and a factor on it.

    The registers must hold all that depends on age alone, as `evaluate` leaves them.
    """
    steps = program.steps
    for place in range(first, last):
        node = index(place)
        if not steps[node, 3] & op.ON_INPUT:
            continue
        code, left, right = steps[node, 0], index(steps[node, 1]), index(steps[node, 2])
        if code == op.INPUT:
            registers[node, 0] = h
        elif steps[node, 3] == op.ON_INPUT and code == op.EXP:
            registers[node, 0] = exp(registers[left, 0])
        elif steps[node, 3] == op.ON_INPUT:
            operate_on_rows(program, place, registers, np.int64(1))
        else:
            for operand, other in ((left, right), (right, left)):
                if steps[operand, 3] == op.ON_INPUT:
                    if place == last - 1 and code == op.MULTIPLY:
                        return int(np.int64(other)), registers[operand, 0]
                    fill(registers[operand], registers[operand, 0], count)
            operate_on_rows(program, place, registers, count)
    if steps[last - 1, 3] == op.ON_INPUT:
        fill(registers[last - 1], registers[last - 1, 0], count)
    return last - 1, 1.0


@inner
def rate_at(program: Program, first: int, last: int, h: float, x: float, scratch: Floats) -> float:
    """The rate at one input and age."""
    for place in range(first, last):
        node = index(place)
        code, value = program.steps[node, 0], program.values[node]
        if code == op.INPUT:
            value = h
        elif code == op.AGE:
            value = x
        elif code != op.CONSTANT:
            a, b = scratch[index(program.steps[node, 1])], scratch[index(program.steps[node, 2])]
            value = operate(code, a, b, value, program)
        scratch[node] = value
    return scratch[last - 1]


@inner
def run_on_numbers(program: Program, first: int, last: int, registers: Floats) -> None:
    """Run some instructions at one point. The registers must hold the variables and constants."""
    for place in range(first, last):
        node = index(place)
        code = program.steps[node, 0]
        if code > op.AGE:
            a, b = (
                registers[index(program.steps[node, 1])],
                registers[index(program.steps[node, 2])],
            )
            registers[node] = operate(code, a, b, program.values[node], program)


@kernel
def evaluate(program: Program, h: Floats, x: Floats, registers: Floats, out: Floats) -> None:
    """The rates at inputs and ages, a cache-sized piece at a time.

    There is an age for each input, or one for each of equally long runs of them.
    """
    (nodes, width), steps = registers.shape, program.steps
    run, start = len(out) // len(x), 0
    while start < len(out):
        count = min(width, len(out) - start if run == 1 else run - start % run)
        for node in range(nodes):
            code, varies = steps[node, 0], run == 1 or steps[node, 3] & op.ON_INPUT != 0
            length = count if varies else 1
            if code == op.CONSTANT:
                fill(registers[node], program.values[node], length)
            elif code <= op.AGE:
                given = h[start:] if code == op.INPUT else x[start // run :]
                copy_row(given, registers[node], length)
            else:
                for side in range(1, 3 if varies and run > 1 else 1):
                    operand = steps[node, side]
                    if not steps[operand, 3] & op.ON_INPUT:
                        fill(registers[operand], registers[operand, 0], count)
                operate_on_rows(program, node, registers, length)
        if run > 1 and not steps[nodes - 1, 3] & op.ON_INPUT:
            fill(registers[nodes - 1], registers[nodes - 1, 0], count)
        copy_row(registers[nodes - 1], out[start:], count)
        start += count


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
