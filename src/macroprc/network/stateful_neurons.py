"""The kinds of neuron that have a state: equations of your own, and the leaky integrator."""

from collections.abc import Mapping
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from macroprc.arguments import limits
from macroprc.arguments.numbers import read_number
from macroprc.formulas import operations as op
from macroprc.network.fields import FrozenDict, Name, Number, PositiveTime, Rate, Section, as_list
from macroprc.network.formula_reader import (
    VOLTAGE,
    BadFormula,
    FormulaReader,
    gate_fault,
    require_distinct,
)
from macroprc.network.neuron_kind import (
    PLAIN,
    Channel,
    OwnNumbers,
    RefractoryKind,
    Setting,
    free_names,
)
from macroprc.neurons.cell import Cell
from macroprc.neurons.cohorts.equations import Leaky, NeuronEquations

if TYPE_CHECKING:
    from macroprc.neurons.cohorts.neuron import Neuron
    from macroprc.neurons.population import Population


def _number_or_formula(given: Any) -> float | str:
    try:
        return read_number(given)
    except ValueError:
        if not isinstance(given, str):
            raise
        return " ".join(given.split())


NumberOrFormula = Annotated[float | str, BeforeValidator(_number_or_formula)]


class Variable(Section):
    """One variable of a neuron's state."""

    start: Number | None = Field(
        default=None,
        description="Its first value in sampled neurons; by default its reset, or else 0.",
    )
    reset: NumberOrFormula | None = Field(
        default=None,
        description="Its value after a spike. A number is held until `T_ref`. A formula in the "
        "state before the spike, such as `w + 5`, makes it *carried*: it moves on during `T_ref`. "
        "Without one, it runs on through a spike.",
    )
    derivative: str = Field(
        description="Its change per ms, in the state, `h`, `r` and the parameters.",
        coerce_numbers_to_str=True,
    )


class Texts(NamedTuple):
    """A neuron as formulas. It has a `rate`, or else a `threshold` for V."""

    state: Mapping[str, Variable]
    rate: str | None
    parameters: Mapping[str, float]
    leaky: Leaky | None = None
    threshold: float | str | None = None


class StatefulKind(RefractoryKind):
    """A neuron whose state follows equations between its spikes."""

    def texts(self) -> Texts:
        """Its formulas."""
        raise NotImplementedError

    def equations(self, channels: tuple[Channel, ...] = (), safe: bool = True) -> NeuronEquations:
        """As one expression. In place of a rate, it may have how far V is past its threshold."""
        state, rate, parameters, leaky, threshold = self.texts()
        reader = FormulaReader(parameters, self.T_ref)
        e, read = reader.e, partial(reader.read, safe=safe and leaky is None)
        variables = {name: e.variable(i) for i, name in enumerate(state)}
        known = variables | {"h": reader.total_input(len(state), channels, variables)}
        derivatives = [read(f"state.{k}.derivative", y.derivative, known) for k, y in state.items()]
        resets = [
            read(f"state.{k}.reset", k if y.reset is None else y.reset, variables)
            for k, y in state.items()
        ]
        for name, node in zip(state, resets, strict=True):
            if e.instructions[node].depends == op.ON_AGE:
                raise BadFormula(
                    f"state.{name}.reset", f"depends on r alone; add `0*{name}` to carry it"
                )
        if threshold is None:
            fires = read("rate", str(rate), known)
        else:
            fires = e.apply(
                op.SUBTRACT, variables[VOLTAGE], read("threshold", threshold, variables)
            )
        parts = tuple(derivatives), tuple(resets), fires, None if channels else leaky
        return NeuronEquations(e, self.T_ref, tuple(state), 1 + len(channels), *parts)

    def cell(self, channels: tuple[Channel, ...]) -> Cell:
        found, texts = self.equations(channels, safe=False), self.texts()
        starts = tuple(
            (found.e.number(reset) or 0.0) if y.start is None else y.start
            for y, reset in zip(texts.state.values(), found.resets, strict=True)
        )
        parts = found.input_count, found.derivatives, found.resets, found.rate
        return Cell(found.e, self.T_ref, starts, *parts, texts.threshold is not None)

    def why_no_density(self) -> str:
        return "" if self.texts().threshold is None else "has a threshold"

    def population(self, name: str, setting: Setting = PLAIN) -> "Population":
        # Numba is slow to import.
        from macroprc.neurons.stateful.population import population_of

        return population_of(_compiled(self, setting.channels, name), setting.mean, setting.spread)

    def channel_fault(self, channel: Channel) -> tuple[str, str] | None:
        if VOLTAGE not in self.texts().state:
            return super().channel_fault(channel)
        return _gate_fault(self, channel)

    def carried(self) -> tuple[str, ...]:
        return _carried(self)

    def follows_at_once(self) -> bool:
        try:
            return not self.why_no_density() and _compiled(self, ()).rate_reads_input
        except BadFormula:
            return False


@lru_cache(maxsize=256)
def _gate_fault(kind: StatefulKind, channel: Channel) -> tuple[str, str] | None:
    return gate_fault(channel, kind.texts().parameters, kind.T_ref)


@lru_cache(maxsize=256)
def _carried(kind: StatefulKind) -> tuple[str, ...]:
    equations = kind.equations()
    return tuple(equations.names[i] for i in equations.carried)


@lru_cache(maxsize=256)
def _compiled(kind: StatefulKind, channels: tuple[Channel, ...], name: str = "") -> "Neuron":
    from macroprc.neurons.cohorts.neuron import Neuron  # Numba is slow to import

    return _compiled(kind, channels).named(name) if name else Neuron(kind.equations(channels))


class Equations(StatefulKind):
    """Any state variables, each with a derivative, and a rate or a threshold in terms of them."""

    kind: Literal["equations"]
    state: Annotated[
        dict[Name, Variable], BeforeValidator(free_names), AfterValidator(FrozenDict)
    ] = Field(
        min_length=1,
        max_length=limits.STATE_VARIABLES,
        description="The variables by name. Conductances and gates act on the one named `V`.",
    )
    rate: str | None = Field(
        default=None,
        description="The hazard past `T_ref` in kHz, in the state, `h`, `r` and the parameters.",
        coerce_numbers_to_str=True,
    )
    threshold: NumberOrFormula | None = Field(
        default=None,
        description="In place of `rate`: it fires when `V` crosses this upwards. It may be a "
        "formula in the state. Such neurons are sampled.",
    )
    parameters: OwnNumbers = Field(
        default_factory=FrozenDict, description="Named numbers for the formulas."
    )

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        require_distinct(self.state, self.parameters)
        if (self.rate is None) == (self.threshold is None):
            raise ValueError("needs either a `rate` or a `threshold`; give one")
        if self.rate is None and VOLTAGE not in self.state:
            raise ValueError("has a threshold, which needs a variable named V")
        return self

    def __hash__(self) -> int:  # the order of the variables matters
        return hash(
            (self.T_ref, tuple(self.state.items()), self.rate, self.threshold, self.parameters)
        )

    def texts(self) -> Texts:
        return Texts(self.state, self.rate, self.parameters, threshold=self.threshold)

    def fault(self, name: str, I_ext: float) -> tuple[str, str] | None:
        from macroprc.neurons.stateful.at_rest import fault_at

        try:
            if self.why_no_density():
                self.equations(safe=False)
                return None
            return fault_at(_compiled(self, (), name), I_ext)
        except BadFormula as error:
            return error.args


class Adaptation(Section):
    """A part of the threshold that each spike raises, and that then decays."""

    jump: Number = Field(description="What a spike adds, in the units of `V`.")
    tau: PositiveTime = Field(description="The decay time.")


class Lif(StatefulKind):
    """The leaky integrator with escape noise: `tau_m V' = V_rest - V + h`, and
    `S = rate * exp((V - threshold - w_1 - w_2 - ...) / softness)`.
    """

    kind: Literal["lif"]
    tau_m: PositiveTime = Field(description="The membrane's time constant.")
    V_rest: Number = Field(0.0, description="The voltage without input.")
    V_reset: Number = Field(description="The voltage after a spike, which is held until `T_ref`.")
    threshold: Number = Field(description="The voltage at which the hazard is `rate`.")
    softness: Number = Field(gt=0, description="The voltage that multiplies the hazard by e.")
    rate: Rate = Field(description="The hazard at the threshold.")
    adaptation: Annotated[tuple[Adaptation, ...], BeforeValidator(as_list)] = Field(
        (),
        max_length=limits.STATE_VARIABLES - 1,
        description="Each is a carried variable `w_1`, `w_2` and so on.",
    )

    def texts(self) -> Texts:
        state = {VOLTAGE: Variable(reset=self.V_reset, derivative="(V_rest - V + h) / tau_m")}
        for k, each in enumerate(self.adaptation, 1):
            state[f"w_{k}"] = Variable(
                reset=f"w_{k} + {each.jump}", derivative=f"w_{k} / -{each.tau}"
            )
        numbers = self.model_dump(
            include={"tau_m", "V_rest", "V_reset", "threshold", "softness", "rate"}
        )
        jumps, taus = (
            tuple(getattr(each, key) for each in self.adaptation) for key in ("jump", "tau")
        )
        rate = f"rate * exp(({' - '.join(state)} - threshold) / softness)"
        return Texts(state, rate, numbers, Leaky(**numbers, jumps=jumps, taus=taus))
