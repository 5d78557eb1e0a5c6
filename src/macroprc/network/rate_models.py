"""The kinds that describe a population as a whole: equations of your own, and quadratic neurons."""

import math
from collections import Counter
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from macroprc.arguments import limits
from macroprc.formulas.expression import Expression
from macroprc.formulas.parser import RESERVED
from macroprc.network.fields import FrozenDict, Name, Number, PositiveTime, Section
from macroprc.network.formula_reader import (
    VOLTAGE,
    BadFormula,
    FormulaReader,
    gate_fault,
    require_distinct,
)
from macroprc.network.neuron_kind import PLAIN, Channel, NeuronKind, Plasticity, Setting, free_names
from macroprc.neurons.cell import Cell

if TYPE_CHECKING:
    from macroprc.neurons.population import Population
    from macroprc.neurons.rates.model import RateModel

# A population has no age, so `r` is free for its rate.
_FreeNames = BeforeValidator(partial(free_names, taken=RESERVED - {"r", "T_ref"}))


class MassVariable(Section):
    """One variable of a rate model."""

    start: Number = Field(0.0, description="Its value where a search or a simulation starts.")
    derivative: str = Field(
        description="Its change per ms, in the state, `h` and the parameters.",
        coerce_numbers_to_str=True,
    )


class _Texts(NamedTuple):
    state: Mapping[str, MassVariable]
    rate: str
    parameters: Mapping[str, float]


class MassKind(NeuronKind):
    """A population whose state follows a few differential equations."""

    def texts(self) -> _Texts:
        """Its formulas."""
        raise NotImplementedError

    def model(self, setting: Setting) -> "RateModel":
        """Compiled, with its conductances and the plasticity of its connections."""
        return _compiled(self, setting.channels, setting.plastic)

    def follows_at_once(self) -> bool:
        return False


def _parsed(kind: MassKind, channels: tuple[Channel, ...]) -> tuple[Expression, list[int], int]:
    """The derivatives and the rate, in the inputs and then the state. Raises BadFormula."""
    state, rate, parameters = kind.texts()
    reader = FormulaReader(parameters, None)
    known = {name: reader.e.variable(k) for k, name in enumerate(state, 1 + len(channels))}
    known["h"] = reader.total_input(0, channels, known)
    derivatives = [
        reader.read(f"state.{k}.derivative", y.derivative, known) for k, y in state.items()
    ]
    return reader.e, derivatives, reader.read("rate", rate, known)


@lru_cache(maxsize=256)
def _compiled(
    kind: MassKind, channels: tuple[Channel, ...], plastic: tuple[tuple[str, Plasticity], ...]
) -> "RateModel":
    from macroprc.neurons.rates import model  # Numba is slow to import

    e, derivatives, rate = _parsed(kind, channels)
    pairs = zip(kind.texts().state.items(), derivatives, strict=True)
    state = [model.StateVariable(name, y.start, node) for (name, y), node in pairs]
    seen, plasticities = Counter[str](), []
    for target, each in plastic:
        seen[target] += 1
        label = target if seen[target] == 1 else f"{target}#{seen[target]}"
        plasticities.append(model.Plasticity(label, each.U, each.tau_rec, each.tau_fac))
    return model.RateModel(e, 1 + len(channels), state, rate, plasticities)


@lru_cache(maxsize=256)
def _reads_input(kind: MassKind) -> bool:
    e, _, rate = _parsed(kind, ())
    return e.variable(0) in e.needed_by(rate)


class RateEquations(MassKind):
    """The population as a whole: any variables with derivatives, or none, and its activity."""

    kind: Literal["rate_model"]
    state: Annotated[dict[Name, MassVariable], _FreeNames, AfterValidator(FrozenDict)] = Field(
        default_factory=FrozenDict,
        max_length=limits.STATE_VARIABLES,
        description="The variables by name. Conductances and gates act on the one named `V`.",
    )
    rate: str = Field(
        description="The activity in kHz, of either sign, in the state, `h` and the parameters.",
        coerce_numbers_to_str=True,
    )
    parameters: Annotated[dict[Name, Number], _FreeNames, AfterValidator(FrozenDict)] = Field(
        default_factory=FrozenDict, description="Named numbers for the formulas."
    )

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        require_distinct(self.state, self.parameters)
        return self

    def __eq__(self, other: object) -> bool:  # the order of the variables matters
        return super().__eq__(other) and list(self.state) == list(getattr(other, "state", ()))

    def __hash__(self) -> int:
        return hash((self.state, self.rate, self.parameters))

    def texts(self) -> _Texts:
        return _Texts(self.state, self.rate, self.parameters)

    def population(self, name: str, setting: Setting = PLAIN) -> "Population":
        from macroprc.neurons.rates.population import RatePopulation

        return RatePopulation(name, self.model(setting), setting.never_negative)

    def fault(self, name: str, I_ext: float) -> tuple[str, str] | None:
        try:
            _reads_input(self)
        except BadFormula as error:
            return error.args
        return None

    def channel_fault(self, channel: Channel) -> tuple[str, str] | None:
        if VOLTAGE not in self.state:
            return super().channel_fault(channel)
        return gate_fault(channel, self.parameters, None)

    def passes_on_at_once(self) -> bool:
        return not self.fault("", 0.0) and _reads_input(self)

    def spread_fault(self) -> str:
        return "a rate model has no single neurons to differ; put the spread into its formulas"


class Qif(MassKind):
    """Quadratic neurons, `tau_m v' = v² + η + h`, with a Lorentzian `η` about 0. Their mean field
    is exact: `tau_m A' = half_width / (π tau_m) + 2 A V` and `tau_m V' = V² + h - (π tau_m A)²`.
    """

    kind: Literal["qif"]
    tau_m: PositiveTime = Field(description="The membrane's time constant.")
    half_width: Number = Field(gt=0, description="That of `η`, at half its greatest density.")

    def texts(self) -> _Texts:
        quiet = self.half_width / (2 * math.pi * self.tau_m)  # where A' is 0, if V is -1
        state = {
            "A": MassVariable(start=quiet, derivative="(half_width / (pi*tau_m) + 2*A*V) / tau_m"),
            "V": MassVariable(start=-1, derivative="(V^2 + h - (pi*tau_m*A)^2) / tau_m"),
        }
        return _Texts(state, "A", self.model_dump(exclude={"kind"}))

    def population(self, name: str, setting: Setting = PLAIN) -> "Population":
        from macroprc.neurons.rates.quadratic import Quadratic

        return Quadratic(name, self.model(setting), self.tau_m, self.half_width)

    def cell(self, channels: tuple[Channel, ...]) -> Cell:
        """In the angle of v = s tan(angle/2). With s² = 1 + |η|, a fast neuron turns evenly."""
        reader = FormulaReader({"tau_m": self.tau_m}, 0.0)
        known = {name: reader.e.variable(k) for k, name in enumerate(("angle", "h", "eta"))}
        known["s"] = reader.read("", "sqrt(1 + abs(eta))", known, safe=False)
        turning, reset, past = (
            reader.read("", text, known, safe=False)
            for text in ("(s + h/s + (h/s - s)*cos(angle)) / tau_m", "angle - 2*pi", "angle - pi")
        )
        return Cell(
            reader.e,
            0.0,
            (-math.pi / 2,),
            1,
            (turning,),
            (reset,),
            past,
            True,
            lorentzian=self.half_width,
        )

    def channel_fault(self, channel: Channel) -> tuple[str, str] | None:
        key = "gate" if channel.reversal is None else "reversal"
        return key, "`qif` takes currents only; write its equations as a `rate_model`"

    def spread_fault(self) -> str:
        return "the spread of `qif` is its `half_width`; give I_ext as one number"
