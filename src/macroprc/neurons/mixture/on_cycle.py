"""A population on a cycle, whose classes each solve for their own periodic activity.

The inputs alone fix those. The population's activity only says how many neurons there are: as many
as would fire that often.
"""

from collections.abc import Iterator, Sequence
from typing import Generic, Protocol, TypeVar

import numpy as np

from macroprc.neurons.on_cycle import PeriodicResponse, Wave, Worth
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Complexes, Floats


class Driven(Protocol):
    """Neurons with one I_ext. They may have any number of phases."""

    A: Floats

    @property
    def values(self) -> int:
        """As of a `PeriodicResponse`."""

    def fastest_rate(self) -> float:
        """As of a `PeriodicResponse`."""

    def vary(self, d_inputs: Complexes, d_omega: float) -> Floats:
        """The change in their activity."""

    def worth(self, reward: Floats) -> Worth:
        """If each of their spikes is worth a reward besides its own future."""


Class = TypeVar("Class", bound=Driven)


class DrivenResponse(PeriodicResponse, Generic[Class]):
    """All classes under one wave."""

    def __init__(self, wave: Wave, weights: Floats, classes: Sequence[Class]) -> None:
        self.size, self.weights, self.classes = len(wave.A), weights, classes
        self.whole = self.summed([each.A for each in classes])
        self.rate = float(self.whole.mean()) + 1e-300
        self.mass = float(wave.A.mean()) / self.rate
        self.spikes, self.values = self.mass * self.whole, sum(each.values for each in classes)

    def summed(self, by_class: Sequence[Floats]) -> Floats:
        """The mean over the classes of functions of phase."""
        return np.tensordot(
            self.weights, [fourier.resample(each, self.size) for each in by_class], 1
        )

    def vary(self, dA: Floats, d_inputs: Complexes, d_omega: float = 0.0) -> tuple[Floats, float]:
        change = self.summed([each.vary(d_inputs, d_omega) for each in self.classes])
        mass = float(dA.mean() - self.mass * change.mean()) / self.rate
        return self.mass * change + mass * self.whole, mass

    def worth(self, R: Floats, mu: float) -> "DrivenWorth":
        return DrivenWorth(self, R, mu)

    def uncoupled(self) -> tuple[Floats, Floats]:
        mass = np.full(self.size, 1 / (self.size * self.rate))
        return np.outer(self.whole, mass), mass

    def own_activity(self) -> Floats:
        return self.whole

    def fastest_rate(self) -> float:
        shares = self.weights * [each.A.mean() for each in self.classes] / self.rate
        return float(shares @ [each.fastest_rate() for each in self.classes])


class DrivenWorth(Worth):
    """A spike's worth through the synapses is the same in every class."""

    def __init__(self, response: DrivenResponse, R: Floats, mu: float) -> None:
        self.response = response
        self.in_activity = np.full(len(R), (np.mean(R * response.whole) - mu) / response.rate)
        self._reward = response.mass * (R - self.in_activity)
        self.in_inputs = response.summed([worth.in_inputs for worth in self._by_class()])

    def _by_class(self) -> Iterator[Worth]:
        """One at a time, to save memory."""
        return (each.worth(self._reward) for each in self.response.classes)

    def diffusion(self) -> float:
        return float(self.response.weights @ [worth.diffusion() for worth in self._by_class()])

    def of_motion(self) -> Floats:
        return self.response.summed([worth.of_motion() for worth in self._by_class()])
