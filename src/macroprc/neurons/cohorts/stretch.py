"""The cohorts of a periodic population, over a stretch of ages.

Arrays are [age node, phase of the cohort's birth]. Shifts by FFT carry the inputs into that frame
and the spikes back out of it. What passes from one stretch to the next is a function of that phase.
"""

from functools import cached_property, partial

import numpy as np

from macroprc.neurons.cohorts.kernels import age_sums as sums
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
    """The panels are of the age past T_ref. Its cohorts fire at the rates S, and U are left."""

    def __init__(self, T_ref: float, wave: Wave, panels: Panels) -> None:
        self.panels, self.omega, self.A, self.size = panels, wave.omega, wave.A, len(wave.A)
        self.ages = T_ref + panels.x

    @cached_property
    def ahead(self) -> Complexes:
        """[age, harmonic]: the factors that shift a function of time by each age."""
        return periodic.advances(self.omega * self.ages, self.size)

    def along(self, values: Floats) -> Floats:
        """A function of time, as each cohort meets it at each age."""
        return fourier.synthesise(fourier.analyse(values) * self.ahead)

    def change_along(self, change: Complexes, given: Complexes, d_omega: float) -> Floats:
        """The same for the change in an input, of which another frequency is a part."""
        if d_omega:
            change = change + self.ages[:, None] * (
                1j * d_omega * fourier.harmonics(self.size) * given
            )
        return fourier.synthesise(change * self.ahead)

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

    def survive(self, S: Floats, spent: Floats) -> None:
        """Work out the survival. `spent` is ∫ S up to the stretch, and then past it."""
        self.S, self.U = S, np.empty(S.shape)
        sums.survive(self.panels.within(S), self.panels.widths, self.U, spent)
        np.maximum(self.U, _NOTHING, out=self.U)

    @property
    def q(self) -> Floats:
        """The density."""
        return self.A * self.U

    def vary_flux(self, dA: Floats, dS: Floats, spent: Floats) -> float:
        """Turn dS into the change in S q, and add ∫ dS to `spent`. Returns the change in Σ ∫ q."""
        panels = self.panels
        return sums.vary_flux(
            panels.within(dS), panels.widths, panels.weights, self.S, self.U, self.A, dA, dS, spent
        )

    def along_growing(self, values: Complexes, exponent: complex) -> Floats:
        """The real part of `along`, for values that grow as e^(exponent·t) from each birth on."""
        growth, parts = np.exp(exponent * self.ages), np.array([values.real, -values.imag])
        growing = np.column_stack([growth.real, growth.imag]) @ fourier.analyse(parts)
        return fourier.synthesise(growing * self.ahead)

    def gathered_growing(self, values: Floats, exponent: complex) -> Complexes:
        """As `gathered`, without that growth."""
        weights = self.panels.weights * np.exp(-exponent * self.ages)
        return by_parts(partial(self._summed, np.fft.rfft(values)), weights)

    def earn(self, reward: Floats, mu: float, later: Floats) -> None:
        """Turn a spike's reward into U (reward - Z), where Z is a neuron's worth.

        Each ms of waiting costs mu. `later` is U Z past the stretch, and then before it.
        """
        income = np.empty(self.S.shape)
        sums.income_by_age(self.S, self.U, reward, mu, income)
        sums.gain_of_firing(self.panels.within(income), self.panels.widths, self.U, reward, later)

    def diffusion(self, gain: Floats) -> float:
        """The cycle mean of ∫ S q (reward - Z)² dr, from what `earn` left."""
        square = np.where(self.U > 1e-13, gain**2 / np.maximum(self.U, 1e-13), 0)
        return float((self.panels.weights @ (self.S * self.A * square)).mean())


def by_birth(spread: Complexes) -> Floats:
    """[time, birth]: what each cohort adds to `Stretch.gathered`."""
    effects = np.empty((len(spread), len(spread)))
    for first in range(0, len(spread), _BIRTHS_AT_ONCE):
        own = slice(first, first + _BIRTHS_AT_ONCE)
        effects[own] = fourier.synthesise(spread[own].conj() * single_births(len(spread), own))
    return effects.T
