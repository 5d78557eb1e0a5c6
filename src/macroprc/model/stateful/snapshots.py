"""The cohorts of a cycle at any phase, as the stepper holds them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from macroprc.model.stateful.density import Density
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Floats

_FORGOTTEN = 1e-6  # survival times memory, past which all cohorts are one


def at_ages(part: Any, values: Floats, x: Floats, phases: Sequence[float]) -> Floats:
    """[phase, age]: values on the cohorts at these ages past T_ref, or at the nearest there are."""
    panels = part.panels
    by_node = periodic.series(part.at_fixed_times(values), phases)
    return panels.interpolate(by_node, x.clip(panels.edges[0], np.nextafter(panels.end, 0))).T


def _oldest(part: Any) -> float:
    ages = part.grid.ages
    is_over = (ages.alive * np.maximum(ages.memory, part.neuron.reads_age) < _FORGOTTEN) & (
        ages.panels.edges > 0
    )
    return float(np.append(ages.panels.edges[is_over], ages.panels.end)[0])


def cohorts_at(
    parts: Sequence[Any], weights: Floats, phases: list[float], dt: float, positive: bool
) -> Floats:
    """A flat density for each phase, from the response of each class of I_ext."""
    x = dt * (np.arange(max(int(max(map(_oldest, parts)) / dt), 4)) + 0.5)
    classes = [
        _of_class(part, weight, phases, dt, x) for part, weight in zip(parts, weights, strict=True)
    ]
    spikes, young, mass, state = (np.stack(each, axis=-1) for each in zip(*classes, strict=True))
    if positive:
        spikes, mass = np.maximum(spikes, 0), np.maximum(mass, 0)
    return np.array(
        [Density(*each).flat() for each in zip(spikes, young, mass, state, strict=True)]
    )


def _of_class(
    part: Any, weight: float, phases: list[float], dt: float, x: Floats
) -> tuple[Floats, ...]:
    neuron, panels, at = part.neuron, part.panels, np.array(phases)[:, None]
    ages = Density.young_ages(neuron.T_ref, dt)
    births = at - part.omega * dt * (np.arange(len(ages)) + 0.5)
    spikes = dt * periodic.series(fourier.analyse(part.A), births)
    young = np.zeros((len(phases), len(neuron.carried), len(ages)))
    for k, i in enumerate(neuron.carried):
        young[:, k] = at_ages(part, part.variables[i], ages - neuron.T_ref, phases)
        young[:, k, 0] = at_ages(part, part.variables[i], -np.full(1, neuron.T_ref), births[:, 0])[
            :, 0
        ]
    mass = dt * at_ages(part, part.q, x, phases) * (x < panels.end)
    # The last cohort takes up all that are older.
    by_node, edge = periodic.series(part.at_fixed_times(part.q), phases), np.array([x[-1] + dt / 2])
    running, total = panels.running(by_node)
    if edge < panels.end:
        mass[:, -1] += total - panels.interpolate(running, edge)[0]
    mass[:, -1] += fourier.interpolate(part.lump, phases)
    state = np.zeros((len(phases), neuron.size, len(x)))
    for i in range(neuron.size):
        state[:, i] = at_ages(part, part.variables[i], x, phases)
    return weight * spikes, young, weight * mass, state
