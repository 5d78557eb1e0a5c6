"""Quadratic integrate-and-fire neurons, whose mean field is exactly a rate model."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from macroprc.errors import MacroPRCError
from macroprc.neurons.abilities import SingleNeurons
from macroprc.neurons.in_time import (
    Spiking,
    SpikingStart,
    planned_spikes,
    stratified,
    too_many_spikes,
)
from macroprc.neurons.rates.kernels.quadratic import QuadraticNeurons
from macroprc.neurons.rates.model import RateModel
from macroprc.neurons.rates.population import RatePopulation
from macroprc.numerics.arrays import Floats, Integers

_RAREST = 1e-3  # of a share of the Lorentzian: a neuron further out would fire without end


def _lorentzian(rng: np.random.Generator, count: int) -> Floats:
    """One value from each equal share of it, in any order."""
    shares = stratified(rng, count).clip(_RAREST / count, 1 - _RAREST / count)
    return np.tan(np.pi * (rng.permutation(shares) - 0.5))


class _Neurons(Spiking):
    """The voltages are Lorentzian too, about V and with the half-width π tau_m A."""

    def __init__(
        self, members: Sequence["Quadratic"], member: Integers, start: SpikingStart
    ) -> None:
        self._members, self._step, voltages, offsets = members, start.step, [], []
        for each, size, (_, A, V) in zip(members, start.sizes, start.at_once, strict=True):
            voltages.append(V + np.pi * each.tau_m * A * _lorentzian(start.rng, size))
            offsets.append(each.half_width * _lorentzian(start.rng, size))
        self.arrays = QuadraticNeurons(
            member,
            planned_spikes(start, [each[:1] for each in start.at_once]),
            np.array([each.tau_m for each in members]),
            np.concatenate(voltages),
            np.concatenate(offsets),
        )

    def failure(self, member: int, status: int, now: float) -> MacroPRCError:
        return too_many_spikes(self._members[member].name, self._step, now)


class Quadratic(RatePopulation, SingleNeurons):
    """tau_m v' = v² + η + h, with a Lorentzian η. The model's variables are A and V."""

    def __init__(self, name: str, model: RateModel, tau_m: float, half_width: float) -> None:
        super().__init__(name, model, "single neurons")
        self.tau_m, self.half_width, self.require_inputs = tau_m, half_width, None

    @classmethod
    def spiking(cls, members: Sequence[Self], member: Integers, start: SpikingStart) -> Spiking:
        return _Neurons(members, member, start)
