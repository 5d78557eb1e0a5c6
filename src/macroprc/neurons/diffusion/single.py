"""What a cycle needs of neurons with diffusive noise and one I_ext, however they are solved."""

from abc import ABC, abstractmethod
from itertools import product
from typing import Protocol

import numpy as np

from macroprc.neurons.diffusion.neuron import Neuron
from macroprc.neurons.on_cycle import Worth
from macroprc.numerics.arrays import Complexes, Floats

FAINTEST = 1e-17  # kHz, which is added to each activity so that what is not resolved stays unseen
_SIZES = np.unique(
    [3**a * 5**b * 7**c * 11**d for a, b, c, d in product(range(9), range(6), range(4), (0, 1))]
)


def odd_size(least: int) -> int:
    """A number of phases that transforms quickly, and has no Nyquist mode."""
    return int(_SIZES[np.searchsorted(_SIZES, least)])


class NoisyWorth(Worth):
    """That of a neuron that has just fired has a mean of 0."""

    @abstractmethod
    def gradient(self, phases: Floats, V: Floats) -> Floats:
        """A neuron's worth as [voltage, phase]. Past the density's range it is that at the end."""


class Single(ABC):
    """Their periodic activity `A` under given inputs, at `size` phases of their own."""

    A: Floats
    size: int

    @property
    @abstractmethod
    def values(self) -> int:
        """As of a `PeriodicResponse`."""

    @abstractmethod
    def fastest_rate(self) -> float:
        """As of a `PeriodicResponse`."""

    @abstractmethod
    def vary(self, d_inputs: Complexes, d_omega: float) -> Floats:
        """The change in the activity."""

    @abstractmethod
    def to_input(self, which: int, size: int) -> Floats:
        """Nearly the matrix from one input to the activity, both at so many phases."""

    @abstractmethod
    def worth(self, reward: Floats) -> NoisyWorth:
        """If each spike is worth a reward besides its own future."""

    @abstractmethod
    def lowest(self) -> float:
        """The voltage under which the density is negligible at every phase."""

    @abstractmethod
    def density(self, phases: Floats, V: Floats) -> Floats:
        """That of the neurons past T_ref, as [voltage, phase]."""


class Resolution(Protocol):
    """How finely they are solved."""

    def finer(self, factor: float) -> "Resolution":
        """In every way, by about this factor."""

    def solve(self, neuron: Neuron, inputs: Floats, omega: float) -> Single:
        """Under these inputs. Raises BadRate."""
