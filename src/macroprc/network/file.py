"""A whole network file: its dynamics, the analyses asked of it, and all its faults at once."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from typing import Any, Self, TypeVar

from pydantic import Field, ValidationError, field_validator

from macroprc.arguments.names import user_path
from macroprc.errors import NetworkError, UnitsWarning
from macroprc.network.checks import blank_gates, doubtful_units, impossible_values
from macroprc.network.document import MOST_FAULTS, Document, dotted, read_document
from macroprc.network.dynamics import Dynamics, joined_data
from macroprc.network.fields import Count
from macroprc.network.messages import Fault, explain
from macroprc.network.parameters import set_parameters
from macroprc.network.populations import Connection
from macroprc.network.references import bad_references, unfit_units
from macroprc.network.requests import Requests

NETWORK_FORMAT = 1


class Network(Requests, Dynamics):
    """An immutable, validated network. Times are in ms and rates in kHz."""

    format_version: Count = Field(NETWORK_FORMAT, description="The version of this file format.")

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

    def with_parameters(self, changes: Mapping[str, float]) -> Self:
        """The dynamics with other values. A name may be shortened while it stays unique: `J`."""
        if not isinstance(changes, Mapping):
            raise NetworkError("changes give each parameter's value, as in {'J': 10}")
        changed = set_parameters(self.dynamics_data(), changes)
        return validate(type(self), Document(changed), quiet=True)

    def with_method(self, method: str) -> Self:
        """The dynamics, to be solved by `density`, `sampled` or `auto`."""
        data = self.dynamics_data()
        numerics = data.get("numerics", {}) | {"method": method}
        return validate(type(self), Document(data | {"numerics": numerics}), quiet=True)

    def coupled_circuits(self) -> dict[str, "Network"]:
        """The circuits of its `coupling` section, each with its own parameters."""
        return {
            name: self._coupled(name) for name in (self.coupling.circuits if self.coupling else ())
        }

    def _coupled(self, name: str) -> "Network":
        assert self.coupling is not None
        own = self.coupling.circuits[name]
        try:
            data = set_parameters((own.network or self).dynamics_data(), own.parameters or {})
            return derived_network(data)
        except NetworkError as error:
            raise NetworkError(f"circuit {name!r}: {error}") from None

    def __eq__(self, other: object) -> bool:
        # The first population and each first synapse have a meaning, and dicts ignore order.
        return isinstance(other, Network) and (self.synapse_labels, vars(self)) == (
            other.synapse_labels,
            vars(other),
        )

    def __hash__(self) -> int:
        return hash((self.populations, self.connections))


def read_network(path: str | PathLike[str]) -> Network:
    """Read and validate a network file, in YAML or JSON. One error lists all its faults."""
    return validate(Network, read_document(user_path(path)))


def require_network(network: object) -> Network:
    """Return an argument that must be a network."""
    if not isinstance(network, Network):
        raise NetworkError(
            f"a Network is needed, not a {type(network).__name__}; "
            "make one with read_network(path) or Network.from_dict(mapping)"
        )
    return network


Model = TypeVar("Model", bound=Network)


def validate(model: type[Model], document: Document, quiet: bool = False) -> Model:
    """The network of a document. Unless `quiet`, doubtful units get a warning."""
    folder = document.path.parent if document.path else "."
    data = _without_anchor_holders(document.data)
    network, faults = None, bad_references(data)
    try:
        network = model.model_validate(data, context={"folder": folder, "tables": document.tables})
        faults += impossible_values(network)
        faults += () if quiet else blank_gates(network)
        faults = faults or [*_bad_sweep(network), *_bad_branch(network), *_bad_coupling(network)]
        faults = faults or list(unfit_units(data, network))
    except ValidationError as error:
        faults += explain(error, model)
    placed = document.faults + _placed(document, faults)
    if placed or network is None:
        more = f"\n... and {len(placed) - MOST_FAULTS} more" if len(placed) > MOST_FAULTS else ""
        raise NetworkError(document.report(placed[:MOST_FAULTS]) + more)
    if not quiet and (doubts := list(doubtful_units(network, network))):
        warnings.warn(document.report(_placed(document, doubts)), UnitsWarning, stacklevel=3)
    return network


def derived_network(data: dict[str, Any]) -> Network:
    """A network made from others, whose doubtful units have had their warning."""
    return validate(Network, Document(data), quiet=True)


def checked_links(data: dict[str, Any], links: Iterable[Any]) -> tuple[Connection, ...]:
    """Links written like connections, checked against the populations of a network's data."""
    given = [link.data() if isinstance(link, Connection) else link for link in links]
    try:
        network = derived_network(data | {"locking": {"links": given, "delays": [0]}})
    except NetworkError as error:
        raise NetworkError(str(error).replace("locking.links", "links")) from None
    assert network.locking is not None
    return network.locking.links


def _placed(document: Document, faults: list[Fault]) -> list[tuple[int, str]]:
    return [(document.line(location), f"{dotted(location)}: {text}") for location, text in faults]


def _without_anchor_holders(data: Any) -> Any:
    """Top-level keys that start with `x-` or `.` only hold anchors, as in other YAML formats."""
    if not isinstance(data, Mapping):
        return data
    return {key: value for key, value in data.items() if not str(key).startswith(("x-", "."))}


def _bad_sweep(network: Network) -> Iterator[Fault]:
    sweep = network.sweep or {}
    for name, values in sweep.items():
        try:
            for value in (values[0], values[-1]):
                network.with_parameters({name: value})
        except NetworkError as error:
            yield ("sweep", name), str(error)
            return
    if len({network.parameter(name).name for name in sweep}) < len(sweep):
        yield ("sweep",), "names one parameter twice; keep one"


def _bad_branch(network: Network) -> Iterator[Fault]:
    if network.branch is None:
        return
    name, (low, high) = network.branch.parameter, network.branch.ends
    try:
        for end in (low, high):
            network.with_parameters({name: end})
    except NetworkError as error:
        yield ("branch",), str(error)
        return
    if not low <= (value := network.parameter(name).value) <= high or low == high:
        yield ("branch",), f"the range must reach around the file's own {name}, which is {value:g}"


def _bad_coupling(network: Network) -> Iterator[Fault]:
    if (coupling := network.coupling) is None:
        return
    try:
        data = joined_data(network.coupled_circuits())
        checked_links(data, coupling.links)
    except NetworkError as error:
        yield ("coupling",), str(error)
        return
    if isinstance(coupling.neurons, Mapping) and set(coupling.neurons) != set(data["populations"]):
        yield ("coupling", "neurons"), f"needs a size for each of {', '.join(data['populations'])}"
