"""Steps the density of ages as cohorts, to second order.

A cohort is the neurons whose refractory period ended within one step; old ones share the ages of a
coarser grid. The refractory period is a delay line, so it need not be a multiple of the step.
"""

from typing import Any, NamedTuple

from macroprc.execution.compiler import index, inlined, inner, summing
from macroprc.formulas.kernels.evaluation import Program, rates_at_input
from macroprc.neurons.kernels import stepping as loop
from macroprc.neurons.kernels.delay_lines import arriving, early_arrivals
from macroprc.neurons.kernels.dispatch import implements
from macroprc.neurons.kernels.stepping import Steps, newest_chance
from macroprc.numerics.arrays import Floats, Integers
from macroprc.numerics.kernels.elementary import expm1

STENCIL, BEHIND = 6, 2  # the ages among which an old cohort is shared, and the younger of those
LANES = 8  # loops run over a multiple of this many cohorts, and so leave no slow scalar rest
SPARE = LANES + STENCIL  # empty places that must follow the oldest cohort


class Ages(NamedTuple):
    """The members' hazards, and all that depends on age alone."""

    program: Program
    starts: Integers  # of each member's hazard in the program
    lags: Floats  # each one's T_ref, in steps
    x: Floats  # [member, cohort]: the age past T_ref
    unrecovered: Floats
    even: Integers  # the cohorts of each member that are a step apart
    ageing: Floats  # [member, stencil, cohort]: how the older ones move in a step


class Cohorts(NamedTuple):
    """The densities, with room for the steps to come."""

    member: Integers
    ages: Ages
    registers: Floats  # a row for each instruction, and a spare one
    mass: Floats  # [member, cohort], oldest last; a step adds one at the left
    length: Integers
    longest: Integers
    negligible: float  # the error allowed in lumping the oldest cohorts
    fault: Floats  # [member, 2]: the h and x of a bad rate


class FiniteCohorts(NamedTuple):
    """The same in whole neurons, on even ages."""

    member: Integers
    cohorts: Cohorts
    sizes: Integers
    late: Floats  # the neurons whose refractory period ends one step after their peers'
    generator: Any


@inner
def _faulty(rates: Floats, factor: float, count: int) -> int:
    """The first cohort whose rate is negative or not a number, or -1."""
    for j in range(count):
        if not factor * rates[j] >= 0.0:
            return j
    return -1


@summing
def _thin(mass: Floats, rates: Floats, factor: float, count: int) -> tuple[float, float, int]:
    """Take away the neurons that fire. Returns them, Σ mass·p², and the number of bad rates."""
    fired, squared, faults = 0.0, 0.0, 0
    for j in range(count):
        exposure = factor * rates[j]
        faults += not exposure >= 0.0
        chance = -expm1(-max(0.0, exposure))
        lost = mass[j] * chance
        mass[j] -= lost
        fired += lost
        squared += lost * chance
    return fired, squared, faults


@inner
def _age_unevenly(mass: Floats, gains: Floats, first: int, last: int, scratch: Floats) -> None:
    """Cohort j becomes j + 1 by the next step. From `first` on, give each its real share."""
    count = last + 1 - first
    old = mass[first + BEHIND + 2 - STENCIL :]
    g0, g1, g2 = gains[5, first + 1 :], gains[4, first + 1 :], gains[3, first + 1 :]
    g3, g4, g5 = gains[2, first + 1 :], gains[1, first + 1 :], gains[0, first + 1 :]
    for j in range(count):
        younger = g0[j] * old[j] + g1[j] * old[j + 1] + g2[j] * old[j + 2]
        scratch[j] = younger + g3[j] * old[j + 3] + g4[j] * old[j + 4] + g5[j] * old[j + 5]
    new = mass[first:]
    for j in range(count):
        new[j] = scratch[j]


@inlined
def _exposure(c: Cohorts, a: int, steps: Steps, n: int) -> tuple[int, float]:
    """The integral of each cohort's rate over this step, as a register and a factor on it."""
    m, stimulus, starts = index(c.member[a]), steps.stimulus, c.ages.starts
    count, spare = (c.length[m] + LANES) // LANES * LANES, len(c.registers) - 1
    h, stimulated = steps.inputs[index(steps.first_input[a])], n < len(stimulus.synapse)
    first, last = (stimulus.first_piece[n], stimulus.first_piece[n + 1]) if stimulated else (0, 1)
    for piece in range(first, last):
        c.fault[m, 0] = total = h + stimulus.current[piece, a] if stimulated else h
        row, factor = rates_at_input(
            c.ages.program, starts[m], starts[index(c.member[a] + 1)], total, c.registers, count
        )
        if last - first == 1 or _faulty(c.registers[row], factor, c.length[m] + 1) >= 0:
            return row, factor * steps.dt
        for j in range(count):
            so_far = c.registers[spare, j] if piece > first else 0.0
            c.registers[spare, j] = so_far + stimulus.share[piece] * factor * c.registers[row, j]
    return spare, steps.dt


@inner
def _is_refused(rates: Floats, factor: float, count: int, x: Floats, fault: Floats) -> bool:
    """Whether a rate is bad. If so its age is reported."""
    j = _faulty(rates, factor, count)
    fault[1] = x[j]
    return j >= 0


@inlined
def _age(c: Cohorts, m: int, mass: Floats) -> int:
    """Age and lump the oldest cohorts. Returns whether there is room for another step."""
    ages, last = c.ages, c.length[m]
    if last >= ages.even[m]:
        last += STENCIL - BEHIND - 2
        _age_unevenly(mass, ages.ageing[m], ages.even[m] - BEHIND - 1, last, c.registers[-1])
    while last >= c.longest[m] or (
        last > 0 and abs(mass[index(last)]) * ages.unrecovered[m, index(last)] < c.negligible
    ):
        mass[index(last - 1)] += mass[index(last)]
        mass[index(last)] = 0.0
        last -= 1
    c.length[m] = last + 1
    return loop.FULL if last + 1 + SPARE > ages.x.shape[1] else loop.DONE


@implements(loop.step_population, Cohorts)
def _step(c: Cohorts, a: int, steps: Steps, n: int) -> int:
    """Each cohort loses the neurons that fire, and those that leave T_ref make a new one."""
    m, now = index(c.member[a]), steps.fired.shape[1] - steps.length + n
    lag = c.ages.lags[m]
    row, factor = _exposure(c, a, steps, n)
    mass, count = c.mass[m, steps.length - 1 - n :], (c.length[m] + LANES) // LANES * LANES
    rates = c.registers[index(row)]
    first = newest_chance(factor * rates[0])
    fired, squared, faults = _thin(mass, rates, factor, count)
    if faults and _is_refused(rates, factor, c.length[m] + 1, c.ages.x[m], c.fault[m]):
        return loop.BAD_RATE
    if steps.positive:
        fired = max(fired, 0.0)
    # With T_ref under a step, this step's spikes feed the newest cohort too.
    joining = arriving(steps.fired[a], now, lag, steps.positive)
    fired += first * joining
    if lag < 1.0:
        fired /= 1.0 - first * (1.0 - lag)
        joining += (1.0 - lag) * fired
    if not fired < loop.RUNAWAY_SPIKES:
        return loop.RUNAWAY
    mass[0], steps.fired[a, index(now)] = joining * (1.0 - first), fired
    steps.squared[a] += squared + joining * first * first
    return _age(c, m, mass)


@implements(loop.step_population, FiniteCohorts)
def _step_finite(f: FiniteCohorts, a: int, steps: Steps, n: int) -> int:
    """The same for a finite population: each cohort loses a binomial number of its neurons."""
    c, m, generator = f.cohorts, index(f.member[a]), f.generator
    now, lag, size = steps.fired.shape[1] - steps.length + n, c.ages.lags[m], f.sizes[m]
    row, factor = _exposure(c, a, steps, n)
    if _is_refused(c.registers[row], factor, c.length[m] + 1, c.ages.x[m], c.fault[m]):
        return loop.BAD_RATE
    rates, mass, fired = c.registers[row], c.mass[m, steps.length - 1 - n :], 0
    for j in range(1, c.length[m] + 1):
        neurons = int(mass[j] * size + 0.5)
        lost = generator.binomial(neurons, -expm1(-factor * rates[j])) if neurons else 0
        mass[j] = (neurons - lost) / size
        fired += lost
    # Each round passes spikes through the delay line; under a step, they are this step's.
    due, waiting, joining = fired, 0, int(f.late[m])
    part = 1.0 - (lag - int(lag))
    if lag >= 1.0:
        spikes = steps.fired[a, now - int(lag)]
        due = int(spikes * size + 0.5)
        part = early_arrivals(steps.fired[a], now - int(lag), lag, True) / spikes if due else part
    f.late[m] = 0.0
    while due or joining:
        # Rounded at random, not drawn: binomial noise here would be the scheme's own.
        early = min(int(due * part + generator.random()), due)
        f.late[m] += due - early
        lost = generator.binomial(early + joining, newest_chance(factor * rates[0]))
        waiting += early + joining - lost
        fired += lost
        due, joining = (lost if lag < 1.0 else 0), 0
        if fired > loop.RUNAWAY_SPIKES * (size + 10):
            return loop.RUNAWAY
    mass[0], steps.fired[a, now] = waiting / size, fired / size
    return _age(c, m, mass)
