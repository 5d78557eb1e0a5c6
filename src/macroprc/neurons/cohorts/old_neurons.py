"""The neurons of a periodic population that are older than all its panels of age."""

from functools import cached_property

import numpy as np
from scipy.linalg import circulant, lu_factor, lu_solve
from scipy.linalg.lapack import dgetrf, dgetrs

from macroprc.neurons.cohorts.neuron import Neuron
from macroprc.neurons.cohorts.stretch import single_births
from macroprc.neurons.cohorts.trajectories import Changes, Tangent
from macroprc.neurons.on_cycle import Wave
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Complexes, Floats, Integers, by_parts


class OldCostate:
    """The old neurons' part of the adjoint. This base class serves where there are none."""

    def __init__(self, inputs: int, size: int) -> None:
        self.at_entry = np.zeros(size)  # U Z of each cohort as it joins them
        self.in_state: Changes = {}  # the costates of its variables there
        self.in_inputs = np.zeros((inputs, size))

    def diffusion(self) -> float:
        """The cycle mean of ∫ S q (reward - Z)² dr."""
        return 0.0

    def of_motion(self) -> Floats | float:
        """∫ Z ∂θ q dr."""
        return 0.0


class OldNeurons:
    """This base class serves where there are none, since all neurons fire within the panels.

    A change is `reaching` them if that is the change in each cohort, over its survival. `ends` are
    the changes in the cohorts' state.
    """

    values = 0  # the numbers that hold them, beyond a few for each phase

    def __init__(self, neuron: Neuron, wave: Wave) -> None:
        self.neuron, self.wave, self.omega, self.size = neuron, wave, wave.omega, len(wave.A)
        self.spikes, self.mass = np.zeros((2, self.size))
        self.resets = np.zeros((len(neuron.carried), self.size))

    def squared(self) -> Floats:
        """∫ S² q dr."""
        return self.spikes

    def refill(self, A: Floats) -> None:
        """Under another activity."""

    def vary(
        self, reaching: Floats, ends: Changes, d_inputs: Complexes, d_omega: float
    ) -> tuple[Floats | float, Floats]:
        """The change in their fluxes, which are as a stretch's, and in their mass."""
        return 0.0, self.mass

    def vary_growing(
        self, reaching: Complexes, ends: Complexes, d_inputs: Complexes, exponent: complex
    ) -> Complexes | float:
        """The change in their fluxes, if all changes go as e^(exponent·t)."""
        return 0.0

    def by_birth(self, sizes: Floats) -> tuple[Floats, Floats]:
        """Their spikes as [time, birth] and their mean mass, from each cohort alone."""
        return np.zeros((1, 1)), np.zeros(1)

    def costate(self, R: Floats, multipliers: Floats, mu: float) -> OldCostate:
        """If a spike's reward is R plus the multipliers times its resets, and a ms costs mu."""
        return OldCostate(len(self.wave.inputs), self.size)


class Lump(OldNeurons):
    """Old neurons that share the state of the oldest cohort, and so one hazard.

    Their mass m obeys m' = inflow - S m, which is solved exactly however long they wait.
    """

    def __init__(
        self, neuron: Neuron, wave: Wave, end: float, state: Floats, survivors: Floats
    ) -> None:
        """The `survivors` of each cohort join it in this state, `end` ms past T_ref."""
        super().__init__(neuron, wave)
        self.oldest, self.survivors, x = neuron.T_ref + end, survivors, np.full((1, 1), end)
        self._values = np.vstack([self.on_arrival(state), wave.inputs])[:, None]
        rate, *resets = (each[0] for each in neuron.checked_firing(self._values, x))
        self.rate = np.maximum(rate, 1e-100)
        self.tangent = Tangent(neuron, self._values, x, np.ones(1))
        for row, each in zip(self.resets, resets, strict=True):
            row[:] = each
        self._growing: tuple[complex, tuple[Complexes, Integers]] | None = None
        self.refill(wave.A)

    def refill(self, A: Floats) -> None:
        self.arrivals = self.on_arrival(A * self.survivors)
        self.mass = self._fill(self.arrivals)
        self.spikes = self.rate * self.mass

    def squared(self) -> Floats:
        return self.rate * self.spikes

    def on_arrival(self, values: Floats) -> Floats:
        """Values of the cohorts at the last edge, as a function of time."""
        return periodic.shift(values, -self.omega * self.oldest)

    def on_cohorts(self, values: Floats) -> Floats:
        """The reverse."""
        return periodic.shift(values, self.omega * self.oldest)

    def _direct(self, output: int, changes: Changes) -> Floats:
        """The mass times the change in the rate, which is output 0, or in a reset."""
        found = self.tangent.of(self.neuron.size + output, changes)
        return np.zeros(self.size) if found is None else self.mass * found[0]

    def _fluxes(self, spikes: Floats, changes: Changes) -> Floats:
        resets = enumerate(self.resets, 1)
        return np.array(
            [spikes, *(g * spikes + self.rate * self._direct(j, changes) for j, g in resets)]
        )

    def vary(
        self, reaching: Floats, ends: Changes, d_inputs: Complexes, d_omega: float
    ) -> tuple[Floats, Floats]:
        changes = dict(enumerate(fourier.synthesise(d_inputs), self.neuron.size))
        changes |= {i: self.on_arrival(end) for i, end in ends.items()}
        source = self.on_arrival(self.survivors * reaching)
        if d_omega:
            source -= d_omega * fourier.derivative(self.oldest * self.arrivals + self.mass)
            for i, y in enumerate(self._values[: self.neuron.size, 0]):
                changes[i] = changes.get(i, 0) - d_omega * self.oldest * fourier.derivative(y)
        direct = self._direct(0, changes)
        mass = self._fill(source - direct)
        return self._fluxes(self.rate * mass + direct, changes), mass

    def vary_growing(
        self, reaching: Complexes, ends: Complexes, d_inputs: Complexes, exponent: complex
    ) -> Complexes:
        if self._growing is None or self._growing[0] != exponent:
            self._growing = exponent, lu_factor(self._derivative() + np.diag(self.rate + exponent))
        arriving = np.vstack([self.survivors * reaching, ends])
        source, *state = by_parts(self.on_arrival, arriving) * np.exp(-exponent * self.oldest)
        changes = dict(enumerate([*state, *d_inputs]))
        direct = self._direct(0, changes)
        mass = lu_solve(self._growing[1], source - direct)
        return self._fluxes(self.rate * mass + direct, changes)

    def by_birth(self, sizes: Floats) -> tuple[Floats, Floats]:
        arrival = periodic.advances(-self.omega * self.oldest, self.size)
        inflow = fourier.synthesise(single_births(self.size) * arrival).T
        mass = self._fill(inflow * (sizes * self.survivors))
        return self.rate[:, None] * mass, mass.mean(axis=0)

    def costate(self, R: Floats, multipliers: Floats, mu: float) -> "LumpCostate":
        reward = R + (multipliers * self.resets).sum(axis=0)
        Z = self._without_scale(dgetrs(*self._factors, self.rate * reward - mu, 1)[0])
        return LumpCostate(self, Z, reward - Z, multipliers)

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


class LumpCostate(OldCostate):
    """`Z` is the costate of a neuron in the lump, and `gain` the reward of its spike less that."""

    def __init__(self, lump: Lump, Z: Floats, gain: Floats, multipliers: Floats) -> None:
        self.lump, self.Z, self.gain, size = lump, Z, gain, lump.neuron.size
        weights = dict(enumerate([gain, *(multipliers * lump.rate)], size))
        slopes = np.zeros((size + len(lump.wave.inputs), lump.size))
        for v, row in enumerate(slopes):
            if (slope := lump.tangent.gradient(v, weights)) is not None:
                row[:] = lump.mass * slope[0]
        self.at_entry, self.in_inputs = lump.survivors * lump.on_cohorts(Z), slopes[size:]
        self.in_state = dict(enumerate(lump.on_cohorts(slopes[:size])))

    def diffusion(self) -> float:
        return float(np.mean(self.lump.spikes * self.gain**2))

    def of_motion(self) -> Floats:
        return self.Z * fourier.derivative(self.lump.mass)
