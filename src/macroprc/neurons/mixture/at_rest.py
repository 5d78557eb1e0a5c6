"""A population with a spread of I_ext under constant inputs."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from macroprc.errors import BadRate, ConvergenceError
from macroprc.neurons.at_rest import IntervalResponse
from macroprc.neurons.mixture.classes import PROBES, Classes, reach, step_for, upper_reach
from macroprc.neurons.mixture.one_class import Mixable
from macroprc.numerics.arrays import Complexes, Floats

_RATE_ACCURACY, _MODE_ACCURACY = 1e-12, 1e-8
_FIRST_STEP = 0.5  # between classes, in standard deviations
_MOST_HARMONICS = 300  # of the central class's rate, at which G is searched for peaks
_NEAR_MODE = 0.6  # of a class's rate of decay, which is an estimate: its mode may lie so near
# The simulators' classes: their reach and steps in standard deviations, and what each finer set
# adds to the reach and multiplies the step by.
_REACH, _STEPS, _FURTHER, _FINER = 4.2, (0.2, 0.55), 0.5, 0.7
_HEAVY = 1e-4  # of the largest share of the spikes: the classes whose own modes bound the search


@dataclass(frozen=True)
class Spread:
    """Neurons like the `single` ones, whose I_ext has the standard deviation `sd`."""

    single: Mixable
    sd: float

    def inputs_at(self, inputs: Floats, z: Floats) -> Floats:
        """[input, ..., class], from the population's [input, ...]."""
        shifted = inputs[..., None].repeat(len(z), axis=-1)
        shifted[0] += self.sd * z
        return shifted

    def rates_by_class(self, inputs: Floats, z: Floats) -> Floats:
        """Roughly."""
        return self.single.steady_rates(self.inputs_at(inputs, z), 1e-3)

    def classes(self, inputs: Floats, step: float, accuracy: float) -> Classes:
        """Those that hold all but so small a part of the neurons and of the spikes."""
        rates = self.rates_by_class(inputs, PROBES)
        return Classes.between(
            -reach(accuracy), upper_reach(rates, accuracy), step, self.single.name
        )

    def rates(self, inputs: Floats, classes: Classes, accuracy: float) -> Floats:
        """The steady rates at [input, column]."""
        by_class = self.inputs_at(inputs, classes.z).reshape(len(inputs), -1)
        rates = self.single.steady_rates(by_class, accuracy).reshape(inputs.shape[1], -1)
        return rates @ classes.weights

    def simulated_classes(self, inputs: Floats, level: int) -> Classes:
        """Neighbours must differ in rate by less than the jitter of their intervals blurs it."""
        step = _STEPS[1]
        try:
            (rate,), (slopes,) = self.single.steady_states(inputs[:, None])
            if rate > 1e-4:
                (response,) = self.single.linear_responses(inputs[:, None], 0.0, np.array([1e-12]))
                jitter = response.variance * rate**3
                step = float(np.clip(2 * jitter / (abs(slopes[0]) * self.sd + 1e-300), *_STEPS))
        except (BadRate, ConvergenceError):  # a simulation that goes there says so
            step = _STEPS[0]
        far = _REACH + _FURTHER * level
        return Classes.between(-far, far, step * _FINER**level, self.single.name)


@lru_cache(maxsize=256)
def steady_rate(spread: Spread, inputs: tuple[float, ...]) -> tuple[float, Floats]:
    """The rate and its slopes. Raises BadRate."""
    given, step = np.array(inputs), _FIRST_STEP
    while True:
        classes = spread.classes(given, step, _RATE_ACCURACY / 100)
        own = spread.inputs_at(given, classes.z)
        rates, slopes = spread.single.steady_states(own)
        rate = float(rates @ classes.weights)
        error = abs(float(rates @ classes.error_weights)) / (rate + 1e-300)
        if step <= step_for(_RATE_ACCURACY, step, error):
            return rate, classes.weights @ slopes
        step /= 2


class SpreadResponse(IntervalResponse):
    """The classes' responses, summed: δA = G(λ) · δinputs.

    Each class has modes of its own, and together they fill curves of the complex plane. G has no
    pole right of those curves, so only there are modes sought. It is written as the response of
    Poisson neurons would be, with P = A / (λ + A).
    """

    def __init__(self, spread: Spread, inputs: Floats, depth: float) -> None:
        self.spread, self.inputs, self.depth = spread, inputs, depth
        self.A = steady_rate(spread, tuple(inputs))[0]
        self.poles, self._known = (-self.A,), dict[float, IntervalResponse]()
        self._choose(_FIRST_STEP)
        self._require_no_pole()
        while self.classes.step > step_for(_MODE_ACCURACY, self.classes.step, self._error()):
            self._choose(self.classes.step / 2)
        shares = self._shares() / self._shares().sum()
        # G has peaks, which the jitter of the intervals and the spread of the rates widen.
        rates, central = np.array([each.A for each in self.parts]), self._central()
        spread_of_rates = np.sqrt(shares @ (rates - shares @ rates) ** 2)
        width = max(central.decay - depth, central.decay / 3) + np.pi * spread_of_rates
        self.memory = float(max(shares @ [each.memory for each in self.parts], 2 / width))
        harmonics = min(3 + 0.6 / (central.A * np.sqrt(central.variance)), _MOST_HARMONICS)
        self.resonances = tuple(2 * np.pi * central.A * np.arange(1, harmonics + 1))
        self.variance = central.variance

    @property
    def decay(self) -> float:
        return min(part.decay for part in self._heavy())

    def _choose(self, step: float) -> None:
        self.classes = self.spread.classes(self.inputs, step, _MODE_ACCURACY)
        inputs = self.spread.inputs_at(self.inputs, self.classes.z)
        self._fires = self.spread.single.steady_rates(inputs, 1e-3) > 1e-12 * self.A
        new = self._fires & ~np.isin(self.classes.z, list(self._known))
        accuracies = np.minimum(1e-12 / self.classes.weights[new], 1e-6)
        found = self.spread.single.linear_responses(inputs[:, new], self.depth, accuracies)
        self._known.update(zip(self.classes.z[new], found, strict=True))
        self.parts = [self._known[z] for z in self.classes.z[self._fires]]

    def _shares(self) -> Floats:
        return self.classes.weights[self._fires] * [part.A for part in self.parts]

    def _heavy(self) -> list[IntervalResponse]:
        shares = self._shares()
        return [self.parts[k] for k in np.flatnonzero(shares > _HEAVY * shares.max())]

    def _central(self) -> IntervalResponse:
        return self.parts[int(self._shares().argmax())]

    def _require_no_pole(self) -> None:
        line = -self.depth * np.linspace(0, 1, 5) + 0j
        for part in self._heavy():
            own = part.terms(line)[0].real * np.prod(line.real[:, None] - part.poles, axis=1)
            rings = self.spread.single.may_ring(part) and self.depth > _NEAR_MODE * part.decay
            if rings or (own * own[0] <= 0).any():
                raise ConvergenceError("further left, its classes' own modes form a continuum")

    def _by_class(self, exponents: Complexes) -> Complexes:
        """G as [λ, input, class]."""
        terms = (part.terms(exponents) for part in self.parts)
        return np.stack([gains / own[:, None] for own, gains in terms], axis=-1)

    def _rings(self) -> Floats:
        """Frequencies at which the classes ring, where the quadrature is hardest."""
        rates = [part.A for part in self._heavy()]
        central = self._central().A
        return 2 * np.pi * np.append(np.quantile(rates, [0.3, 0.6, 0.8]), central * np.arange(1, 4))

    def _error(self) -> float:
        G = self._by_class(np.append(0, 1j * self._rings()) - self.depth)
        whole, error = (
            np.abs(G @ each[self._fires]).max(axis=0)
            for each in (self.classes.weights, self.classes.error_weights)
        )
        return float((error / (whole + 1e-300)).max())

    def terms(self, exponents: Complexes) -> tuple[Complexes, Complexes]:
        own = self.A / (exponents + self.A)
        return own, own[:, None] * (self._by_class(exponents) @ self.classes.weights[self._fires])

    def survival(self, exponents: Complexes) -> Complexes:
        """Of all intervals, of which each class gives its share."""
        shares = self._shares()
        return shares @ [part.survival(exponents) for part in self.parts] / shares.sum()

    def spectrum(self, omegas: Floats) -> Floats:
        """Uncoupled neurons are independent, so it is the mean of the classes'."""
        return self.classes.weights[self._fires] @ [part.spectrum(omegas) for part in self.parts]

    def surplus(self, exponents: Complexes) -> Complexes:
        return exponents / (exponents + self.A)

    @cached_property
    def _samples(self) -> tuple[Floats, Complexes]:
        """Frequencies, and g there at the left edge."""
        rings = np.append(self._rings(), self.resonances)
        frequencies = np.union1d(rings, np.geomspace(rings.min() / 30, max(2 * rings.max(), 1), 40))
        exponents = 1j * frequencies - self.depth
        return frequencies, self.terms(exponents)[1] * exponents[:, None] / self.A

    def bounds(self, frequencies: Floats) -> tuple[Floats, Floats]:
        gains = self.spread.single.gain_bounds(self.inputs, self.A, *self._samples, frequencies)
        return self.A / frequencies, gains

    def work(self, exponents: Complexes) -> float:
        """The classes count as a few, since the budget is there to stop a search without end."""
        return 3 * max(part.work(exponents) for part in self._heavy())


@lru_cache(maxsize=8)
def linear_response(spread: Spread, inputs: tuple[float, ...], depth: float) -> IntervalResponse:
    """Around constant inputs."""
    return SpreadResponse(spread, np.array(inputs), depth)
