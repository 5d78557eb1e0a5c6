"""The kinds of neuron that a file can name. Only they know which model each becomes."""

from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from macroprc.arguments import limits
from macroprc.arguments.names import user_path
from macroprc.arguments.numbers import read_number
from macroprc.formulas import operations as op
from macroprc.formulas.expression import Expression, interpolate_table
from macroprc.formulas.parser import parse_formula
from macroprc.formulas.singularities import made_safe, may_jump
from macroprc.network.fields import (
    FrozenDict,
    Inputs,
    Number,
    PositiveTime,
    Rate,
    Time,
    Times,
    as_list,
    with_units,
)
from macroprc.network.named_neurons import Adex, Izhikevich, TraubMiles, WangBuzsaki
from macroprc.network.neuron_kind import (
    DEAD_TIME,
    PLAIN,
    Channel,
    NeuronKind,
    OwnNumbers,
    RefractoryKind,
    Setting,
)
from macroprc.network.noisy_neurons import NoisyLif
from macroprc.network.rate_models import Qif, RateEquations
from macroprc.network.stateful_neurons import Equations, Lif
from macroprc.network.tables import read_rate_table
from macroprc.neurons.cell import Cell

if TYPE_CHECKING:
    from macroprc.neurons.population import Population
    from macroprc.neurons.renewal.hazard import Hazard


class HazardKind(RefractoryKind):
    """A neuron without state: its rate is an expression in its input and its age."""

    rate_key: ClassVar[str | None] = None  # the key of a rate that the user gives

    def fault(self, name: str, I_ext: float) -> tuple[str, str] | None:
        if self.rate_key and (fault := self.compiled(name).fault(I_ext)):
            return self.rate_key, fault
        return None

    def express(self, e: Expression) -> int:
        """Add the rate past T_ref to an expression."""
        raise NotImplementedError

    def inputs(self) -> tuple[float, float]:
        """The range of h on which the rate is defined."""
        return -np.inf, np.inf

    def compiled(self, name: str = "") -> "Hazard":
        """The hazard as the kernels take it. Its messages name the population."""
        return _compiled(self, name)

    def population(self, name: str, setting: Setting = PLAIN) -> "Population":
        from macroprc.neurons.renewal.population import RenewalPopulation  # Numba is slow to import

        if setting.spread:  # only the simulators of neurons with state take classes
            from macroprc.neurons.stateful.population import population_of

            return population_of(self.compiled(name), setting.mean, setting.spread)
        return RenewalPopulation(self.compiled(name))

    def cell(self, channels: tuple[Channel, ...]) -> Cell:
        e = Expression()
        rate = e.rewritten(self.express(e), leaves={e.h: e.variable(0)})
        return Cell(e, self.T_ref, (), 1, (), (), rate, False, currents=self.inputs())

    def _formula(self, e: Expression, text: str) -> int:
        """A formula whose parameters are this kind's own keys."""
        return parse_formula(e, text, self.T_ref, self.model_dump(exclude={"kind"}))


@lru_cache(maxsize=256)
def _compiled(kind: HazardKind, name: str) -> "Hazard":
    from macroprc.neurons.renewal.hazard import Hazard  # Numba is slow to import

    if name:  # equal populations share their programs
        return _compiled(kind, "").named(name)
    e = Expression()
    return Hazard(e, kind.express(e), kind.T_ref, kind.inputs())


class ExpRecovery(HazardKind):
    """The paper's hazard: `S = exp(h) (1 - exp(-(r - T_ref) / tau))`."""

    kind: Literal["exp_recovery"]
    T_ref: Time = Field(description=DEAD_TIME)
    tau: Time = Field(description="The time constant of recovery. At 0, `S = exp(h)` at once.")

    def express(self, e: Expression) -> int:
        if self.tau == 0:
            return self._formula(e, "exp(h)")
        return self._formula(e, "exp(h) * (1 - exp(-(r - T_ref) / tau))")


class Gamma(HazardKind):
    """At constant input, intervals are `T_ref` plus a gamma variate of rate `rate * exp(h)`."""

    kind: Literal["gamma"]
    shape: Number = Field(ge=1, le=1000, description="1 is Poisson; more is more regular.")
    rate: Rate = Field(1.0, description="The rate of the gamma distribution at `h = 0`.")

    def express(self, e: Expression) -> int:
        rate = self._formula(e, "rate * exp(h)")
        scaled_age = e.apply(op.MULTIPLY, rate, e.x)
        unit_hazard = e.apply(op.GAMMA_HAZARD, scaled_age, e.constant(self.shape))
        return e.apply(op.MULTIPLY, rate, unit_hazard)


class SpikeResponse(HazardKind):
    """The spike response model with escape noise: `S = rate * exp((u - threshold) / softness)`,
    at the potential `u = h - reset * exp(-(r - T_ref) / tau)`.
    """

    kind: Literal["spike_response"]
    reset: Number = Field(description="The depth of the refractory kernel, in the units of `h`.")
    tau: PositiveTime = Field(description="The time constant of the refractory kernel.")
    rate: Rate = Field(1.0, description="The escape rate at threshold.")
    threshold: Number = Field(0.0, description="The threshold, in the units of `h`.")
    softness: Number = Field(1.0, gt=0, description="The width of the threshold.")

    def express(self, e: Expression) -> int:
        potential = "h - threshold - reset * exp(-(r - T_ref) / tau)"
        return self._formula(e, f"rate * exp(({potential}) / softness)")


class Formula(HazardKind):
    """A rate of your own, as a formula in `h`, `r`, `T_ref` and its parameters."""

    rate_key = "rate"

    kind: Literal["formula"]
    parameters: OwnNumbers = Field(
        default_factory=FrozenDict, description="Named numbers for the formula."
    )
    rate: str = Field(description="The hazard past `T_ref`, in kHz.", coerce_numbers_to_str=True)

    @field_validator("rate")
    @classmethod
    def _readable(cls, rate: str, info: ValidationInfo) -> str:
        if {"T_ref", "parameters"} <= info.data.keys():
            e = Expression()
            node = parse_formula(e, rate, info.data["T_ref"], info.data["parameters"])
            try:
                e.differentiate(node)
            except ArithmeticError:
                raise ValueError("the formula divides by 0 or overflows") from None
        return " ".join(rate.split())

    def express(self, e: Expression) -> int:
        return made_safe(e, parse_formula(e, self.rate, self.T_ref, self.parameters))

    def fault(self, name: str, I_ext: float) -> tuple[str, str] | None:
        from macroprc.neurons.renewal.hazard import PROBE_AGES

        e = Expression()
        if may_jump(e, self.express(e), PROBE_AGES):
            return "rate", (
                "a rate that jumps with h has no PRC; use sigmoid(...) for a step, "
                "and max, min or clip for a corner"
            )
        return super().fault(name, I_ext)


def take_file(given: dict[str, Any], info: ValidationInfo) -> Path | None:
    """Remove `file` from a section, and return its path beside the network file."""
    keys = [key for key in given if str(key).strip().lower() == "file"]
    if not keys or (name := given.pop(keys[0])) is None:
        return None
    context = info.context or {}
    path = Path(context.get("folder", "."), user_path(str(name).replace("\\", "/")))
    context.get("tables", []).append(path)
    return path


def _in_kilohertz(row: Any) -> list[float]:
    """Floats pass as they are, so that the table can name the place of one that is no rate."""
    return [rate if type(rate) is float else read_number(rate, "kHz") for rate in as_list(row)]


_Rates = Annotated[tuple[float, ...], BeforeValidator(_in_kilohertz)]


class Table(HazardKind):
    """Rates on a grid, joined by cubic splines. Give `file`, or else `h`, `r` and `S`."""

    rate_key = "file"

    kind: Literal["table"]
    T_ref: Time = Field(
        0.0, description="By default the last age at which every rate is 0, or else the first age."
    )
    file: None = Field(
        None, exclude=True, description="A CSV or netCDF file, relative to the network file."
    )
    h: Inputs = Field(min_length=2, description="Rising inputs.")
    r: Times = Field(min_length=2, description="Rising ages.")
    S: Annotated[tuple[_Rates, ...], BeforeValidator(with_units)] = Field(
        description="Rates in kHz, a row for each input."
    )

    @model_validator(mode="before")
    @classmethod
    def _load(cls, given: Any, info: ValidationInfo) -> Any:
        if isinstance(given, Mapping):
            given = dict(given)
            if path := take_file(given, info):
                h, r, rates = read_rate_table(path)
                given |= {"h": h.tolist(), "r": r.tolist(), "S": rates.tolist()}
        return given

    @model_validator(mode="after")
    def _is_a_grid(self) -> Self:
        if len(self.S) != len(self.h) or {len(row) for row in self.S} != {len(self.r)}:
            raise ValueError("S needs a row for each h, with a rate for each r")
        if len(self.h) * len(self.r) > limits.TABLE_VALUES:
            raise ValueError(f"the table is past the limit of {limits.TABLE_VALUES:,} values")
        if (np.diff(self.h) <= 0).any() or (np.diff(self.r) <= 0).any():
            raise ValueError("h and r must each rise")
        rates = np.array(self.S)
        for i, j in np.argwhere(~(np.isfinite(rates) & (rates >= 0)))[:1]:
            raise ValueError(
                f"the rate at h = {self.h[i]:g}, r = {self.r[j]:g} is {rates[i, j]:g}; "
                "rates must be finite and not negative"
            )
        if "T_ref" not in self.model_fields_set:
            silent = max(int(rates.any(axis=0).argmax()) - 1, 0)
            object.__setattr__(self, "T_ref", self.r[silent])
            self.model_fields_set.add("T_ref")
        if not self.r[0] <= self.T_ref <= self.r[-2]:
            raise ValueError(f"T_ref must lie within the ages {self.r[0]:g} to {self.r[-2]:g} ms")
        return self

    def express(self, e: Expression) -> int:
        first = int(np.searchsorted(self.r, self.T_ref, side="right")) - 1
        ages = np.array(self.r[first:]) - self.T_ref
        return interpolate_table(e, np.array(self.h), ages, np.array(self.S)[:, first:])

    def inputs(self) -> tuple[float, float]:
        return self.h[0], self.h[-1]

    def spread_fault(self) -> str:
        return "a Gaussian leaves the range of any table; give the rate as a formula"


KINDS: dict[str, type[NeuronKind]] = {
    "exp_recovery": ExpRecovery,
    "gamma": Gamma,
    "spike_response": SpikeResponse,
    "formula": Formula,
    "table": Table,
    "lif": Lif,
    "equations": Equations,
    "noisy_lif": NoisyLif,
    "adex": Adex,
    "izhikevich": Izhikevich,
    "wang_buzsaki": WangBuzsaki,
    "traub_miles": TraubMiles,
    "rate_model": RateEquations,
    "qif": Qif,
}
