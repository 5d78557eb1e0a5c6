"""Marches cohorts through their ages, on panels that are as wide as their equations allow."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from macroprc.errors import BadRate, ConvergenceError
from macroprc.execution.cancellation import check_cancelled
from macroprc.neurons.cohorts.equations import OLDEST
from macroprc.neurons.cohorts.kernels.panels import LARGEST_STATE
from macroprc.neurons.cohorts.neuron import Neuron
from macroprc.neurons.cohorts.trajectories import LEAST_SIZE, Tangent, integrate
from macroprc.neurons.on_cycle import NoRoom
from macroprc.numerics.arrays import Floats
from macroprc.numerics.quadrature import Panels, gauss

_MOST_PANELS = 3000
_ROUNDING = 2e-14  # of a panel's largest value, in its Legendre coefficients
_WATCHED = 8  # of the cohorts on shared panels, so many have their memory of birth followed


class Front(NamedTuple):
    """Cohorts at the edge of a panel, as [variable, column] or [column]."""

    state: Floats
    alive: Floats
    memory: Floats  # what is left of a unit change in the state at birth

    @classmethod
    def at_birth(cls, state: Floats, watched: slice = slice(None)) -> "Front":
        """With every neuron alive."""
        return cls(state, np.ones(state.shape[1]), np.ones(state[:, watched].shape))


class Crossing(NamedTuple):
    """One panel. The errors are in shares of a cohort, and infinite where the equations failed."""

    values: Floats  # [variable, node, column]
    firing: list[Floats]  # the rate, and the resets of the carried variables
    survival: Floats
    front: Front
    errors: Floats


def misfits(values: Floats) -> Floats:
    """For [..., node, column], the quadrature's error per unit width, from the Legendre series."""
    order = values.shape[-2]
    rows = [order - 1, order - 2, order // 2 - 1, order // 2 - 2]
    c = np.abs(gauss(order).to_legendre[rows] @ values)
    last = np.maximum(c[..., :2, :].sum(axis=-2) - _ROUNDING * np.abs(values).max(axis=-2), 0)
    # Gauss quadrature gains on interpolation as much as the coefficients keep falling.
    return last * np.minimum(1, last / (c[..., 2:, :].sum(axis=-2) + 1e-300))


def cross(
    neuron: Neuron,
    front: Front,
    inputs: Floats,
    x: Floats,
    width: Floats,
    watched: slice = slice(None),
) -> Crossing:
    """Take cohorts over a panel. There is a width, and a column of ages, for all or for each."""
    rule, is_shared = gauss(len(x)), len(width) == 1
    values = np.empty((neuron.size + neuron.input_count, len(x), len(front.alive)))
    values[neuron.size :] = inputs
    widths, stretch = (width, None) if is_shared else (np.ones(1), width)
    end = integrate(neuron, values, front.state, x, widths, stretch)
    with np.errstate(all="ignore"):
        firing = [np.broadcast_to(each, values.shape[1:]) for each in neuron.firing(values, x)]
        spent = width * (rule.within @ firing[0])
        survival = front.alive * np.exp(-np.maximum(spent, -1))
        of_rate = np.minimum(width * misfits(firing[0]), 1) * front.alive
        spikes = firing[0] * survival[:-1]
        # Neurons that are all gone before the first node would leave no misfit to be seen.
        unseen = np.abs(front.alive - survival[-1] - width * (rule.weights @ spikes))
        errors = np.max([of_rate, width * misfits(spikes), unseen - _ROUNDING], axis=0)
        memory = front.memory
        if neuron.size:
            state, changes = values[: neuron.size], dict[int, Floats]()
            scale = np.abs(state).max(axis=1) + np.abs(neuron.reset)[:, None] + LEAST_SIZE
            of_state = misfits(state + neuron.offsets[:, None, None]) / scale
            errors = np.maximum(errors, of_state.max(axis=0) * front.alive)
            tangent = Tangent(neuron, values[..., watched], x, widths, stretch)
            ends = tangent.follow(changes, dict(enumerate(front.memory)))
            memory = np.array([ends[i] for i in range(neuron.size)])
            of_memory = misfits(np.array(list(changes.values()))).max(axis=0)
            errors[watched] = np.maximum(errors[watched], of_memory * front.alive[watched])
        is_sound = (np.abs(end) < LARGEST_STATE).all(axis=0) & (firing[0] >= 0).all(axis=0)
        errors = np.where(is_sound & (errors < np.inf), errors.clip(max=1e100), np.inf)
    return Crossing(values, firing, survival[:-1], Front(end, survival[-1], memory), errors)


def next_width(width: Floats, errors: Floats, order: int) -> Floats:
    """After a panel with these errors, as multiples of what is allowed."""
    return width * np.clip(0.9 * (errors + 1e-300) ** (-1 / (1.3 * order)), 0.2, 2.5)


def narrowest_width(x: Floats | float) -> Floats:
    """At these ages. If even that fails, the state has blown up or the rate is no rate."""
    return 1e-11 * np.maximum(np.abs(x), 1e-3)


class Ages(NamedTuple):
    """Panels of age, and what matters at each edge of the cohorts' memory of their birth."""

    panels: Panels
    alive: Floats
    memory: Floats


def choose_ages(
    neuron: Neuron,
    inputs: Callable[[Floats], Floats],
    start: Floats,
    accuracy: float,
    order: int,
    *,
    narrowest: float = 0.0,
    growth: float = 0.0,
    at_fixed_times: Callable[[Floats, Floats], Floats] | None = None,
    weights: Floats | float = 1.0,
    latent: float = 0.0,
    room: float = np.inf,
    until: float = np.inf,
) -> Ages:
    """March until the neurons have all fired, or have forgotten their last spike. Raises BadRate.

    `inputs(x)` is [input, age, column]. Each panel resolves the state and the density of the next
    spike, weighted by e^(growth x). On a cycle, `at_fixed_times` turns values by birth into values
    by time, and the spikes, times the cohorts' sizes in `weights`, must be resolved that way too.
    An input also moves the state of neurons that do not fire yet, so a `latent` rate is added to
    theirs for that purpose. Memory has `room` for so many panels.
    """
    nodes, watched = gauss(order).nodes, slice(None, None, max(start.shape[1] // _WATCHED, 1))
    front, width, accuracy = Front.at_birth(start, watched), 1.0, max(accuracy, neuron.rounding)
    edges, alive, memory = [neuron.first_age], [1.0], [1.0]
    while len(edges) <= _MOST_PANELS and (left := edges[-1]) < OLDEST and growth * left < 400:
        check_cancelled()
        if len(edges) > room:
            raise NoRoom.for_ages(neuron.name)
        corner = float(neuron.corners[np.searchsorted(neuron.corners, left, side="right")])
        step = min(width, corner - left, 1 / growth if growth else np.inf)
        x, weight = left + step * nodes, np.exp(growth * max(left, 0))
        panel = cross(neuron, front, inputs(x), x[:, None], np.array([step]), watched)
        error = float(panel.errors.max()) * weight / accuracy
        if at_fixed_times and error < 1:
            spikes = at_fixed_times(x, (panel.firing[0] + latent) * panel.survival * weights)
            error = max(error, step * float(misfits(spikes).max()) / accuracy)
        width = float(next_width(np.array(step), np.array(error), order))
        may_shrink = step > narrowest_width(left) and (step > narrowest or error > 1e-2 / accuracy)
        if error > 1 and may_shrink:
            continue
        if error == np.inf:
            raise _refusal(neuron, front, panel, left)
        previous, front, width = front, panel.front, max(width, narrowest)
        edges.append(corner if step == corner - left else left + step)
        alive.append(float(front.alive.max()))
        memory.append(float(np.abs(front.memory).max(initial=0)))
        at_stake = alive[-1] * np.exp(growth * max(edges[-1], 0)) / accuracy
        is_over = at_stake < 1e-3
        if not is_over and edges[-1] > 0 and at_stake * memory[-1] < 1e-2:
            late = panel.values[:, -1, watched]
            is_over = at_stake * neuron.unrecovered(late, np.array([[edges[-1]]])).max() < 1e-2
            if at_fixed_times and at_stake > 1e-3 and neuron.size:
                is_over &= _is_one_state(at_fixed_times, edges[-2:], previous, front)
        if is_over or edges[-1] >= until:
            panels = Panels(np.array(edges), order, lumped=at_stake >= 1e-3)
            return Ages(panels, np.array(alive), np.array(memory))
    raise ConvergenceError(
        f"the ages of population {neuron.name!r} could not be resolved: after {len(edges)} panels, "
        f"neurons survive {edges[-1]:.3g} ms past T_ref, and have not forgotten their last spike"
    )


def _is_one_state(
    at_fixed_times: Callable[[Floats, Floats], Floats], edges: list[float], *fronts: Front
) -> bool:
    """Whether two ages have one state at each time. Cohorts may have settled in several."""
    one, other = (
        at_fixed_times(np.full(len(front.state), x), front.state)
        for x, front in zip(edges, fronts, strict=True)
    )
    return bool((np.abs(one - other).max(axis=1) <= 1e-2 * np.abs(one).max(axis=1) + 1e-6).all())


def _refusal(neuron: Neuron, front: Front, panel: Crossing, x: float) -> BadRate:
    column = int(panel.errors.argmax())
    values = panel.values[:, int(panel.firing[0][:, column].argmin()), column].copy()
    if not np.isfinite(values).all():
        values[: neuron.size] = front.state[:, column]
    return BadRate(neuron.refusal(values, x))
