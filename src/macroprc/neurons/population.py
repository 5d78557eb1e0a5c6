"""What a population of neurons offers the solvers. They know nothing else of its kind.

A population turns *inputs* into spikes. The first is the current: a sum of synapses, I_ext and
the stimulus c(t). A kind may take more, such as a conductance or the variance of its noise. Arrays
of inputs have a row for each.

Its *density* says how the neurons past T_ref are spread over age, voltage or any other state. Only
the kind reads it. Whatever else the kind needs on a cycle, such as the values that its neurons
carry over a spike, it solves for itself from the activity and the inputs.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

from macroprc.neurons.at_rest import LinearResponse, RateBounds
from macroprc.neurons.in_time import Spiking, SpikingStart, Stepping, StepSettings
from macroprc.neurons.on_cycle import Field, Grid, PeriodicResponse, Wave
from macroprc.numerics.arrays import Floats, Integers


class Population(ABC):
    """Neurons of one kind and one set of parameters. It never changes, so threads may share it."""

    name: str
    T_ref: float  # for so many ms after a spike, a neuron cannot fire
    input_count = 1
    smooth = True  # in its inputs, so that solutions converge spectrally
    kinked = False  # its slope in an input jumps; a table is neither smooth nor kinked
    bounded = False  # it is defined on a range of inputs only
    holds_refractory = False  # its density includes the neurons within T_ref
    stepped = False  # its single neurons are simulated in steps
    takes_noise = False  # its last input is a variance, which sparse connections add to
    preconditioned_with_inputs = False  # it follows them so fast that GMRES would else stall
    own_variance = 0.0  # what that input is added to
    motion_needs_room = (
        True  # `Worth.of_motion` is a product, which needs half as many phases again
    )
    has_cohorts = True  # its density is one of ages, so that the cohort sampler can draw from it

    @property
    def layout(self) -> object:
        """What must be equal for one population to start from another's density."""
        return None

    @property
    def classes(self) -> object:
        """If its simulators take it as classes of unlike neurons, what they are."""
        return None

    def with_finer_classes(self) -> "Population":
        """The same population, by which the error of those classes is measured."""
        return self

    def jump(self, J: float, inputs: float) -> float:
        """If it takes noise, what one spike of a sparse connection adds to a neuron's voltage."""
        raise NotImplementedError

    def noise_weight(self, J: float, inputs: float) -> float:
        """The variance that such a connection adds for each kHz of its sender."""
        return J * self.jump(J, inputs) / 2

    def lag(self, inputs: Floats) -> float:
        """Roughly the time in ms that the neuron itself takes to follow its current."""
        return 0.0

    def require_inputs(self, inputs: Floats) -> None:  # noqa: B027  (most kinds take any)
        """If it is bounded, raise NetworkError for [input, sample] that leave its range."""

    @abstractmethod
    def interval(self, inputs: Floats) -> float:
        """Roughly the time between a neuron's spikes at constant inputs, in ms."""

    # At rest.

    @abstractmethod
    def steady_rate(self, inputs: Floats) -> tuple[float, Floats]:
        """The rate in kHz at constant inputs, and its derivative in each. Raises BadRate."""

    @abstractmethod
    def rate_bounds(self, low: Floats, high: Floats, ceiling: float) -> RateBounds:
        """Bounds on the steady rate within a box of inputs, good up to a rate of `ceiling`."""

    @abstractmethod
    def linear_response(self, inputs: Floats, depth: float) -> LinearResponse:
        """Its response around constant inputs, to exponents whose real part is above -depth."""

    # On a cycle.

    @abstractmethod
    def grid(self, wave: Wave, accuracy: float, order: int) -> Grid:
        """Elements of `order` nodes, which resolve its density under this wave. Raises BadRate."""

    @abstractmethod
    def periodic_response(self, wave: Wave, grid: Grid) -> PeriodicResponse:
        """Its response to a wave, which need not be a solution yet. Raises BadRate."""

    def bytes_on(self, grid: Grid, size: int) -> int:
        """About what that response and its adjoint take at so many phases.

        A kind that learns this only as it solves gives 0, and bounds each density itself.
        """
        return 0

    # The rest treat all of a circuit's populations of this kind, its `members`, together.

    @classmethod
    @abstractmethod
    def cycle_fields(cls, members: Sequence[Self], waves: Sequence[Wave]) -> list[Field]:
        """What a cycle stores of their densities."""

    @classmethod
    @abstractmethod
    def adjoint_fields(
        cls, members: Sequence[Self], waves: Sequence[Wave], R: Floats, mu: Floats, accuracy: float
    ) -> list[Field]:
        """What an adjoint stores of the gradient in their densities."""

    @classmethod
    @abstractmethod
    def stepping(
        cls, members: Sequence[Self], member: Integers, settings: StepSettings
    ) -> Stepping:
        """Their mean field in time. `member[a]` is population a's place among them, or -1."""

    @classmethod
    @abstractmethod
    def spiking(cls, members: Sequence[Self], member: Integers, start: SpikingStart) -> Spiking:
        """Their single neurons, drawn from a state of the mean field."""
