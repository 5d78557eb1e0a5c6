"""What only some kinds of population can do. An analysis asks for it with `Circuit.require`."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np

from macroprc.neurons.in_time import Ensemble, Projection, Spiking, SpikingStart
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
    def cycle_fields(
        cls, members: Sequence[Self], waves: Sequence[Wave], accuracy: float
    ) -> list[Field]:
        """What a cycle of this accuracy stores of the densities."""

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


class Sampled(SingleNeurons):
    """It has no density. Its stepping is a `WiredStepping`, and its response is measured.

    A `PeriodicResponse` that is given as its grid is that response.
    """

    model: object  # the same for populations whose neurons and surroundings are
    rate_inputs: int  # so many of its last inputs are the rates of Poisson trains
    wired_inputs: int  # that a neuron has from the others that it is sampled with
    step: float  # a first one, in ms
    order: int  # in the step, of its error
    memory: float  # a neuron's longest time constant, in ms
    cost: float  # about the ns of one neuron's step

    def settling_cycles(self, wave: Wave) -> int:
        """In which a neuron all but forgets its start. Regular ones remember a few intervals."""
        period = 2 * math.pi / wave.omega
        intervals = min(
            2 / (abs(np.atleast_2d(wave.A)[0].mean()) + 1e-9), 8 * max(self.memory, period)
        )
        return math.ceil(max(3 * self.memory, intervals, 2 * period) / period)

    @abstractmethod
    def projections(self, place: int, size: int) -> list[Projection]:
        """The connections that make its `wired_inputs`, if it is this population."""

    @abstractmethod
    def drawn(self, pool: Ensemble, size: int, rng: np.random.Generator) -> Ensemble:
        """So many like these, with a noise and an I_ext of their own."""

    @abstractmethod
    def settled(self, wave: Wave, steps: int, rng: np.random.Generator) -> Ensemble:
        """Many at phase 0 of a wave, at so many steps a cycle."""

    @abstractmethod
    def follow(
        self,
        neurons: Ensemble,
        inputs: Floats,
        omega: float,
        steps: int,
        settling: int,
        cycles: int,
    ) -> tuple[Floats, Ensemble]:
        """Under periodic inputs: the mean [output, phase] of the last `cycles`, and their end.

        The same neurons get the same noise under any inputs. Raises UnstableStep.
        """

    @classmethod
    def spiking(cls, members: Sequence[Self], member: Integers, start: SpikingStart) -> Spiking:
        raise NotImplementedError  # its stepping runs them
