"""The periodic renewal equation of one population, given the hazard that each cohort meets.

    A(t) = ∫ S(t, r) A(t - r) U(t - r, r) dr

Arrays are [age node, phase of the cohort's birth]. Shifts by FFT carry the inputs into that frame
and the spikes back out of it. Neurons older than the panels share one hazard, so their mass m obeys
m' = inflow - S m, which is solved exactly however long they wait.
"""

from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from macroprc.model.cohorts.kernels import age_sums as sums
from macroprc.model.on_cycle import PeriodicResponse, Wave
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.numerics.quadrature import Panels


class PeriodicCohorts:
    """The frame of the cohorts. The panels are of the age past T_ref."""

    def __init__(self, T_ref: float, wave: Wave, panels: Panels) -> None:
        self.panels, self.omega, self.A, self.size = panels, wave.omega, wave.A, len(wave.A)
        self.ages, self.oldest = T_ref + panels.x, T_ref + panels.end
        self.youngest = T_ref + float(panels.edges[0])
        self.ahead = periodic.advances(self.omega * self.ages, self.size)

    def along(self, values: Floats) -> Floats:
        """A function of time, as each cohort meets it at each age."""
        return fourier.synthesise(fourier.analyse(values) * self.ahead)

    def at_fixed_times(self, values: Floats) -> Complexes:
        """The Fourier coefficients in time, at each age, of values on the cohorts."""
        return fourier.analyse(values) * self.ahead.conj()

    def gathered(self, values: Floats) -> Floats:
        """The integral over age at each time."""
        return self.summed(np.fft.rfft(values), self.panels.weights)

    def summed(self, transforms: Complexes, weights: Floats) -> Floats:
        """The same from the values' transforms, with any weights."""
        total = np.zeros(self.ahead.shape[1], complex)
        sums.gather(transforms.view(float), self.ahead.view(float), weights, total.view(float))
        return np.fft.irfft(total)

    def by_birth(self, values: Floats) -> Floats:
        """[time, birth]: what each cohort adds to `gathered`."""
        spread = (values.T * self.panels.weights) @ self.ahead.view(float)
        return fourier.synthesise(spread.view(complex).conj() * self._births).T

    def on_arrival(self, values: Floats) -> Floats:
        """Values of the cohorts at the last edge, as a function of time."""
        return periodic.shift(values, -self.omega * self.oldest)

    def arrivals_by_birth(self, values: Floats) -> Floats:
        """[time, birth]: what each cohort adds to `on_arrival`."""
        arrival = periodic.advances(-self.omega * self.oldest, self.size)
        return fourier.synthesise(self._births * arrival).T * values

    @property
    def _births(self) -> Complexes:
        births = periodic.advances(-fourier.phases(self.size), self.size) / self.size
        births[:, -1] = 0
        return births


class PeriodicSurvival(PeriodicCohorts, PeriodicResponse):
    """Cohorts that fire at the rates S, and in the lump at `lump_rate` by time."""

    def survive(self, S: Floats, lump_rate: Floats | None) -> None:
        """Work out the density, the spikes and the mass."""
        self.S, panels = S, self.panels
        self.U, spent = np.empty(S.shape), np.zeros(self.size)
        sums.survive(panels.within(S), panels.widths, self.U, spent)
        self.q, self.survivors = self.A * self.U, np.exp(-spent)
        self.lump, self.lump_rate = np.zeros((2, self.size))
        if lump_rate is not None:
            self.lump_rate = np.maximum(lump_rate, 1e-100)
            vars(self).pop("_still_modes", None)
            vars(self).pop("_lump_factors", None)
            self.lump = self.fill_lump(self.on_arrival(self.A * self.survivors))
        self.values = S.size
        self._flux = np.fft.rfft(S * self.q)
        self.spikes = self.summed(self._flux, panels.weights) + self.lump_rate * self.lump
        self.mass = self._mass(self.A, (panels.weights @ self.q).sum(), self.lump)

    def vary_firing(
        self, dA: Floats, dS: Floats, direct: Floats, d_omega: float
    ) -> tuple[Floats, float, Floats]:
        """The change in the spikes, the mass and the lump's spikes. dS becomes that in S q.

        `direct` is the lump times the change in its rate.
        """
        panels, total = self.panels, np.zeros(self.size)
        mass = sums.vary_flux(
            panels.within(dS), panels.widths, panels.weights, self.S, self.U, self.A, dA, dS, total
        )
        spikes, d_lump, of_lump = self.gathered(dS), self.lump, self.lump
        if d_omega:
            spikes -= d_omega * fourier.derivative(
                self.summed(self._flux, panels.weights * self.ages)
            )
        if panels.lumped:
            source = self.on_arrival(self.survivors * (dA - self.A * total)) - direct
            if d_omega:
                arrivals = self.on_arrival(self.A * self.survivors)
                source -= d_omega * fourier.derivative(self.oldest * arrivals + self.lump)
            d_lump = self.fill_lump(source)
            spikes += (of_lump := self.lump_rate * d_lump + direct)
        return spikes, self._mass(dA, mass, d_lump), of_lump

    def earnings(self, reward: Floats, in_lump: Floats, mu: float) -> tuple[Floats, Floats]:
        """A neuron's worth Z at the first edge and in the lump, if each ms of waiting costs mu.

        A spike earns the `reward` on the cohorts, which becomes U (reward - Z).
        """
        at_start, of_lump = np.zeros((2, self.size))
        if self.panels.lumped:
            of_lump = self.lump_worth(self.lump_rate * in_lump - mu)
            at_start = self.survivors * periodic.shift(of_lump, self.omega * self.oldest)
        income = np.empty(self.S.shape)
        sums.income_by_age(self.S, self.U, reward, mu, income)
        sums.gain_of_firing(
            self.panels.within(income), self.panels.widths, self.U, reward, at_start
        )
        return at_start, of_lump

    def diffusion_from(self, gain: Floats, gain_in_lump: Floats) -> float:
        """The cycle mean of ∫ S q B² dr, from U B on the cohorts and B in the lump."""
        square = np.where(self.U > 1e-13, gain**2 / np.maximum(self.U, 1e-13), 0)
        of_cohorts = self.panels.weights @ (self.S * self.A * square)
        return float((of_cohorts + self.lump_rate * self.lump * gain_in_lump**2).mean())

    def refractory_motion(self, at_start: Floats, mu: float) -> Floats:
        """∫ Z ∂θ q dr before the first edge, where Z rises at the rate mu up to `at_start`."""
        omega, span = self.omega, self.youngest
        total = fourier.recent(at_start * fourier.derivative(self.A), omega, span)
        return total - mu / omega * (span * self.A - fourier.recent(self.A, omega, span))

    def fastest_rate(self) -> float:
        """The hazard of the neurons that fire, on average."""
        squared = self.panels.weights @ (self.S**2 * self.q) + self.lump_rate**2 * self.lump
        return float(squared.mean() / max(self.A.mean(), 1e-100))

    def uncoupled(self) -> tuple[Floats, Floats]:
        spikes = self.by_birth(self.S * self.U)
        mass = (self.youngest + self.panels.weights @ self.U) / self.size
        if self.panels.lumped:
            lump = self.fill_lump(self.arrivals_by_birth(self.survivors))
            spikes, mass = spikes + self.lump_rate[:, None] * lump, mass + lump.mean(axis=0)
        return spikes, mass

    def fill_lump(self, inflow: Floats) -> Floats:
        """The periodic solution of m' + S m = inflow, for each column."""
        return dgetrs(*self._lump_factors, self._without_scale(inflow))[0]

    def lump_worth(self, income: Floats) -> Floats:
        """The transpose of `fill_lump`."""
        return self._without_scale(dgetrs(*self._lump_factors, income, 1)[0])

    def _mass(self, A: Floats, on_panels: float, lump: Floats) -> float:
        return float(self.youngest * A.sum() + on_panels + lump.sum()) / self.size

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
