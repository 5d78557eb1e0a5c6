"""A rate model as the solvers take it. It has no density, so each response is only its slopes."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from macroprc.arguments import limits
from macroprc.errors import BadRate, MacroPRCError, NetworkError, RunawayError
from macroprc.formulas.program import join_programs
from macroprc.neurons.abilities import FollowsInputs
from macroprc.neurons.at_rest import LinearResponse, RateBounds
from macroprc.neurons.in_time import STEP_COST, Stepping, StepSettings
from macroprc.neurons.on_cycle import Costate, PeriodicResponse, Wave
from macroprc.neurons.rates.bounds import FormulaBounds
from macroprc.neurons.rates.kernels.stepping import RateArrays
from macroprc.neurons.rates.model import RateModel
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Complexes, Floats, Integers

_USUAL_LAG, _LONGEST_LAG = 1.0, 100.0  # ms: the first is for a model without a time of its own
_NEGATIVE = 1e-6  # of an activity's largest value: more than any error of the numerics


class _AtRest(LinearResponse):
    def __init__(self, slopes: Floats, slowest: float) -> None:
        self._slopes, self.slowest = slopes, slowest

    def terms(self, exponents: Complexes) -> tuple[Complexes, Complexes]:
        ones = np.ones(len(exponents), complex)
        return ones, np.multiply.outer(ones, self._slopes)

    def bounds(self, frequencies: Floats) -> tuple[Floats, Floats]:
        return 0 * frequencies, np.multiply.outer(np.ones(len(frequencies)), np.abs(self._slopes))


class _OnCycle(PeriodicResponse):
    def __init__(self, population: "RatePopulation", wave: Wave) -> None:
        outputs, self._slopes = population.evaluated(wave.inputs)
        self.spikes, self._variables = outputs.reshape(wave.A.shape), population.variables

    def vary(self, dA: Floats, d_inputs: Complexes, d_omega: float = 0.0) -> tuple[Floats, float]:
        change = np.einsum("oip,ip->op", self._slopes, fourier.synthesise(d_inputs))
        return change.reshape(dA.shape), 0.0

    def costate(self, R: Floats, mu: float) -> Costate:
        return Costate(0 * R, np.einsum("oip,op->ip", self._slopes, np.atleast_2d(R)))

    def to_input(self, which: int) -> tuple[Floats, Floats]:
        size = self._slopes.shape[2]
        return self._slopes[:, which, :, None] * np.eye(size), np.zeros(size)

    def fastest_rate(self) -> float:
        if not (count := len(self._variables)):
            return 0.0
        taus = np.array([[y.tau] for y in self._variables])
        jacobians = (self._slopes[-count:, -count:].transpose(2, 0, 1) - np.eye(count)) / taus
        return float(np.abs(np.linalg.eigvals(jacobians)).max())


class _InTime(Stepping):
    def __init__(self, members: Sequence["RatePopulation"], member: Integers) -> None:
        layouts = [each.model.layout for each in members]
        program, starts = join_programs([each.program for each in layouts])
        counts = [(each.input_count, each.output_count) for each in members]
        outputs = np.zeros((len(members), max(count for _, count in counts)), np.int64)
        for row, layout, start in zip(outputs, layouts, starts, strict=False):
            row[: len(layout.outputs[0])] = start + layout.outputs[0]
        self._members = members
        self._arrays = RateArrays(
            member, program, starts, np.array(counts), outputs, program.values
        )

    def load(self, densities: Sequence[Floats], steps: int, linear: bool) -> RateArrays:
        return self._arrays._replace(registers=self._arrays.registers.copy())

    def refusal(self, arrays: RateArrays, member: int) -> MacroPRCError:
        population = self._members[member]
        return RunawayError(
            f"population {population.name!r} runs away, or leaves the range of its formulas, at "
            f"{population.point(arrays.registers[arrays.starts[member] :])}"
        )

    def most_work(self, densities: Sequence[Floats]) -> float:
        return STEP_COST * self._arrays.counts.sum() + 3 * len(self._arrays.registers)


class RatePopulation(FollowsInputs):
    """Its activity may be negative, unless `never_negative` names what it feeds that cannot."""

    def __init__(self, name: str, model: RateModel, never_negative: str = "") -> None:
        self.name, self.model, self._never_negative = name, model, never_negative
        self.input_count, self.output_count = len(model.inputs), len(model.outputs)
        self.variables, self.continuity = model.variables, np.inf if model.is_smooth else 0
        self.layout = "rate model", self.output_count, [y.name for y in model.variables]
        self.require_inputs = self._require_no_negative if never_negative else None

    def evaluated(self, inputs: Floats) -> tuple[Floats, Floats]:
        """As the model gives them. Raises BadRate."""
        outputs, slopes = self.model(inputs)
        is_finite = np.isfinite(outputs).all(axis=0) & np.isfinite(slopes).all(axis=(0, 1))
        if not is_finite.all():
            fault = f"a formula of population {self.name!r}, or its slope, is no finite number"
            raise BadRate(NetworkError(f"{fault} at {self.point(inputs[:, is_finite.argmin()])}"))
        return outputs, slopes

    def point(self, inputs: Floats) -> str:
        """The current and the variables among these inputs, for a message."""
        state = zip(self.variables, inputs[self.model.synaptic_inputs :], strict=False)
        return ", ".join([f"h = {inputs[0]:.6g}", *(f"{y.name} = {at:.6g}" for y, at in state)])

    def _require_no_negative(self, inputs: Floats) -> None:
        A = self.model(inputs)[0][0]
        if A.min(initial=0) < -_NEGATIVE * np.abs(A).max(initial=0):
            raise NetworkError(
                f"the activity of population {self.name!r} falls to {A.min():.3g} kHz, but it "
                f"feeds {self._never_negative}, which cannot be negative"
            )

    def steady_rate(self, inputs: Floats) -> tuple[Any, Floats]:
        outputs, slopes = (each[..., 0] for each in self.evaluated(inputs[:, None]))
        return (outputs, slopes) if self.output_count > 1 else (outputs[0], slopes[0])

    def linear_response(self, inputs: Floats, depth: float) -> LinearResponse:
        slowest = min([1 / self.lag(inputs), *(1 / y.tau for y in self.variables)])
        return _AtRest(self.steady_rate(inputs)[1], slowest)

    def periodic_response(self, wave: Wave, grid: Any) -> PeriodicResponse:
        return _OnCycle(self, wave)

    @classmethod
    def stepping(
        cls, members: Sequence[Self], member: Integers, settings: StepSettings
    ) -> Stepping:
        return _InTime(members, member)

    def output_range(self) -> tuple[Any, Any]:
        most = np.full(self.output_count, limits.RATE_MODEL_VALUE)
        least = -most
        least[: self.output_count - len(self.variables)] *= not self._never_negative
        return (least, most) if self.output_count > 1 else (least[0], most[0])

    def rate_bounds(self, low: Floats, high: Floats, ceiling: float) -> RateBounds:
        return FormulaBounds(self.model, not self._never_negative)

    def lag(self, inputs: Floats) -> float:
        """That of a middling mode, since a very fast variable only follows the others."""
        rates = np.maximum(self.model.rates, 1 / _LONGEST_LAG)
        return float(np.exp(-np.median(np.log(rates)))) if len(rates) else _USUAL_LAG
