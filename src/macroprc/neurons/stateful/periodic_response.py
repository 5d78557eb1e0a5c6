"""Neurons with state on a cycle. Each cohort takes its state along, and that gives its hazard.

The lump has the state of the oldest cohort. A carried variable's value at birth is the mean over
those who fire, and is solved for here, so that the cycle's unknowns remain the activities.
"""

from dataclasses import dataclass, replace

import numpy as np

from macroprc.neurons.cohorts.lump import Lump
from macroprc.neurons.cohorts.periodic import PeriodicSurvival
from macroprc.neurons.cohorts.stretch import by_birth
from macroprc.neurons.on_cycle import MOST_BYTES, Wave, Worth
from macroprc.neurons.stateful.ages import Ages, choose_ages
from macroprc.neurons.stateful.closure import Closure, Faintness, solve_births
from macroprc.neurons.stateful.growing import vary_growing
from macroprc.neurons.stateful.last_found import LastFound
from macroprc.neurons.stateful.neuron import Neuron
from macroprc.neurons.stateful.snapshots import cohorts_at
from macroprc.neurons.stateful.steady_rate import rest_at
from macroprc.neurons.stateful.stretch import StatefulStretch, checked_firing
from macroprc.neurons.stateful.trajectories import Changes, Tangent
from macroprc.neurons.stateful.worth import StatefulWorth
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Complexes, Floats

_AT_ONCE = 100_000  # ages times phases in one stretch, whose arrays then stay in the cache
_ROUGH = 1e-4  # the accuracy of the panels on which the values at birth are first found


@dataclass(frozen=True, eq=False)
class CohortGrid:
    """Panels of age, and the latest values at birth, from which the next are sought."""

    ages: Ages
    faint: Faintness
    births: LastFound

    def with_order(self, order: int) -> "CohortGrid":
        """The same panels, with so many nodes each."""
        ages = self.ages._replace(panels=self.ages.panels.with_order(order))
        return replace(self, ages=ages, faint=self.faint.finer())

    def bytes_at(self, size: int, neuron: Neuron) -> int:
        """What a response takes at so many phases. The lump and the closure are dense in those."""
        panels, carried = self.ages.panels, len(neuron.carried)
        matrices = panels.lumped + carried * (carried + 5)
        return size * (_bytes_per_value(neuron) * len(panels.x) + 8 * matrices * size)


def _bytes_per_value(neuron: Neuron) -> int:
    """Of S, U, the resets and the slopes. A slope in the state has propagators too."""
    slopes = sum(3 if max(at) < neuron.size else 1 for at in neuron.varying_partials)
    return 8 * (2 + len(neuron.carried) + slopes)


def grid_for(neuron: Neuron, name: str, wave: Wave, accuracy: float, order: int) -> CohortGrid:
    """Panels that resolve a population along its cohorts and at fixed times."""
    births = LastFound(wave.inputs, np.zeros((len(neuron.carried), len(wave.A))))
    carried = births.values
    if neuron.carried:
        size = min(len(wave.A), fourier.size_for(wave.A, _ROUGH))
        few = Wave(fourier.resample(wave.A, size), fourier.resample(wave.inputs, size), wave.omega)
        at_rest = np.nan_to_num(rest_at(neuron, wave.inputs.mean(axis=1)[:, None], _ROUGH).carried)
        births.remember(few.inputs, at_rest.repeat(size, axis=1))
        rough = CohortGrid(
            _ages(neuron, name, few, births.values, _ROUGH, 12), Faintness(_ROUGH), births
        )
        PeriodicStateful(neuron, name, few, rough, _ROUGH)
        carried = births.guess(wave.inputs, len(wave.A))
    ages = _ages(neuron, name, wave, carried, accuracy, order)
    return CohortGrid(ages, Faintness(accuracy / 10), births)


def _ages(
    neuron: Neuron, name: str, wave: Wave, carried: Floats, accuracy: float, order: int
) -> Ages:
    size, omega = len(wave.A), wave.omega
    inputs, A = fourier.analyse(wave.inputs), wave.A / max(np.abs(wave.A).max(), 1e-100)
    if not neuron.smooth:  # the ages need not be far finer than the phases
        accuracy = max(accuracy, 0.3 * np.abs(fourier.analyse(A)[size * 3 // 7 :]).max())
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
        latent=float(np.abs(wave.A).mean()) * bool(neuron.size),
        room=MOST_BYTES / (_bytes_per_value(neuron) * order * size),
    )


class PeriodicStateful(PeriodicSurvival):
    """One population under a periodic activity and inputs, which need not be a solution yet."""

    stretches: list[StatefulStretch]
    lump: Lump
    faint: float  # as `Faintness` gives it, once there is a closure

    def __init__(
        self, neuron: Neuron, name: str, wave: Wave, grid: CohortGrid, accuracy: float = 1e-13
    ) -> None:
        panels = grid.ages.panels
        if panels.edges[0] != neuron.first_age:  # they were chosen for another T_ref
            panels = replace(panels, edges=np.append(neuron.first_age, panels.edges[1:]))
        super().__init__(neuron.T_ref, wave, panels)
        self.neuron, self.name, self.grid, self.inputs = neuron, name, grid, wave.inputs
        runs = panels.in_runs(_AT_ONCE // (panels.order * self.size) + 1)
        self.stretches = [StatefulStretch(neuron, name, wave, each) for each in runs]
        self.closure: Closure | None = None
        self.growing_rows = 1 + len(neuron.carried)
        if neuron.carried:
            self.closure = solve_births(self, grid.births, accuracy)
        else:
            self.live_from(np.zeros((0, self.size)))

    def live_from(self, carried: Floats) -> None:
        """Follow the cohorts from these values at birth. Raises BadRate."""
        neuron, oldest = self.neuron, np.full((1, 1), self.panels.end)
        self.carried, state, spent = carried, neuron.born_with(carried), np.zeros(self.size)
        for each in self.stretches:
            state = each.live_from(state, spent)
        arrived = periodic.shift(state, -self.omega * self.oldest)
        self.last = np.vstack([arrived, self.inputs])[:, None]  # the lump's variables, by time
        rate, *self.last_resets = (
            each[0] for each in checked_firing(neuron, self.name, self.last, oldest)
        )
        wave = Wave(self.A, self.inputs, self.omega)
        self.lump = Lump(wave, self.oldest, np.exp(-spent), rate if self.panels.lumped else None)
        self.late = Tangent(neuron, self.last, oldest, np.ones(1))
        self.add_up()

    def set_activity(self, A: Floats) -> None:
        """Without a carried variable, the cohorts fare alike under any activity."""
        self.A = A
        for each in self.stretches:
            each.A = A
        self.lump.refill(A)
        self.add_up()

    def reset_totals(self) -> Floats:
        """For each carried variable, ∫ g S q dr by time, and the same times age."""
        totals = np.zeros((len(self.carried), 2, self.size))
        for each in self.stretches:
            flux = each.S * each.q
            totals += [each.gathered_and_aged(g * flux) for g in each.resets]
        totals[:, 0] += np.array(self.last_resets) * self.lump.spikes
        return totals

    def in_lump(self, output: int, changes: Changes) -> Floats:
        """The lump's mass times the change in its rate or in a reset."""
        found = self.late.of(output, changes) if self.lump.exists else None
        return np.zeros(self.size) if found is None else self.lump.mass * found[0]

    def vary(self, dA: Floats, d_inputs: Complexes, d_omega: float = 0.0) -> tuple[Floats, float]:
        size, given, ends = self.neuron.size, fourier.analyse(self.inputs), dict[int, Floats]()
        spikes, spent, mass = np.zeros(self.size), np.zeros(self.size), 0.0
        totals = np.zeros(self.carried.shape)
        for each in self.stretches:
            changes = {
                k: each.change_along(change, own, d_omega)
                for k, (change, own) in enumerate(zip(d_inputs, given, strict=True), size)
                if change.any() or (d_omega and own[1:].any())
            }
            ends = each.tangent.follow(changes, ends)
            flux = each.change_in(size, changes)
            mass += each.vary_flux(dA, flux, spent)
            spikes += each.gathered(flux)
            for j, g in enumerate(each.resets):
                totals[j] += each.gathered(
                    g * flux + each.change_in(size + 1 + j, changes) * each.S * each.q
                )
        late = dict(enumerate(fourier.synthesise(d_inputs), size))
        late |= {i: self.lump.on_arrival(end) for i, end in ends.items()}
        for i in range(size) if d_omega else ():
            late[i] = late.get(i, 0) - d_omega * self.oldest * fourier.derivative(self.last[i, 0])
        spikes, mass, of_lump = self.varied(
            dA, spikes, mass, spent, self.in_lump(size, late), d_omega
        )
        if self.closure is None:
            return spikes, mass
        if d_omega:
            totals -= d_omega * fourier.derivative(self.reset_totals()[:, 1])
        for j, last in enumerate(self.last_resets):
            totals[j] += last * of_lump + self.lump.rate * self.in_lump(size + 1 + j, late)
        more_spikes, more_mass = self.closure.effect(spikes[:, None], totals[..., None])
        return spikes + more_spikes[:, 0], mass + more_mass[0]

    def vary_growing(self, rows: Complexes, d_inputs: Complexes, exponent: complex) -> Complexes:
        return vary_growing(self, rows, d_inputs, exponent)

    def uncoupled(self) -> tuple[Floats, Floats]:
        spikes, mass = super().uncoupled()
        if self.closure is None:
            return spikes, mass
        of_lump, totals = self.lump.by_birth(np.ones(self.size))[0], []
        for j, last in enumerate(self.last_resets):
            spread = sum(each.spread(each.resets[j] * each.S * each.U) for each in self.stretches)
            totals.append(by_birth(np.asarray(spread)) + last[:, None] * of_lump)
        more_spikes, more_mass = self.closure.effect(spikes, np.array(totals))
        return spikes + more_spikes, mass + more_mass

    def worth(self, R: Floats, mu: float) -> Worth:
        return StatefulWorth(self, R, mu)

    def outlasting(self) -> float:
        return float(
            np.exp(-fourier.TWO_PI / self.omega * self.lump.rate.mean()) * self.lump.exists
        )

    def densities(self, phases: list[float], dt: float, positive: bool) -> Floats:
        return cohorts_at([self], np.ones(1), phases, dt, positive)
