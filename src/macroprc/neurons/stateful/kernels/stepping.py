"""Steps cohorts that have a state, to second order.

A cohort is the neurons whose refractory period ended within one step. If I_ext is spread, it has a
column for each *class* of I_ext. The oldest cohorts merge once their states nearly agree.
"""

from typing import Any, NamedTuple

from macroprc.execution.compiler import index, inlined, inner, summing
from macroprc.formulas.kernels.evaluation import copy_row
from macroprc.neurons.cohorts.kernels.panels import LARGEST_STATE
from macroprc.neurons.kernels import stepping as loop
from macroprc.neurons.kernels.delay_lines import arriving
from macroprc.neurons.kernels.dispatch import implements
from macroprc.neurons.kernels.spiking import record
from macroprc.neurons.kernels.stepping import Steps, mean_current, newest_chance
from macroprc.neurons.stateful.kernels.machine import (
    BEFORE,
    CARRIED,
    HELD,
    Machine,
    advance,
    fire,
    row_of,
)
from macroprc.numerics.arrays import Floats, Integers
from macroprc.numerics.kernels.elementary import expm1, fill

# `recent` steps of spikes are kept. `longest` is 0 unless the number of cohorts is to stay.
GROUP = record("classes recent length longest", "lag")
_CHANCE, _LOST, _RESETS = range(3)  # rows of `StatefulCohorts.scratch`
# A state's change over its whole range is taken to change the logarithm of the rate by this much.
_LEVERAGE = 5.0


class StatefulCohorts(NamedTuple):
    """The densities, with room for more steps. Columns are [cohort, class], youngest first."""

    member: Integers
    machine: Machine
    groups: Any
    offsets: Floats  # [member, column of a chunk], added to the current
    x: Floats  # [member, column]: the age past T_ref in the middle of a step
    unrecovered: Floats  # [member, cohort]
    mass: Floats  # [member, column]; each step adds a cohort at the left
    state: Floats  # [member, variable, column]
    spikes: Floats  # [member, class, step]
    young: Floats  # [member, variable, column]: the state of those who fired in the recent steps
    scratch: Floats
    sums: Floats  # [3, class]
    negligible: float


class FiniteStatefulCohorts(NamedTuple):
    """The same in whole neurons."""

    member: Integers
    cohorts: StatefulCohorts
    sizes: Integers
    late: Floats  # [member, class]: the part of a neuron that the delay line has yet to give out
    generator: Any


@inlined
def _set_current(c: StatefulCohorts, m: int, current: float) -> None:
    plan = c.machine.plans[m]
    row, offsets = c.machine.registers[row_of(plan, plan.states)], c.offsets[m]
    for j in range(plan.width):
        row[j] = current + offsets[j]


@inner
def _move_young(c: StatefulCohorts, m: int, dt: float, newest: int) -> None:
    """Step the refractory cohorts, and give the newest free one the carried values at T_ref."""
    machine, g, plan = c.machine, c.groups[m], c.machine.plans[m]
    young, ages = c.young[m], machine.registers[row_of(plan, plan.states + plan.inputs)]
    fill(machine.spans[HELD], 0.0, plan.width)
    for first in range(0, g.recent * g.classes, plan.width):
        count = min(plan.width, g.recent * g.classes - first)
        fill(machine.spans[CARRIED], dt, count)
        if not first:  # they still have the values of the middle of the last step
            fill(machine.spans[CARRIED], 1.5 * dt, g.classes)
        for j in range(count):
            ages[j] = min(c.x[m, first + j] + dt - plan.T_ref, 0.0)
        advance(machine, m, young, first, count)
    nearest = max(int(g.lag - 0.5), 1)
    u = g.lag - 1.0 - nearest
    for i in range(plan.states):
        for q in range(g.classes if machine.place[m, i] >= 0 else 0):
            at = nearest * g.classes + q
            before, here, after = young[i, at - g.classes], young[i, at], young[i, at + g.classes]
            bend = after + before - 2 * here
            c.state[m, i, newest + q] = here + u * (after - before + u * bend) / 2


@inner
def _expose(c: StatefulCohorts, m: int, a: int, steps: Steps, n: int) -> bool:
    """Step every state, and note each column's exposure and resets. False after a fault."""
    machine, g, plan, stimulus = c.machine, c.groups[m], c.machine.plans[m], steps.stimulus
    newest, total, dt = (steps.length - 1 - n) * g.classes, (g.length + 1) * g.classes, steps.dt
    inputs, mean, pieces = steps.inputs[steps.first_input[a] :], mean_current(steps, a, n), range(0)
    if n < len(stimulus.synapse):
        pieces = range(stimulus.first_piece[n], stimulus.first_piece[n + 1])
    _set_current(c, m, mean)
    for k in range(1, plan.inputs):
        fill(machine.registers[row_of(plan, plan.states + k)], inputs[k], plan.width)
    for i in range(plan.states):
        fill(c.state[m, i, newest:], machine.reset[m, i], g.classes)
    if plan.carried:
        _move_young(c, m, dt, newest)
    for row in range(2):
        fill(machine.spans[row], dt, plan.width)
        fill(machine.spans[row], dt / 2 if row == HELD else 0.0, g.classes)
    faults = 0
    for first in range(0, total, plan.width):
        count, exposure = min(plan.width, total - first), c.scratch[_CHANCE, first:]
        copy_row(c.x[m, first:], machine.registers[row_of(plan, plan.states + plan.inputs)], count)
        advance(machine, m, c.state[m], newest + first, count)
        for i in range(plan.states):
            middle = machine.registers[row_of(plan, i)]
            before = machine.work[BEFORE, i]
            after = c.state[m, i, newest + first :]
            for j in range(count):
                middle[j] = 0.5 * (before[j] + after[j])
                faults += not abs(after[j]) < LARGEST_STATE
        # A rate that reads the current feels each piece of a step in which that jumps.
        is_cut = plan.reads_input != 0 and len(pieces) > 1
        fill(exposure, 0.0, count)
        for piece in pieces if is_cut else range(1):
            if is_cut:
                _set_current(c, m, inputs[0] + stimulus.current[piece, a])
            rates = machine.registers[fire(machine, m, count)]
            span = dt * stimulus.share[piece] if is_cut else dt
            for j in range(count):
                exposure[j] += span * rates[j]
                faults += not rates[j] >= 0.0
        if faults:
            return False
        for k in range(plan.carried):
            resets = machine.registers[machine.outputs[m, 2 * plan.states + 1 + k]]
            copy_row(resets, c.scratch[_RESETS + k, first:], count)
        if is_cut:
            _set_current(c, m, mean)
        for row in range(2):
            fill(machine.spans[row], dt, g.classes)
    chances = c.scratch[_CHANCE]
    for q in range(g.classes):
        chances[q] = newest_chance(chances[q])
    older = chances[g.classes :]
    for j in range(total - g.classes):
        older[j] = -expm1(-older[j])
    return True


@summing
def _dot(one: Floats, other: Floats, count: int) -> float:
    total = 0.0
    for j in range(count):
        total += one[j] * other[j]
    return total


@summing
def _by_class(values: Floats, count: int, classes: int, out: Floats) -> None:
    if classes == 1:
        total = 0.0
        for j in range(count):
            total += values[j]
        out[0] = total
        return
    fill(out, 0.0, classes)
    for first in range(0, count, classes):
        cohort = values[first:]
        for q in range(classes):
            out[q] += cohort[q]


@inner
def _give_birth(c: StatefulCohorts, m: int) -> None:
    """Start a refractory cohort with the mean resets of this step's spikes. It spoils `scratch`."""
    g, plan, lost = c.groups[m], c.machine.plans[m], c.scratch[_LOST]
    total = (g.length + 1) * g.classes
    for j in range(total):
        lost[j] = abs(lost[j]) + 1e-290
    _by_class(lost, total, g.classes, c.sums[1])
    for i in range(plan.states):
        if c.machine.place[m, i] >= 0:
            young, resets = c.young[m, i], c.scratch[_RESETS + c.machine.place[m, i]]
            for j in range(total):
                resets[j] *= lost[j]
            _by_class(resets, total, g.classes, c.sums[2])
            for j in range(g.recent * g.classes - 1, g.classes - 1, -1):
                young[j] = young[j - g.classes]
            for q in range(g.classes):
                young[q] = c.sums[2, q] / c.sums[1, q]


@inlined
def _misplaced(c: StatefulCohorts, m: int, newest: int, last: int) -> float:
    """About the part of the population that would fire wrongly if the last two cohorts merged."""
    g, mass, chances, total = c.groups[m], c.mass[m, newest:], c.scratch[_CHANCE], 0.0
    for q in range(g.classes):
        older, younger = last * g.classes + q, (last - 1) * g.classes + q
        apart = (
            2 * (chances[older] - chances[younger]) / (chances[older] + chances[younger] + 1e-300)
        ) ** 2
        for i in range(c.machine.plans[m].states):
            y = c.state[m, i, newest:]
            spread = abs(y[older] - y[q]) + abs(y[older] - y[last // 2 * g.classes + q])
            apart += (_LEVERAGE * (y[older] - y[younger]) / (spread + 1e-9)) ** 2
        lighter = min(abs(mass[older]), abs(mass[younger]))
        total += lighter * min(apart, 1.0) + abs(mass[older]) * c.unrecovered[m, last]
    return total


@inner
def _renew(c: StatefulCohorts, m: int, newest: int) -> int:
    """Give birth, and merge the oldest cohorts. Returns whether there is room for another step."""
    g, mass, last = c.groups[m], c.mass[m, newest:], c.groups[m].length
    if c.machine.plans[m].carried:
        _give_birth(c, m)
    while (
        last >= g.longest
        if g.longest
        else last > 2 and _misplaced(c, m, newest, last) < c.negligible
    ):
        for older in range(last * g.classes, (last + 1) * g.classes):
            younger = older - g.classes
            # A mean of states is not linear in masses that are nearly 0.
            both = abs(mass[older]) + abs(mass[younger]) + 1e-300
            part = 0.0 if g.longest else abs(mass[older]) / both
            for i in range(c.machine.plans[m].states):
                y = c.state[m, i, newest:]
                y[younger] += part * (y[older] - y[younger])
            mass[younger], mass[older] = mass[younger] + mass[older], 0.0
        last -= 1
    g.length = last + 1
    return loop.FULL if g.length + 2 > c.unrecovered.shape[1] else loop.DONE


@implements(loop.step_population, StatefulCohorts)
def _step(c: StatefulCohorts, a: int, steps: Steps, n: int) -> int:
    m = c.member[a]
    if not _expose(c, m, a, steps, n):
        return loop.BAD_RATE
    g, chances, lost = c.groups[m], c.scratch[_CHANCE], c.scratch[_LOST]
    newest, total = (steps.length - 1 - n) * g.classes, (g.length + 1) * g.classes
    mass, now, everyone = c.mass[m, newest:], g.recent + n, 0.0
    for j in range(total):
        lost[j] = mass[j] * chances[j]
        mass[j] -= lost[j]
    _by_class(lost, total, g.classes, c.sums[0])
    for q in range(g.classes):
        # With T_ref under a step, this step's spikes feed the newest cohort too.
        joining = arriving(c.spikes[m, q], now, g.lag, steps.positive)
        fired = c.sums[0, q] + chances[q] * joining
        if g.lag < 1.0:
            fired /= 1.0 - chances[q] * (1.0 - g.lag)
            joining += (1.0 - g.lag) * fired
        lost[q], mass[q] = joining * chances[q], joining * (1.0 - chances[q])
        c.spikes[m, q, now] = fired
        everyone += fired
    if not everyone < loop.RUNAWAY_SPIKES:
        return loop.RUNAWAY
    steps.fired[a, index(steps.fired.shape[1] - steps.length + n)] = everyone
    steps.squared[a] += _dot(lost, chances, total)
    return _renew(c, m, newest)


@implements(loop.step_population, FiniteStatefulCohorts)
def _step_finite(f: FiniteStatefulCohorts, a: int, steps: Steps, n: int) -> int:
    """Each cohort loses a binomial number of its neurons."""
    c, m = f.cohorts, f.member[a]
    if not _expose(c, m, a, steps, n):
        return loop.BAD_RATE
    g, chances, lost, size = c.groups[m], c.scratch[_CHANCE], c.scratch[_LOST], f.sizes[m]
    newest, total = (steps.length - 1 - n) * g.classes, (g.length + 1) * g.classes
    mass, now, everyone = c.mass[m, newest:], g.recent + n, 0.0
    for j in range(g.classes, total):
        neurons = int(mass[j] * size + 0.5)
        gone = f.generator.binomial(neurons, chances[j]) if neurons else 0
        lost[j], mass[j] = gone / size, (neurons - gone) / size
    fill(lost, 0.0, g.classes)
    _by_class(lost, total, g.classes, c.sums[0])
    for q in range(g.classes):
        # Whole neurons leave the delay line, and the rest waits: noise here would be the scheme's.
        at_once = max(1.0 - g.lag, 0.0) * size
        arrived = size * arriving(c.spikes[m, q], now, g.lag, True)
        due = f.late[m, q] + arrived + at_once * c.sums[0, q]
        joining = max(int(due + 1e-6), 0)
        gone = f.generator.binomial(joining, chances[q])
        lost[q], mass[q] = gone / size, (joining - gone) / size
        f.late[m, q] = due - joining + at_once * lost[q]
        c.spikes[m, q, now] = c.sums[0, q] + lost[q]
        everyone += c.spikes[m, q, now]
    steps.fired[a, index(steps.fired.shape[1] - steps.length + n)] = everyone
    return _renew(c, m, newest)
