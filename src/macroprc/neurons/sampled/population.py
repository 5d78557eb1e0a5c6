"""A population that is known only by simulating its neurons."""

import math
from collections.abc import Sequence
from typing import Any, NoReturn, Self

import numpy as np

from macroprc.errors import NetworkError
from macroprc.neurons.abilities import Sampled
from macroprc.neurons.in_time import Ensemble, Projection, Stepping, StepSettings, unstable_step
from macroprc.neurons.on_cycle import Costate, PeriodicResponse, Wave
from macroprc.neurons.sampled.in_time import SampledStepping
from macroprc.neurons.sampled.model import SampledModel
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Complexes, Floats, Integers

_POOL = 16_384  # neurons that stand for the population on a cycle


class _Unmeasured(PeriodicResponse):
    """On a cycle that is known, for a simulation to start from."""

    def __init__(self, population: "SampledPopulation", wave: Wave) -> None:
        self._population, self._wave, self.spikes = population, wave, wave.A

    def vary(self, dA: Floats, d_inputs: Complexes, d_omega: float = 0.0) -> NoReturn:
        raise self._population.without_density()

    def costate(self, R: Floats, mu: float) -> Costate:
        raise self._population.without_density()

    def densities(self, stepped: Any, phases: list[float], dt: float, positive: bool) -> Any:
        wave = self._wave
        steps = max(math.ceil(fourier.TWO_PI / wave.omega / self._population.step), 64)
        shifted = (wave._replace(inputs=periodic.shift(wave.inputs, phase)) for phase in phases)
        return [self._population.settled(each, steps, np.random.default_rng(0)) for each in shifted]


class SampledPopulation(Sampled):
    """Its inputs are those of its formulas, and then the rate of each train from a population."""

    model: SampledModel

    def __init__(self, name: str, model: SampledModel) -> None:
        self.name, self.model, self.T_ref = name, model, model.cell.T_ref
        self.rate_inputs = sum(shot.rate is None for shot in model.own.shots)
        self.wired_inputs = sum(shot.few[0] for shot in model.own.shots if shot.few)
        self.input_count = model.cell.input_count + self.rate_inputs
        self.output_count = 1 + len(model.own.releases)
        self.step, self.memory, self.cost = model.step, model.memory, model.cost
        self.layout = "sampled", model.rows, len(model.cell.starts)
        self.order = 1 if any(not each.tau for each in model.own.synapses) else 2
        if np.isfinite(model.cell.currents).any():
            self.require_inputs = self._require_range

    def _require_range(self, inputs: Floats) -> None:
        low, high = self.model.cell.currents
        if inputs[0].min() < low or inputs[0].max() > high:
            raise NetworkError(
                f"the input of population {self.name!r} leaves its table, {low:g} to {high:g}"
            )

    def without_density(self) -> NetworkError:
        """The error for what only a density can give."""
        return NetworkError(f"population {self.name!r} is sampled, and this needs its density")

    def steady_rate(self, inputs: Floats) -> NoReturn:
        raise self.without_density()

    def linear_response(self, inputs: Floats, depth: float) -> NoReturn:
        raise self.without_density()

    def periodic_response(self, wave: Wave, grid: Any) -> PeriodicResponse:
        return grid if isinstance(grid, PeriodicResponse) else _Unmeasured(self, wave)

    @classmethod
    def stepping(
        cls, members: Sequence[Self], member: Integers, settings: StepSettings
    ) -> Stepping:
        return SampledStepping(
            [each.model for each in members], [each.name for each in members], member, settings.dt
        )

    def output_range(self) -> tuple[Any, Any]:
        least = np.zeros(self.output_count).squeeze()
        return least, least + np.inf

    def projections(self, place: int, size: int) -> list[Projection]:
        return self.model.projections(place, size)

    def lag(self, inputs: Floats) -> float:
        return min(self.memory, 100 * self.step)

    def drawn(self, pool: Ensemble, size: int, rng: np.random.Generator) -> Ensemble:
        return self.model.drawn(pool, size, rng)

    def settled(self, wave: Wave, steps: int, rng: np.random.Generator) -> Ensemble:
        pool, cycles = self.drawn(self.model.at_start(), _POOL, rng), 2 * self.settling_cycles(wave)
        return self.follow(pool, wave.inputs, wave.omega, steps, cycles, 0)[1]

    def follow(
        self,
        neurons: Ensemble,
        inputs: Floats,
        omega: float,
        steps: int,
        settling: int,
        cycles: int,
    ) -> tuple[Floats, Ensemble]:
        size, period = inputs.shape[1], fourier.TWO_PI / omega
        k = fourier.harmonics(size)[: steps // 2]
        over_steps = np.sinc(k / steps) * np.exp(1j * np.pi * k / steps)
        means = fourier.synthesise(fourier.analyse(inputs)[:, : len(k)] * over_steps, steps)
        if self.wired_inputs:  # these spikes are counted by steps, not shared between their ends
            stepping = SampledStepping([self.model], [self.name], np.zeros(1, int), period / steps)
            outputs, after, blur = *stepping.follow(neurons, means, settling, cycles), over_steps
        else:
            outputs, after = self.model.follow(neurons, means, period, settling, cycles)
            blur = np.abs(over_steps) ** 2
        if outputs is None:
            raise unstable_step(self.name, period / steps)
        harmonics = fourier.analyse(outputs)[:, : len(k)] / blur
        return fourier.synthesise(harmonics[:, : size // 2], size), after
