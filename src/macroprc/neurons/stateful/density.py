"""The density of a population with state, as the stepper holds it between stretches."""

from typing import NamedTuple, Self

import numpy as np

from macroprc.neurons.stateful.neuron import Neuron
from macroprc.numerics.arrays import Floats

# In the flat array, a unit of state counts as about the mass of a cohort. That balances the
# vectors from which Floquet multipliers are found.
_STATE_SCALE = 2.0**-10


def recent_steps(T_ref: float, dt: float) -> int:
    """Those whose spikes the delay line of the refractory period needs."""
    return int(T_ref / dt) + 4


class Density(NamedTuple):
    """The last axis of each array is the class of I_ext. Cohorts are youngest first."""

    spikes: Floats  # [cohort]: those of the recent steps
    young: Floats  # [carried variable, cohort]: their values; the first's are half a step old
    mass: Floats  # [cohort] past T_ref; the last holds all older neurons too
    state: Floats  # [variable, cohort]

    def flat(self) -> Floats:
        """As one array."""
        scaled = self.spikes, _STATE_SCALE * self.young, self.mass, _STATE_SCALE * self.state
        return np.concatenate([each.ravel() for each in scaled])

    @classmethod
    def of(cls, flat: Floats, neuron: Neuron, classes: int, dt: float) -> Self:
        """The reverse of `flat`."""
        recent, rows = recent_steps(neuron.T_ref, dt), 1 + len(neuron.carried)
        young = flat[: rows * recent * classes].reshape(rows, recent, classes)
        free = flat[young.size :].reshape(1 + neuron.size, -1, classes)
        return cls(young[0], young[1:] / _STATE_SCALE, free[0], free[1:] / _STATE_SCALE)

    def as_typed(self, neuron: Neuron) -> Self:
        """In the file's coordinates, which alone mean the same to a neuron of other parameters."""
        every = neuron.coordinates
        young = every.of(neuron.carried).as_typed(self.young)
        return self._replace(young=young, state=every.as_typed(self.state))

    def as_held(self, neuron: Neuron) -> Self:
        """The reverse of `as_typed`."""
        every = neuron.coordinates
        young = every.of(neuron.carried).as_held(self.young)
        return self._replace(young=young, state=every.as_held(self.state))

    @staticmethod
    def young_ages(T_ref: float, dt: float) -> Floats:
        """The time since the spike at which `young` holds each cohort's values."""
        return dt * np.append(0, np.arange(1, recent_steps(T_ref, dt)) + 0.5)
