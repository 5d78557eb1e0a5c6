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


class Variable(Section):
    """One variable of a neuron's state."""

    reset: Annotated[float | str, BeforeValidator(_number_or_formula)] = Field(
        description="Its value after a spike. A number is held until `T_ref`. A formula in the "
        "state before the spike, such as `w + 5`, makes it *carried*: it moves on during `T_ref`."
    )
    derivative: str = Field(
        description="Its change per ms, in the state, `h`, `r` and the parameters.",
        coerce_numbers_to_str=True,
    )


class _Texts(NamedTuple):
    """A neuron as formulas."""

    state: Mapping[str, Variable]
    rate: str
    parameters: Mapping[str, float]
    leaky: Leaky | None = None


class StatefulKind(RefractoryKind):
    """A neuron whose state follows equations between its spikes."""

    def texts(self) -> _Texts:
        """Its formulas."""
        raise NotImplementedError

    def equations(self, channels: tuple[Channel, ...] = ()) -> NeuronEquations:
        """As one expression."""
        state, rate, parameters, leaky = self.texts()
        reader = FormulaReader(parameters, self.T_ref)
        e, read = reader.e, partial(reader.read, safe=leaky is None)
        variables = {name: e.variable(i) for i, name in enumerate(state)}
        known = variables | {"h": reader.total_input(len(state), channels, variables)}
        derivatives = [read(f"state.{k}.derivative", y.derivative, known) for k, y in state.items()]
        resets = [read(f"state.{k}.reset", y.reset, variables) for k, y in state.items()]
        for name, node in zip(state, resets, strict=True):
            if e.instructions[node].depends == op.ON_AGE:
                raise BadFormula(
                    f"state.{name}.reset", f"depends on r alone; add `0*{name}` to carry it"
                )
        return NeuronEquations(
            e,
            self.T_ref,
            tuple(state),
            1 + len(channels),
            tuple(derivatives),
            tuple(resets),
            read("rate", rate, known),
            None if channels else leaky,
        )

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
            return _compiled(self, ()).rate_reads_input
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
    """Any state variables, each with a derivative and a reset, and a rate that depends on them."""

    kind: Literal["equations"]
    state: Annotated[
        dict[Name, Variable], BeforeValidator(free_names), AfterValidator(FrozenDict)
    ] = Field(
        min_length=1,
        max_length=limits.STATE_VARIABLES,
        description="The variables by name. Conductances and gates act on the one named `V`.",
    )
    rate: str = Field(
        description="The hazard past `T_ref` in kHz, in the state, `h`, `r` and the parameters.",
        coerce_numbers_to_str=True,
    )
    parameters: OwnNumbers = Field(
        default_factory=FrozenDict, description="Named numbers for the formulas."
    )

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        require_distinct(self.state, self.parameters)
        return self

    def __hash__(self) -> int:  # the order of the variables matters
        return hash((self.T_ref, tuple(self.state.items()), self.rate, self.parameters))

    def texts(self) -> _Texts:
        return _Texts(self.state, self.rate, self.parameters)

    def fault(self, name: str, I_ext: float) -> tuple[str, str] | None:
        from macroprc.neurons.stateful.at_rest import fault_at

        try:
            neuron = _compiled(self, (), name)
        except BadFormula as error:
            return error.args
        return fault_at(neuron, I_ext)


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

    def texts(self) -> _Texts:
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
        return _Texts(state, rate, numbers, Leaky(**numbers, jumps=jumps, taus=taus))
