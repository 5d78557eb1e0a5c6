"""The cohorts of a periodic population, over a stretch of ages.

Arrays are [age node, phase of the cohort's birth]. Shifts by FFT carry the inputs into that frame
and the spikes back out of it. What passes from one stretch to the next is a function of that phase.
"""

from functools import cached_property, partial

import numpy as np

from macroprc.neurons.cohorts.kernels import panels as sums
from macroprc.neurons.cohorts.neuron import Neuron
from macroprc.neurons.cohorts.trajectories import Changes, Tangent, follow_panels
from macroprc.neurons.on_cycle import Wave
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Complexes, Floats, by_parts
from macroprc.numerics.quadrature import Panels

# Products of smaller numbers end up subnormal, which some processors take 20 times as long for.
_NOTHING = 1e-100
_BIRTHS_AT_ONCE = 256  # all at once would take four more matrices of memory


def single_births(size: int, which: slice = slice(None)) -> Complexes:
    """[birth, harmonic]: the Fourier coefficients of each cohort alone."""
    births = periodic.advances(-fourier.phases(size)[which], size) / size
    births[:, -1] = 0
    return births


class Stretch:
    """The panels are of the age past T_ref. Its cohorts fire at the rates S, and U survive.

    To save memory it keeps only their first state, from which it can follow the rest again.
    """

    def __init__(self, neuron: Neuron, wave: Wave, panels: Panels) -> None:
        self.panels, self.omega, self.A, self.size = panels, wave.omega, wave.A, len(wave.A)
        self.neuron, self.ages = neuron, neuron.T_ref + panels.x
        self._inputs = fourier.analyse(wave.inputs)

    def live_from(self, start: Floats, spent: Floats) -> Floats:
        """Follow the cohorts from a state, and return where it ends. Raises BadRate.

        `spent` is ∫ S up to the stretch, and becomes that up to its end.
        """
        self._start, panels = start, self.panels
        values, end = self._followed()
        self.S, *self.resets = self.neuron.checked_firing(values, panels.x[:, None])
        self.U = np.empty(self.S.shape)
        sums.survive(panels.within(self.S), panels.widths, self.U, spent)
        np.maximum(self.U, _NOTHING, out=self.U)
        if self.neuron.size:  # a state costs more to follow again than its slopes do now
            self.tangent = self._linearised(values)
        return end

    def _followed(self) -> tuple[Floats, Floats]:
        values = np.empty((self.neuron.size + len(self._inputs), len(self.ages), self.size))
        for row, each in zip(values[self.neuron.size :], self._inputs, strict=True):
            np.fft.irfft(each * self.ahead, norm="forward", out=row)
        return values, follow_panels(self.neuron, values, self._start, self.panels)

    def variables(self) -> Floats:
        """The state, and then the inputs."""
        return self._followed()[0]

    @cached_property
    def tangent(self) -> Tangent:
        """The neuron's equations, linearised along these cohorts."""
        return self._linearised(self.variables())

    def _linearised(self, values: Floats) -> Tangent:
        return Tangent(self.neuron, values, self.panels.x[:, None], self.panels.widths)

    @property
    def ahead(self) -> Complexes:
        """[age, harmonic]: the factors that shift a function of time by each age.

        Kept, they would take a quarter of the memory, and be little quicker to fetch than to make.
        """
        return periodic.advances(self.omega * self.ages, self.size)

    def along(self, values: Floats) -> Floats:
        """A function of time, as each cohort meets it at each age."""
        return fourier.synthesise(fourier.analyse(values) * self.ahead)

    def changes_along(self, d_inputs: Complexes, d_omega: float) -> Changes:
        """The same for changes in the inputs, of which another frequency is a part."""
        changes = {}
        for k, (change, given) in enumerate(zip(d_inputs, self._inputs, strict=True)):
            if d_omega and given[1:].any():
                rising = 1j * d_omega * fourier.harmonics(self.size) * given
                change = change + self.ages[:, None] * rising
            elif not change.any():
                continue
            changes[self.neuron.size + k] = fourier.synthesise(change * self.ahead)
        return changes

    def at_fixed_times(self, values: Floats) -> Complexes:
        """The Fourier coefficients in time, at each age, of values on the cohorts."""
        return fourier.analyse(values) * self.ahead.conj()

    def gathered(self, values: Floats) -> Floats:
        """The integral over age at each time."""
        return self._summed(np.fft.rfft(values), self.panels.weights)

    def _summed(self, transforms: Complexes, weights: Floats) -> Floats:
        total = np.zeros(self.size // 2 + 1, complex)
        sums.gather(transforms.view(float), self.ahead.view(float), weights, total.view(float))
        return np.fft.irfft(total)

    def gathered_and_aged(self, values: Floats) -> Floats:
        """That integral, and the one of the values times their age."""
        transforms, weights = np.fft.rfft(values), self.panels.weights
        return np.array([self._summed(transforms, each) for each in (weights, weights * self.ages)])

    def spread(self, values: Floats) -> Complexes:
        """[birth, harmonic]: for `by_birth`, which takes the sum of these over the stretches."""
        values = np.where(np.abs(values) > _NOTHING, values, 0.0)
        return ((values.T * self.panels.weights) @ self.ahead.view(float)).view(complex)

    @property
    def q(self) -> Floats:
        """The density."""
        return self.A * self.U

    def change_in(self, output: int, changes: Changes) -> Floats:
        """That of the rate, which is output 0, or of a carried variable's reset."""
        found = self.tangent.of(self.neuron.size + output, changes)
        return np.zeros(self.S.shape) if found is None else found

    def fluxes(self, spikes: Floats) -> list[Floats]:
        """A density of spikes, and then the same times each carried variable's reset."""
        return [spikes, *(g * spikes for g in self.resets)]

    def vary(self, dA: Floats, changes: Changes, spent: Floats, mass: Floats) -> list[Floats]:
        """The change in the `fluxes` of S q. It adds those in ∫ S dr and ∫ q dr to the last two."""
        dS, widths, weights = self.change_in(0, changes), self.panels.widths, self.panels.weights
        within = self.panels.within(dS)
        sums.vary_flux(within, widths, weights, self.S, self.U, self.A, dA, dS, spent, mass)
        fluxes = self.fluxes(dS)
        for j in range(1, len(fluxes)):
            fluxes[j] += self.change_in(j, changes) * self.S * self.q
        return fluxes

    def along_growing(self, d_inputs: Complexes, exponent: complex) -> Changes:
        """The real part of changes in the inputs that grow as e^(exponent·t) from each birth on."""
        growth, changes = np.exp(exponent * self.ages), {}
        for k, change in enumerate(d_inputs, self.neuron.size):
            parts = fourier.analyse(np.array([change.real, -change.imag]))
            growing = np.column_stack([growth.real, growth.imag]) @ parts
            changes[k] = fourier.synthesise(growing * self.ahead)
        return changes

    def gathered_growing(self, values: Floats, exponent: complex) -> Complexes:
        """As `gathered`, without that growth."""
        weights = self.panels.weights * np.exp(-exponent * self.ages)
        return by_parts(partial(self._summed, np.fft.rfft(values)), weights)

    def solve_adjoint(self, reward: Floats, mu: float, later: Floats) -> None:
        """Solve the adjoint equation for a neuron's costate Z. The reward becomes U (reward - Z).

        Each ms of waiting costs mu. `later` is U Z at the stretch's end, and becomes that at its
        start.
        """
        income = np.empty(self.S.shape)
        sums.income_by_age(self.S, self.U, reward, mu, income)
        sums.gain_of_firing(self.panels.within(income), self.panels.widths, self.U, reward, later)

    def diffusion(self, gain: Floats) -> float:
        """The cycle mean of ∫ S q (reward - Z)² dr, from what `solve_adjoint` left."""
        square = np.where(self.U > 1e-13, gain**2 / np.maximum(self.U, 1e-13), 0)
        return float((self.panels.weights @ (self.S * self.A * square)).mean())


def by_birth(spread: Complexes) -> Floats:
    """[time, birth]: what each cohort adds to `Stretch.gathered`."""
    effects = np.empty((len(spread), len(spread)))
    for first in range(0, len(spread), _BIRTHS_AT_ONCE):
        own = slice(first, first + _BIRTHS_AT_ONCE)
        effects[own] = fourier.synthesise(spread[own].conj() * single_births(len(spread), own))
    return effects.T
