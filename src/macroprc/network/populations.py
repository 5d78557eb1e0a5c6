"""The sections of a file that describe the circuit: populations, synapses and connections."""

from collections.abc import Mapping
from typing import Annotated, Any, Self, Union

from pydantic import (
    ConfigDict,
    Discriminator,
    Field,
    SerializerFunctionWrapHandler,
    Tag,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)
from pydantic_core import PydanticCustomError

from macroprc.arguments import limits
from macroprc.arguments.names import CURRENT, FIRST_SYNAPSE
from macroprc.network.fields import (
    ByName,
    Count,
    Listed,
    Name,
    Number,
    PositiveTime,
    Rate,
    Section,
    Time,
    Weight,
    key_as_typed,
    read_keyword,
    read_name,
    read_route,
)
from macroprc.network.neuron_kind import Channel, Plasticity, Setting
from macroprc.network.neurons import KINDS


def _kind(given: Any) -> Any:
    if not isinstance(given, Mapping):
        return getattr(given, "kind", None)
    return None if (key := key_as_typed(given, "kind")) is None else str(read_keyword(given[key]))


_TAGGED = tuple(Annotated[model, Tag(kind)] for kind, model in KINDS.items())
AnyNeuron: Any = Annotated[Union[_TAGGED], Discriminator(_kind)]  # noqa: UP007
# Each of these keys may be given as another one instead.
_OTHER_KEY = {"synapses": "tau_s", "neuron": "hazard"}
_ABSENT: Any = None


class Synapse(Section):
    """A filter of unit area: `(1 + tau_rise d/dt)(1 + tau d/dt) s = Σ J A + p`."""

    tau: Time = Field(
        description="The decay time. At 0 the synapse is instantaneous, which needs a membrane or "
        "a rate model."
    )
    tau_rise: Time = Field(0.0, description="The rise time. It may equal `tau`.")
    reversal: Number | None = Field(
        None,
        description="Makes it a conductance, in units of the leak: it adds "
        "`s (reversal - V)` to `h`.",
    )
    gate: str | None = Field(
        None, description="A formula in `V` that multiplies its effect.", coerce_numbers_to_str=True
    )

    @model_validator(mode="after")
    def _decays_if_it_rises(self) -> Self:
        if self.tau_rise and not self.tau:
            raise ValueError("has a rise time but no decay time; give that time as `tau`")
        return self

    @property
    def channel(self) -> Channel | None:
        """How its effect depends on the voltage; None for a plain current."""
        is_current = self.reversal is None and self.gate is None
        return None if is_current else Channel(self.reversal, self.gate)


class Spread(Section):
    """An input that differs from neuron to neuron, as a Gaussian."""

    mean: Number = Field(description="Its mean.")
    sd: Number = Field(ge=0, description="Its standard deviation.")


class ColouredNoise(Section):
    """An Ornstein-Uhlenbeck current of each neuron's own."""

    sd: Number = Field(ge=0, description="Its standard deviation.")
    tau: PositiveTime = Field(description="Its correlation time.")


class Source(Section):
    """A sender with a fixed activity. Through `inputs`, its spikes are Poisson trains."""

    rate: Rate = Field(description="The activity of each of its cells.")


def _form(given: Any) -> str:
    return "[spread]" if isinstance(given, Mapping | Section) else "[number]"


_Input = Annotated[
    Annotated[Number, Tag("[number]")] | Annotated[Spread, Tag("[spread]")], Discriminator(_form)
]


_Noise = Annotated[
    Annotated[Number, Field(ge=0), Tag("[number]")] | Annotated[ColouredNoise, Tag("[spread]")],
    Discriminator(_form),
]


class Population(Section):
    """Neurons of one kind that share their synapses and their input."""

    model_config = ConfigDict(
        json_schema_extra={
            "allOf": [
                {"oneOf": [{"required": [key]} for key in pair]} for pair in _OTHER_KEY.items()
            ]
        },
    )

    I_ext: _Input = Field(description="The constant external input: one number, or `{mean, sd}`.")
    I_noise: _Noise | None = Field(
        None,
        description="Adds this times a white noise of unit intensity to each neuron's `h`. "
        "`{sd, tau}` is a coloured noise.",
    )
    size: Count | None = Field(
        None, ge=1, le=limits.NEURONS, description="Its own number of neurons, for spiking runs."
    )
    tau_s: PositiveTime | None = Field(
        None, description="Short for one synapse with this decay time, whose name is `synapse`."
    )
    synapses: ByName[Synapse] = Field(
        _ABSENT,
        min_length=1,
        validate_default=True,
        description="The synapses onto this population, by name. Give these, or `tau_s`.",
    )
    hazard: AnyNeuron = Field(_ABSENT, description="Another name of `neuron`.")
    neuron: AnyNeuron = Field(
        _ABSENT, validate_default=True, description="How one neuron fires. Give this, or `hazard`."
    )

    @field_validator("synapses", "neuron", mode="wrap")
    @classmethod
    def _or_other_key(
        cls, given: Any, validate: ValidatorFunctionWrapHandler, info: ValidationInfo
    ) -> Any:
        other = _OTHER_KEY[str(info.field_name)]
        if other not in info.data:  # it has a fault of its own
            return given and validate(given)
        if (value := info.data[other]) is None:
            if given is None:
                raise PydanticCustomError("missing_either", "is missing", {"other": other})
            return validate(given)
        if given is not None:
            raise ValueError(f"is given beside {other}, which says the same; keep one")
        return validate({FIRST_SYNAPSE: {"tau": value}}) if other == "tau_s" else value

    @field_validator("synapses", mode="before")
    @classmethod
    def _distinct_routes(cls, given: Any) -> Any:
        names = [read_name(name) for name in given] if isinstance(given, Mapping) else []
        if len(set(names)) < len(names):
            raise ValueError("two synapses have one name; rename one")
        for name in names[1:] if names[:1] == [FIRST_SYNAPSE] else names:
            if read_route(name) in (CURRENT, FIRST_SYNAPSE):
                raise ValueError(f"{name!r} is a route that every population has; rename it")
        return given

    @model_validator(mode="after")
    def _under_both_names(self) -> Self:
        object.__setattr__(self, "hazard", self.neuron)
        return self

    @property
    def mean_input(self) -> float:
        """The mean of I_ext."""
        return self.I_ext.mean if isinstance(self.I_ext, Spread) else self.I_ext

    @property
    def setting(self) -> Setting:
        """What its neurons must know of it."""
        channels = tuple(each.channel for each in self.synapses.values() if each.channel)
        spread = self.I_ext.sd if isinstance(self.I_ext, Spread) else 0.0
        return Setting(channels, self.mean_input, spread)

    def synapse_of(self, route: str) -> Synapse:
        """The one that a connection's route names."""
        return self.synapses.get(route, next(iter(self.synapses.values())))

    @property
    def neuron_key(self) -> str:
        """What the file calls the neuron's section."""
        return "hazard" if "hazard" in self.model_fields_set else "neuron"

    @model_serializer(mode="wrap")
    def _as_given(self, serialise: SerializerFunctionWrapHandler) -> Any:
        data = serialise(self)
        data.pop("tau_s" if self.tau_s is None else "synapses", None)
        data.pop("neuron" if self.neuron_key == "hazard" else "hazard", None)
        return data


class Connection(Section):
    """A projection from one population to a synapse of another, or of itself."""

    source: Name = Field(alias="from", description="The population or the source that sends.")
    target: Name = Field(alias="to", description="The population that receives.")
    synapse: Name | None = Field(
        None, description="The synapse that receives. Not needed if the target has only one."
    )
    J: Weight = Field(description="The weight, in units of `h` times ms; negative inhibits.")
    delay: Time = Field(0.0, description="The time that a spike takes to arrive.")
    inputs: Number | None = Field(
        None,
        ge=1,
        description="How many of the senders each neuron hears, drawn at random. Their spikes are "
        "then noise too. Without it, all.",
    )
    plasticity: Plasticity | None = Field(None, description="Its short-term plasticity.")

    @property
    def route(self) -> str:
        """The route of a stimulus that enters where these spikes do."""
        return self.synapse or FIRST_SYNAPSE

    def data(self) -> dict[str, Any]:
        """As a file has it."""
        return self.model_dump(by_alias=True, exclude_none=True)


Connections = Listed[Connection]
