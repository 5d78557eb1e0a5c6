"""The density q and its adjoint Z_q on an even grid of ages, for output.

Each step of age has its own Gauss panels, and the recursions use only ratios of survival, so
Z_q keeps its accuracy at ages that almost no neuron reaches. In a long tail, what happens next to
a neuron is interpolated in its age.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from macroprc.neurons.on_cycle import Axis, Wave
from macroprc.neurons.renewal.ages import choose_panels, tail_panels
from macroprc.neurons.renewal.hazard import PROBE_AGES, Hazard
from macroprc.neurons.renewal.on_cycle import PeriodicRenewal, age_grid
from macroprc.neurons.renewal.tail import Tail, weights_at
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.numerics.quadrature import Panels, gauss

_MOST_VALUES = 1_000_000  # per population
_MOST_CYCLES = 20
_ORDER, _TAIL_ORDER = 5, 16
_ACCURACY = 1e-9


def age_axis(hazards: Sequence[Hazard], waves: Sequence[Wave]) -> Axis:
    """Ages up to where a billionth of the neurons survive, or 20 periods, whichever is less.

    The step is that of the phases, or a multiple of it for a very sharp rhythm.
    """
    oldest, omega, size = 0.0, waves[0].omega, len(waves[0].A)
    period = fourier.TWO_PI / omega
    x = period * np.geomspace(1e-4, _MOST_CYCLES, 160)
    for hazard, wave in zip(hazards, waves, strict=True):
        rates = hazard.rate(periodic.shift(wave.inputs[0], omega * x), x[:, None])
        spent = np.cumsum(
            np.nan_to_num(rates, nan=1e9) * np.diff(x, prepend=0)[:, None], axis=0
        ).min(axis=1)
        oldest = max(oldest, hazard.T_ref + x[min(int(np.searchsorted(spent, 22)), len(x) - 1)])
    step = period / size
    step *= np.ceil(oldest / step * size / _MOST_VALUES)
    return Axis("age", step * np.arange(int(oldest / step) + 2), "ms", "time since the last spike")


class _Steps:
    """One population between the ages of a grid that lie past T_ref."""

    def __init__(self, hazard: Hazard, wave: Wave, ages: Floats, graded: bool) -> None:
        self.hazard, self.omega, self.size = hazard, wave.omega, len(wave.A)
        self.h = fourier.analyse(wave.inputs[0])
        self.young = ages <= self.hazard.T_ref
        x = ages[~self.young] - self.hazard.T_ref
        levels = np.array([[wave.inputs.min(), wave.inputs.max()]])
        own = choose_panels(self.hazard, lambda _: levels, 1e-11, 10, end=x[-1]).edges
        edges = np.union1d(np.append(x, 0.0), own[own < x[-1]])
        edges = Panels(edges, _ORDER).narrowed(2.01 * fourier.TWO_PI / self.omega / self.size).edges
        if graded:  # where the hazard is high, only the start of a panel is survived
            rates = self.hazard.rate(levels, edges[1:, None]).max(axis=1)
            halvings = np.log2(np.nan_to_num(rates * np.diff(edges) / 1.5).clip(1, 1e9))
            for level in range(int(np.ceil(halvings.max()))):
                extra = (edges[:-1] + np.diff(edges) / 2 ** (level + 1))[halvings > level]
                own = np.append(own, extra)
            edges = np.union1d(edges, own[own < x[-1]])
        self.edges = edges
        wanted = np.searchsorted(edges, x - 1e-12).tolist()
        self.place = dict(zip(wanted, np.flatnonzero(~self.young), strict=True))  # an edge's age

    def blocks(self, backwards: bool = False) -> Iterator[tuple[Panels, Complexes, Floats]]:
        """A few panels at a time: the panels, the factors that shift to their ages, and S."""
        size = max(4, 30_000 // (_ORDER * self.size))
        for first in range(0, len(self.edges) - 1, size)[:: -1 if backwards else 1]:
            panels = Panels(self.edges[first : first + size + 1], _ORDER)
            ahead = periodic.advances(self.omega * (self.hazard.T_ref + panels.x), self.size)
            h = fourier.synthesise(self.h * ahead)
            yield panels, ahead, self.hazard.capped_rate(h, panels.x[:, None])


def _smooth_ages(hazard: Hazard, wave: Wave, ages: Floats) -> tuple[Panels | None, int]:
    """The panels of a tail that resolves all these ages, and how many ages are not yet in it."""
    old = tail_panels(hazard, wave, _ACCURACY, _TAIL_ORDER, 0.0, ages[-1])
    if old is None and not hazard.kinked:
        levels = np.quantile(wave.inputs[0], np.linspace(0, 1, 9))
        recovered = PROBE_AGES[hazard.recovery_left(levels, PROBE_AGES) < _ACCURACY / 100]
        old = Panels(recovered[:1], _TAIL_ORDER) if len(recovered) else None
    count = int(np.searchsorted(ages, hazard.T_ref + old.edges[0])) + 1 if old else len(ages)
    return (old, count) if count < len(ages) else (None, len(ages))


def density(hazard: Hazard, wave: Wave, ages: Floats) -> Floats:
    """q[phase, age]."""
    old, count = _smooth_ages(hazard, wave, ages)
    steps = _Steps(hazard, wave, ages[:count], graded=False)
    survival, spent, edge = np.ones((count, steps.size)), np.zeros(steps.size), 0
    for panels, _, rates in steps.blocks():
        for in_panel in panels.split(panels.weights[:, None] * rates).sum(axis=1):
            spent, edge = spent + in_panel, edge + 1
            if edge in steps.place:
                survival[steps.place[edge]] = np.exp(-spent)
    q = list(periodic.shift(wave.A * survival, -wave.omega * ages[:count]))
    if old:
        stride = round(ages[1] * wave.omega * steps.size / fourier.TWO_PI)
        for kept in _kept(hazard, wave, old, ages[count - 1 : -1] - hazard.T_ref, stride):
            q.append(np.roll(q[-1] * kept, stride))
    return np.maximum(q, 0).T


def _kept(hazard: Hazard, wave: Wave, old: Panels, x: Floats, stride: int) -> Floats:
    """[age, phase]: the chance to survive so many steps of phase. Its log is smooth in age."""
    nodes, rule = np.append(old.x, old.end), gauss(_ORDER)
    step = fourier.TWO_PI / wave.omega / len(wave.A)
    inputs = periodic.shift(wave.inputs[0], wave.omega * step * rule.nodes)[:, None]
    rates = hazard.capped_rate(inputs, (nodes + step * rule.nodes[:, None])[..., None])
    in_one = step * np.tensordot(rule.weights, rates, 1)

    def later(spent: Floats, steps: int) -> Floats:
        return weights_at(old, nodes + steps * step) @ np.roll(spent, -steps, axis=1)

    def spent_in(steps: int) -> Floats:
        if steps % 2:
            return in_one + (later(spent_in(steps - 1), 1) if steps > 1 else 0)
        return (half := spent_in(steps // 2)) + later(half, steps // 2)

    return np.exp(-np.maximum(weights_at(old, x) @ spent_in(stride), 0))


def costate(
    hazard: Hazard, wave: Wave, ages: Floats, R: Floats, mu: float, accuracy: float
) -> Floats:
    """Z_q[phase, age]: the expected R at the next spike, less mu times the wait for it."""
    old, count = _smooth_ages(hazard, wave, ages)
    steps, rule = _Steps(hazard, wave, ages[:count], graded=True), gauss(_ORDER)
    Z = np.empty((len(ages), steps.size))
    if old:
        tail = Tail(hazard, wave, old, np.ones(steps.size))
        Z[count - 1 :] = tail.costate(R, np.zeros(0), mu).at_ages(ages[count - 1 :] - hazard.T_ref)
        value = periodic.shift(Z[count - 1], wave.omega * ages[count - 1])
    else:
        beyond = age_grid(hazard, wave, accuracy, 14, start=float(steps.edges[-1]))
        value = PeriodicRenewal(hazard, wave, beyond).costate(R, mu).at_start
    reward, along, edge = fourier.analyse(R), np.tile(value, (count, 1)), len(steps.edges) - 1
    for panels, ahead, rates in steps.blocks(backwards=True):
        spent = panels.split(rates) * panels.widths[:, None, None]
        income = panels.split(rates * fourier.synthesise(reward * ahead) - mu)
        gained = rule.weights @ (income * np.exp(-np.maximum(rule.running @ spent, 0)))
        kept = np.exp(-(rule.weights @ spent))
        for panel in range(len(panels.widths))[::-1]:
            value, edge = panels.widths[panel] * gained[panel] + kept[panel] * value, edge - 1
            if edge in steps.place:
                along[steps.place[edge]] = value
    along[steps.young] = value - mu * (steps.hazard.T_ref - ages[:count][steps.young, None])
    Z[:count] = periodic.shift(along, -wave.omega * ages[:count])
    return Z.T
