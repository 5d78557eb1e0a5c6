"""The neurons that are older than all panels. They share one hazard.

Their mass m obeys m' = inflow - S m, which is solved exactly however long they wait.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import circulant, lu_factor, lu_solve
from scipy.linalg.lapack import dgetrf, dgetrs

from macroprc.neurons.cohorts.stretch import single_births
from macroprc.neurons.on_cycle import Wave
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Complexes, Floats, Integers, by_parts


class Lump:
    """The `survivors` of each cohort join it at the age `oldest`. Without a rate, it is empty."""

    def __init__(self, wave: Wave, oldest: float, survivors: Floats, rate: Floats | None) -> None:
        self.omega, self.A, self.size = wave.omega, wave.A, len(wave.A)
        self.oldest, self.survivors, self.exists = oldest, survivors, rate is not None
        self.mass, self.rate = np.zeros((2, self.size))
        self._growing: tuple[complex, tuple[Complexes, Integers]] | None = None
        if rate is not None:
            self.rate = np.maximum(rate, 1e-100)
            self.refill(wave.A)

    def refill(self, A: Floats) -> None:
        """Under another activity."""
        self.A = A
        if self.exists:
            self.mass = self._fill(self.arrivals)

    @property
    def arrivals(self) -> Floats:
        """Its inflow."""
        return self.on_arrival(self.A * self.survivors)

    @property
    def spikes(self) -> Floats:
        """Its outflow."""
        return self.rate * self.mass

    @property
    def squared(self) -> Floats:
        """∫ S² q dr."""
        return self.rate * self.spikes

    def on_arrival(self, values: Floats) -> Floats:
        """Values of the cohorts at the last edge, as a function of time."""
        return periodic.shift(values, -self.omega * self.oldest)

    def on_cohorts(self, values: Floats) -> Floats:
        """The reverse."""
        return periodic.shift(values, self.omega * self.oldest)

    def vary(
        self, dA: Floats, spent: Floats, direct: Floats, d_omega: float
    ) -> tuple[Floats, Floats]:
        """The change in its spikes and mass. `direct` is the mass times that in its rate.

        `spent` is the change in each cohort's integral of S.
        """
        if not self.exists:
            return self.mass, self.mass
        source = self.on_arrival(self.survivors * (dA - self.A * spent)) - direct
        if d_omega:
            source -= d_omega * fourier.derivative(self.oldest * self.arrivals + self.mass)
        change = self._fill(source)
        return self.rate * change + direct, change

    def vary_growing(self, reaching: Complexes, direct: Complexes, exponent: complex) -> Complexes:
        """The change in its spikes, if all changes go as e^(exponent·t).

        `reaching` is that in each cohort, if all its neurons survive.
        """
        if self._growing is None or self._growing[0] != exponent:
            self._growing = exponent, lu_factor(self._derivative() + np.diag(self.rate + exponent))
        source = self.on_arrival_growing(self.survivors * reaching, exponent) - direct
        return self.rate * lu_solve(self._growing[1], source) + direct

    def on_arrival_growing(self, values: Complexes, exponent: complex) -> Complexes:
        """As `on_arrival`, without the growth since their birth."""
        return by_parts(self.on_arrival, values) * np.exp(-exponent * self.oldest)

    def by_birth(self, values: Floats) -> tuple[Floats, Floats]:
        """Its spikes as [time, birth] and its mean mass, from each cohort alone at these sizes."""
        if not self.exists:
            return np.zeros((1, 1)), np.zeros(1)
        arrival = periodic.advances(-self.omega * self.oldest, self.size)
        inflow = fourier.synthesise(single_births(self.size) * arrival).T * (
            values * self.survivors
        )
        mass = self._fill(inflow)
        return self.rate[:, None] * mass, mass.mean(axis=0)

    def worth(self, reward: Floats, mu: float) -> tuple[Floats, Floats]:
        """That of a neuron in it, and what each cohort earns there, if waiting costs mu per ms."""
        if not self.exists:
            return np.zeros(self.size), np.zeros(self.size)
        own = self._without_scale(dgetrs(*self._factors, self.rate * reward - mu, 1)[0])
        return own, self.survivors * self.on_cohorts(own)

    def _fill(self, inflow: Floats) -> Floats:
        """The periodic solution of m' + S m = inflow, for each column."""
        return dgetrs(*self._factors, self._without_scale(inflow))[0]

    def _without_scale(self, values: Floats) -> Floats:
        """Scale the two modes that d/dt lacks, so that rare spikes leave the lump well posed."""
        modes, gain = self._still_modes
        return values + modes.T @ (gain * (modes @ values))

    @cached_property
    def _still_modes(self) -> tuple[Floats, float]:
        signs = (-1.0) ** np.arange(self.size)
        return np.array([signs**2, signs]) / np.sqrt(self.size), 1 / self.rate.mean() - 1

    @cached_property
    def _factors(self) -> tuple[Floats, Floats]:
        return dgetrf(self._derivative() + self._without_scale(np.diag(self.rate)))[:2]

    def _derivative(self) -> Floats:
        """The matrix of d/dt."""
        return self.omega * circulant(fourier.derivative(np.eye(1, self.size)[0]))
