"""A hazard S(h, r): the neuron with no state and one input, which has kernels of its own."""

import numpy as np
from numpy.typing import ArrayLike

from macroprc.errors import NetworkError
from macroprc.formulas import operations as op
from macroprc.formulas.expression import Expression
from macroprc.formulas.program import lay_out, run_program
from macroprc.neurons.cohorts.equations import NeuronEquations
from macroprc.neurons.cohorts.neuron import Neuron
from macroprc.numerics.arrays import Floats

# Ages past T_ref, in ms, at which a hazard is probed: six to each doubling.
PROBE_AGES = np.geomspace(2.0**-20, 2.0**24, 265)
FOR_EVER = 1e12  # ms; an age at which any recovery is over


class Hazard(Neuron):
    """S(h, T_ref + x) in kHz, for ages x >= 0 past the refractory period."""

    def __init__(self, e: Expression, rate: int, T_ref: float, inputs: tuple[float, float]) -> None:
        """The rate is a result in `e.h`, and is defined on this range of inputs."""
        rate = e.rewritten(rate, leaves={e.h: e.variable(0)})
        super().__init__(NeuronEquations(e, T_ref, (), 1, (), (), rate))
        self.inputs, self.program = inputs, lay_out(e, rate)
        self._slope = lay_out(e, self.partials.get((0, 0), e.constant(0.0)))
        # Whether it has a kink at an age that depends on h.
        on_both = op.ON_INPUT | op.ON_AGE
        self.kink_moves = self.kinked and any(s.depends == on_both for s in self.corner_steps)

    @property
    def cost(self) -> float:
        """The work of one rate, where an ordinary hazard has 1. Only function calls count."""
        code, depends = self.program.steps[:, 0], self.program.steps[:, 3]
        calls = ((code == op.POWER) | (code >= op.EXP)) & (depends == op.ON_INPUT | op.ON_AGE)
        return max(int(calls.sum()) / 3, 1.0)

    def rate(self, h: ArrayLike, x: ArrayLike) -> Floats:
        """S, broadcast over h and x."""
        return run_program(self.program, h, x)

    def slope(self, h: ArrayLike, x: ArrayLike) -> Floats:
        """The derivative of S in h."""
        return run_program(self._slope, h, x)

    def firing(self, values: Floats, x: Floats) -> list[Floats]:
        return [self.rate(values[0], x)]

    def slopes(self, values: Floats, x: Floats) -> list[Floats]:
        return [self.slope(values[0], x) for _ in self.partials]

    def capped_rate(self, h: ArrayLike, x: ArrayLike, most: float = 1e100) -> Floats:
        """S between 0 and `most`, for sums that reach ages and inputs which no neuron may meet."""
        return np.nan_to_num(self.rate(h, x)).clip(0, most)

    def mean_slope(self, h: Floats, x: Floats, reach: Floats) -> Floats:
        """At a kink the slope jumps; its mean within `reach` of h integrates an order better."""
        reach = reach + 1e-6
        return (self.rate(h + reach, x) - self.rate(h - reach, x)) / (2 * reach)

    def recovery_left(self, h: Floats, x: ArrayLike) -> Floats:
        """How far S at any of these inputs still changes past age x, relatively and at most 1."""
        rates = self.rate(h[:, None], PROBE_AGES)
        final = rates[:, -1:]
        with np.errstate(all="ignore"):
            change = np.where(rates == final, 0.0, np.abs(rates / final - 1))
        change = np.fmin(change[~np.isnan(rates[:, 0])], 1.0).max(axis=0, initial=0.0)
        envelope = np.maximum.accumulate(change[::-1])[::-1]
        if envelope[-2] > 1e-12:  # the last probe is no limit
            envelope[:] = 1.0
        return envelope[np.maximum(np.searchsorted(PROBE_AGES, x, side="right") - 1, 0)]

    def refusal(self, values: Floats | float, x: float) -> NetworkError:
        """The error for a point where the rate is negative or not finite."""
        h = np.ravel(values)[0]
        rate = float(self.rate(h, x))
        fault = f"negative ({rate:.3g} kHz)" if rate < 0 else "not finite"
        return NetworkError(
            f"the hazard of population {self.name!r} is {fault} at h = {h:.6g}, "
            f"r = {self.T_ref + x:.6g} ms; change its rate, for instance with max(..., 0)"
        )

    def fault(self, h: float) -> str | None:
        """What is wrong with it at one input. The solvers check others, as they reach them."""
        ages = np.append(0.0, PROBE_AGES)
        rates = self.rate(h, ages)
        # An age that no neuron lives to see does not count, nor does 0/0 at T_ref itself.
        spent = np.cumsum(np.nan_to_num(rates[:-1]).clip(0, 1e9) * np.diff(ages))
        reached = np.append(True, spent < 1e3)
        bad = reached & ~((rates >= 0) & (rates < np.inf))
        bad[0] &= not np.isnan(rates[0])
        if bad.any():
            return str(self.refusal(h, ages[bad.argmax()]))
        inputs = h + np.array([0.0, *(sign * 2.0**k for k in range(-1, 10) for sign in (1, -1))])
        late = self.capped_rate(inputs[:, None], ages, 1e9)
        # A rate that fades faster than 1/r leaves some neurons silent for ever.
        older, younger = (
            (late * ages)[:, span].mean(axis=1) for span in (slice(-24, None), slice(-48, -24))
        )
        if not ((older > 1e-200) & (older >= 0.99 * younger)).any():
            return (
                f"neurons may never fire: the rate is {late[0, -1]:.3g} kHz at h = {h:g}, "
                f"r = {self.T_ref + ages[-1]:.3g} ms, and fades at every other h too; "
                "give a rate that stays positive at old ages"
            )
        return None

    def require_inputs(self, h: ArrayLike) -> None:
        """Refuse a result whose input left the range of a table."""
        low, high = float(np.min(h)), float(np.max(h))
        if low < self.inputs[0] or high > self.inputs[1]:
            raise NetworkError(
                f"the input of population {self.name!r} reaches h = "
                f"{low if low < self.inputs[0] else high:.4g}, but its table covers only "
                f"{self.inputs[0]:g} to {self.inputs[1]:g}; extend the table"
            )
