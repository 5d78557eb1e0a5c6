"""Steps the density of ages as cohorts, to second order.

A cohort is the neurons whose refractory period ended within one step; old ones share the ages of a
coarser grid. The refractory period and the delays are delay lines on the spikes of each step, so
neither need be a multiple of the step.
"""

from typing import Any, NamedTuple

from macroprc.execution.compiler import allocating_kernel, inlined, inner, kernel, summing
from macroprc.formulas.kernels.evaluation import Program, rates_at_input
from macroprc.numerics.arrays import Floats, Integers
from macroprc.numerics.kernels.elementary import expm1

DONE, FULL, BAD_RATE, RUNAWAY = range(4)
STENCIL, BEHIND = 6, 2  # the ages among which an old cohort is shared, and the younger of those
LANES = 8  # loops run over a multiple of this many cohorts, and so leave no slow scalar rest
SPARE = LANES + STENCIL  # empty places that must follow the oldest cohort
_RUNAWAY_SPIKES = 30.0  # of each neuron within one step


class Wiring(NamedTuple):
    """A circuit at one step size. Lags are in steps."""

    dt: float
    starts: Integers  # of each population's hazard in the program
    I_ext: Floats
    lag: Floats  # [2, population]: how far I_s moves to its target by a step's end, and on average
    refractory: Floats
    source: Integers
    target: Integers
    J: Floats
    delay: Floats
    negligible: float  # the error allowed in lumping the oldest cohorts
    positive: bool  # whether to limit the delay lines; without, the step is linear in the masses


class StimulusSteps(NamedTuple):
    """A stimulus over the first steps. A step is cut into pieces where a current jumps."""

    synapse: Floats  # [step, population], the mean over the step
    first_piece: Integers
    share: Floats  # of each piece in its step
    current: Floats  # [piece, population]


class Cohorts(NamedTuple):
    """The state, with room for the steps to come."""

    mass: Floats  # [population, cohort], oldest last; a step adds one at the left
    length: Integers
    longest: Integers
    I_s: Floats
    fired: Floats  # [population, step]: the history, then the steps to come
    sent: Floats  # the same, without spikes from before the start that never reach a synapse
    mean_I_s: Floats  # [population, step to come]
    report: Floats  # [population, 4]: Σ mass·p², Σ mass·p, and the h and x of a bad rate


class Workspace(NamedTuple):
    """Arrays along the cohorts."""

    registers: Floats  # a row for each instruction, and a spare one
    ages: Floats  # [population, cohort], past T_ref
    unrecovered: Floats
    even: Integers  # the cohorts of each population that are a step apart
    ageing: Floats  # [population, stencil, cohort]: how the older ones move in a step
    drive: Floats  # [population]


@inlined
def _early(spikes: Floats, step: int, lag: float, positive: bool) -> float:
    """The spikes of a step that arrive floor(lag) steps later; the rest come one step after."""
    part = 1.0 - (lag - int(lag))
    here = spikes[step]
    if lag < 2.0:  # the next step's spikes are not known yet
        return part * here
    bend = (2.0 - part) * (spikes[step - 1] - here) + (1.0 + part) * (here - spikes[step + 1])
    early = part * here + part * (1.0 - part) * bend * (1 / 6)
    return min(max(early, 0.0), here) if positive else early


@inlined
def arriving(spikes: Floats, now: int, lag: float, positive: bool) -> float:
    """What a delay line gives out during a step."""
    step = now - int(lag)
    late = spikes[step - 1] - _early(spikes, step - 1, lag, positive)
    return late + _early(spikes, step, lag, positive)


@kernel
def in_transit(spikes: Floats, lag: float, positive: bool) -> float:
    """What a delay line holds at the end of a history."""
    first = len(spikes) - int(lag) - 1
    total = -_early(spikes, first, lag, positive)
    for step in range(first, len(spikes)):
        total += spikes[step]
    return total


@inlined
def _synaptic_drive(
    w: Wiring, f: StimulusSteps, c: Cohorts, n: int, now: int, drive: Floats
) -> None:
    for a in range(len(drive)):
        drive[a] = f.synapse[n, a] if n < len(f.synapse) else 0.0
    for link in range(len(w.J)):
        spikes = arriving(c.sent[w.source[link]], now, w.delay[link], w.positive)
        drive[w.target[link]] += w.J[link] / w.dt * spikes


@inlined
def _exposure(
    program: Program, w: Wiring, f: StimulusSteps, c: Cohorts, s: Workspace, n: int, a: int
) -> tuple[int, float]:
    """The integral of each cohort's rate over this step, as a register and a factor on it."""
    count, spare = (c.length[a] + LANES) // LANES * LANES, len(s.registers) - 1
    h = w.I_ext[a] + c.I_s[a] + (s.drive[a] - c.I_s[a]) * w.lag[1, a]
    forced = n < len(f.synapse)
    first, last = (f.first_piece[n], f.first_piece[n + 1]) if forced else (0, 1)
    for piece in range(first, last):
        c.report[a, 2] = total = h + f.current[piece, a] if forced else h
        row, factor = rates_at_input(
            program, w.starts[a], w.starts[a + 1], total, s.registers, count
        )
        if last - first == 1 or _faulty(s.registers[row], factor, c.length[a] + 1) >= 0:
            return row, factor * w.dt
        for j in range(count):
            so_far = s.registers[spare, j] if piece > first else 0.0
            s.registers[spare, j] = so_far + f.share[piece] * factor * s.registers[row, j]
    return spare, w.dt


@inner
def _faulty(rates: Floats, factor: float, count: int) -> int:
    """The first cohort whose rate is negative or not a number, or -1."""
    for j in range(count):
        if not factor * rates[j] >= 0.0:
            return j
    return -1


@inlined
def _is_refused(c: Cohorts, s: Workspace, a: int, row: int, factor: float) -> bool:
    """Whether a rate is bad. If so its age is reported."""
    j = _faulty(s.registers[row], factor, c.length[a] + 1)
    c.report[a, 3] = s.ages[a, j]
    return j >= 0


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


@inlined
def _newest_chance(z: float) -> float:
    """The chance to fire of a cohort that joins evenly through a step with the exposure z."""
    return z * (0.5 - z * (1 / 6 - z * (1 / 24))) if z < 1e-4 else 1.0 + expm1(-z) / z


@inlined
def _begin_step(w: Wiring, f: StimulusSteps, c: Cohorts, s: Workspace, n: int, now: int) -> bool:
    """Guess this step's spikes, which reach the input at once. False if the arrays are full."""
    for a in range(len(c.I_s)):
        if c.length[a] + SPARE > s.ages.shape[1]:
            return False
        c.sent[a, now] = 2.0 * c.sent[a, now - 1] - c.sent[a, now - 2]
        if w.positive:
            c.sent[a, now] = max(c.sent[a, now], 0.0)
    _synaptic_drive(w, f, c, n, now, s.drive)
    return True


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
def _end_step(w: Wiring, f: StimulusSteps, c: Cohorts, s: Workspace, n: int, now: int) -> None:
    """Age and lump the oldest cohorts, and move the synapses with the spikes that really came."""
    _synaptic_drive(w, f, c, n, now, s.drive)
    for a in range(len(c.I_s)):
        mass, last = c.mass[a, c.mean_I_s.shape[1] - 1 - n :], c.length[a]
        if last >= s.even[a]:
            last += STENCIL - BEHIND - 2
            _age_unevenly(mass, s.ageing[a], s.even[a] - BEHIND - 1, last, s.registers[-1])
        while last >= c.longest[a] or (
            last > 0 and abs(mass[last]) * s.unrecovered[a, last] < w.negligible
        ):
            mass[last - 1] += mass[last]
            mass[last] = 0.0
            last -= 1
        c.length[a] = last + 1
        gap = s.drive[a] - c.I_s[a]
        c.mean_I_s[a, n] = c.I_s[a] + gap * w.lag[1, a]
        c.I_s[a] += gap * w.lag[0, a]


@kernel
def advance(
    program: Program, w: Wiring, f: StimulusSteps, c: Cohorts, s: Workspace
) -> tuple[int, int, int]:
    """Step the mean field. Returns the steps taken, why it stopped, and in which population."""
    steps = c.mean_I_s.shape[1]
    for n in range(steps):
        now = c.fired.shape[1] - steps + n
        if not _begin_step(w, f, c, s, n, now):
            return n, FULL, 0
        for a in range(len(c.I_s)):
            row, factor = _exposure(program, w, f, c, s, n, a)
            mass, count = c.mass[a, steps - 1 - n :], (c.length[a] + LANES) // LANES * LANES
            first = _newest_chance(factor * s.registers[row, 0])
            fired, squared, faults = _thin(mass, s.registers[row], factor, count)
            if faults and _is_refused(c, s, a, row, factor):
                return n, BAD_RATE, a
            if w.positive:
                fired = max(fired, 0.0)
            # With T_ref under a step, this step's spikes feed the newest cohort too.
            joining = arriving(c.fired[a], now, w.refractory[a], w.positive)
            fired += first * joining
            if w.refractory[a] < 1.0:
                fired /= 1.0 - first * (1.0 - w.refractory[a])
                joining += (1.0 - w.refractory[a]) * fired
            if not fired < _RUNAWAY_SPIKES:
                return n, RUNAWAY, a
            mass[0] = joining * (1.0 - first)
            c.fired[a, now] = c.sent[a, now] = fired
            c.report[a, 0] += squared + joining * first * first
            c.report[a, 1] += fired
        _end_step(w, f, c, s, n, now)
    return steps, DONE, 0


@allocating_kernel
def advance_finite(
    program: Program,
    w: Wiring,
    f: StimulusSteps,
    c: Cohorts,
    s: Workspace,
    sizes: Integers,
    late: Floats,
    generator: Any,
) -> tuple[int, int, int]:
    """The same for finite populations: each cohort loses a binomial number of its neurons.

    The ages must be even. `late[population]` is the neurons whose refractory period ends one step
    after their peers'.
    """
    steps = c.mean_I_s.shape[1]
    for n in range(steps):
        now = c.fired.shape[1] - steps + n
        if not _begin_step(w, f, c, s, n, now):
            return n, FULL, 0
        for a in range(len(c.I_s)):
            row, factor = _exposure(program, w, f, c, s, n, a)
            if _is_refused(c, s, a, row, factor):
                return n, BAD_RATE, a
            rates = s.registers[row]
            mass, size, lag = c.mass[a, steps - 1 - n :], sizes[a], w.refractory[a]
            fired = 0
            for j in range(1, c.length[a] + 1):
                members = int(mass[j] * size + 0.5)
                lost = generator.binomial(members, -expm1(-factor * rates[j])) if members else 0
                mass[j] = (members - lost) / size
                fired += lost
            # Each round passes spikes through the delay line; under a step, they are this step's.
            due, waiting, joining = fired, 0, int(late[a])
            part = 1.0 - (lag - int(lag))
            if lag >= 1.0:
                spikes = c.fired[a, now - int(lag)]
                due = int(spikes * size + 0.5)
                part = _early(c.fired[a], now - int(lag), lag, True) / spikes if due else part
            late[a] = 0.0
            while due or joining:
                # Rounded at random, not drawn: binomial noise here would be the scheme's own.
                early = min(int(due * part + generator.random()), due)
                late[a] += due - early
                lost = generator.binomial(early + joining, _newest_chance(factor * rates[0]))
                waiting += early + joining - lost
                fired += lost
                due, joining = (lost if lag < 1.0 else 0), 0
                if fired > _RUNAWAY_SPIKES * (size + 10):
                    return n, RUNAWAY, a
            mass[0] = waiting / size
            c.fired[a, now] = c.sent[a, now] = fired / size
        _end_step(w, f, c, s, n, now)
    return steps, DONE, 0
