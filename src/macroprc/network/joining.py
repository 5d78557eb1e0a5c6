"""One network made of several circuits, and the links between them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

from macroprc.arguments import limits, numbers
from macroprc.errors import NetworkError
from macroprc.network.coupled_circuits import joined_data
from macroprc.network.document import Document
from macroprc.network.dynamics import Part
from macroprc.network.fields import read_name
from macroprc.network.file import Network, checked_links, require_network, validate
from macroprc.network.populations import Connection
from macroprc.network.two_copies import Links

Each = TypeVar("Each")


def by_name(given: Mapping[str, Each], what: str, least: int = 1) -> dict[str, Each]:
    """An argument that has something for each circuit."""
    if not isinstance(given, Mapping) or len(given) < least:
        raise NetworkError(
            f"give {least} or more {what} by name, as in {{'a': first, 'b': second}}"
        )
    try:
        named = {read_name(name): each for name, each in given.items()}
    except ValueError as error:
        raise NetworkError(f"the name of a circuit: {error}") from None
    if len(named) < len(given):
        raise NetworkError("two circuits have one name; rename one")
    return named


@dataclass(frozen=True)
class Joined:
    """The whole `network` and its `links`. `places` has each population's circuit and own name."""

    network: Network
    links: tuple[Connection, ...]
    places: dict[str, tuple[int, str]]

    @classmethod
    def of(cls, circuits: Mapping[str, Network], links: Links) -> "Joined":
        """From named circuits, and links that are still to be checked."""
        data = joined_data(circuits)
        given = numbers.entries("links", links, limits.FILE_VALUES)
        checked = checked_links(data, given) if given else ()
        data["connections"] += [
            link.model_dump(by_alias=True, exclude_none=True) for link in checked
        ]
        places = {
            f"{name}.{own}": (index, own)
            for index, (name, circuit) in enumerate(circuits.items())
            for own in circuit.names
        }
        return cls(validate(Network, Document(data), quiet=True), checked, places)


def part_alone(network: Network, part: Part) -> Network:
    """Its populations and the connections among them, with the rhythm that it asks for."""
    data, own = network.dynamics_data(), set(part.populations)
    alone = {
        "populations": {name: data["populations"][name] for name in part.populations},
        "connections": [each for each in data["connections"] if {each["from"], each["to"]} <= own],
        "rhythm": part.model_dump(mode="json", exclude_none=True, exclude={"populations"}),
    }
    return validate(Network, Document(alone), quiet=True)


def join_networks(networks: Mapping[str, Network], links: Links = ()) -> Network:
    """One network of several, given by name. Its populations are named `name.population`.

    Links are written like connections: `{"from": "a.E", "to": "b.I", "J": 0.1, "delay": 2}`. A
    circuit's analyses are left out, and the loosest `numerics` holds for all. If any has a `rhythm`
    section, the joined network's rhythm is the one that is reached from each circuit's own.
    """
    circuits = {name: require_network(each) for name, each in by_name(networks, "networks").items()}
    return Joined.of(circuits, links).network
