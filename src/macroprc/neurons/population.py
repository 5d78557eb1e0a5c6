"""What a population offers the solvers. They know nothing else of its kind.

A population turns *inputs* into *outputs*. Its first input is the current: a sum of synapses, I_ext
and the stimulus. A kind may take more, such as a conductance. Its first output is its activity, and
it may give more, such as its spikes weighted by short-term plasticity. Arrays of inputs have a row
for each. So have arrays of outputs, but without that axis if there is only the activity.

It may remember its past in two ways. A *density* says how its neurons are spread over age or
voltage, and only the kind reads it. A *variable* belongs to the population as a whole, and the
solvers take it among their own unknowns.

What only some kinds can do is in `abilities.py`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from macroprc.arguments import limits
from macroprc.neurons.at_rest import LinearResponse, RateBounds
from macroprc.neurons.in_time import Stepping, StepSettings
from macroprc.neurons.on_cycle import Grid, PeriodicResponse, Wave
from macroprc.neurons.rate_bounds import SampledBounds
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats, Integers


class OwnVariable(NamedTuple):
    """A variable y, as a loop through the circuit: tau y' = output - y.

    A population's variables are its last inputs, and their drives are its last outputs. So
    y' = f needs the output y + tau f. Any `tau` will do, and y's own time constant does best.
    """

    name: str
    start: float
    tau: float


class Population(ABC):
    """Neurons of one kind and one set of parameters. It never changes, so threads may share it."""

    name: str
    T_ref = 0.0  # for so many ms after a spike, a neuron cannot fire
    input_count = output_count = 1
    variables: tuple[OwnVariable, ...] = ()
    continuity = math.inf  # its continuous derivatives in the inputs: 0 at a kink, 2 in a table
    layout: object = None  # what must be equal for it to start from another population's state
    # If it is not defined for all inputs, this raises NetworkError for any such [input, sample].
    require_inputs: Callable[[Floats], None] | None = None

    @abstractmethod
    def steady_rate(self, inputs: Floats) -> tuple[Any, Floats]:
        """Its outputs at constant inputs, and their derivatives in each input. Raises BadRate."""

    @abstractmethod
    def linear_response(self, inputs: Floats, depth: float) -> LinearResponse:
        """Its response around constant inputs, to exponents whose real part is above -depth."""

    @abstractmethod
    def periodic_response(self, wave: Wave, grid: Any) -> PeriodicResponse:
        """Its response to a wave, which need not be a solution yet. Raises BadRate."""

    @classmethod
    @abstractmethod
    def stepping(
        cls, members: Sequence[Self], member: Integers, settings: StepSettings
    ) -> Stepping:
        """The mean field in time, of all a circuit's populations of this kind.

        `member[a]` is the place of population a among these `members`, or -1.
        """

    # A kind replaces those of the rest that it knows better.

    def output_range(self) -> tuple[Any, Any]:
        """The least and the greatest value that each output may have at rest."""
        return 0.0, 1 / max(self.T_ref, 1 / limits.RATE)

    def rate_bounds(self, low: Floats, high: Floats, ceiling: float) -> RateBounds:
        """Bounds on the steady outputs within a box of inputs, good up to a rate of `ceiling`."""

        def rates(inputs: Floats) -> Floats:
            return np.array([self.steady_rate(column)[0] for column in inputs.T])

        return SampledBounds(rates, high > low, ceiling)

    def interval(self, inputs: Floats) -> float:
        """Roughly the time between a neuron's spikes at constant inputs, in ms."""
        return math.inf

    def lag(self, inputs: Floats) -> float:
        """Roughly the time in ms that it takes to follow its current."""
        return 0.0

    def grid(self, wave: Wave, accuracy: float, order: int) -> Grid:
        """Elements of `order` nodes, which resolve its density under this wave. Raises BadRate."""
        return Grid()

    def motion(self, wave: Wave, grid: Any, R: Floats, mu: float) -> Floats:
        """`Costate.of_motion`, at half as many phases again, which a product needs."""
        size = 3 * wave.A.shape[-1] // 2
        response = self.periodic_response(wave.resampled(size), grid)
        return np.zeros(size) + response.costate(fourier.resample(R, size), mu).of_motion()
