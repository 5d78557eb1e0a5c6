"""The part of a network file that decides its rhythm. Every result carries it."""

import json
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    field_validator,
    model_validator,
)
from pydantic.functional_validators import ModelWrapValidatorHandler

from macroprc.arguments import limits
from macroprc.errors import NetworkError
from macroprc.network.fields import (
    ByName,
    Listed,
    Name,
    Number,
    PositiveTime,
    Section,
    read_keyword,
    read_name,
)
from macroprc.network.methods import is_few, sampled_populations
from macroprc.network.parameters import Parameter, ParameterValues, find_parameter, list_parameters
from macroprc.network.populations import Connections, Population, Source
from macroprc.network.shared import SharedValue, linked, with_numbers
from macroprc.network.starts import Start

Method = Literal["auto", "density", "sampled"]


class Numerics(Section):
    """Overrides a numerical default."""

    tolerance: Number | None = Field(
        None,
        ge=1e-12,
        le=0.5,
        description="The relative error of the cycle and adjoint. Without it, 1e-4, and on to 1e-8 "
        "where that is cheap. For sampled neurons it is 0.05.",
    )
    method: Annotated[Method, BeforeValidator(read_keyword)] | None = Field(
        None,
        description="`auto` takes a density where one holds, and samples the other populations. "
        "`density` and `sampled` ask for one way.",
    )


class Choice(Section):
    """Chooses among coexisting rhythms."""

    period: PositiveTime | None = Field(
        None, description="The rhythm nearest this period, within 20%."
    )
    start: Start | None = Field(None, description="The rhythm that is reached from here.")


class Part(Choice):
    """Some populations, and the rhythm that they have without the others."""

    populations: Listed[Name] = Field(min_length=1, description="Their names.")


class Rhythm(Choice):
    """Chooses among coexisting rhythms."""

    parts: tuple[Part, ...] | None = Field(
        None,
        description="Or else the rhythm that is reached when each part starts on its own. "
        "Together they name all populations, in order. `join_networks` writes this.",
    )

    @model_validator(mode="after")
    def _one_start(self) -> Self:
        if self.start and self.parts:
            raise ValueError("has both a start and parts; keep one")
        return self


class Dynamics(Section):
    """The circuit, and the settings that choose and solve its rhythm."""

    populations: ByName[Population] = Field(
        min_length=1, description="The populations by name. The first sets the origin of phase."
    )
    sources: ByName[Source] | None = Field(
        None, description="Senders with a fixed activity, by name."
    )
    connections: Connections = Field((), description="Who projects to whom.")
    shared: ByName[SharedValue] | None = Field(
        None,
        description="Named values. Any number of a population or a connection may be given as "
        "such a name, or as a multiple like `-4*g`. Changing the name moves them all.",
    )
    numerics: Numerics | None = Field(None, description="Numerical settings.")
    rhythm: Rhythm | None = Field(None, description="Which rhythm to analyse.")

    @field_validator("populations", mode="before")
    @classmethod
    def _few_and_distinct(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            if len(given) > limits.POPULATIONS:
                raise ValueError(f"{len(given)} are past the limit of {limits.POPULATIONS}")
            if len({read_name(name) for name in given}) < len(given):
                raise ValueError("two populations have one name; rename one")
        return given

    @model_validator(mode="wrap")
    @classmethod
    def _with_shared_values(cls, given: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(given, Mapping):
            return validate(given)
        data, uses = with_numbers(given)
        if (network := validate(data)).shared:
            object.__setattr__(
                network, "shared", linked(network.shared, uses, network.dynamics_data())
            )
        return network

    @property
    def names(self) -> tuple[str, ...]:
        """The populations' names, in order."""
        return tuple(self.populations)

    @property
    def synapse_labels(self) -> tuple[str, ...]:
        """Every synapse as results label it, such as `E.AMPA`, in order."""
        return tuple(
            f"{name}.{own}" for name, each in self.populations.items() for own in each.synapses
        )

    @property
    def sampled(self) -> dict[str, str]:
        """The populations that are solved by sampling their neurons, each with the reason."""
        return sampled_populations(
            self.populations, self.sources or {}, self.connections, self.method
        )

    def sizes(self, given: Any, default: int = 5000) -> Any:
        """The neurons that are given, or else each population's own `size`, or else a default."""
        return (
            [each.size or default for each in self.populations.values()] if given is None else given
        )

    @property
    def method(self) -> str:
        """The one that is asked for."""
        return (self.numerics and self.numerics.method) or "auto"

    def closure(self) -> str:
        """What its mean field approximates; nothing if that is exact."""
        sampled = self.sampled
        carried = [
            f"{name}.{variable}"
            for name, each in self.populations.items()
            if name not in sampled
            for variable in each.neuron.carried()
        ]
        if not carried:
            return ""
        return (
            f"neurons that fire together share their mean of {', '.join(carried)}; the error "
            "estimate leaves this out, and a spiking simulation measures it"
        )

    def approximation(self) -> str:
        """What its mean field leaves out of sparse connections; nothing if it has none."""
        sampled, sparse = self.sampled, [link for link in self.connections if link.inputs]
        if any(link.target not in sampled for link in sparse):
            taken = "the spikes of connections with `inputs` are taken as white noise"
        elif any(link.source in self.populations and not is_few(link) for link in sparse):
            taken = "the spikes that `inputs` bring from a population are taken as Poisson trains"
        else:
            return ""
        return f"{taken}; the error estimate leaves this out, and a spiking simulation measures it"

    def dynamics_data(self) -> dict[str, Any]:
        """These sections as plain data."""
        return self.model_dump(
            mode="json", by_alias=True, exclude_none=True, include=set(Dynamics.model_fields)
        )

    def dynamics(self) -> str:
        """These sections as JSON, which is how a result carries them."""
        return json.dumps(self.dynamics_data(), ensure_ascii=False)

    def all_parameters(self) -> list[Parameter]:
        """Every number of the model, with its names and its unit."""
        return list_parameters(self.dynamics_data())

    def parameter(self, name: str) -> Parameter:
        """The one that a name means."""
        return find_parameter(name, self.all_parameters())

    def parameters(self) -> dict[str, float]:
        """Every number of the model, by a name such as `E.I_ext`, `E.neuron.tau` or `E->I.J`."""
        return ParameterValues(self.all_parameters())


def joined_data(circuits: Mapping[str, Dynamics]) -> dict[str, Any]:
    """The circuits side by side, with the rhythms and the loosest tolerance that they ask for."""
    populations, connections, tolerances, parts = {}, [], [], []
    sources: dict[str, Any] = {}
    for name, circuit in circuits.items():
        data = circuit.dynamics_data()
        for own, population in data["populations"].items():
            if (label := f"{name}.{own}") in populations:
                raise NetworkError(f"two populations would both be named {label!r}; rename one")
            populations[label] = population
        sources |= {f"{name}.{own}": each for own, each in data.get("sources", {}).items()}
        connections += [
            link | {end: f"{name}.{link[end]}" for end in ("from", "to")}
            for link in data["connections"]
        ]
        rhythm = data.get("rhythm", {})
        whole = [rhythm | {"populations": circuit.names}]
        parts += [_part_of(name, each) for each in rhythm.get("parts", whole)]
        tolerances += [data.get("numerics", {}).get("tolerance")]
    methods = {each.method for each in circuits.values()}
    numerics = {
        "tolerance": max(filter(None, tolerances), default=None),
        "method": next((each for each in ("sampled", "density") if each in methods), None),
    }
    sections = {
        "sources": sources,
        "numerics": {key: value for key, value in numerics.items() if value},
        "rhythm": any(each.rhythm for each in circuits.values()) and {"parts": parts},
    }
    given = {key: section for key, section in sections.items() if section}
    return {"populations": populations, "connections": connections, **given}


def _part_of(circuit: str, part: dict[str, Any]) -> dict[str, Any]:
    """With the names that its populations have in the joined network."""
    if pulse := part.get("start", {}).get("pulse"):
        pulse["population"] = f"{circuit}.{pulse['population']}"
    return part | {"populations": [f"{circuit}.{own}" for own in part["populations"]]}
