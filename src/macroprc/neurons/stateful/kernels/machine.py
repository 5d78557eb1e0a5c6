"""Steps the states of cohorts or single neurons, a chunk of columns at a time.

The step is exponential in each variable's own slope, so a stiff gate is stable, and a leaky
membrane exact. Two corrections make it of second order where variables are coupled.
"""

from typing import Any, NamedTuple

from macroprc.execution.compiler import inlined, inner
from macroprc.formulas.kernels.evaluation import Program, copy_row, run_rows
from macroprc.neurons.kernels.spiking import record
from macroprc.numerics.arrays import Floats, Integers
from macroprc.numerics.kernels.elementary import expm1

PLAN = record(
    # The counts of variables; the register of the first; and where its derivatives' instructions
    # start, its rate's start, and those end. A chunk has `width` columns.
    "states inputs carried first_row drift firing end corrections reads_input width",
    "T_ref",
)
HELD, CARRIED = 0, 1  # rows of `Machine.spans`
BEFORE, _BASE, _GAIN, _SLOPE = range(4)  # of `Machine.work`


class Machine(NamedTuple):
    """The members' equations, and room to run them."""

    program: Program
    plans: Any
    outputs: Integers  # [member]: registers of the derivatives, their slopes, the rate and resets
    reset: Floats  # [member, variable]
    place: Integers  # [member, variable]: its place among the carried ones, or -1
    registers: Floats
    spans: Floats  # the time by which each column's held and carried variables are to move
    work: Floats  # [row, variable, column]


@inlined
def row_of(plan: Any, variable: int) -> int:
    """The register of a variable. The inputs follow the state, and the age follows them."""
    return int(plan.first_row + variable)


@inner
def _predict(y: Floats, f: Floats, slope: Floats, span: Floats, count: int) -> None:
    for j in range(count):
        z = slope[j] * span[j]
        z = z if abs(z) > 1e-30 else 1e-30
        y[j] += span[j] * f[j] * expm1(z) / z


@inner
def _prepare(
    work: Floats, i: int, y: Floats, f: Floats, slope: Floats, span: Floats, count: int
) -> None:
    """For corrections of the form y = base + gain (f - slope y)."""
    before, base, gain = work[BEFORE, i], work[_BASE, i], work[_GAIN, i]
    for j in range(count):
        z = slope[j] * span[j]
        gain[j] = span[j] * ((expm1(z) - z) / (z * z) if abs(z) > 1e-4 else 0.5 + z * (1 / 6))
    for j in range(count):
        base[j] = y[j] - gain[j] * (f[j] - slope[j] * before[j])
    copy_row(slope, work[_SLOPE, i], count)


@inner
def advance(machine: Machine, m: int, state: Floats, first: int, count: int) -> None:
    """Move some columns of [variable, column] by their spans, and keep them as they were `BEFORE`.

    The registers must hold the inputs, and the age in the middle of the step.
    """
    plan, work = machine.plans[m], machine.work
    for correction in range(plan.corrections + 1):
        for i in range(plan.states):
            copy_row(state[i, first:], machine.registers[row_of(plan, i)], count)
        run_rows(machine.program, plan.drift, plan.firing, machine.registers, count)
        for i in range(plan.states):
            y, f = state[i, first:], machine.registers[machine.outputs[m, i]]
            if correction:
                base, gain, slope = work[_BASE, i], work[_GAIN, i], work[_SLOPE, i]
                for j in range(count):
                    y[j] = base[j] + gain[j] * (f[j] - slope[j] * y[j])
                continue
            span = machine.spans[HELD if machine.place[m, i] < 0 else CARRIED]
            slope = machine.registers[machine.outputs[m, plan.states + i]]
            copy_row(y, work[BEFORE, i], count)
            _predict(y, f, slope, span, count)
            if plan.corrections:
                _prepare(work, i, y, f, slope, span, count)


@inlined
def fire(machine: Machine, m: int, count: int) -> int:
    """Work out the rates and the resets from the registers. Returns the register of the rates."""
    plan = machine.plans[m]
    run_rows(machine.program, plan.firing, plan.end, machine.registers, count)
    return int(machine.outputs[m, 2 * plan.states])
