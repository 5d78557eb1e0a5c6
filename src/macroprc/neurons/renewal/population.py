"""Neurons without state as a `Population`. Their one input is the h of their hazard."""

from collections.abc import Sequence
from functools import partial
from typing import Self

import numpy as np

from macroprc.neurons.abilities import AgeCohorts, ExactNeurons
from macroprc.neurons.at_rest import IntervalResponse, RateBounds
from macroprc.neurons.in_time import Spiking, SpikingStart, Stepping, StepSettings
from macroprc.neurons.on_cycle import Field, Grid, PeriodicResponse, Wave
from macroprc.neurons.rate_bounds import GainTable
from macroprc.neurons.renewal import fields
from macroprc.neurons.renewal.at_rest import gain_at, response_at, valid_gain
from macroprc.neurons.renewal.hazard import PROBE_AGES, Hazard
from macroprc.neurons.renewal.in_time import CohortStepping
from macroprc.neurons.renewal.on_cycle import AgeGrid, PeriodicRenewal, age_grid
from macroprc.numerics.arrays import Floats, Integers


class RenewalPopulation(AgeCohorts, ExactNeurons):
    """Each spike renews a neuron: its rate is a hazard S(h, r) of its input and its age."""

    def __init__(self, hazard: Hazard) -> None:
        self.hazard, self.name, self.T_ref = hazard, hazard.name, hazard.T_ref
        self.continuity = hazard.continuity
        self.require_inputs = hazard.require_inputs if hazard.inputs[1] < np.inf else None

    def interval(self, inputs: Floats) -> float:
        """The age by which the survival has fallen by a factor e."""
        rates = self.hazard.capped_rate(inputs[0], PROBE_AGES)
        spent = np.cumsum(rates * np.diff(PROBE_AGES, prepend=0))
        return float(self.T_ref + PROBE_AGES[min(int(np.searchsorted(spent, 1)), len(spent) - 1)])

    def steady_rate(self, inputs: Floats) -> tuple[float, Floats]:
        return gain_at(self.hazard, inputs[0])

    def rate_bounds(self, low: Floats, high: Floats, ceiling: float) -> RateBounds:
        return GainTable(partial(valid_gain, self.hazard), low[0], high[0], ceiling)

    def linear_response(self, inputs: Floats, depth: float) -> IntervalResponse:
        return response_at(self.hazard, inputs[0], depth)

    def grid(self, wave: Wave, accuracy: float, order: int) -> Grid:
        return age_grid(self.hazard, wave, accuracy, order)

    def periodic_response(self, wave: Wave, grid: AgeGrid) -> PeriodicResponse:
        return PeriodicRenewal(self.hazard, wave, grid)

    @classmethod
    def cycle_fields(
        cls, members: Sequence[Self], waves: Sequence[Wave], accuracy: float
    ) -> list[Field]:
        hazards = [member.hazard for member in members]
        ages = fields.age_axis(hazards, waves)
        q = [fields.density(*each, ages.values) for each in zip(hazards, waves, strict=True)]
        return [Field("q", np.array(q), "ms-1", "density of ages", ages)]

    @classmethod
    def adjoint_fields(
        cls, members: Sequence[Self], waves: Sequence[Wave], R: Floats, mu: Floats, accuracy: float
    ) -> list[Field]:
        hazards = [member.hazard for member in members]
        ages = fields.age_axis(hazards, waves)
        Z_q = [
            fields.costate(hazard, waves[m], ages.values, R[m], mu[m], min(accuracy, 1e-6))
            for m, hazard in enumerate(hazards)
        ]
        meaning = "phase advance per added fraction of neurons"
        return [Field("Z_q", np.array(Z_q), "rad", meaning, ages)]

    @classmethod
    def stepping(
        cls, members: Sequence[Self], member: Integers, settings: StepSettings
    ) -> Stepping:
        return CohortStepping([each.hazard for each in members], member, settings)

    @classmethod
    def spiking(cls, members: Sequence[Self], member: Integers, start: SpikingStart) -> Spiking:
        from macroprc.neurons.renewal.spiking import BlockSpiking  # a PRC starts sooner without it

        return BlockSpiking([each.hazard for each in members], member, start)
