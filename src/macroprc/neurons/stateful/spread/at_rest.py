"""What a spread of I_ext needs of neurons with state."""

from dataclasses import dataclass

import numpy as np

from macroprc.neurons.at_rest import LinearResponse
from macroprc.neurons.mixture.at_rest import Spread
from macroprc.neurons.stateful.linear_response import StatefulResponse, gain_bounds
from macroprc.neurons.stateful.neuron import Neuron
from macroprc.neurons.stateful.steady_rate import rates_at, steady_state_at
from macroprc.numerics.arrays import Complexes, Floats


@dataclass(frozen=True)
class StatefulSpread(Spread):
    """Its classes are cohorts of one neuron."""

    neuron: Neuron

    def single_rates(self, inputs: Floats, accuracy: float) -> Floats:
        return rates_at(self.neuron, inputs, accuracy)

    def single_states(self, inputs: Floats) -> tuple[Floats, Floats]:
        return steady_state_at(self.neuron, self.name, inputs)[:2]

    def single_responses(
        self, inputs: Floats, depth: float, accuracies: Floats
    ) -> list[LinearResponse]:
        carried = steady_state_at(self.neuron, self.name, inputs)[2] if inputs.size else inputs
        return [
            StatefulResponse(self.neuron, self.name, inputs[:, k], carried[:, k], depth, accuracy)
            for k, accuracy in enumerate(accuracies)
        ]

    def rings_within(self, single: LinearResponse, depth: float) -> bool:
        is_regular = single.variance * single.A**2 < 0.25
        return is_regular and depth > 0.6 * single.decay

    def gain_bounds(
        self, inputs: Floats, sampled: Floats, gains: Complexes, frequencies: Floats
    ) -> Floats:
        envelopes = 2 * np.maximum.accumulate(np.abs(gains)[::-1])[::-1]
        return gain_bounds(self.neuron, sampled, envelopes, frequencies)
