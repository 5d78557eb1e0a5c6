"""Neurons with state on a cycle. Each cohort takes its state along, and that gives its hazard.

The lump has the state of the oldest cohort. A carried variable's value at birth is the mean over
those who fire, and is solved for here, so that the cycle's unknowns remain the activities.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from macroprc.errors import BadRate
from macroprc.model.cohorts.periodic import PeriodicSurvival
from macroprc.model.on_cycle import Wave, Worth
from macroprc.model.stateful.ages import Ages, choose_ages
from macroprc.model.stateful.closure import Closure, solve_births
from macroprc.model.stateful.last_found import LastFound
from macroprc.model.stateful.neuron import Neuron
from macroprc.model.stateful.snapshots import cohorts_at
from macroprc.model.stateful.steady_rate import rest_at
from macroprc.model.stateful.trajectories import Changes, Tangent, follow_panels
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Complexes, Floats

_MOST_VALUES = 6_000_000  # in one array of ages and phases
_ROUGH = 1e-4  # the accuracy of the panels on which the values at birth are first found


@dataclass(frozen=True, eq=False)
class CohortGrid:
    """Panels of age, and the latest values at birth, from which the next are sought."""

    ages: Ages
    faint: float  # the part of its peak under which the activity is noise
    births: LastFound

    def with_order(self, order: int) -> "CohortGrid":
        """The same panels, with so many nodes each."""
        ages = self.ages._replace(panels=self.ages.panels.with_order(order))
        return replace(self, ages=ages, faint=max(self.faint / 10, 1e-13))


def grid_for(neuron: Neuron, name: str, wave: Wave, accuracy: float, order: int) -> CohortGrid:
    """Panels that resolve a population along its cohorts and at fixed times."""
    size, omega = len(wave.A), wave.omega
    inputs, A = fourier.analyse(wave.inputs), wave.A / max(np.abs(wave.A).max(), 1e-100)
    tail = float(np.abs(fourier.analyse(A)[size * 3 // 7 :]).max())
    if not neuron.smooth:  # the ages need not be far finer than the phases
        accuracy = max(accuracy, 0.3 * tail)

    def ages_for(carried: Floats, accuracy: float) -> Ages:
        return choose_ages(
            neuron,
            name,
            lambda x: fourier.synthesise(
                inputs[:, None] * periodic.advances(omega * (neuron.T_ref + x), size)
            ),
            neuron.born_with(carried),
            accuracy,
            order,
            narrowest=0.0 if neuron.smooth else 1.5 * order * fourier.TWO_PI / omega / size,
            at_fixed_times=lambda x, values: periodic.shift(values, -omega * x),
            weights=A,
            most=_MOST_VALUES // (order * size),
        )

    carried = np.zeros((len(neuron.carried), size))
    births = LastFound(wave.inputs, carried)
    faint = max(10 * tail, accuracy / 10, 1e-13)
    if neuron.carried:
        carried += np.nan_to_num(rest_at(neuron, wave.inputs.mean(axis=1)[:, None], 1e-4).carried)
        rough = CohortGrid(ages_for(carried, _ROUGH), max(faint, _ROUGH), births)
        carried = PeriodicStateful(neuron, name, wave, rough, _ROUGH).carried
    return CohortGrid(ages_for(carried, accuracy), faint, births)


class PeriodicStateful(PeriodicSurvival):
    """One population under a periodic activity and inputs, which need not be a solution yet."""

    def __init__(
        self, neuron: Neuron, name: str, wave: Wave, grid: CohortGrid, accuracy: float = 1e-13
    ) -> None:
        panels = grid.ages.panels
        if panels.edges[0] != neuron.first_age:  # they were chosen for another T_ref
            panels = replace(panels, edges=np.append(neuron.first_age, panels.edges[1:]))
        super().__init__(neuron.T_ref, wave, panels)
        self.neuron, self.name, self.grid, self.inputs = neuron, name, grid, wave.inputs
        self.variables = np.empty((neuron.size + neuron.input_count, len(self.ages), self.size))
        for row, each in zip(self.variables[neuron.size :], wave.inputs, strict=True):
            row[:] = self.along(each)
        self.closure: Closure | None = None
        if neuron.carried:
            self.closure = solve_births(self, grid.births, accuracy)
        else:
            self.live_from(np.zeros((0, self.size)))

    def live_from(self, carried: Floats) -> None:
        """Follow the cohorts from these values at birth. Raises BadRate."""
        neuron, panels, values = self.neuron, self.panels, self.variables
        self.carried, x = carried, panels.x[:, None]
        vars(self).pop("tangent", None)
        vars(self).pop("late", None)
        end = follow_panels(neuron, self.name, values, neuron.born_with(carried), panels)
        S, *self.resets = self._firing(values, x)
        self.last = np.vstack([self.on_arrival(end), self.inputs])[:, None]
        rate, *resets = self._firing(self.last, np.full((1, 1), panels.end))
        self.last_resets = [each[0] for each in resets]
        self.survive(S, rate[0] if panels.lumped else None)

    def _firing(self, values: Floats, x: Floats) -> list[Floats]:
        S, *resets = self.neuron.firing(values, x)
        S = S if S.shape == values.shape[1:] else S.repeat(self.size, axis=1)
        if not (S.min() >= 0 and S.max() < np.inf):
            age, column = np.argwhere(~((S >= 0) & (np.inf > S)))[0]
            raise BadRate(self.neuron.refusal(self.name, values[:, age, column], x[age, 0]))
        return [S, *resets]

    @cached_property
    def tangent(self) -> Tangent:
        """The equations, linearised along the cohorts."""
        return Tangent(self.neuron, self.variables, self.panels.x[:, None], self.panels.widths)

    @cached_property
    def late(self) -> Tangent:
        """The same in the lump, by time."""
        return Tangent(self.neuron, self.last, np.full((1, 1), self.panels.end), np.ones(1))

    def change_in(self, output: int, changes: Changes) -> Floats:
        """That of the rate or a reset on the cohorts."""
        found = self.tangent.of(output, changes)
        return np.zeros(self.S.shape) if found is None else found

    def _in_lump(self, output: int, changes: Changes) -> Floats:
        found = self.late.of(output, changes) if self.panels.lumped else None
        return np.zeros(self.size) if found is None else self.lump * found[0]

    def vary(self, dA: Floats, d_inputs: Complexes, d_omega: float = 0.0) -> tuple[Floats, float]:
        size, changes, late = self.neuron.size, {}, {}
        for k, (change, given) in enumerate(zip(d_inputs, self.inputs, strict=True), size):
            late[k] = fourier.synthesise(change)
            if d_omega:
                turning = 1j * d_omega * fourier.harmonics(self.size) * fourier.analyse(given)
                change = change + self.ages[:, None] * turning
            if change.any():
                changes[k] = fourier.synthesise(change * self.ahead)
        for i, end in self.tangent.follow(changes, {}).items():
            late[i] = self.on_arrival(end)
        for i in range(size) if d_omega else ():
            late[i] = late.get(i, 0) - d_omega * self.oldest * fourier.derivative(self.last[i, 0])
        flux = self.change_in(size, changes)
        spikes, mass, of_lump = self.vary_firing(dA, flux, self._in_lump(size, late), d_omega)
        if self.closure is None:
            return spikes, mass
        totals = []
        for o, (g, last) in enumerate(zip(self.resets, self.last_resets, strict=True), size + 1):
            dg = self.tangent.of(o, changes)
            total = self.gathered(g * flux if dg is None else g * flux + dg * self.S * self.q)
            if d_omega:
                total -= d_omega * fourier.derivative(
                    self.gathered(self.ages[:, None] * g * self.S * self.q)
                )
            totals.append(total + last * of_lump + self.lump_rate * self._in_lump(o, late))
        more_spikes, more_mass = self.closure.effect(spikes[:, None], np.array(totals)[..., None])
        return spikes + more_spikes[:, 0], mass + more_mass[0]

    def uncoupled(self) -> tuple[Floats, Floats]:
        spikes, mass = super().uncoupled()
        if self.closure is None:
            return spikes, mass
        flux = self.S * self.U
        of_lump = spikes - self.by_birth(flux)
        pairs = zip(self.resets, self.last_resets, strict=True)
        totals = np.array([self.by_birth(g * flux) + last[:, None] * of_lump for g, last in pairs])
        more_spikes, more_mass = self.closure.effect(spikes, totals)
        return spikes + more_spikes, mass + more_mass

    def worth(self, R: Floats, mu: float) -> "StatefulWorth":
        return StatefulWorth(self, R, mu)

    def densities(self, phases: list[float], dt: float, positive: bool) -> Floats:
        return cohorts_at([self], np.ones(1), phases, dt, positive)


class StatefulWorth(Worth):
    """A spike earns R, and for each carried variable its price times what it adds to the mean."""

    def __init__(self, part: PeriodicStateful, R: Floats, mu: float) -> None:
        self.part, self.mu, size = part, mu, part.neuron.size
        self.prices = part.closure.prices(R, mu) if part.closure else np.zeros((0, part.size))
        self._plain = R - (self.prices * part.carried).sum(axis=0)
        self.in_lump = self._plain + sum(
            p * g for p, g in zip(self.prices, part.last_resets, strict=True)
        )
        self.gain = self.reward()
        self.at_start, self.of_lump = part.earnings(self.gain, self.in_lump, mu)
        self.in_activity = self.at_start - mu * part.youngest
        # The weights on each output, to which the costates are added.
        self.weights, late = {size: part.A * self.gain}, {size: self.in_lump - self.of_lump}
        for o, price in enumerate(self.prices, size + 1):
            self.weights[o], late[o] = part.along(price) * part.S * part.q, price * part.lump_rate
        self._in_last = {
            v: part.lump * slope[0]
            for v in range(len(part.variables) if part.panels.lumped else 0)
            if (slope := part.late.gradient(v, late)) is not None
        }
        turn = part.omega * part.oldest
        ends = {
            i: periodic.shift(self._in_last[i], turn) for i in range(size) if i in self._in_last
        }
        part.tangent.trace_back(self.weights, ends)
        self.in_inputs = np.zeros(part.inputs.shape)
        for k, row in enumerate(self.in_inputs, size):
            if (slope := part.tangent.gradient(k, self.weights)) is not None:
                row += part.gathered(slope)
            row += self._in_last.get(k, 0)

    def reward(self) -> Floats:
        """What a spike earns, on the cohorts."""
        part = self.part
        total = part.along(self._plain)
        for price, g in zip(self.prices, part.resets, strict=True):
            total += part.along(price) * g
        return total

    def diffusion(self) -> float:
        return self.part.diffusion_from(self.gain, self.in_lump - self.of_lump)

    def of_motion(self) -> Floats:
        """∫ (Z ∂θ q + costate · ∂θ y) dr."""
        part, size = self.part, self.part.neuron.size
        changes = {k: part.along(fourier.derivative(u)) for k, u in enumerate(part.inputs, size)}
        starts = dict(zip(part.neuron.carried, fourier.derivative(part.carried), strict=True))
        part.tangent.follow(changes, starts)
        spent = part.panels.running(part.change_in(size, changes))[0]
        total = (part.U * self.reward() - self.gain) * (fourier.derivative(part.A) - part.A * spent)
        for i in range(size):
            if i in changes and i in self.weights:
                total += self.weights[i] * changes[i]
        of_lump = self.of_lump * fourier.derivative(part.lump)
        return part.gathered(total) + of_lump + part.refractory_motion(self.at_start, self.mu)
