"""A population under constant inputs, as the solvers of steady states and modes see it."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from macroprc.numerics.arrays import Complexes, Floats


class Enclosure(NamedTuple):
    """Where each steady output lies in each box of inputs, as [box, output].

    It is between `lowest` and `highest`, and within `margin` of `offset + slopes · inputs`.
    """

    lowest: Floats
    highest: Floats
    offset: Floats
    slopes: Floats  # [box, output, input]
    margin: Floats
    slack: Floats  # what those bounds allow for their own error, which no smaller box lessens


class RateBounds(ABC):
    """True bounds on the steady outputs, which tighten as a box shrinks."""

    @abstractmethod
    def enclose(self, low: Floats, high: Floats) -> Enclosure:
        """For boxes with these corners, as [box, input]."""

    def cut(self, low: Floats, high: Floats) -> Floats:
        """Where to cut each side of such boxes, so that the parts have tight bounds."""
        return (low + high) / 2


class LinearResponse(ABC):
    """Disturbances e^{λt} of a steady population obey (1 - P(λ)) δoutputs = g(λ) · δinputs.

    P is the return of a spike as later spikes. It is 0 in a population without a density.
    """

    slowest: float  # about the least rate per ms at which a mode of its own decays
    escape = np.inf  # the rate per ms at which the neurons that wait longest fire
    memory = 0.0  # about the longest lag in P and g, in ms
    variance = 0.0  # of that lag, in ms²
    poles: tuple[float, ...] = ()  # those of `terms` that may lie right of -depth
    resonances: tuple[float, ...] = ()  # the frequencies of any narrow peaks in g

    @property
    def pace(self) -> float:
        """A frequency up to which modes are sought in any case."""
        return self.slowest

    @abstractmethod
    def terms(self, exponents: Complexes) -> tuple[Complexes, Complexes]:
        """1 - P, and g as [λ, output, input], both times the `factor`."""

    @abstractmethod
    def bounds(self, frequencies: Floats) -> tuple[Floats, Floats]:
        """Bounds on |P| and on |g|, in the shapes of the `terms`, where |Im λ| is at least each."""

    def factor(self, exponents: Complexes) -> Complexes:
        """What takes a zero out of both terms that is no mode."""
        return np.ones(len(exponents), complex)

    def surplus(self, exponents: Complexes) -> Complexes:
        """A further factor that both terms share, to spare them poles."""
        return np.ones(len(exponents), complex)

    def work(self, exponents: Complexes) -> float:
        """What `terms` would cost, in units of about half a microsecond."""
        return len(exponents)


class IntervalResponse(LinearResponse):
    """That of irregular neurons, whose intervals have the `variance`.

    Without any memory past a spike, P is the Laplace transform of those intervals.
    """

    A: float  # the steady rate, in kHz

    @property
    def decay(self) -> float:
        """About the rate per ms at which uncoupled neurons lose their first harmonic."""
        return float(2 * np.pi**2 * self.variance * self.A**3)

    @property
    def slowest(self) -> float:  # type: ignore[override]
        return min(self.decay, self.A)

    @property
    def escape(self) -> float:  # type: ignore[override]
        return -max(self.poles, default=-self.A)

    @property
    def pace(self) -> float:
        return self.A

    def factor(self, exponents: Complexes) -> Complexes:
        """Neurons are conserved, so P(0) = 1 and g(0) = 0."""
        return self.A / exponents

    def survival(self, exponents: Complexes) -> Complexes:
        """(1 - P) / λ: the transform of the chance that an interval lasts longer than each time."""
        return self.terms(exponents)[0] / self.A

    def spectrum(self, omegas: Floats) -> Floats:
        """The two-sided density of one uncoupled neuron's spikes, in kHz, at positive frequencies.

        With independent intervals it is A (1 - |P|²) / |1 - P|². Raises NetworkError if unknown.
        """
        return self.A * (2 * (1 / self.survival(1j * omegas)).imag / omegas - 1)


def waiting(span: float, exponents: Complexes) -> Complexes:
    """(1 - e^(-λ span)) / λ: the Laplace transform of a wait that every neuron survives."""
    z = exponents * span
    return span * np.divide(-np.expm1(-z), z, out=np.ones(len(z), complex), where=z != 0)


def sampled_bound(
    sampled: Floats, sizes: Floats, frequencies: Floats, powers: ArrayLike = 0.0, last: int = 1
) -> Floats:
    """Bounds from each frequency on, for columns of sizes without resonances: twice the samples'.

    Past the samples, the largest of the `last` falls as the frequency to minus these powers.
    """
    envelopes = 2 * np.maximum.accumulate(sizes[::-1])[::-1]
    bounds = envelopes[np.clip(np.searchsorted(sampled, frequencies) - 1, 0, len(sampled) - last)]
    return bounds * np.power(np.minimum(sampled[-1] / frequencies, 1)[:, None], powers)
