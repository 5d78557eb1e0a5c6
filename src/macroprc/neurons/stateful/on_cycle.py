"""Neurons with state on a cycle: their grid, their values at birth, and their start for a stepper.

A carried variable's value at birth is the mean over those who fire. It is solved for here, so that
the cycle's unknowns remain the activities.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from macroprc.errors import BadRate, ConvergenceError
from macroprc.neurons.cohorts.closure import Closure, Faintness, reciprocal
from macroprc.neurons.cohorts.neuron import Neuron
from macroprc.neurons.cohorts.old_neurons import Lump, OldNeurons
from macroprc.neurons.cohorts.on_cycle import PeriodicCohorts
from macroprc.neurons.cohorts.stretch import Stretch
from macroprc.neurons.mixture.one_class import LastFound
from macroprc.neurons.on_cycle import MOST_BYTES, Grid, NoRoom, Wave
from macroprc.neurons.stateful.ages import Ages, choose_ages
from macroprc.neurons.stateful.at_rest import rest_at
from macroprc.neurons.stateful.in_time import Density
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Floats
from macroprc.numerics.newton import Limits, Step, newton
from macroprc.numerics.quadrature import Panels

_AT_ONCE = 100_000  # ages times phases in one stretch, whose arrays then stay in the cache
_ROUGH = 1e-4  # the accuracy of the panels on which the values at birth are first found
_FORGOTTEN = 1e-6  # survival times memory of birth, past which a stepper takes all cohorts as one
# For the values at birth. Damping makes the first steps as slow as one generation after another.
_NEWTON = Limits(steps=60, patience=60, tries=8, cut=2.0, rounding=1e-9)
_DAMPING = 2.0  # per unit of the relative excess
_LONGEST_STEP = 0.2  # as a part of a variable's size
_AHEAD = 1e-2  # the relative excess that may be left, as a part of that of the activity
_QUICK_PROGRESS = 20  # the fall of the excess in one step at which the last matrix still serves


@dataclass(frozen=True, eq=False)
class CohortGrid(Grid):
    """Panels of age, and the latest values at birth, from which the next are sought."""

    neuron: Neuron
    ages: Ages
    faint: Faintness
    births: LastFound

    def with_order(self, order: int) -> "CohortGrid":
        ages = self.ages._replace(panels=self.ages.panels.with_order(order))
        return replace(self, ages=ages, faint=self.faint.finer())

    def bytes_at(self, size: int) -> int:
        """The lump and the closure are dense in the phases."""
        panels = self.ages.panels
        own = size * (_bytes_per_value(self.neuron) * len(panels.x) + 8 * panels.lumped * size)
        return own + _closure_bytes(self.neuron, size)


def _closure_bytes(neuron: Neuron, size: int) -> int:
    return 8 * len(neuron.carried) * (len(neuron.carried) + 5) * size**2


def _bytes_per_value(neuron: Neuron) -> int:
    """Of S, U, the resets and the slopes. A slope in the state has propagators too."""
    slopes = sum(3 if max(at) < neuron.size else 1 for at in neuron.varying_partials)
    return 8 * (2 + len(neuron.carried) + slopes)


def grid_for(neuron: Neuron, wave: Wave, accuracy: float, order: int) -> CohortGrid:
    """Panels that resolve a population along its cohorts and at fixed times."""
    births = LastFound(wave.inputs, np.zeros((len(neuron.carried), len(wave.A))))
    carried = births.values
    if neuron.carried:  # the ages depend on the values at birth, so those are first found roughly
        size = min(len(wave.A), fourier.size_for(wave.A, _ROUGH))
        if _closure_bytes(neuron, size) > MOST_BYTES:
            raise NoRoom.for_ages(neuron.name)
        few = wave.resampled(size)
        at_rest = np.nan_to_num(rest_at(neuron, wave.inputs.mean(axis=1)[:, None], _ROUGH).carried)
        births.remember(few.inputs, at_rest.repeat(size, axis=1))
        ages = _ages(neuron, few, births.values, _ROUGH, 12)
        PeriodicStateful(neuron, few, CohortGrid(neuron, ages, Faintness(_ROUGH), births), _ROUGH)
        carried = births.guess(wave.inputs, len(wave.A))
    ages = _ages(neuron, wave, carried, accuracy, order)
    return CohortGrid(neuron, ages, Faintness(accuracy / 10), births)


def _ages(neuron: Neuron, wave: Wave, carried: Floats, accuracy: float, order: int) -> Ages:
    size, omega = len(wave.A), wave.omega
    inputs, A = fourier.analyse(wave.inputs), wave.A / max(np.abs(wave.A).max(), 1e-100)
    if not neuron.smooth:  # the ages need not be far finer than the phases
        accuracy = max(accuracy, 0.3 * np.abs(fourier.analyse(A)[size * 3 // 7 :]).max())
    return choose_ages(
        neuron,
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


class _Births(NamedTuple):
    """Values at birth, the excess of the mean after a spike over them, and its relative size."""

    carried: Floats
    excess: Floats
    scale: Floats  # of each variable
    size: float


class PeriodicStateful(PeriodicCohorts):
    """One population under a periodic activity and inputs, which need not be a solution yet."""

    def __init__(
        self, neuron: Neuron, wave: Wave, grid: CohortGrid, accuracy: float = 1e-13
    ) -> None:
        self.grid, panels = grid, grid.ages.panels
        if panels.edges[0] != neuron.first_age:  # they were chosen for another T_ref
            panels = replace(panels, edges=np.append(neuron.first_age, panels.edges[1:]))
        runs = panels.in_runs(_AT_ONCE // (panels.order * len(wave.A)) + 1)
        super().__init__(wave, panels, [Stretch(neuron, wave, each) for each in runs])
        self._faint: float | None = None
        if neuron.carried:
            self._solve_births(accuracy)
        else:
            self.live_from(np.zeros((0, self.size)))

    def old_neurons(self, state: Floats, survivors: Floats) -> OldNeurons:
        if self.panels.lumped:
            return Lump(self.neuron, self.wave, self.panels.end, state, survivors)
        return OldNeurons(self.neuron, self.wave)

    def take_activity(self, A: Floats) -> bool:
        """Become the response to another activity, if nothing is carried. Says whether it has."""
        if self.closure is None:
            self.A = A
            for each in self.stretches:
                each.A = A
            self.old.refill(A)
            self._add_up()
        return self.closure is None

    def outlasting(self) -> float:
        if not isinstance(self.old, Lump):
            return 0.0
        return float(np.exp(-fourier.TWO_PI / self.omega * self.old.rate.mean()))

    def densities(self, stepped: object, phases: list[float], dt: float, positive: bool) -> Floats:
        return cohorts_at([self], np.ones(1), phases, dt, positive)

    @np.errstate(all="ignore")  # a step that overflows is taken back
    def _born_with(self, carried: Floats) -> _Births:
        self.live_from(carried)
        if self._faint is None:  # a guess at the activity can be far smoother than the spikes
            self._faint = self.grid.faint.of(self.A, self.spikes)
        self._per_spike = reciprocal(self.spikes, self._faint)
        mean = self.old.resets * self.old.mass
        for each in self.stretches:
            mean += [each.gathered(flux) for flux in each.fluxes(each.q)[1:]]
        mean /= self.mass
        excess = mean + (self.reset_fluxes - mean * self.spikes) * self._per_spike - carried
        shares = (np.abs(A) / (np.abs(A).max() + 1e-300) for A in (self.spikes, self.A))
        scale = (np.abs(carried) + np.abs(excess)).max(axis=1, keepdims=True) + 1e-9
        size = float((np.maximum(*shares) * np.abs(excess) / scale).max())
        return _Births(carried, excess, scale, size if abs(self.mass) < 1e100 else np.nan)

    def _linearised(self, damping: float) -> Closure:
        effects = map(self.by_value_at_birth, self.neuron.carried)
        return Closure(self.carried, self._per_spike, effects, damping)

    def _solve_births(self, accuracy: float) -> None:
        """Bring the cohorts near the values at birth that they themselves give. Raises BadRate.

        They need only be nearer than the activity is to its own solution. What is left enters the
        spikes to first order, so the cycle's next step of Newton's method solves for both.
        """
        last, reach = np.inf, _LONGEST_STEP

        def step_at(at: _Births) -> Step[_Births]:
            nonlocal last, reach
            if self.closure is None or at.size > last / _QUICK_PROGRESS:
                self.closure = self._linearised(_DAMPING * at.size * _LONGEST_STEP / reach)
            reach = reach / 2 if at.size > last else min(1.3 * reach, _LONGEST_STEP)
            longest, last = reach * at.scale, at.size
            step = np.clip(self.closure.solve(at.excess), -longest, longest)

            def to(part: float) -> _Births:
                self.closure = self.closure if part == 1 else None
                return self._born_with(at.carried + part * step)

            return Step(to, at.size, accepts=lambda ahead: ahead.size < 2 * at.size)

        def left(at: _Births) -> Floats:
            unsolved = (self.spikes - self.A).std() / (np.abs(self.A).max() + 1e-300)
            return np.array(0.0 if at.size < _AHEAD * min(unsolved, 0.1) else at.size)

        start = self._born_with(self.grid.births.guess(self.wave.inputs, self.size))
        root = newton(start, step_at, _NEWTON, residual=left, enough=accuracy)
        if not root.converged:
            reason = f"the carried variables of population {self.neuron.name!r} do not settle"
            raise BadRate(ConvergenceError(f"{reason} on this cycle"))
        self.closure = self._linearised(0.0)
        rest = self.closure.solve(root.point.excess)
        self.spikes = self.spikes + np.tensordot(self.closure.of_spikes, rest)
        self.mass += float(np.vdot(self.closure.of_mass, rest))
        self.grid.births.remember(self.wave.inputs, self.carried + rest)


def _at_phases(part: PeriodicStateful, phases: Sequence[float]) -> Floats:
    """[q and then each variable, node, phase]."""
    rows = []
    for each in part.stretches:
        values = [each.q, *each.variables()[: part.neuron.size]]
        rows.append([periodic.series(each.at_fixed_times(own), phases) for own in values])
    return np.concatenate(rows, axis=1)


def _at_ages(panels: Panels, values: Floats, x: Floats) -> Floats:
    """[phase, age]: values at these ages past T_ref, or at the nearest that there are."""
    return panels.interpolate(values, x.clip(panels.edges[0], np.nextafter(panels.end, 0))).T


def _oldest(part: PeriodicStateful) -> float:
    ages = part.grid.ages
    at_stake = ages.alive * np.maximum(ages.memory, part.neuron.reads_age)
    is_over = (at_stake < _FORGOTTEN) & (ages.panels.edges > 0)
    return float(np.append(ages.panels.edges[is_over], ages.panels.end)[0])


def cohorts_at(
    parts: Sequence[PeriodicStateful],
    weights: Floats,
    phases: list[float],
    dt: float,
    positive: bool,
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
    part: PeriodicStateful, weight: float, phases: list[float], dt: float, x: Floats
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
    mass[:, -1] += fourier.interpolate(part.old.mass, phases)
    state = np.zeros((len(phases), neuron.size, len(x)))
    for i, values in enumerate(variables):
        state[:, i] = _at_ages(panels, values, x)
    return weight * spikes, young, weight * mass, state
