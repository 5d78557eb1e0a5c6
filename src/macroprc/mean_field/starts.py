"""Where a simulation starts: profiles of ages, and kicks."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from macroprc.arguments import limits, numbers
from macroprc.errors import NetworkError
from macroprc.mean_field.stepper import State, Stepper
from macroprc.model.circuit import Circuit
from macroprc.numerics.arrays import Floats
from macroprc.stimuli.signals import Pulse

_KICKS = 2, 6, -6  # the change in the log of a steady rate, were that linear in the current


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
    pairs = list(zip(circuit.populations, circuit.inputs_of, strict=True))
    wait = min(population.interval(circuit.resting[own]) for population, own in pairs)
    lags = circuit.synapses.tau + circuit.synapses.tau_rise
    own_lags = [each.lag(circuit.resting[own]) for each, own in pairs]
    feedback = (np.minimum.reduceat(lags, circuit.first_synapse) + own_lags).max()
    feedback += 2 * circuit.longest_delay
    return float(max(circuit.T_ref.max(), min(wait, feedback), min(feedback, 100) / 20))


def synchronous(circuit: Circuit) -> GaussianAges:
    """Every neuron has just fired, in a volley a fiftieth of the time scale wide."""
    width = time_scale(circuit) / 50
    return GaussianAges(5 * width, width)


def volley_at(rates: Floats, stepper: Stepper) -> State:
    """The same, with the synapses where these steady rates hold them."""
    drive = stepper.circuit.drive(np.zeros(1), rates[:, None]).real.T
    return replace(synchronous(stepper.circuit).state(stepper), synapses=drive.repeat(2, axis=0))


def kicks(circuit: Circuit, h: Floats) -> list[Pulse]:
    """Strong currents of several sizes to each population of a steady state."""
    units = {}
    for population, own in zip(circuit.populations, circuit.inputs_of, strict=True):
        rate, slopes = population.steady_rate(h[own])
        # A rate that is 0 or saturated says nothing of the scale of the current.
        is_telling = 0 < rate < 100 * abs(slopes[0])
        units[population.name] = rate / slopes[0] if is_telling else 1 + abs(h[own][0])
    duration = time_scale(circuit) / 2
    return [
        Pulse(a, "current", size * unit, duration) for size in _KICKS for a, unit in units.items()
    ]
