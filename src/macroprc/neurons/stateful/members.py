"""A population with state as its simulators take it."""

from typing import NamedTuple

import numpy as np

from macroprc.neurons.stateful.neuron import Neuron
from macroprc.numerics.arrays import Floats


class Member(NamedTuple):
    """Its neurons fall into classes, each with an offset of I_ext and a share of the population."""

    neuron: Neuron
    name: str
    offsets: Floats
    weights: Floats
    sd: float = 0.0  # of I_ext

    def class_inputs(self, inputs: Floats) -> Floats:
        """[input, class], from the population's."""
        return inputs[:, None] + np.outer(np.arange(len(inputs)) == 0, self.offsets)

    def unrecovered(self, inputs: Floats, x: Floats) -> Floats:
        """How far age itself still changes the formulas, at any input that it may meet."""
        levels = inputs[:, len(self.offsets) // 2, None].repeat(9, axis=1)
        levels[0] += [-20, -8, -3, -1, 0, 1, 3, 8, 20]
        state = self.neuron.born_with(np.ones((len(self.neuron.carried), 9)))
        return self.neuron.unrecovered(np.vstack([state, levels]), x[:, None]).max(axis=1)
