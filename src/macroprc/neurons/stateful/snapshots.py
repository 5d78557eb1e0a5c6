"""The cohorts of a cycle at any phase, as the stepper holds them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from macroprc.neurons.stateful.density import Density
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Floats
from macroprc.numerics.quadrature import Panels

_FORGOTTEN = 1e-6  # survival times memory, past which all cohorts are one


def _at_phases(part: Any, phases: Sequence[float]) -> Floats:
    """[q and then each variable, node, phase]."""
    rows = []
    for each in part.stretches:
        values = [each.q, *each.variables()[: part.neuron.size]]
        rows.append([periodic.series(each.at_fixed_times(own), phases) for own in values])
    return np.concatenate(rows, axis=1)


def _at_ages(panels: Panels, values: Floats, x: Floats) -> Floats:
    """[phase, age]: values at these ages past T_ref, or at the nearest that there are."""
    return panels.interpolate(values, x.clip(panels.edges[0], np.nextafter(panels.end, 0))).T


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
    by_phase = map(Density._make, zip(spikes, young, mass, state, strict=True))
    return np.array([each.as_typed(parts[0].neuron).flat() for each in by_phase])


def _of_class(
    part: Any, weight: float, phases: list[float], dt: float, x: Floats
) -> tuple[Floats, ...]:
    neuron, panels, at = part.neuron, part.panels, np.array(phases)[:, None]
    ages = Density.young_ages(neuron.T_ref, dt)
    births = at - part.omega * dt * (np.arange(len(ages)) + 0.5)
    spikes = dt * periodic.series(fourier.analyse(part.A), births)
    q, *variables = _at_phases(part, phases)
    young = np.zeros((len(phases), len(neuron.carried), len(ages)))
    for k, i in enumerate(neuron.carried):
        young[:, k] = _at_ages(panels, variables[i], ages - neuron.T_ref)
        young[:, k, 0] = fourier.interpolate(part.carried[k], births[:, 0])
    mass = dt * _at_ages(panels, q, x) * (x < panels.end)
    # The last cohort takes up all that are older.
    (running, total), edge = panels.running(q), np.array([x[-1] + dt / 2])
    if edge < panels.end:
        mass[:, -1] += total - panels.interpolate(running, edge)[0]
    mass[:, -1] += fourier.interpolate(part.lump.mass, phases)
    state = np.zeros((len(phases), neuron.size, len(x)))
    for i, values in enumerate(variables):
        state[:, i] = _at_ages(panels, values, x)
    return weight * spikes, young, weight * mass, state
