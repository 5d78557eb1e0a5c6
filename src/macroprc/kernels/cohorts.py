"""Steps the density of ages as cohorts, to second order.

A cohort is the neurons whose refractory period ended within one step. The refractory period and
the delays are delay lines on the spikes of each step, so neither need be a multiple of the step.
"""

from typing import Any, NamedTuple

from macroprc.arrays import Floats, Integers
from macroprc.kernels.compiler import allocating_kernel, inlined, kernel, summing_kernel
from macroprc.kernels.functions import expm1
from macroprc.kernels.rates import Program, rates_at_input

DONE, FULL, BAD_RATE, RUNAWAY = range(4)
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


class Forcing(NamedTuple):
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

    registers: Floats
    unrecovered: Floats  # [population, cohort]
    exposure: Floats
    chance: Floats
    drive: Floats  # [population]


@inlined
def _early(spikes: Floats, step: int, lag: float, positive: bool) -> float:
    """The spikes of a step that arrive floor(lag) steps later; the rest come one step after."""
    part = 1.0 - (lag - int(lag))
    here = spikes[step]
    if lag < 2.0:  # the next step's spikes are not known yet
        return part * here
    bend = (2.0 - part) * (spikes[step - 1] - here) + (1.0 + part) * (here - spikes[step + 1])
    early = part * here + part * (1.0 - part) * bend / 6.0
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
def _synaptic_drive(w: Wiring, f: Forcing, c: Cohorts, n: int, now: int, drive: Floats) -> None:
    for a in range(len(drive)):
        drive[a] = f.synapse[n, a] if n < len(f.synapse) else 0.0
    for link in range(len(w.J)):
        spikes = arriving(c.sent[w.source[link]], now, w.delay[link], w.positive)
        drive[w.target[link]] += w.J[link] * spikes / w.dt


@summing_kernel
def _thin(mass: Floats, chance: Floats) -> tuple[float, float]:
    fired = squared = 0.0
    for j in range(len(mass)):
        lost = mass[j] * chance[j]
        mass[j] -= lost
        fired += lost
        squared += lost * chance[j]
    return fired, squared


@inlined
def _chances(
    program: Program, w: Wiring, f: Forcing, c: Cohorts, s: Workspace, n: int, a: int
) -> bool:
    """Each cohort's chance to fire in this step. False if a rate is negative or not a number."""
    count, exposure, chance = c.length[a] + 1, s.exposure, s.chance
    h = w.I_ext[a] + c.I_s[a] + (s.drive[a] - c.I_s[a]) * w.lag[1, a]
    forced = n < len(f.synapse)
    rates = s.registers[w.starts[a + 1] - 1]
    for j in range(count):
        exposure[j] = 0.0
    for piece in range(f.first_piece[n] if forced else 0, f.first_piece[n + 1] if forced else 1):
        total = h + f.current[piece, a] if forced else h
        span = w.dt * f.share[piece] if forced else w.dt
        rates_at_input(program, w.starts[a], w.starts[a + 1], total, s.registers, count)
        faults = 0
        for j in range(count):
            exposure[j] += span * rates[j]
            faults += not rates[j] >= 0.0
        if faults:
            for j in range(count - 1, -1, -1):
                if not rates[j] >= 0.0:
                    c.report[a, 2], c.report[a, 3] = total, w.dt * max(j, 1 / 3)
            return False
    for j in range(count):
        chance[j] = -expm1(-exposure[j])
    # The newest cohort joins evenly through the step.
    z = exposure[0]
    chance[0] = z * (0.5 - z * (1 / 6 - z / 24)) if z < 1e-4 else 1.0 - chance[0] / z
    return True


@inlined
def _begin_step(w: Wiring, f: Forcing, c: Cohorts, s: Workspace, n: int, now: int) -> bool:
    """Guess this step's spikes, which reach the input at once. False if the arrays are full."""
    for a in range(len(c.I_s)):
        if c.length[a] + 1 >= len(s.chance):
            return False
        c.sent[a, now] = 2.0 * c.sent[a, now - 1] - c.sent[a, now - 2]
        if w.positive:
            c.sent[a, now] = max(c.sent[a, now], 0.0)
    _synaptic_drive(w, f, c, n, now, s.drive)
    return True


@inlined
def _end_step(w: Wiring, f: Forcing, c: Cohorts, s: Workspace, n: int, now: int) -> None:
    """Lump the oldest cohorts, and move the synapses with the spikes that really came."""
    _synaptic_drive(w, f, c, n, now, s.drive)
    for a in range(len(c.I_s)):
        mass, last = c.mass[a, c.mean_I_s.shape[1] - 1 - n :], c.length[a]
        while last >= c.longest[a] or (
            last > 0 and abs(mass[last]) * s.unrecovered[a, last] < w.negligible
        ):
            mass[last - 1] += mass[last]
            last -= 1
        c.length[a] = last + 1
        gap = s.drive[a] - c.I_s[a]
        c.mean_I_s[a, n] = c.I_s[a] + gap * w.lag[1, a]
        c.I_s[a] += gap * w.lag[0, a]


@kernel
def advance(
    program: Program, w: Wiring, f: Forcing, c: Cohorts, s: Workspace
) -> tuple[int, int, int]:
    """Step the mean field. Returns the steps taken, why it stopped, and in which population."""
    steps = c.mean_I_s.shape[1]
    for n in range(steps):
        now = c.fired.shape[1] - steps + n
        if not _begin_step(w, f, c, s, n, now):
            return n, FULL, 0
        for a in range(len(c.I_s)):
            if not _chances(program, w, f, c, s, n, a):
                return n, BAD_RATE, a
            mass, first = c.mass[a, steps - 1 - n :], s.chance[0]
            fired, squared = _thin(mass[1 : c.length[a] + 1], s.chance[1:])
            # With T_ref under a step, this step's spikes feed the newest cohort too.
            joining = arriving(c.fired[a], now, w.refractory[a], w.positive)
            again = max(1.0 - w.refractory[a], 0.0)
            fired = (fired + first * joining) / (1.0 - first * again)
            if not fired < _RUNAWAY_SPIKES:
                return n, RUNAWAY, a
            joining += again * fired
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
    f: Forcing,
    c: Cohorts,
    s: Workspace,
    sizes: Integers,
    late: Floats,
    generator: Any,
) -> tuple[int, int, int]:
    """The same for finite populations: each cohort loses a binomial number of its neurons.

    `late[population]` is the neurons whose refractory period ends one step after their peers'.
    """
    steps = c.mean_I_s.shape[1]
    for n in range(steps):
        now = c.fired.shape[1] - steps + n
        if not _begin_step(w, f, c, s, n, now):
            return n, FULL, 0
        for a in range(len(c.I_s)):
            if not _chances(program, w, f, c, s, n, a):
                return n, BAD_RATE, a
            mass, size, lag = c.mass[a, steps - 1 - n :], sizes[a], w.refractory[a]
            fired = 0
            for j in range(1, c.length[a] + 1):
                members = int(mass[j] * size + 0.5)
                lost = generator.binomial(members, s.chance[j]) if members else 0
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
                lost = generator.binomial(early + joining, s.chance[0])
                waiting += early + joining - lost
                fired += lost
                due, joining = (lost if lag < 1.0 else 0), 0
                if fired > _RUNAWAY_SPIKES * (size + 10):
                    return n, RUNAWAY, a
            mass[0] = waiting / size
            c.fired[a, now] = c.sent[a, now] = fired / size
        _end_step(w, f, c, s, n, now)
    return steps, DONE, 0
