"""The periodic renewal equation of one population, with its linearisation and the transpose.

    A(t) = ∫ S(h(t), r) A(t - r) U(t - r, r) dr

Arrays are [age node, phase of the cohort's birth]. Shifts by FFT carry h into that frame and the
spikes back out of it. Neurons older than the panels share one hazard, so their mass m obeys
m' = inflow - S m, which is solved exactly however long they wait.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import circulant, lu_factor, lu_solve

from macroprc import fourier
from macroprc.ages import BadRate, Panels, choose_panels
from macroprc.arrays import Complexes, Floats
from macroprc.cycle.orbit import Orbit
from macroprc.hazard.program import Hazard

_MOST_VALUES = 12_000_000  # in one array of ages and phases


def panels_for(orbit: Orbit, a: int, accuracy: float, order: int, start: float = 0.0) -> Panels:
    """Panels that resolve population `a` along its cohorts and at fixed times."""
    hazard, size = orbit.circuit.hazards[a], orbit.size
    h, A = fourier.analyse(orbit.h[a]), orbit.A[a] / orbit.peak[a]

    def inputs(x: Floats) -> Floats:
        return fourier.synthesise(h * fourier.advances(orbit.omega * x, size))

    if not hazard.smooth:  # the ages need not be far finer than the phases
        accuracy = max(accuracy, 0.3 * np.abs(fourier.analyse(A)[size // 3 :]).max())
    released = fourier.shift(A, -orbit.omega * hazard.T_ref)

    def at_fixed_times(x: Floats, density: Floats) -> Floats:
        return fourier.shift(density * released, -orbit.omega * x)

    # Where neurons fire within a cycle anyway, panels are cheaper than the lump's dense solve.
    late_rates = hazard.rate(orbit.h[a], start + orbit.period)
    return choose_panels(
        hazard,
        inputs,
        accuracy,
        order,
        start=start,
        narrowest=1e-13 if hazard.smooth else 1.5 * order * orbit.period / size,
        lump=not late_rates.mean() * orbit.period > 15,
        also_resolve=at_fixed_times,
        most=_MOST_VALUES // (order * size),
    )


def require_rates(hazard: Hazard, rates: Floats, h: Floats, x: Floats) -> Floats:
    """Return rates that are all finite and not negative."""
    if not (rates.min(initial=0) >= 0 and rates.max(initial=0) < np.inf):
        at = tuple(np.argwhere(~((rates >= 0) & (rates < np.inf)))[0])
        h, x = np.broadcast_arrays(h, x)
        raise BadRate(float(h[at]), float(x[at]), hazard)
    return rates


class Renewal:
    """One population under a periodic activity and input, which need not be a solution yet."""

    def __init__(self, orbit: Orbit, a: int, panels: Panels) -> None:
        self.hazard, self.panels, self.omega = orbit.circuit.hazards[a], panels, orbit.omega
        self.A, self.h, self.size = orbit.A[a], orbit.h[a], orbit.size
        self.ages = self.hazard.T_ref + panels.x
        self.oldest = self.hazard.T_ref + panels.end
        self._ahead = fourier.advances(self.omega * self.ages, self.size)
        self._behind = self._ahead.conj()
        self.inputs, x = self.along(self.h), panels.x[:, None]
        self.S = require_rates(self.hazard, self.hazard.rate(self.inputs, x), self.inputs, x)
        spent, total = panels.running(self.S)
        self.U, self.survivors = np.exp(-np.maximum(spent, -1)), np.exp(-total)
        self.q = self.A * self.U
        self.lump, self.lump_rate = np.zeros((2, self.size))
        if panels.lumped:
            end = np.array(max(panels.end, 1e-9))
            rates = require_rates(self.hazard, self.hazard.rate(self.h, end), self.h, end)
            self.lump_rate = np.maximum(rates, 1e-100)
            self.lump = self.fill_lump(self._on_arrival(self.A * self.survivors))
        self.spikes = self.gathered(self.S * self.q) + self.lump_rate * self.lump
        self.mass = self._mass(self.A, self.q, self.lump)

    def along(self, values: Floats) -> Floats:
        """A function of time, as each cohort meets it at each age."""
        return fourier.synthesise(fourier.analyse(values) * self._ahead)

    def at_fixed_times(self, values: Floats) -> Complexes:
        """The Fourier coefficients in time, at each age, of values on the cohorts."""
        return fourier.analyse(values) * self._behind

    def gathered(self, values: Floats) -> Floats:
        """The integral over age at each time."""
        return fourier.synthesise(
            (self.panels.weights @ self.at_fixed_times(values).view(float)).view(complex)
        )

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

    def vary(self, dA: Floats, dh: Floats, d_omega: float = 0.0) -> tuple[Floats, float]:
        """The change in the spikes and in the mass."""
        d_inputs = self.along(dh)
        if d_omega:
            d_inputs += d_omega * self.ages[:, None] * self.along(fourier.derivative(self.h))
        dS = self.slope * d_inputs
        spent, total = self.panels.running(dS)
        dq = self.U * dA - self.q * spent
        flux = self.S * dq + dS * self.q
        if d_omega:
            flux -= d_omega * self.ages[:, None] * fourier.derivative(self.S * self.q)
        spikes, d_lump = self.gathered(flux), self.lump
        if self.panels.lumped:
            inflow, direct = self.survivors * (dA - self.A * total), self._lump_gain * dh
            source = self._on_arrival(inflow) - direct
            if d_omega:
                arrivals = self._on_arrival(self.A * self.survivors)
                source -= d_omega * fourier.derivative(self.oldest * arrivals + self.lump)
            d_lump = self.fill_lump(source)
            spikes += self.lump_rate * d_lump + direct
        return spikes, self._mass(dA, dq, d_lump)

    def worth(self, R: Floats, mu: float) -> tuple[Floats, Floats, Floats]:
        """A neuron's worth Z, if a spike is worth R(t) and each ms of waiting costs mu.

        Returns Z at the first edge, U (R - Z) on the cohorts, and Z of the lump.
        """
        of_lump = np.zeros(self.size)
        if self.panels.lumped:
            of_lump = self._without_scale(
                self._solve_lump(self.lump_rate * R - mu, transposed=True)
            )
        beyond = self.survivors * fourier.shift(of_lump, self.omega * self.oldest)
        reward = self.along(R)
        income = (self.S * reward - mu) * self.U
        at_start = self.panels.weights @ income + beyond
        return at_start, self.U * reward - self.panels.remaining(income) - beyond, of_lump

    def vary_back(self, R: Floats, mu: float) -> tuple[Floats, Floats]:
        """The gradients in A and h of Σ R spikes - size · mu · mass: the transpose of `vary`."""
        at_start, gain, of_lump = self.worth(R, mu)
        in_h = self.gathered(self.slope * self.A * gain) + self._lump_gain * (R - of_lump)
        return at_start - mu * self.hazard.T_ref, in_h

    def uncoupled(self) -> Floats:
        """The matrix from A to the spikes and then the mass, with h held fixed."""
        births = fourier.advances(-fourier.phases(self.size), self.size) / self.size
        births[:, -1] = 0
        flux = (self.panels.weights[:, None] * self.S * self.U).T
        spikes = fourier.synthesise((flux @ self._behind.view(float)).view(complex) * births).T
        mass = (self.hazard.T_ref + self.panels.weights @ self.U) / self.size
        if self.panels.lumped:
            arrival = fourier.advances(-self.omega * self.oldest, self.size)
            lump = self.fill_lump(fourier.synthesise(births * arrival).T * self.survivors)
            spikes, mass = spikes + self.lump_rate[:, None] * lump, mass + lump.mean(axis=0)
        return np.vstack([spikes, mass])

    def fill_lump(self, inflow: Floats) -> Floats:
        """The periodic solution of m' + S m = inflow, for each column."""
        return self._solve_lump(self._without_scale(inflow), transposed=False)

    def _on_arrival(self, values: Floats) -> Floats:
        return fourier.shift(values, -self.omega * self.oldest)

    def _mass(self, A: Floats, q: Floats, lump: Floats) -> float:
        return float((self.hazard.T_ref * A + self.panels.weights @ q + lump).mean())

    def _without_scale(self, values: Floats) -> Floats:
        """Scale the two modes that d/dt lacks, so that rare spikes leave the lump well posed."""
        signs = (-1.0) ** np.arange(self.size)
        modes = np.array([signs**2, signs]) / np.sqrt(self.size)
        return values + modes.T @ (modes @ values) * (1 / self.lump_rate.mean() - 1)

    @cached_property
    def _lump_factors(self) -> tuple[Floats, Floats]:
        derivative = circulant(self.omega * fourier.derivative(np.eye(1, self.size)[0]))
        return lu_factor(
            derivative + self._without_scale(np.diag(self.lump_rate)), check_finite=False
        )

    def _solve_lump(self, values: Floats, transposed: bool) -> Floats:
        return lu_solve(self._lump_factors, values, trans=int(transposed), check_finite=False)
