"""The neuron: dV = drift dt + √(2 D) dW up to the threshold, and then the reset after T_ref.

Its inputs are the current, then each synapse with a reversal potential or a gate, and last the
variance that sparse connections add to σ². Arrays of inputs are [input, column].
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from macroprc.errors import BadRate, ConvergenceError, NetworkError
from macroprc.formulas.expression import Expression
from macroprc.formulas.program import Formulas
from macroprc.numerics.arrays import Floats

_DEPTHS = np.append(0, np.geomspace(1e-8, 1e7, 600))  # below the reset, in standard deviations


class Gate:
    """A formula in the voltage."""

    def __init__(self, e: Expression, node: int) -> None:
        self._formula = Formulas(e, 1, [node])

    def __call__(self, V: Floats) -> Floats:
        return self._formula(V[None, :, None], np.zeros((len(V), 1)))[0][:, 0]


@dataclass(frozen=True, eq=False)
class Neuron:
    """That of the population with this `name`."""

    name: str
    tau_m: float
    T_ref: float
    V_rest: float
    V_reset: float
    threshold: float
    sigma: float
    reversals: tuple[float | None, ...] = ()
    gates: tuple[Gate | None, ...] = ()

    @property
    def input_count(self) -> int:
        """The current, the channels and the variance."""
        return len(self.gates) + 2

    @cached_property
    def is_linear(self) -> bool:
        """Whether the drift is linear in the voltage, as it is without a gate."""
        return not any(self.gates)

    def shapes(self, V: Floats) -> Floats:
        """[voltage, input]: the drift per unit of each input but the variance. Raises BadRate."""
        shapes = np.ones((len(V), self.input_count - 1))
        for k, (reversal, gate) in enumerate(zip(self.reversals, self.gates, strict=True), 1):
            shapes[:, k] = (1 if reversal is None else reversal - V) * (gate(V) if gate else 1)
        if not (finite := np.isfinite(shapes).all(axis=1)).all():
            reason = f"a gate of population {self.name!r} is not finite at V = {V[~finite][-1]:g}"
            raise BadRate(NetworkError(reason))
        return shapes / self.tau_m

    def drift(self, V: Floats, inputs: Floats) -> Floats:
        """[voltage, column], per ms."""
        return ((self.V_rest - V) / self.tau_m)[:, None] + self.shapes(V) @ inputs[:-1]

    def diffusion(self, inputs: Floats) -> Floats:
        """D, in the square of the voltage's unit per ms."""
        return (self.sigma**2 + inputs[-1]) / self.tau_m

    def leak(self, inputs: Floats) -> Floats:
        """The rate per ms at which the voltage relaxes, with each gate as it is at the reset."""
        reset, rates = np.array([self.V_reset]), np.ones(inputs.shape[1:])
        for own, reversal, gate in zip(inputs[1:], self.reversals, self.gates, strict=False):
            if reversal is not None:
                rates = rates + own * (gate(reset)[0] if gate else 1)
        return rates / self.tau_m

    @cached_property
    def leak_slopes(self) -> Floats:
        """Without a gate, what a unit of each input adds to that."""
        return np.array([0, *(each is not None for each in self.reversals), 0]) / self.tau_m

    @cached_property
    def diffusion_slopes(self) -> Floats:
        """The same for D."""
        return np.eye(self.input_count)[-1] / self.tau_m

    def require_sound(self, inputs: Floats) -> None:
        """Raise BadRate for inputs at which there is no density, such as a solver may try."""
        is_sound = np.isfinite(inputs).all() and (self.diffusion(inputs) > 0).all()
        if not (is_sound and self.leak(inputs).mean() > 0):
            reason = f"the noise or the total conductance of population {self.name!r} is negative"
            raise BadRate(ConvergenceError(reason))

    def lowest(self, inputs: Floats, accuracy: float) -> float:
        """The voltage where the density under one set of inputs is so small a part of its peak."""
        column = inputs[:, None]
        D = self.diffusion(inputs)
        depths = np.sqrt(D * self.tau_m) * _DEPTHS
        for done in range(350, len(depths), 25):  # a gate need not be defined further down
            drift = self.drift(self.V_reset - depths[:done], column)[:, 0]
            potential = np.cumsum(np.diff(depths[:done]) * (drift[1:] + drift[:-1])) / (2 * D)
            rise = potential - np.minimum(np.minimum.accumulate(potential), 0)
            if (far := rise > -np.log(accuracy)).any():
                return float(self.V_reset - depths[1 + far.argmax()])
        raise BadRate(NetworkError(f"the voltage of population {self.name!r} falls without bound"))
