"""A population under periodic inputs, as the solvers of cycles and adjoints see it.

Neurons leave the density as they fire, and come back as the activity A, a refractory period later.
Given A and the inputs, the density says how many fire and how many neurons there are. A cycle is
where those spikes are A again, and the neurons add up to 1.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol, Self

from macroprc.errors import ConvergenceError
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
    """One population's activity in kHz and its inputs, at equally spaced phases."""

    A: Floats
    inputs: Floats
    omega: float  # in rad/ms


class Grid(Protocol):
    """Elements of age, voltage or whatever else a density is spread over."""

    def with_order(self, order: int) -> Self:
        """The same elements, with so many nodes each."""


class Worth(ABC):
    """The gradient of Σ (R spikes - μ mass) over the phases: the transpose of `vary`.

    With the adjoint's R and μ, `in_activity` is the costate of a neuron that has just fired, which
    is the phase advance that it brings. `in_inputs` is the PRC of each input.
    """

    in_activity: Floats
    in_inputs: Floats

    @abstractmethod
    def diffusion(self) -> float:
        """The phase diffusion from the neurons' own noise, times their number, in rad²/ms."""

    @abstractmethod
    def of_motion(self) -> Floats:
        """At each phase, the costate times the density's derivative in phase, over all neurons."""


class PeriodicResponse(ABC):
    """The periodic density under one wave, on one grid.

    The Nyquist mode of A has no shift or derivative, so the spikes must not follow it.
    """

    spikes: Floats  # by phase, in kHz
    mass: float  # all the neurons, the refractory ones too
    values: int  # how many numbers hold the density, as a measure of work
    growing_rows = 0  # the rows that `vary_growing` takes, if it has that

    @abstractmethod
    def vary(self, dA: Floats, d_inputs: Complexes, d_omega: float = 0.0) -> tuple[Floats, float]:
        """The change in the spikes and the mass. That of the inputs is in Fourier coefficients."""

    def vary_growing(self, rows: Complexes, d_inputs: Complexes, exponent: complex) -> Complexes:
        """As `vary`, if each change is its values by phase times e^(exponent·t).

        The first row is the change in the activity, and the others that in whatever else its spikes
        carry. It returns the same of the spikes that follow.
        """
        raise NotImplementedError

    @abstractmethod
    def worth(self, R: Floats, mu: float) -> Worth:
        """If a spike has the reward R at each phase, and each neuron costs mu per ms."""

    @abstractmethod
    def uncoupled(self) -> tuple[Floats, Floats]:
        """Nearly the matrix from A to the spikes, and the row for the mass, at fixed inputs."""

    def take_activity(self, A: Floats) -> bool:
        """Become the response to another activity, if it is linear in that. Says whether it has."""
        return False

    def own_activity(self) -> Floats | None:
        """The activity that the inputs alone give, if it has solved for that."""
        return None

    def to_input(self, which: int) -> tuple[Floats, Floats]:
        """The same from one input, if the population is `preconditioned_with_inputs`."""
        raise NotImplementedError

    @abstractmethod
    def fastest_rate(self) -> float:
        """The rate per ms of the fastest change in the density that a step must resolve."""

    @abstractmethod
    def densities(self, phases: list[float], dt: float, positive: bool) -> Floats:
        """A row for each phase, for `Stepping.adopt`. Unless `positive`, smooth in the phase."""

    def outlasting(self) -> float:
        """The share of the oldest neurons that do not fire within a period, or 0 if it has none.

        A ripple in their ages fades by that, so Floquet multipliers fill a disc of this radius.
        """
        return 0.0

    def forgets_age(self) -> bool:
        """Whether old neurons fire alike, so that such ripples hardly show in the activity."""
        return True

    def for_stepping(self, population: object) -> "PeriodicResponse":
        """The response whose densities suit the stepping of a population with the same layout."""
        return self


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
