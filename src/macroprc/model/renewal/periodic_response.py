"""Neurons without state on a cycle: the periodic renewal equation with the hazard S(h(t), r)."""

from functools import cached_property

import numpy as np

from macroprc.errors import BadRate
from macroprc.model.cohorts.lump import Lump
from macroprc.model.cohorts.periodic import PeriodicSurvival
from macroprc.model.cohorts.stretch import Stretch
from macroprc.model.on_cycle import Wave, Worth
from macroprc.model.renewal.age_panels import choose_panels
from macroprc.model.renewal.hazard import Hazard
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.numerics.quadrature import Panels

_MOST_VALUES = 12_000_000  # in one array of ages and phases


def panels_for(
    hazard: Hazard, wave: Wave, accuracy: float, order: int, start: float = 0.0
) -> Panels:
    """Panels that resolve a population along its cohorts and at fixed times."""
    size, omega, period = len(wave.A), wave.omega, fourier.TWO_PI / wave.omega
    h, A = fourier.analyse(wave.inputs[0]), wave.A / max(np.abs(wave.A).max(), 1e-100)

    def inputs(x: Floats) -> Floats:
        return fourier.synthesise(h * periodic.advances(omega * x, size))

    if not hazard.smooth:  # the ages need not be far finer than the phases
        accuracy = max(accuracy, 0.3 * np.abs(fourier.analyse(A)[size // 3 :]).max())
    released = periodic.shift(A, -omega * hazard.T_ref)

    def at_fixed_times(x: Floats, density: Floats) -> Floats:
        return periodic.shift(density * released, -omega * x)

    # Where neurons fire within a cycle anyway, panels are cheaper than the lump's dense solve.
    late_rates = hazard.rate(wave.inputs[0], start + period)
    return choose_panels(
        hazard,
        inputs,
        accuracy,
        order,
        start=start,
        narrowest=1e-13 if hazard.smooth else 1.5 * order * period / size,
        lump=not late_rates.mean() * period > 15,
        also_resolve=at_fixed_times,
        most=_MOST_VALUES // (order * size),
    )


def require_rates(hazard: Hazard, rates: Floats, h: Floats, x: Floats) -> Floats:
    """Return rates that are all finite and not negative."""
    if not (rates.min(initial=0) >= 0 and rates.max(initial=0) < np.inf):
        at = tuple(np.argwhere(~((rates >= 0) & (rates < np.inf)))[0])
        h, x = np.broadcast_arrays(h, x)
        raise BadRate(hazard.refusal(h[at], x[at]))
    return rates


class PeriodicRenewal(PeriodicSurvival):
    """One population under a periodic activity and input, which need not be a solution yet."""

    def __init__(self, hazard: Hazard, wave: Wave, panels: Panels) -> None:
        super().__init__(hazard.T_ref, wave, panels)
        self.hazard, self.h, self.cohorts = (
            hazard,
            wave.inputs[0],
            Stretch(hazard.T_ref, wave, panels),
        )
        self.inputs, x, spent = self.cohorts.along(self.h), panels.x[:, None], np.zeros(self.size)
        self.cohorts.survive(
            require_rates(hazard, hazard.rate(self.inputs, x), self.inputs, x), spent
        )
        end, late = np.array(max(panels.end, 1e-9)), None
        if panels.lumped:
            late = require_rates(hazard, hazard.rate(self.h, end), self.h, end)
        self.stretches, self.lump = [self.cohorts], Lump(wave, self.oldest, np.exp(-spent), late)
        self.add_up()

    @cached_property
    def slope(self) -> Floats:
        """∂S/∂h on the cohorts."""
        return self._sampled_slope(self.inputs, self.panels.x[:, None])

    def _sampled_slope(self, h: Floats, x: Floats | float) -> Floats:
        """At a kink the slope jumps, and its mean around each phase integrates an order better."""
        if not self.hazard.kinked:
            return self.hazard.slope(h, x)
        reach = np.abs(np.roll(h, -1, axis=-1) - np.roll(h, 1, axis=-1)) / 4 + 1e-6
        return (self.hazard.rate(h + reach, x) - self.hazard.rate(h - reach, x)) / (2 * reach)

    @cached_property
    def _lump_gain(self) -> Floats:
        if not self.lump.exists:
            return self.lump.mass
        return self._sampled_slope(self.h, max(self.panels.end, 1e-9)) * self.lump.mass

    @cached_property
    def _harmonics(self) -> Complexes:
        return fourier.analyse(self.h)

    def vary(self, dA: Floats, d_inputs: Complexes, d_omega: float = 0.0) -> tuple[Floats, float]:
        cohorts, spent, direct = self.cohorts, np.zeros(self.size), self._lump_gain
        dS = cohorts.change_along(d_inputs[0], self._harmonics, d_omega)
        dS *= self.slope
        if self.lump.exists:
            direct = direct * fourier.synthesise(d_inputs[0])
        mass = cohorts.vary_flux(dA, dS, spent)
        return self.varied(dA, cohorts.gathered(dS), mass, spent, direct, d_omega)[:2]

    def worth_by_age(self, R: Floats, mu: float) -> tuple[Floats, Floats, Floats]:
        """A neuron's worth Z, if a spike is worth R(t) and each ms of waiting costs mu.

        Returns Z at the first edge, U (R - Z) on the cohorts, and Z of the lump.
        """
        of_lump, at_start = self.lump.worth(R, mu)
        self.cohorts.earn(gain := self.cohorts.along(R), mu, at_start)
        return at_start, gain, of_lump

    @cached_property
    def _leverage(self) -> Floats:
        return self.slope * self.A

    def worth(self, R: Floats, mu: float) -> Worth:
        return _Worth(self, R, mu)

    def in_input(self, R: Floats, gain: Floats, of_lump: Floats) -> Floats:
        """The gradient in h, -∫ B ∂S/∂h q dr, from what `worth_by_age` returns."""
        return self.cohorts.gathered(self._leverage * gain) + self._lump_gain * (R - of_lump)

    def densities(self, phases: list[float], dt: float, positive: bool) -> Floats:
        """Cohorts a step apart. The last takes up the part of a step that is left, and the lump."""
        coefficients, end = self._in_time
        whole, rest = divmod(end, dt)
        x = np.append(dt * (np.arange(whole) + 0.5), end - rest / 2)
        cohorts = dt * self.panels.interpolate(periodic.series(coefficients, phases), x)
        cohorts[-1] *= rest / dt
        if self.lump.exists:
            cohorts[-1] += fourier.interpolate(self.lump.mass, phases)
        return np.maximum(cohorts.T, 0.0 if positive else -np.inf, order="C")

    @cached_property
    def _in_time(self) -> tuple[Complexes, float]:
        """The harmonics of q, and the age past which so few are left that they join the last."""
        empty = self.panels.x[self.cohorts.U.max(axis=1) < 1e-8]
        return self.cohorts.at_fixed_times(self.cohorts.q), np.append(empty, self.panels.end)[0]


class _Worth(Worth):
    """The adjoint's Z_q along the cohorts, and what follows from it."""

    def __init__(self, part: PeriodicRenewal, R: Floats, mu: float) -> None:
        self.part, self.R, self.mu = part, R, mu
        self.at_start, self.gain, self.of_lump = part.worth_by_age(R, mu)
        self.in_activity = self.at_start - mu * part.hazard.T_ref
        self.in_inputs = part.in_input(R, self.gain, self.of_lump)[None]

    def diffusion(self) -> float:
        in_lump = self.part.lump.spikes * (self.R - self.of_lump) ** 2
        return self.part.cohorts.diffusion(self.gain) + float(in_lump.mean())

    def of_motion(self) -> Floats:
        """∫ Z_q ∂θ q dr."""
        part, cohorts = self.part, self.part.cohorts
        dA, dh = fourier.derivative(part.A), cohorts.along(fourier.derivative(part.h))
        growth = dA - part.A * part.panels.running(part.slope * dh)[0]
        total = cohorts.gathered((cohorts.U * cohorts.along(self.R) - self.gain) * growth)
        total += self.of_lump * fourier.derivative(part.lump.mass)
        return total + part.refractory_motion(self.at_start, self.mu)
