"""The integrate-and-fire neuron with diffusive noise, as a file gives it."""

import math
from functools import lru_cache
from typing import TYPE_CHECKING, Literal, Self

from pydantic import Field, model_validator

from macroprc.formulas import operations as op
from macroprc.formulas.expression import Expression
from macroprc.formulas.parser import parse_formula
from macroprc.formulas.singularities import made_safe
from macroprc.network.fields import Number, PositiveTime
from macroprc.network.neuron_kind import PLAIN, Channel, RefractoryKind, Setting
from macroprc.network.stateful_neurons import Equations, Variable
from macroprc.neurons.cell import Cell

if TYPE_CHECKING:
    from macroprc.neurons.diffusion.neuron import Gate, Neuron
    from macroprc.neurons.population import Population


class NoisyLif(RefractoryKind):
    """The leaky integrator with white noise and a hard threshold:
    `tau_m dV = (V_rest - V + h) dt + sigma sqrt(2 tau_m) dW`.
    """

    kind: Literal["noisy_lif"]
    tau_m: PositiveTime = Field(description="The membrane's time constant.")
    V_rest: Number = Field(0.0, description="The voltage without input.")
    V_reset: Number = Field(description="The voltage after a spike, which is held until `T_ref`.")
    threshold: Number = Field(description="The voltage at which it fires, above `V_reset`.")
    sigma: Number = Field(
        ge=0,
        description="The standard deviation that the noise would give the voltage without a "
        "threshold. Brunel's σ is √2 times this.",
    )

    @model_validator(mode="after")
    def _resets_below_threshold(self) -> Self:
        if self.V_reset >= self.threshold:
            raise ValueError(
                f"V_reset is {self.V_reset:g}, but must be under the threshold, {self.threshold:g}"
            )
        return self

    def population(self, name: str, setting: Setting = PLAIN) -> "Population":
        # Numba is slow to import.
        from macroprc.neurons.diffusion.population import population_of

        sigma = math.hypot(self.sigma, setting.white / math.sqrt(2 * self.tau_m))
        neuron = _neuron(self.model_copy(update={"sigma": sigma}), name, setting.channels)
        return population_of(neuron, setting.mean, setting.spread)

    def cell(self, channels: tuple[Channel, ...]) -> Cell:
        voltage = Variable(reset=self.V_reset, derivative=f"({self.V_rest} - V + h) / {self.tau_m}")
        same = Equations(
            kind="equations", T_ref=self.T_ref, state={"V": voltage}, threshold=self.threshold
        )
        return same.cell(channels)._replace(noise=self.sigma * math.sqrt(2 * self.tau_m))

    def channel_fault(self, channel: Channel) -> tuple[str, str] | None:
        try:
            if channel.gate:
                _read_gate(channel.gate, self.T_ref)
        except ValueError as error:
            return "gate", str(error)
        except ArithmeticError:
            return "gate", "the formula divides by 0 or overflows"
        return None

    def follows_at_once(self) -> bool:
        return False


@lru_cache(maxsize=256)
def _neuron(kind: NoisyLif, name: str, channels: tuple[Channel, ...]) -> "Neuron":
    from macroprc.neurons.diffusion.neuron import Neuron

    return Neuron(
        name,
        **kind.model_dump(exclude={"kind"}),
        reversals=tuple(each.reversal for each in channels),
        gates=tuple(_read_gate(each.gate, kind.T_ref) if each.gate else None for each in channels),
    )


@lru_cache(maxsize=64)
def _read_gate(text: str, T_ref: float) -> "Gate":
    from macroprc.neurons.diffusion.neuron import Gate

    e = Expression()
    node = parse_formula(e, text, T_ref, {}, {"V": e.variable(0)})
    if e.instructions[node].depends & op.ON_AGE:
        raise ValueError("reads r, but the density of `noisy_lif` is one of voltages, not of ages")
    if e.corners_of(node):
        raise ValueError(
            "has a corner or a step, but that of `noisy_lif` must be smooth; use sigmoid, softplus "
            "or tanh"
        )
    return Gate(e, made_safe(e, node))
