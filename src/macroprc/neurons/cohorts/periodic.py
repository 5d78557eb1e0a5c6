"""The periodic renewal equation of one population, given the hazard that each cohort meets.

A(t) = ∫ S(t, r) A(t - r) U(t - r, r) dr
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from macroprc.neurons.cohorts.stretch import Stretch, by_birth
from macroprc.neurons.on_cycle import PeriodicResponse, Wave
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.numerics.quadrature import Panels


class OldNeurons(Protocol):
    """Those past the last stretch. `Lump` says what each part means."""

    mass: Floats

    @property
    def spikes(self) -> Floats: ...

    @property
    def squared(self) -> Floats: ...

    def vary(
        self, dA: Floats, spent: Floats, direct: Floats, d_omega: float
    ) -> tuple[Floats, Floats]: ...

    def by_birth(self, values: Floats) -> tuple[Floats, Floats]: ...


class PeriodicSurvival(PeriodicResponse):
    """Neurons that cannot fire before the panels, then stretches of cohorts, and then a lump."""

    stretches: Sequence[Stretch]
    lump: OldNeurons

    def __init__(self, T_ref: float, wave: Wave, panels: Panels) -> None:
        self.panels, self.omega, self.A, self.size = panels, wave.omega, wave.A, len(wave.A)
        self.youngest, self.oldest = T_ref + float(panels.edges[0]), T_ref + panels.end
        self.values = len(panels.x) * self.size

    def add_up(self) -> None:
        """The spikes and the mass, once the stretches and the lump are there."""
        sums, mass = np.zeros((2, self.size)), 0.0
        for each in self.stretches:
            q = each.q
            mass += (each.panels.weights @ q).sum()
            q *= each.S
            sums += each.gathered_and_aged(q)
        self.spikes, self._in_frequency = sums[0] + self.lump.spikes, -sums[1]
        self.mass = self._mass(self.A, mass, self.lump.mass)

    def varied(
        self, dA: Floats, spikes: Floats, mass: float, spent: Floats, direct: Floats, d_omega: float
    ) -> tuple[Floats, float, Floats]:
        """The change in the spikes, the mass and the lump's spikes, from those on the stretches."""
        of_lump, d_lump = self.lump.vary(dA, spent, direct, d_omega)
        if d_omega:
            spikes = spikes + d_omega * fourier.derivative(self._in_frequency)
        return spikes + of_lump, self._mass(dA, mass, d_lump), of_lump

    def refractory_motion(self, at_start: Floats, mu: float) -> Floats:
        """∫ Z ∂θ q dr before the first edge, where Z rises at the rate mu up to `at_start`."""
        omega, span = self.omega, self.youngest
        total = fourier.recent(at_start * fourier.derivative(self.A), omega, span)
        return total - mu / omega * (span * self.A - fourier.recent(self.A, omega, span))

    def fastest_rate(self) -> float:
        """The hazard of the neurons that fire, on average."""
        squared = self.lump.squared
        for each in self.stretches:
            squared += each.panels.weights @ (each.S**2 * each.U) * self.A
        return float(squared.mean() / max(self.A.mean(), 1e-100))

    def uncoupled(self) -> tuple[Floats, Floats]:
        spread, mass = (
            np.zeros((self.size, self.size // 2 + 1), complex),
            np.full(self.size, self.youngest),
        )
        for each in self.stretches:
            spread += each.spread(each.S * each.U)
            mass += each.panels.weights @ each.U
        spikes = by_birth(spread)
        del spread
        of_lump, in_lump = self.lump.by_birth(np.ones(self.size))
        spikes += of_lump
        return spikes, mass / self.size + in_lump

    def _mass(self, A: Floats, on_panels: float, lump: Floats) -> float:
        return float(self.youngest * A.sum() + on_panels + lump.sum()) / self.size
