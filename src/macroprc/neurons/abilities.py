"""What only some kinds of population can do. An analysis asks for it with `Circuit.require`."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Self

from macroprc.neurons.in_time import Spiking, SpikingStart
from macroprc.neurons.on_cycle import Field, Wave
from macroprc.neurons.population import Population
from macroprc.numerics.arrays import Floats, Integers


class Ability(Population):
    """`lacking` says of a population that it does not have this ability."""

    lacking: ClassVar[str]


class SingleNeurons(Ability):
    """Its neurons can be simulated one by one."""

    lacking = "has no single neurons"

    @classmethod
    @abstractmethod
    def spiking(cls, members: Sequence[Self], member: Integers, start: SpikingStart) -> Spiking:
        """Those of the `members`, as for `stepping`, drawn from a state of the mean field."""


class ExactNeurons(SingleNeurons):
    """That simulation needs no step in time."""


class IrregularNeurons(SingleNeurons):
    """Its neurons fire at random, and it holds their density.

    Its responses are an `IntervalResponse` and a `DensityResponse`.
    """

    lacking = "has no neurons that fire at random"

    @classmethod
    @abstractmethod
    def cycle_fields(cls, members: Sequence[Self], waves: Sequence[Wave]) -> list[Field]:
        """What a cycle stores of the densities."""

    @classmethod
    @abstractmethod
    def adjoint_fields(
        cls, members: Sequence[Self], waves: Sequence[Wave], R: Floats, mu: Floats, accuracy: float
    ) -> list[Field]:
        """What an adjoint stores of the gradient in the densities."""


class AgeCohorts(IrregularNeurons):
    """The density is one of ages, and its stepping is a `FiniteStepping`."""

    lacking = "has no density of ages"


class InClasses(Ability):
    """Its simulators may take it as classes of unlike neurons, which adds an error of its own."""

    @property
    @abstractmethod
    def classes(self) -> object:
        """What they are; None if its neurons are all alike."""

    @abstractmethod
    def with_finer_classes(self) -> Population:
        """The same population, by which that error is measured."""


class FollowsInputs(Ability):
    """It follows its inputs so closely that a cycle is preconditioned with its connections."""


class TakesNoise(FollowsInputs):
    """Its last input adds to its `own_variance`, and sparse connections feed that."""

    own_variance: float

    @abstractmethod
    def jump(self, J: float, inputs: float) -> float:
        """What one spike of a sparse connection adds to a neuron's voltage."""

    def noise_weight(self, J: float, inputs: float) -> float:
        """The variance that such a connection adds for each kHz of its sender."""
        return J * self.jump(J, inputs) / 2
