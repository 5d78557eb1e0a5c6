"""The network: populations, their connections, and the analyses asked of them."""

import json
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Self, Union

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    field_validator,
)

from macroprc.arguments import limits
from macroprc.errors import NetworkError
from macroprc.network import parameters, requests
from macroprc.network.checks import validate
from macroprc.network.document import Document, read_document
from macroprc.network.fields import (
    Count,
    FrozenDict,
    Name,
    Number,
    PositiveTime,
    Section,
    read_keyword,
    read_name,
)
from macroprc.network.neurons import KINDS, HazardKind

NETWORK_FORMAT = 1
DYNAMICS = ("populations", "connections", "numerics", "rhythm")


def _kind(given: Any) -> Any:
    if isinstance(given, Mapping):
        kinds = [value for key, value in given.items() if str(key).strip().lower() == "kind"]
        return str(read_keyword(kinds[0])) if kinds else None
    return getattr(given, "kind", None)


_TAGGED = tuple(Annotated[model, Tag(kind)] for kind, model in KINDS.items())
AnyHazard: Any = Annotated[Union[_TAGGED], Discriminator(_kind)]  # noqa: UP007


class Population(Section):
    """Neurons that share a hazard and an input."""

    I_ext: Number = Field(description="The constant external input.")
    tau_s: PositiveTime = Field(description="The decay time of the synapses onto this population.")
    hazard: AnyHazard = Field(description="The firing rate `S(h, r)` of one neuron.")

    @property
    def neuron(self) -> HazardKind:
        """The hazard, as its base type."""
        hazard: HazardKind = self.hazard
        return hazard


class Network(Section):
    """An immutable, validated network. Times are in ms and rates in kHz."""

    populations: Annotated[dict[Name, Population], AfterValidator(FrozenDict)] = Field(
        min_length=1, description="The populations by name. The first sets the origin of phase."
    )
    connections: requests.Connections = Field((), description="Who projects to whom.")
    numerics: requests.Numerics | None = Field(None, description="Numerical settings.")
    rhythm: requests.Rhythm | None = Field(None, description="Which rhythm to analyse.")
    pulses: Annotated[tuple[requests.PulseRequest, ...], BeforeValidator(requests.as_list)] = Field(
        (), description="Pulses for direct PRCs. Without any, a small one to the first population."
    )
    entrainment: requests.Entrainment | None = Field(None, description="Arnold tongues.")
    locking: requests.Locking | None = Field(None, description="Locking of two copies.")
    noise: requests.Noise | None = Field(None, description="Phase noise.")
    sweep: requests.Sweep | None = Field(
        None, description="One or two parameters, each with a list or `{from, to, points}`."
    )
    sensitivity: bool = Field(False, description="The derivative of the period in each parameter.")
    format_version: Count = Field(NETWORK_FORMAT, description="The version of this file format.")

    @field_validator("populations", mode="before")
    @classmethod
    def _few_and_distinct(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            if len(given) > limits.POPULATIONS:
                raise ValueError(f"{len(given)} are past the limit of {limits.POPULATIONS}")
            if len({read_name(name) for name in given}) < len(given):
                raise ValueError("two populations have one name; rename one")
        return given

    @field_validator("format_version")
    @classmethod
    def _known_format(cls, version: int) -> int:
        if version != NETWORK_FORMAT:
            raise ValueError(
                f"this macroprc reads format version {NETWORK_FORMAT}, not {version}; "
                "upgrade it to read a newer file"
            )
        return version

    @classmethod
    def from_dict(cls, mapping: Mapping[str, Any]) -> Self:
        """Validate a mapping with the content of a network file."""
        return validate(cls, Document(mapping))

    def to_dict(self) -> dict[str, Any]:
        """The network as plain data that `from_dict` accepts. Tables are included, not named."""
        data = self.model_dump(mode="json", by_alias=True, exclude_none=True)
        defaults = {"pulses": [], "sensitivity": False, "format_version": NETWORK_FORMAT}
        return {key: value for key, value in data.items() if defaults.get(key) != value}

    def dynamics(self) -> str:
        """As JSON, the sections that decide the rhythm. This is what a result carries."""
        data = self.to_dict()
        return json.dumps({key: data[key] for key in DYNAMICS if key in data}, ensure_ascii=False)

    @property
    def names(self) -> tuple[str, ...]:
        """The populations' names, in order."""
        return tuple(self.populations)

    def parameters(self) -> dict[str, float]:
        """Every number of the model, by a name such as `E.I_ext`, `E.hazard.tau` or `E->I.J`."""
        return parameters.values(self.to_dict())

    def with_parameters(self, changes: Mapping[str, float]) -> Self:
        """The dynamics with other values. A name may be shortened while it stays unique: `J`."""
        changed = parameters.replace(json.loads(self.dynamics()), changes)
        return validate(type(self), Document(changed), quiet=True)

    def __eq__(self, other: object) -> bool:
        # The order of the populations sets the origin of phase, and dicts ignore order.
        return isinstance(other, Network) and (self.names, vars(self)) == (other.names, vars(other))

    def __hash__(self) -> int:
        return hash(self.dynamics())


def read_network(path: str | PathLike[str]) -> Network:
    """Read and validate a network file, in YAML or JSON. One error lists all its faults."""
    return validate(Network, read_document(Path(path)))


def require_network(network: object) -> Network:
    """Return an argument that must be a network."""
    if not isinstance(network, Network):
        raise NetworkError(
            f"a Network is needed, not a {type(network).__name__}; "
            "make one with read_network(path) or Network.from_dict(mapping)"
        )
    return network
