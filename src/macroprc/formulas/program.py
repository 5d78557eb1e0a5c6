"""Lays expressions out as the arrays that the kernels run: one hazard, or a system of formulas."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from macroprc.execution.compiler import address_of
from macroprc.formulas import operations as op
from macroprc.formulas.expression import Expression, Instruction
from macroprc.formulas.kernels import arithmetic
from macroprc.formulas.kernels.arithmetic import ON_NUMBERS, ON_ROWS
from macroprc.formulas.kernels.evaluation import Program, evaluate, evaluate_system
from macroprc.formulas.kernels.intervals import enclose_system
from macroprc.numerics.arrays import Floats, Integers

_WIDTH = 256  # points that a system is evaluated at together, so that they stay in the cache


def _linked(steps: Integers, values: Floats, data: Floats) -> Program:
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
    return _linked(np.concatenate(steps), np.concatenate(values), data), starts


def _program(e: Expression, rows: Sequence[Instruction]) -> Program:
    steps, values = np.array([row[:4] for row in rows], np.int64), [row.value for row in rows]
    return _linked(steps, np.array(values, float), np.array(e.data, float))


def lay_out(e: Expression, result: int) -> Program:
    """The instructions that one result needs, in order."""
    place = {index: position for position, index in enumerate(e.needed_by(result))}
    steps = (e.instructions[index] for index in place)
    return _program(
        e, [s._replace(left=place.get(s.left, 0), right=place.get(s.right, 0)) for s in steps]
    )


def run_program(program: Program, h: ArrayLike, x: ArrayLike) -> Floats:
    """The result, broadcast over inputs and ages."""
    out = np.empty(np.broadcast(h, x).shape)
    if out.size:
        # A column of ages stays one, and what depends on age alone is then worked out once a row.
        by_row = np.shape(x)[-1:] in ((), (1,)) and out.shape[-1:] > (8,)
        inputs = _spread(h, out.shape)
        ages = _spread(x, (*out.shape[:-1], 1) if by_row else out.shape)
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


class Layout(NamedTuple):
    """A program whose rows are the variables, the age, the constants, and then each group's."""

    program: Program
    starts: Integers  # of each group's instructions, and their end
    outputs: list[Integers]  # the rows of each group's results

    def registers(self, width: int) -> Floats:
        """Rows that hold the constants."""
        return self.program.values[:, None].repeat(width, axis=1)


def lay_out_groups(e: Expression, variables: int, groups: Sequence[Sequence[int]]) -> Layout:
    """Groups of results. Each group can be run without the others."""
    needed = [sorted({k for node in group for k in e.needed_by(node)}) for group in groups]
    constants = sorted({k for each in needed for k in each if e.number(k) is not None})
    shared = [*map(e.variable, range(variables)), e.x, *constants]
    rows: list[Instruction] = [e.instructions[node] for node in shared]
    starts, outputs = [len(rows)], []
    for group, nodes in zip(groups, needed, strict=True):
        place = {node: row for row, node in enumerate(shared)}
        for node in (node for node in nodes if node not in place):
            step, place[node] = e.instructions[node], len(rows)
            rows.append(step._replace(left=place[step.left], right=place[step.right]))
        starts.append(len(rows))
        outputs.append(np.array([place[node] for node in group], np.int64))
    return Layout(_program(e, rows), np.array(starts), outputs)


class Formulas:
    """Results as a function of [variable, age, column] and the ages."""

    def __init__(self, e: Expression, variables: int, nodes: Sequence[int]) -> None:
        self._source = e, variables, nodes
        self._constants = [e.number(node) for node in nodes]
        self._varies = [e.depends_on_input(node) for node in nodes]
        self._groups = {}
        for varies in (True, False):
            group = [n for n in nodes if e.depends_on_input(n) == varies and e.number(n) is None]
            layout = lay_out_groups(e, variables, [group])
            steps = layout.program.steps[layout.starts[0] :]
            used = np.union1d(steps[steps[:, 0] > op.AGE, 1:3], layout.outputs[0])
            self._groups[varies] = layout, used[used <= variables]

    def __call__(self, values: Floats, x: Floats) -> list[Floats]:
        """Each is [age, column], or has the shape of x if it depends on no variable."""
        rows = {
            varies: iter(self._run(varies, values, x, values.shape[1:] if varies else x.shape))
            for varies in (True, False)
        }
        return [
            next(rows[varies]) if constant is None else np.full((len(x), 1), constant)
            for constant, varies in zip(self._constants, self._varies, strict=True)
        ]

    def at(self, values: Floats) -> Floats:
        """As [result, point], from [variable, point], for formulas that do not read the age."""
        (program, starts, (outputs,)), count = self._whole, values.shape[1]
        out, registers = np.empty((len(outputs), count)), self._whole.registers(min(count, _WIDTH))
        read, values = np.arange(len(values)), np.ascontiguousarray(values, float)
        evaluate_system(program, starts[0], read, outputs, values, np.zeros(0), registers, out)
        return out

    def between(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """True bounds on the same, where each variable lies between these."""
        program, starts, (outputs,) = self._whole
        least, most = self._whole.registers(low.shape[1]), self._whole.registers(low.shape[1])
        least[: len(low)], most[: len(high)] = low, high
        enclose_system(program, starts[0], least, most)
        return least[outputs], most[outputs]

    def at_one_point(self) -> Callable[[Floats], Floats]:
        """A function of the variables and then the age, with little overhead. It reuses its result.

        It serves one thread.
        """
        (program, starts, (outputs,)), count = self._whole, self._source[1]
        read, registers = np.arange(count + 1), self._whole.registers(1)
        out = np.empty((len(outputs), 1))

        def evaluate(point: Floats) -> Floats:
            values, age = point[:count, None], point[count:]
            evaluate_system(program, starts[0], read, outputs, values, age, registers, out)
            return out[:, 0]

        return evaluate

    @cached_property
    def _whole(self) -> Layout:
        e, variables, nodes = self._source
        return lay_out_groups(e, variables, [nodes])

    def _run(self, varies: bool, values: Floats, x: Floats, shape: tuple[int, ...]) -> Floats:
        layout, read = self._groups[varies]
        out = np.empty((len(layout.outputs[0]), *shape))
        if out.size:
            ages = np.broadcast_to(x, shape).flatten() if len(values) in read else np.zeros(0)
            evaluate_system(
                layout.program,
                layout.starts[0],
                read,
                layout.outputs[0],
                np.ascontiguousarray(values).reshape(len(values), -1),
                ages,
                layout.registers(min(out[0].size, _WIDTH)),
                out.reshape(len(out), -1),
            )
        return out
