"""Runs a hazard's program, at a point or along a row of ages.

A hazard is data to these kernels, so a new formula needs no compiling of machine code.
"""

import math
from typing import NamedTuple

import numpy as np

from macroprc.execution.compiler import index, inlined, inner, kernel, pasted
from macroprc.formulas import operations as op
from macroprc.formulas.kernels.bicubic import spline, spline_row
from macroprc.formulas.kernels.gamma import gamma_hazard, gamma_row
from macroprc.numerics.arrays import Floats, Integers
from macroprc.numerics.kernels.elementary import exp, expm1, fill, log_erfc, softplus, tanh


class Program(NamedTuple):
    """Instructions whose last result is the rate."""

    steps: Integers  # a row each: operation, left operand, right operand, what it depends on
    values: Floats  # a constant's value, or a spline's offset in `data`
    data: Floats


@inner
def operate(code: int, a: float, b: float, value: float, data: Floats) -> float:
    """One operation on numbers."""
    if code == op.MULTIPLY:
        return a * b
    if code == op.ADD:
        return a + b
    if code == op.SUBTRACT:
        return a - b
    if code == op.DIVIDE:
        return a / b
    if code == op.EXP:
        return exp(a)
    if code == op.EXPM1:
        return expm1(a)
    if code == op.CHAIN:
        return 0.0 if b == 0.0 else a * b
    if code == op.POWER:
        return a * a if b == 2.0 else a**b
    if code == op.MAXIMUM:
        return a if a > b or a != a else b
    if code == op.MINIMUM:
        return a if a < b or a != a else b
    if code == op.GATE:
        return b if a > 0.0 else math.nan
    if code == op.EITHER:
        return a if a == a else b
    if code == op.LOG:
        return math.log(a)
    if code == op.LOG1P:
        return math.log1p(a)
    if code == op.TANH:
        return tanh(a)
    if code == op.ERF:
        return math.erf(a)
    if code == op.ERFC:
        return math.erfc(a)
    if code == op.LOG_ERFC:
        return log_erfc(a)
    if code == op.SOFTPLUS:
        return softplus(a)
    if code == op.SIGMOID:
        return 1.0 / (1.0 + exp(-a))
    if code == op.STEP:
        return 1.0 if a > 0.0 else 0.0
    if code == op.SIN:
        return math.sin(a)
    if code == op.GAMMA_HAZARD:
        return gamma_hazard(a, b)
    return spline(data, value, a, b, code == op.SPLINE_SLOPE)


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for j in range(len(source)):
        target[j] = source[j]


@inner
def operate_on_rows(program: Program, node: int, registers: Floats, count: int) -> None:
    """One instruction on `count` columns, with the common ones in loops that vectorise."""
    code, out = program.steps[node, 0], registers[node]
    a, b = registers[program.steps[node, 1]], registers[program.steps[node, 2]]
    if code == op.MULTIPLY:
        for j in range(count):
            out[j] = a[j] * b[j]
    elif code == op.ADD:
        for j in range(count):
            out[j] = a[j] + b[j]
    elif code == op.SUBTRACT:
        for j in range(count):
            out[j] = a[j] - b[j]
    elif code == op.DIVIDE:
        for j in range(count):
            out[j] = a[j] / b[j]
    elif code == op.EXP:
        for j in range(count):
            out[j] = exp(a[j])
    elif code == op.EXPM1:
        for j in range(count):
            out[j] = expm1(a[j])
    elif code == op.SOFTPLUS:
        for j in range(count):
            out[j] = softplus(a[j])
    elif code == op.SIGMOID:
        for j in range(count):
            out[j] = 1.0 / (1.0 + exp(-a[j]))
    elif code == op.MAXIMUM:
        for j in range(count):
            out[j] = a[j] if a[j] > b[j] or a[j] != a[j] else b[j]
    elif code == op.SPLINE:
        spline_row(program.data, program.values[node], a, b, out[:count])
    elif code == op.GAMMA_HAZARD and count:
        gamma_row(a[:count], b[0], out)
    else:
        for j in range(count):
            out[j] = operate(code, a[j], b[j], program.values[node], program.data)


@pasted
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
        elif steps[node, 3] == op.ON_INPUT:
            a, b = registers[left, 0], registers[right, 0]
            registers[node, 0] = (
                exp(a)
                if code == op.EXP
                else operate(code, a, b, program.values[node], program.data)
            )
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
            value = operate(code, a, b, value, program.data)
        scratch[node] = value
    return scratch[last - 1]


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
                _copy(given[:length], registers[node])
            else:
                for side in range(1, 3 if varies and run > 1 else 1):
                    operand = steps[node, side]
                    if not steps[operand, 3] & op.ON_INPUT:
                        fill(registers[operand], registers[operand, 0], count)
                operate_on_rows(program, node, registers, length)
        if run > 1 and not steps[nodes - 1, 3] & op.ON_INPUT:
            fill(registers[nodes - 1], registers[nodes - 1, 0], count)
        _copy(registers[nodes - 1, :count], out[start:])
        start += count
