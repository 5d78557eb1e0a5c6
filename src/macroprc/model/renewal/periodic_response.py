"""The periodic renewal equation of one population, with its linearisation and the transpose.

    A(t) = ∫ S(h(t), r) A(t - r) U(t - r, r) dr

Arrays are [age node, phase of the cohort's birth]. Shifts by FFT carry h into that frame and the
spikes back out of it. Neurons older than the panels share one hazard, so their mass m obeys
m' = inflow - S m, which is solved exactly however long they wait.
"""

from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from macroprc.errors import BadRate
from macroprc.model.on_cycle import PeriodicResponse, Wave, Worth
from macroprc.model.renewal.age_panels import choose_panels
from macroprc.model.renewal.hazard import Hazard
from macroprc.model.renewal.kernels import age_sums as sums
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


class PeriodicRenewal(PeriodicResponse):
    """One population under a periodic activity and input, which need not be a solution yet."""

    def __init__(self, hazard: Hazard, wave: Wave, panels: Panels) -> None:
        self.hazard, self.panels, self.omega = hazard, panels, wave.omega
        self.A, self.h, self.size = wave.A, wave.inputs[0], len(wave.A)
        self.ages = self.hazard.T_ref + panels.x
        self.oldest = self.hazard.T_ref + panels.end
        self._ahead = periodic.advances(self.omega * self.ages, self.size)
        self.inputs, x = self.along(self.h), panels.x[:, None]
        self.S = require_rates(self.hazard, self.hazard.rate(self.inputs, x), self.inputs, x)
        self.U, spent = np.empty(self.S.shape), np.zeros(self.size)
        sums.survive(panels.within(self.S), panels.widths, self.U, spent)
        self.q, self.survivors = self.A * self.U, np.exp(-spent)
        self.lump, self.lump_rate = np.zeros((2, self.size))
        if panels.lumped:
            end = np.array(max(panels.end, 1e-9))
            rates = require_rates(self.hazard, self.hazard.rate(self.h, end), self.h, end)
            self.lump_rate = np.maximum(rates, 1e-100)
            self.lump = self.fill_lump(self._on_arrival(self.A * self.survivors))
        self.values = self.S.size
        self._flux = np.fft.rfft(self.S * self.q)
        self.spikes = self._summed(self._flux, panels.weights) + self.lump_rate * self.lump
        self.mass = self._mass(self.A, (panels.weights @ self.q).sum(), self.lump)

    def along(self, values: Floats) -> Floats:
        """A function of time, as each cohort meets it at each age."""
        return fourier.synthesise(fourier.analyse(values) * self._ahead)

    def at_fixed_times(self, values: Floats) -> Complexes:
        """The Fourier coefficients in time, at each age, of values on the cohorts."""
        return fourier.analyse(values) * self._ahead.conj()

    def gathered(self, values: Floats) -> Floats:
        """The integral over age at each time."""
        return self._summed(np.fft.rfft(values), self.panels.weights)

    def _summed(self, transforms: Complexes, weights: Floats) -> Floats:
        total = np.zeros(self._ahead.shape[1], complex)
        sums.gather(transforms.view(float), self._ahead.view(float), weights, total.view(float))
        return np.fft.irfft(total)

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
        if not self.panels.lumped:
            return self.lump
        return self._sampled_slope(self.h, max(self.panels.end, 1e-9)) * self.lump

    def vary(self, dA: Floats, d_inputs: Complexes, d_omega: float = 0.0) -> tuple[Floats, float]:
        panels, change, total = self.panels, d_inputs[0], np.zeros(self.size)
        if d_omega:
            turning = 1j * d_omega * fourier.harmonics(self.size) * fourier.analyse(self.h)
            change = change + self.ages[:, None] * turning
        flux = fourier.synthesise(change * self._ahead)
        flux *= self.slope
        mass = sums.vary_flux(
            panels.within(flux),
            panels.widths,
            panels.weights,
            self.S,
            self.U,
            self.A,
            dA,
            flux,
            total,
        )
        spikes, d_lump = self.gathered(flux), self.lump
        if d_omega:
            spikes -= d_omega * fourier.derivative(
                self._summed(self._flux, panels.weights * self.ages)
            )
        if self.panels.lumped:
            inflow = self.survivors * (dA - self.A * total)
            direct = self._lump_gain * fourier.synthesise(d_inputs[0])
            source = self._on_arrival(inflow) - direct
            if d_omega:
                arrivals = self._on_arrival(self.A * self.survivors)
                source -= d_omega * fourier.derivative(self.oldest * arrivals + self.lump)
            d_lump = self.fill_lump(source)
            spikes += self.lump_rate * d_lump + direct
        return spikes, self._mass(dA, mass, d_lump)

    def worth_by_age(self, R: Floats, mu: float) -> tuple[Floats, Floats, Floats]:
        """A neuron's worth Z, if a spike is worth R(t) and each ms of waiting costs mu.

        Returns Z at the first edge, U (R - Z) on the cohorts, and Z of the lump.
        """
        at_start, of_lump = np.zeros((2, self.size))
        if self.panels.lumped:
            of_lump = self._without_scale(
                self._solve_lump(self.lump_rate * R - mu, transposed=True)
            )
            at_start = self.survivors * periodic.shift(of_lump, self.omega * self.oldest)
        gain, income = self.along(R), np.empty(self.S.shape)
        sums.income_by_age(self.S, self.U, gain, mu, income)
        sums.gain_of_firing(self.panels.within(income), self.panels.widths, self.U, gain, at_start)
        return at_start, gain, of_lump

    @cached_property
    def _leverage(self) -> Floats:
        return self.slope * self.A

    def worth(self, R: Floats, mu: float) -> Worth:
        return _Worth(self, R, mu)

    def in_input(self, R: Floats, gain: Floats, of_lump: Floats) -> Floats:
        """The gradient in h, -∫ B ∂S/∂h q dr, from what `worth_by_age` returns."""
        return self.gathered(self._leverage * gain) + self._lump_gain * (R - of_lump)

    def fastest_rate(self) -> float:
        """The hazard of the neurons that fire, on average."""
        squared = self.panels.weights @ (self.S**2 * self.q) + self.lump_rate**2 * self.lump
        return float(squared.mean() / max(self.A.mean(), 1e-100))

    def densities(self, phases: list[float], dt: float, positive: bool) -> Floats:
        """Cohorts a step apart. The last takes up the part of a step that is left, and the lump."""
        coefficients, end = self._in_time
        whole, rest = divmod(end, dt)
        x = np.append(dt * (np.arange(whole) + 0.5), end - rest / 2)
        cohorts = dt * self.panels.interpolate(periodic.series(coefficients, phases), x)
        cohorts[-1] *= rest / dt
        if self.panels.lumped:
            cohorts[-1] += fourier.interpolate(self.lump, phases)
        return np.maximum(cohorts.T, 0.0 if positive else -np.inf, order="C")

    @cached_property
    def _in_time(self) -> tuple[Complexes, float]:
        """The harmonics of q, and the age past which so few are left that they join the last."""
        empty = self.panels.x[self.U.max(axis=1) < 1e-8]
        return self.at_fixed_times(self.q), np.append(empty, self.panels.end)[0]

    def uncoupled(self) -> tuple[Floats, Floats]:
        births = periodic.advances(-fourier.phases(self.size), self.size) / self.size
        births[:, -1] = 0
        flux = ((self.S * self.U).T * self.panels.weights) @ self._ahead.view(float)
        spikes = fourier.synthesise(flux.view(complex).conj() * births).T
        mass = (self.hazard.T_ref + self.panels.weights @ self.U) / self.size
        if self.panels.lumped:
            arrival = periodic.advances(-self.omega * self.oldest, self.size)
            lump = self.fill_lump(fourier.synthesise(births * arrival).T * self.survivors)
            spikes, mass = spikes + self.lump_rate[:, None] * lump, mass + lump.mean(axis=0)
        return spikes, mass

    def fill_lump(self, inflow: Floats) -> Floats:
        """The periodic solution of m' + S m = inflow, for each column."""
        return self._solve_lump(self._without_scale(inflow), transposed=False)

    def _on_arrival(self, values: Floats) -> Floats:
        return periodic.shift(values, -self.omega * self.oldest)

    def _mass(self, A: Floats, on_panels: float, lump: Floats) -> float:
        return float(self.hazard.T_ref * A.sum() + on_panels + lump.sum()) / self.size

    def _without_scale(self, values: Floats) -> Floats:
        """Scale the two modes that d/dt lacks, so that rare spikes leave the lump well posed."""
        modes, gain = self._still_modes
        return values + modes.T @ (gain * (modes @ values))

    @cached_property
    def _still_modes(self) -> tuple[Floats, float]:
        signs = (-1.0) ** np.arange(self.size)
        return np.array([signs**2, signs]) / np.sqrt(self.size), 1 / self.lump_rate.mean() - 1

    @cached_property
    def _lump_factors(self) -> tuple[Floats, Floats]:
        column, index = fourier.derivative(np.eye(1, self.size)[0]), np.arange(self.size)
        derivative = self.omega * column[index[:, None] - index]
        return dgetrf(derivative + self._without_scale(np.diag(self.lump_rate)))[:2]

    def _solve_lump(self, values: Floats, transposed: bool) -> Floats:
        return dgetrs(*self._lump_factors, values, int(transposed))[0]


class _Worth(Worth):
    """The adjoint's Z_q along the cohorts, and what follows from it."""

    def __init__(self, part: PeriodicRenewal, R: Floats, mu: float) -> None:
        self.part, self.R, self.mu = part, R, mu
        self.at_start, self.gain, self.of_lump = part.worth_by_age(R, mu)
        self.in_activity = self.at_start - mu * part.hazard.T_ref
        self.in_inputs = part.in_input(R, self.gain, self.of_lump)[None]

    def diffusion(self) -> float:
        """The cycle mean of ∫ S q B² dr."""
        part = self.part
        square = np.where(part.U > 1e-13, self.gain**2 / np.maximum(part.U, 1e-13), 0)
        of_cohorts = part.panels.weights @ (part.S * part.A * square)
        return float(
            (of_cohorts + part.lump_rate * part.lump * (self.R - self.of_lump) ** 2).mean()
        )

    def of_motion(self) -> Floats:
        """∫ Z_q ∂θ q dr."""
        part, T_ref, omega = self.part, self.part.hazard.T_ref, self.part.omega
        dA, dh = fourier.derivative(part.A), part.along(fourier.derivative(part.h))
        growth = dA - part.A * part.panels.running(part.slope * dh)[0]
        total = part.gathered((part.U * part.along(self.R) - self.gain) * growth)
        total += self.of_lump * fourier.derivative(part.lump)
        # While refractory, Z_q rises at the rate mu up to its value at T_ref.
        total += fourier.recent(self.at_start * dA, omega, T_ref)
        return total - self.mu / omega * (T_ref * part.A - fourier.recent(part.A, omega, T_ref))
