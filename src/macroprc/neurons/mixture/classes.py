"""The quadrature of a Gaussian I_ext: the trapezoid rule, in standard deviations.

Its error falls as exp(-c / step), so that of a step is about the square of that of twice the step.
Every second class is the rule of twice the step, which measures that error at no cost.
"""

from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np
from scipy.special import ndtri

from macroprc.errors import ConvergenceError
from macroprc.numerics.arrays import Floats, Integers

MOST_CLASSES = 500  # each costs as much as a population
Neuron = TypeVar("Neuron")


class Classes(NamedTuple):
    """The classes from `first` to `last` steps above the mean."""

    step: float
    first: int
    last: int

    @classmethod
    def between(cls, low: float, high: float, step: float, population: str) -> Self:
        """Those that cover a range."""
        if (high - low) / step > MOST_CLASSES:
            raise ConvergenceError(
                f"the spread of I_ext in population {population!r} cannot be resolved with "
                f"{MOST_CLASSES} classes: its neurons are too regular for so wide a spread"
            )
        return cls(step, int(np.floor(low / step)), int(np.ceil(high / step)))

    @property
    def z(self) -> Floats:
        """Each one's I_ext, in standard deviations from the mean."""
        return self.step * np.arange(self.first, self.last + 1)

    @property
    def weights(self) -> Floats:
        """Each one's share of the neurons."""
        density = np.exp(-(self.z**2) / 2)
        return density / density.sum()

    @property
    def error_weights(self) -> Floats:
        """Weights that give the error of the rule with twice the step."""
        even = self.weights * (np.arange(self.first, self.last + 1) % 2 == 0)
        return even / even.sum() - self.weights


ONE_CLASS = Classes(1.0, 0, 0)


class Member(NamedTuple, Generic[Neuron]):
    """A population as its kind's simulators take it: in classes, of which there may be one."""

    neuron: Neuron
    mean: float  # of I_ext
    sd: float
    offsets: Floats  # of each class's I_ext
    weights: Floats  # each class's share of the neurons

    def class_inputs(self, inputs: Floats) -> Floats:
        """[input, class], from the population's."""
        return inputs[:, None] + np.outer(np.arange(len(inputs)) == 0, self.offsets)

    def at_quantiles(self, levels: Floats) -> tuple[Integers, Floats]:
        """The class and the offset of I_ext of single neurons at these levels of the Gaussian."""
        classes = np.searchsorted(np.cumsum(self.weights[:-1]), levels)
        return classes, self.sd * ndtri(levels.clip(1e-15, 1 - 1e-15))


def reach(accuracy: float) -> float:
    """The standard deviations past which so small a part of the neurons lies."""
    return float(np.sqrt(-2 * np.log(accuracy)))


PROBES = np.arange(-2, 20.0)  # where `upper_reach` takes the rate


def upper_reach(rates: Floats, accuracy: float) -> float:
    """The same for the spikes, which a steep rate draws from far up the Gaussian."""
    spikes = np.log(np.nan_to_num(rates) + 1e-300) - PROBES**2 / 2
    matter = np.flatnonzero(spikes > spikes.max() + np.log(accuracy))[-1]
    beyond = min(matter + 1, len(PROBES) - 1)
    last = np.interp(
        -spikes.max() - np.log(accuracy), -spikes[[matter, beyond]], PROBES[[matter, beyond]]
    )
    return max(float(last), reach(accuracy))


def step_for(accuracy: float, step: float, error: float) -> float:
    """The step that reaches an accuracy, if twice this `step` has this error."""
    # The exponent is short of 2, since the error's fall has a factor in front.
    return 1.8 * step * float(np.log(np.clip(error, 1e-300, 0.03)) / np.log(accuracy))
