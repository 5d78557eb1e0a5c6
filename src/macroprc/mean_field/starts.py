"""Where a simulation starts: a profile of ages, and the synaptic currents."""

import math
from dataclasses import dataclass

import numpy as np

from macroprc.arguments import limits
from macroprc.errors import NetworkError
from macroprc.mean_field.stepper import State, Stepper
from macroprc.model.circuit import Circuit
from macroprc.model.renewal.hazard import PROBE_AGES
from macroprc.numerics.arrays import Floats


@dataclass(frozen=True)
class GaussianAges:
    """Ages from a Gaussian cut off at 0, in ms, with I_s = 0 and no spike in transit."""

    mean: float
    width: float

    def __post_init__(self) -> None:
        limits.positive("width", self.width)
        if not 0 <= self.mean <= limits.MAGNITUDE:
            raise NetworkError(f"the mean age must be 0 or more, not {self.mean!r}")

    def state(self, stepper: Stepper) -> State:
        """The profile as cohorts, each with its exact share."""

        def between(edges: Floats) -> Floats:
            scaled = (self.mean - edges) / (self.width * math.sqrt(2))
            return np.diff(np.fromiter(map(math.erfc, scaled), float)) / 2

        dt, circuit = stepper.dt, stepper.circuit
        oldest = self.mean + 8 * self.width
        cells = limits.whole("the oldest age in steps", math.ceil(oldest / dt), 1, 5_000_000)
        fired = np.tile(between(dt * np.arange(stepper.history + 1))[::-1], (circuit.size, 1))
        mass = tuple(between(T_ref + dt * np.arange(cells + 1)) for T_ref in circuit.T_ref)
        return stepper.adopt(State(mass, fired, 0 * fired, np.zeros(circuit.size)))


def time_scale(circuit: Circuit) -> float:
    """A rough interval between spikes or cycles, in ms, from which steps and durations start."""
    waits = []
    for hazard, h in zip(circuit.hazards, circuit.I_ext, strict=True):
        rates = np.nan_to_num(hazard.rate(h, PROBE_AGES)).clip(0, 1e100)
        spent = np.cumsum(rates * np.diff(PROBE_AGES, prepend=0))
        waits.append(hazard.T_ref + PROBE_AGES[min(int(np.searchsorted(spent, 1)), len(spent) - 1)])
    feedback = circuit.tau_s.max() + 2 * circuit.delay.max(initial=0)
    return float(max(circuit.T_ref.max(), min(min(waits), feedback), min(feedback, 100) / 20))


def synchronous(circuit: Circuit) -> GaussianAges:
    """Every neuron has just fired, in a volley a fiftieth of the time scale wide."""
    width = time_scale(circuit) / 50
    return GaussianAges(5 * width, width)
