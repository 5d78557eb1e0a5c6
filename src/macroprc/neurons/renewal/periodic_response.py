"""Neurons without state on a cycle: the periodic renewal equation with the hazard S(h(t), r)."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from macroprc.neurons.cohorts.lump import Lump
from macroprc.neurons.cohorts.periodic import PeriodicSurvival
from macroprc.neurons.cohorts.stretch import Stretch
from macroprc.neurons.on_cycle import MOST_BYTES, Wave, Worth
from macroprc.neurons.renewal.age_panels import choose_panels
from macroprc.neurons.renewal.hazard import Hazard
from macroprc.neurons.renewal.tail import Tail
from macroprc.neurons.renewal.tail_ages import tail_panels
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.numerics.quadrature import Panels

_COHORT_BYTES, _TAIL_BYTES = 64, 144  # for each age and phase, as measured
_EMPTY = 1e-8  # the survival under which a stepper needs no more cohorts
_FOR_EVER = 1e12  # ms


class AgeGrid(NamedTuple):
    """The ages of the cohorts, and then of the tail, unless all neurons have fired by then."""

    young: Panels
    old: Panels | None

    def with_order(self, order: int) -> "AgeGrid":
        """The same panels, with so many nodes each."""
        return AgeGrid(
            self.young.with_order(order), self.old and self.old.with_order(_halved(order))
        )

    def bytes_at(self, size: int) -> int:
        """What a response and its adjoint take at so many phases."""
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


class PeriodicRenewal(PeriodicSurvival):
    """One population under a periodic activity and input, which need not be a solution yet."""

    growing_rows = 1

    def __init__(self, hazard: Hazard, wave: Wave, grid: AgeGrid) -> None:
        super().__init__(hazard.T_ref, wave, grid.young)
        self.hazard, self.h = hazard, wave.inputs[0]
        self.cohorts, spent = Stretch(hazard.T_ref, wave, grid.young), np.zeros(self.size)
        rates = hazard.checked_rate(self.cohorts.along(self.h), grid.young.x[:, None])
        self.cohorts.survive(rates, spent)
        self.tail = grid.old and Tail(hazard, wave, grid.old, np.exp(-spent))
        self.stretches = [self.cohorts]
        self.lump = self.tail or Lump(wave, self.oldest, np.exp(-spent), None)
        self.values += self.tail.S.size if self.tail else 0
        self.add_up()

    @cached_property
    def slope(self) -> Floats:
        """∂S/∂h on the cohorts."""
        h, x = self.cohorts.along(self.h), self.panels.x[:, None]
        if not self.hazard.kinked:
            return self.hazard.slope(h, x)
        reach = np.abs(np.roll(h, -1, axis=-1) - np.roll(h, 1, axis=-1)) / 4
        return self.hazard.mean_slope(h, x, reach)

    @cached_property
    def _harmonics(self) -> Complexes:
        return fourier.analyse(self.h)

    def vary(self, dA: Floats, d_inputs: Complexes, d_omega: float = 0.0) -> tuple[Floats, float]:
        cohorts, spent = self.cohorts, np.zeros(self.size)
        dS = cohorts.change_along(d_inputs[0], self._harmonics, d_omega)
        dS *= self.slope
        mass = cohorts.vary_flux(dA, dS, spent)
        direct = self.tail.direct(d_inputs[0]) if self.tail else self.lump.mass
        return self.varied(dA, cohorts.gathered(dS), mass, spent, direct, d_omega)[:2]

    def vary_growing(self, rows: Complexes, d_inputs: Complexes, exponent: complex) -> Complexes:
        cohorts, (dA,), (dh,) = self.cohorts, rows, d_inputs
        spikes, spent = np.zeros((2, self.size), complex)
        for unit in (1, 1j):  # along the cohorts, the real and the imaginary part never mix
            flux, own = cohorts.along_growing(dh / unit, exponent), np.zeros(self.size)
            flux *= self.slope
            cohorts.vary_flux((dA / unit).real.copy(), flux, own)
            spikes += unit * cohorts.gathered_growing(flux, exponent)
            spent += unit * own
        if self.tail:
            spikes += self.tail.vary_growing(dA - self.A * spent, dh, exponent)
        return spikes[None]

    def worth(self, R: Floats, mu: float) -> "RenewalWorth":
        return RenewalWorth(self, R, mu)

    def outlasting(self) -> float:
        rates = np.nan_to_num(self.hazard.rate(self.h, _FOR_EVER), nan=np.inf).clip(0, 1e100)
        return float(np.exp(-fourier.TWO_PI / self.omega * rates.mean()))

    def forgets_age(self) -> bool:
        return not self.hazard.unrecovered(self.h[:: self.size // 8], _FOR_EVER)

    def densities(self, phases: list[float], dt: float, positive: bool) -> Floats:
        """Cohorts a step apart. The last takes the part of a step that is left, and all older."""
        rows = []
        for phase in phases:
            pieces, older = [(self.panels, periodic.series(self._in_time, phase))], 0.0
            end = np.append(self.panels.x[self.cohorts.U.max(axis=1) < _EMPTY], self.panels.end)[0]
            if self.tail and end == self.panels.end:
                pieces.append(old := self.tail.density(phase))
                older = fourier.interpolate(self.tail.mass, phase) - old[0].weights @ old[1]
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


class RenewalWorth(Worth):
    """The adjoint's Z_q along the cohorts, and what follows from it.

    `at_start` is Z at the first edge, and `gain` is U (R - Z) on the cohorts.
    """

    def __init__(self, part: PeriodicRenewal, R: Floats, mu: float) -> None:
        self.part, self.R, self.mu = part, R, mu
        self.of_tail = part.tail and part.tail.worth(R, mu)
        self.at_start = self.of_tail.earned() if self.of_tail else np.zeros(part.size)
        self.gain = part.cohorts.along(R)
        part.cohorts.earn(self.gain, mu, self.at_start)
        self.in_activity = self.at_start - mu * part.hazard.T_ref
        self.in_inputs = part.cohorts.gathered(part.slope * self.gain * part.A)[None]
        self.in_inputs += self.of_tail.in_input() if self.of_tail else 0

    def diffusion(self) -> float:
        in_tail = self.of_tail.diffusion() if self.of_tail else 0.0
        return self.part.cohorts.diffusion(self.gain) + in_tail

    def of_motion(self) -> Floats:
        """∫ Z_q ∂θ q dr."""
        part, cohorts = self.part, self.part.cohorts
        dA, dh = fourier.derivative(part.A), cohorts.along(fourier.derivative(part.h))
        growth = dA - part.A * part.panels.running(part.slope * dh)[0]
        total = cohorts.gathered((cohorts.U * cohorts.along(self.R) - self.gain) * growth)
        total += self.of_tail.of_motion() if self.of_tail else 0
        return total + part.refractory_motion(self.at_start, self.mu)
