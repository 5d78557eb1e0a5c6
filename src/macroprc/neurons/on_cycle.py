"""A population under periodic inputs, as the solvers of cycles and adjoints see it.

A cycle's unknowns are the outputs A at each phase. Given those and the inputs, a population says
which outputs follow, and a cycle is where they are A again. Neurons leave a density as they fire,
and come back as the activity, a refractory period later. They must also add up to 1.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np

from macroprc.errors import ConvergenceError
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Complexes, Floats

MOST_BYTES = 650_000_000  # in the responses of all populations, which keeps a process under 1 GB


class NoRoom(ConvergenceError):
    """A grid that would resolve a cycle does not fit in memory."""

    @classmethod
    def for_ages(cls, population: str) -> Self:
        """If this population takes the most."""
        return cls(
            f"the rhythm is too sharp to resolve in {MOST_BYTES / 1e6:.0f} MB, most of which the "
            f"ages of population {population!r} take"
        )


class Wave(NamedTuple):
    """One population's outputs and inputs, at equally spaced phases. An activity is in kHz."""

    A: Floats
    inputs: Floats
    omega: float  # in rad/ms

    def resampled(self, size: int) -> "Wave":
        """At another number of phases."""
        return Wave(fourier.resample(self.A, size), fourier.resample(self.inputs, size), self.omega)


class Grid:
    """Elements of age, voltage or whatever else a density is spread over. This one has none."""

    def with_order(self, order: int) -> "Grid":
        """The same elements, with so many nodes each."""
        return self

    def bytes_at(self, size: int) -> int:
        """About what a response and its adjoint take at so many phases, if that is known by now."""
        return 0


class Costate:
    """The gradient of Σ (R spikes - μ mass) over the phases: the transpose of `vary`.

    With the adjoint's R and μ, `in_activity` is the costate of a neuron that has just fired, which
    is the phase advance that it brings. `in_inputs` is the PRC of each input.
    """

    def __init__(self, in_activity: Floats, in_inputs: Floats) -> None:
        self.in_activity, self.in_inputs = in_activity, in_inputs

    def diffusion(self) -> float:
        """The phase diffusion from the neurons' own noise, times their number, in rad²/ms."""
        return np.nan

    def of_motion(self) -> Floats:
        """At each phase, the costate times the density's derivative in phase, over all neurons."""
        return np.zeros(self.in_inputs.shape[-1])


class PeriodicResponse(ABC):
    """What a population makes of one wave.

    The Nyquist mode of A has no shift or derivative, so the spikes must not follow it.
    """

    spikes: Floats  # the outputs that follow, by phase
    values = 0  # how many numbers hold its density, as a measure of work

    @abstractmethod
    def vary(self, dA: Floats, d_inputs: Complexes, d_omega: float = 0.0) -> tuple[Floats, float]:
        """The change in the spikes and in any mass. That of the inputs is Fourier coefficients."""

    @abstractmethod
    def costate(self, R: Floats, mu: float) -> Costate:
        """If a spike has the reward R at each phase, and each neuron costs mu per ms."""

    def to_input(self, which: int) -> tuple[Floats, Floats]:
        """Nearly the matrix from one input to the spikes, and the row for any mass.

        Only a population that `FollowsInputs` is asked for it.
        """
        raise NotImplementedError

    def fastest_rate(self) -> float:
        """The rate per ms of the fastest change that a step must resolve."""
        return 0.0

    def densities(self, stepped: Any, phases: list[float], dt: float, positive: bool) -> Floats:
        """A row for each phase, which the stepping of a population with this layout can adopt.

        Unless `positive`, they vary smoothly with the phase.
        """
        return np.ones((len(phases), 1))


class DensityResponse(PeriodicResponse):
    """That of a population whose neurons are conserved."""

    mass: float  # all the neurons, the refractory ones too

    @abstractmethod
    def uncoupled(self) -> tuple[Floats, Floats]:
        """Nearly the matrix from A to the spikes, and the row for the mass, at fixed inputs."""

    def own_activity(self) -> Floats | None:
        """The activity that the inputs alone give, if it has solved for that."""
        return None

    def outlasting(self) -> float:
        """The share of the oldest neurons that do not fire within a period, or 0 if it has none.

        A ripple in their ages fades by that, so Floquet multipliers fill a disc of this radius.
        """
        return 0.0

    def forgets_age(self) -> bool:
        """Whether old neurons fire alike, so that such ripples hardly show in the activity."""
        return True


class GrowingResponse(DensityResponse):
    """It also follows changes that grow, so its Floquet multipliers need no step in time."""

    growing_rows: int

    @abstractmethod
    def vary_growing(self, rows: Complexes, d_inputs: Complexes, exponent: complex) -> Complexes:
        """As `vary`, if each change is its values by phase times e^(exponent·t).

        The first row is the change in the activity, and the others that in whatever else its spikes
        carry. It returns the same of the spikes that follow.
        """


class Axis(NamedTuple):
    """What a field is spread over, such as age."""

    name: str
    values: Floats
    units: str
    meaning: str


class Field(NamedTuple):
    """A variable of a result, as [member, phase, point of the axis]."""

    name: str
    values: Floats
    units: str
    meaning: str
    axis: Axis
