"""What a spread of I_ext needs of neurons with diffusive noise."""

from dataclasses import dataclass

from macroprc.neurons.at_rest import LinearResponse
from macroprc.neurons.diffusion.linear_response import NoisyResponse, gain_bounds
from macroprc.neurons.diffusion.neuron import Neuron
from macroprc.neurons.diffusion.steady_rate import rates_at, steady_states
from macroprc.neurons.mixture.at_rest import Spread, steady_rate
from macroprc.numerics.arrays import Complexes, Floats


@dataclass(frozen=True)
class NoisySpread(Spread):
    """Its classes are densities of one neuron. Without a spread, `sd` is 0."""

    neuron: Neuron

    def single_rates(self, inputs: Floats, accuracy: float) -> Floats:
        return rates_at(self.neuron, inputs)

    def single_states(self, inputs: Floats) -> tuple[Floats, Floats]:
        return steady_states(self.neuron, inputs)

    def single_responses(
        self, inputs: Floats, depth: float, accuracies: Floats
    ) -> list[LinearResponse]:
        return [NoisyResponse(self.neuron, own, depth) for own in inputs.T]

    def rings_within(self, single: LinearResponse, depth: float) -> bool:
        return depth > 0.6 * single.decay

    def gain_bounds(
        self, inputs: Floats, sampled: Floats, gains: Complexes, frequencies: Floats
    ) -> Floats:
        rate = steady_rate(self, tuple(inputs))[0]
        return gain_bounds(sampled, gains, rate / (self.neuron.sigma**2 + inputs[-1]), frequencies)
