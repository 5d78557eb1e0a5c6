"""Hazards on a cycle. Old neurons, whose hazard may still be recovering, form a `Tail`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from macroprc.neurons.cohorts.old_neurons import OldNeurons
from macroprc.neurons.cohorts.on_cycle import PeriodicCohorts
from macroprc.neurons.cohorts.stretch import Stretch
from macroprc.neurons.cohorts.trajectories import Tangent
from macroprc.neurons.on_cycle import MOST_BYTES, Grid, Wave
from macroprc.neurons.renewal.ages import choose_panels, tail_panels
from macroprc.neurons.renewal.hazard import FOR_EVER, Hazard
from macroprc.neurons.renewal.tail import Tail
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.numerics.quadrature import Panels

_COHORT_BYTES, _TAIL_BYTES = 64, 144  # for each age and phase, as measured
_EMPTY = 1e-8  # the survival under which a stepper needs no more cohorts


@dataclass(frozen=True)
class AgeGrid(Grid):
    """The ages of the cohorts, and then of the tail, unless all neurons have fired by then."""

    young: Panels
    old: Panels | None

    def with_order(self, order: int) -> "AgeGrid":
        return AgeGrid(
            self.young.with_order(order), self.old and self.old.with_order(_halved(order))
        )

    def bytes_at(self, size: int) -> int:
        representatives = len(self.old.x) + self.old.order if self.old else 0
        return size * (_COHORT_BYTES * len(self.young.x) + _TAIL_BYTES * representatives)


def _halved(order: int) -> int:
    """The nodes to a panel of the tail, whose cost goes as their square."""
    return order // 2 + 5


def age_grid(
    hazard: Hazard, wave: Wave, accuracy: float, order: int, start: float = 0.0
) -> AgeGrid:
    """Panels that resolve a population along its cohorts and at fixed times, from an age on."""
    size, omega, period = len(wave.A), wave.omega, fourier.TWO_PI / wave.omega
    h, A = fourier.analyse(wave.inputs[0]), wave.A / max(np.abs(wave.A).max(), 1e-100)

    def inputs(x: Floats) -> Floats:
        return fourier.synthesise(h * periodic.advances(omega * x, size))

    if not hazard.smooth:  # the ages need not be far finer than the phases
        accuracy = max(accuracy, 0.3 * np.abs(fourier.analyse(A)[size // 3 :]).max())
    released = periodic.shift(A, -omega * hazard.T_ref)

    def at_fixed_times(x: Floats, density: Floats) -> Floats:
        return periodic.shift(density * released, -omega * x)

    old = tail_panels(hazard, wave, accuracy, _halved(order), start, start)
    young = choose_panels(
        hazard,
        inputs,
        accuracy,
        order,
        start=start,
        end=old.edges[0] if old else np.inf,
        narrowest=1e-13 if hazard.smooth else 1.5 * order * period / size,
        also_resolve=at_fixed_times,
        room=MOST_BYTES / (_COHORT_BYTES * order * size),
    )
    if old is None or young.end < old.edges[0]:
        old = Panels(young.edges[-1:], _halved(order)) if young.lumped else None
    return AgeGrid(young, old)


class _HazardStretch(Stretch):
    neuron: Hazard

    @cached_property
    def ahead(self) -> Complexes:
        """Kept, since making them would be much of a hazard's work."""
        return super().ahead

    def _linearised(self, values: Floats) -> Tangent:
        tangent = super()._linearised(values)
        if self.neuron.kinked:
            (h,), x = values, self.panels.x[:, None]
            reach = np.abs(np.roll(h, -1, axis=-1) - np.roll(h, 1, axis=-1)) / 4
            tangent.slopes[0, 0] = self.neuron.mean_slope(h, x, reach)
        return tangent


class PeriodicRenewal(PeriodicCohorts):
    """One population under a periodic activity and input, which need not be a solution yet."""

    def __init__(self, hazard: Hazard, wave: Wave, grid: AgeGrid) -> None:
        self.hazard, self.grid, self.h = hazard, grid, wave.inputs[0]
        self.cohorts = _HazardStretch(hazard, wave, grid.young)
        super().__init__(wave, grid.young, [self.cohorts])
        self.live_from(np.zeros((0, self.size)))

    def old_neurons(self, state: Floats, survivors: Floats) -> OldNeurons:
        if self.grid.old:
            return Tail(self.hazard, self.wave, self.grid.old, survivors)
        return OldNeurons(self.hazard, self.wave)

    def outlasting(self) -> float:
        rates = np.nan_to_num(self.hazard.rate(self.h, FOR_EVER), nan=np.inf).clip(0, 1e100)
        return float(np.exp(-fourier.TWO_PI / self.omega * rates.mean()))

    def forgets_age(self) -> bool:
        return not self.hazard.recovery_left(self.h[:: self.size // 8], FOR_EVER)

    def densities(self, stepped: object, phases: list[float], dt: float, positive: bool) -> Floats:
        """Cohorts a step apart. The last takes the part of a step that is left, and all older."""
        rows = []
        for phase in phases:
            pieces, older = [(self.panels, periodic.series(self._in_time, phase))], 0.0
            end = np.append(self.panels.x[self.cohorts.U.max(axis=1) < _EMPTY], self.panels.end)[0]
            if isinstance(self.old, Tail) and end == self.panels.end:
                pieces.append(old := self.old.density(phase))
                older = fourier.interpolate(self.old.mass, phase) - old[0].weights @ old[1]
                end = old[0].end
            whole, rest = divmod(end, dt)
            x = np.append(dt * (np.arange(whole) + 0.5), end - rest / 2)
            parts = zip(pieces, np.split(x, [np.searchsorted(x, self.panels.end)]), strict=False)
            q = np.concatenate([own.interpolate(q[:, None], at)[:, 0] for (own, q), at in parts])
            q = np.pad(q, (0, len(x) - len(q)))
            rows.append(np.append(dt * q[:-1], rest * q[-1] + older))
        return np.maximum(rows, 0.0 if positive else -np.inf)

    @cached_property
    def _in_time(self) -> Complexes:
        return self.cohorts.at_fixed_times(self.cohorts.q)
