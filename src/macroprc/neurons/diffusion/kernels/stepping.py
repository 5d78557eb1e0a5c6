"""Steps densities of voltage, by a two-stage implicit rule of second order that damps stiff modes.

A density is held as the share of the neurons at each node. Only the elements from `first` up hold
any, and that range follows the neurons.
"""

import math
from typing import Any, NamedTuple

from macroprc.execution.compiler import index, inlined, inner, kernel
from macroprc.neurons.diffusion.kernels.elements import factor, solve
from macroprc.neurons.kernels import stepping as loop
from macroprc.neurons.kernels.delay_lines import arriving
from macroprc.neurons.kernels.dispatch import implements
from macroprc.neurons.kernels.spiking import record
from macroprc.neurons.kernels.stepping import Steps, mean_current
from macroprc.numerics.arrays import Floats, Integers

DEGREE = 4
_STAGE = 1 - 0.5**0.5  # of a step
_SPREAD = 5.0  # the standard deviations of one step's noise that the range leaves room for
# Against a drift, the density falls by e over a boundary layer of the width D / drift.
_THINNEST = 7.0  # the most such widths in an element, whose polynomial must follow that fall
_UPSTREAM = 40.0  # such widths, past which no neuron diffuses against the drift
_SPARE = 8  # elements, with fewer of which the arrays count as full
# Rows of `Densities.work`.
_DRIFT, _GIVEN, _FOUND, _RETURNED, _WIDTHS, _UNUSED = range(6)
WORK_ROWS = 6

# `reset` is a node, `lag` T_ref in steps, and `variance` σ².
GROUP = record("first reset classes inputs", "lag tau_m variance")


class Densities(NamedTuple):
    """Those of every member. Each one's arrays end at the threshold, and start with spare room."""

    member: Integers
    groups: Any
    stencil: Any
    widths: Floats  # [member, element]
    weights: Floats  # [member, node]
    drifts: Floats  # [member, term, node]: the leak's, and then that of a unit of each input
    offsets: Floats  # [member, class], of I_ext
    mass: Floats  # [member, class, node]
    spikes: Floats  # [member, class, step]: the history, then the steps to come
    factors: Floats
    work: Floats
    negligible: float


@inner
def _prepare(s: Densities, m: int, inputs: Floats, current: float, dt: float) -> None:
    """Factor the equation of a stage, under inputs with this current in place of the first."""
    g = s.groups[m]
    low = g.first * DEGREE
    drift, leak = s.work[_DRIFT, low:], s.drifts[m, 0, low:]
    for i in range(len(drift)):
        drift[i] = leak[i] + current / g.tau_m
    for k in range(1, g.inputs - 1):
        shape, value = s.drifts[m, 1 + k, low:], inputs[k]
        for i in range(len(drift)):
            drift[i] += value * shape[i]
    D, given = (g.variance + inputs[g.inputs - 1]) / g.tau_m, s.widths[m, g.first :]
    widths = s.work[_WIDTHS, : len(given)]
    for e in range(len(given)):
        widths[e] = given[e]
    # A layer that is thinner than its element would ripple upstream, so there it is widened.
    reset = g.reset - low
    upstream = reset // DEGREE - (drift[reset] > 0.0)
    widths[upstream] = min(widths[upstream], _THINNEST * D / abs(drift[reset]))
    if drift[-1] > 0.0:
        widths[-1] = min(widths[-1], _THINNEST * D / drift[-1])
    shift, weights = 1 / (_STAGE * dt), s.weights[m, low:]
    factor(DEGREE, s.stencil, widths, weights, drift, D, shift, s.factors, s.work[_UNUSED])


@inner
def _move(s: Densities, m: int, mass: Floats, back: float, dt: float) -> float:
    """One step of the nodes in range, with so many neurons back at the reset. Gives the spikes."""
    g, shift, spikes = s.groups[m], 1 / (_STAGE * dt), 0.0
    weights, given, found = s.weights[m, g.first * DEGREE :], s.work[_GIVEN], s.work[_FOUND]
    for i in range(len(mass)):
        given[i] = shift * mass[i]
    for stage in range(2):
        given[g.reset - g.first * DEGREE] += back / dt
        flux = solve(DEGREE, len(mass) // DEGREE, s.factors, given, found)
        spikes += dt * flux * (_STAGE if stage else 1 - _STAGE)
        for i in range(len(mass)):
            given[i] = shift * (mass[i] + (1 / _STAGE - 1) * (weights[i] * found[i] - mass[i]))
    for i in range(len(mass)):
        mass[i] = weights[i] * found[i]
    return spikes


@inlined
def _without_negatives(mass: Floats, spikes: float) -> float:
    """What the polynomials undershoot by is taken from all the rest. Returns the spikes."""
    kept, lacking = max(spikes, 0.0), min(spikes, 0.0)
    for i in range(len(mass)):
        kept += max(mass[i], 0.0)
        lacking += min(mass[i], 0.0)
    part = max(1.0 + lacking / (kept + 1e-300), 0.0)
    for i in range(len(mass)):
        mass[i] = part * max(mass[i], 0.0)
    return part * max(spikes, 0.0)


@inlined
def _lowest_mass(s: Densities, m: int, span: float, more: int) -> float:
    """In the lowest elements that cover a span of voltage, and so many more."""
    g = s.groups[m]
    last, total = g.first + more, 0.0
    while span > 0.0 and last < s.widths.shape[1]:
        span, last = span - s.widths[m, index(last - more)], last + 1
    if last * DEGREE >= g.reset:
        return math.inf
    for q in range(g.classes):
        for i in range(g.first * DEGREE, last * DEGREE):
            total += s.mass[m, q, index(i)]
    return total


@inner
def _follow_range(s: Densities, m: int, inputs: Floats, current: float, dt: float) -> None:
    """Keep empty elements under the neurons, for as far as one step can take them."""
    g = s.groups[m]
    low = g.first * DEGREE
    drift = s.drifts[m, 0, low] + (current + s.offsets[m, 0]) / g.tau_m
    for k in range(1, g.inputs - 1):
        drift += inputs[k] * s.drifts[m, 1 + k, low]
    D = (g.variance + inputs[g.inputs - 1]) / g.tau_m
    span = max(_SPREAD * math.sqrt(2 * D * dt) - drift * dt, math.sqrt(2 * D * dt))
    # Against a drift this strong no neuron gets further down, though ripples may.
    may_sink = drift * s.widths[m, g.first] < _UPSTREAM * D
    while may_sink and g.first > 0 and _lowest_mass(s, m, span, 0) > s.negligible:
        g.first -= 1
    if _lowest_mass(s, m, span, 3) < 1e-3 * s.negligible:
        for q in range(g.classes):
            own = s.mass[m, q, g.first * DEGREE :]
            for i in range(DEGREE):
                own[DEGREE], own[i] = own[DEGREE] + own[i], 0.0
        g.first += 1


@implements(loop.step_population, Densities)
def _step(s: Densities, a: int, steps: Steps, n: int) -> int:
    m, inputs, dt = s.member[a], steps.inputs[steps.first_input[a] :], steps.dt
    g, current, total = s.groups[m], mean_current(steps, a, n), 0.0
    if steps.positive:
        _follow_range(s, m, inputs, current, dt)
    now = s.spikes.shape[2] - steps.length + n
    for q in range(g.classes):
        mass, history = s.mass[m, q, g.first * DEGREE :], s.spikes[m, q]
        _prepare(s, m, inputs, current + s.offsets[m, q], dt)
        spikes = _move(s, m, mass, arriving(history, now, g.lag, steps.positive), dt)
        if g.lag < 1.0:  # some return within the step, and may fire again
            returned = s.work[_RETURNED, : len(mass)]
            returned[:] = 0.0
            spikes /= 1.0 - _move(s, m, returned, 1.0 - g.lag, dt)
            spikes = max(spikes, 0.0) if steps.positive else spikes
            for i in range(len(mass)):
                mass[i] += spikes * returned[i]
        if not abs(spikes) < math.inf:
            return loop.BAD_RATE
        if steps.positive:
            kept = _without_negatives(mass, spikes * min(g.lag, 1.0))
            spikes = kept / min(g.lag, 1.0) if g.lag else spikes
        history[now] = spikes
        total += spikes
    steps.fired[a, steps.fired.shape[1] - steps.length + n] = total
    steps.squared[a] += total * total
    if total > loop.RUNAWAY_SPIKES:
        return loop.RUNAWAY
    return loop.FULL if steps.positive and g.first < _SPARE else loop.DONE


@kernel
def spread_by_age(
    s: Densities, m: int, q: int, inputs: Floats, dt: float, shares: Floats, aged: Floats
) -> None:
    """Add the survivors of each step of age past the reset, in these shares, to a class's mass.

    Once hardly any survive, their shape is kept. `aged` is room to work in.
    """
    g, mass, alive = s.groups[m], s.mass[m, q, s.groups[m].first * DEGREE :], 1.0
    _prepare(s, m, inputs, inputs[0] + s.offsets[m, q], dt)
    aged[:] = 0.0
    aged[g.reset - g.first * DEGREE] = 1.0
    for share in shares:
        for i in range(len(mass)):
            mass[i] += share * aged[i] / alive
        if alive > 1e-4:
            alive -= _move(s, m, aged, 0.0, dt)
