"""Where a simulation starts: profiles of ages, and kicks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from macroprc.arguments import limits, numbers
from macroprc.errors import NetworkError
from macroprc.network.circuit import Circuit
from macroprc.numerics.arrays import Floats
from macroprc.simulate.mean_field.stepper import State, Stepper
from macroprc.stimuli.signals import Pulse

# The size and the length of each kick. A size is the change that it would make in the logarithm of
# the steady rate, were that linear in the current. A length is in time scales.
_KICKS = (2, 1 / 2), (5, 1 / 8), (10, 1 / 16), (-6, 1 / 2)


@dataclass(frozen=True)
class GaussianAges:
    """Ages from a Gaussian cut off at 0, in ms, with I_s = 0 and no spike in transit."""

    mean: float
    width: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "width", numbers.positive("width", self.width, unit="ms"))
        object.__setattr__(self, "mean", numbers.number("mean", self.mean, "ms"))
        if not 0 <= self.mean <= limits.MAGNITUDE:
            raise NetworkError(f"the mean age must be 0 or more, not {self.mean!r}")

    def state(self, stepper: Stepper) -> State:
        """The profile as a stepper holds it, with the exact share of each step of age."""

        def between(edges: Floats) -> Floats:
            scaled = (self.mean - edges) / (self.width * math.sqrt(2))
            return np.diff(np.fromiter(map(math.erfc, scaled), float)) / 2

        return stepper.from_ages(between, self.mean + 8 * self.width)


@lru_cache(maxsize=8)
def time_scale(circuit: Circuit) -> float:
    """A rough interval between spikes or cycles, in ms, from which steps and durations start.

    A population's quickest synapse counts, since that is what a step must resolve.
    """
    pairs = zip(circuit.populations, circuit.inputs_of, strict=True)
    wait = min(population.interval(circuit.resting[own]) for population, own in pairs)
    lags = (circuit.synapses.tau + circuit.synapses.tau_rise)[: circuit.named_synapses]
    feedback = (np.minimum.reduceat(lags, circuit.first_synapse) + circuit.lags).max()
    feedback += 2 * circuit.longest_delay
    return float(max(circuit.T_ref.max(), min(wait, feedback), min(feedback, 100) / 20))


def synchronous(circuit: Circuit) -> GaussianAges:
    """All neurons fired a tenth of the time scale ago, in a volley a fiftieth of it wide."""
    width = time_scale(circuit) / 50
    return GaussianAges(5 * width, width)


def volley_at(rates: Floats, stepper: Stepper) -> State:
    """A `synchronous` start, with the synapses where these steady rates hold them."""
    drive = stepper.circuit.drive(np.zeros(1), rates[:, None]).real.T
    return replace(synchronous(stepper.circuit).state(stepper), synapses=drive.repeat(2, axis=0))


def with_neurons(
    circuit: Circuit, state: State, sizes: Sequence[int], rng: np.random.Generator
) -> State:
    """As step 0, with so many neurons in each sampled population, drawn from those that it has."""
    densities: list[Any] = list(state.densities)
    for a, population in circuit.sampled.items():
        densities[a] = population.drawn(densities[a], sizes[a], rng)
    return replace(state, densities=tuple(densities), step=0)


def kicks(circuit: Circuit, h: Floats) -> list[Pulse]:
    """Strong currents of several sizes to each population of a steady state."""
    pulses, (rates, slopes) = [], circuit.gains(h)
    for (size, length), a in product(_KICKS, range(circuit.size)):
        population, inputs = circuit.populations[a], h[circuit.inputs_of[a]]
        rate, slope = rates[a], slopes[a, circuit.first_input[a]]
        # A rate that is 0 or saturated says nothing of the scale of the current.
        unit = rate / slope if 0 < rate < 100 * abs(slope) else 1 + abs(inputs[0])
        duration = length * time_scale(circuit)
        charging = -math.expm1(-duration / max(population.lag(inputs), 1e-9))
        pulses.append(Pulse(population.name, "current", size * unit / charging, duration))
    return pulses
