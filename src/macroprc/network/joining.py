"""One network made of several circuits, and the links between them."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from macroprc.arguments import limits, numbers
from macroprc.errors import NetworkError
from macroprc.network.dynamics import Part, joined_data
from macroprc.network.fields import read_name
from macroprc.network.file import Network, checked_links, derived_network, require_network
from macroprc.network.populations import Connection
from macroprc.numerics.arrays import Floats

Each = TypeVar("Each")
Links = Mapping[str, Any] | Iterable[Mapping[str, Any] | Connection]
COPIES = "a", "b"  # the names of two copies of one circuit


def read_links(network: Network, links: Links) -> tuple[Connection, ...]:
    """Links from one copy of a network to another, checked against its populations."""
    given = numbers.entries("links", links, limits.FILE_VALUES)
    return checked_links(network.dynamics_data(), given)


def read_delays(delays: ArrayLike) -> Floats:
    """Delays in ms."""
    if (values := numbers.several("delays", delays, "ms")).min() < 0:
        raise NetworkError("delays must be 0 ms or more")
    return values


def both_ways(links: tuple[Connection, ...], delay: float) -> list[dict[str, Any]]:
    """The links that join two `COPIES`, if each sends these to the other with a delay added."""
    return [
        link.data()
        | {"from": f"{a}.{link.source}", "to": f"{b}.{link.target}", "delay": link.delay + delay}
        for a, b in (COPIES, COPIES[::-1])
        for link in links
    ]


def link_attributes(links: tuple[Connection, ...]) -> dict[str, Any]:
    """Links, as a result's attributes."""
    return {"links": json.dumps([link.data() for link in links], ensure_ascii=False)}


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
        data["connections"] += [link.data() for link in checked]
        places = {
            f"{name}.{own}": (index, own)
            for index, (name, circuit) in enumerate(circuits.items())
            for own in circuit.names
        }
        return cls(derived_network(data), checked, places)


def part_alone(network: Network, part: Part) -> Network:
    """Its populations and the connections among them, with the rhythm that it asks for."""
    data, own = network.dynamics_data(), set(part.populations)
    own |= data.get("sources", {}).keys()
    alone = {
        "sources": data.get("sources"),
        "numerics": {"method": network.method},
        "populations": {name: data["populations"][name] for name in part.populations},
        "connections": [each for each in data["connections"] if {each["from"], each["to"]} <= own],
        "rhythm": part.model_dump(mode="json", exclude_none=True, exclude={"populations"}),
    }
    return derived_network(alone)


def join_networks(networks: Mapping[str, Network], links: Links = ()) -> Network:
    """One network of several, given by name. Its populations are named `name.population`.

    Links are written like connections: `{"from": "a.E", "to": "b.I", "J": 0.1, "delay": 2}`. A
    circuit's analyses are left out, and the loosest `numerics` holds for all. If any has a `rhythm`
    section, the joined network's rhythm is the one that is reached from each circuit's own.
    """
    circuits = {name: require_network(each) for name, each in by_name(networks, "networks").items()}
    return Joined.of(circuits, links).network
