"""Links between two copies of a network."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from macroprc.arguments import limits, numbers
from macroprc.errors import NetworkError
from macroprc.network.document import Document
from macroprc.network.file import Network, checked_links, validate
from macroprc.network.populations import Connection
from macroprc.numerics.arrays import Floats

Links = Mapping[str, Any] | Iterable[Mapping[str, Any] | Connection]


def read_links(network: Network, links: Links) -> tuple[Connection, ...]:
    """Links written like a file's connections, checked against the populations."""
    return checked_links(
        network.dynamics_data(), numbers.entries("links", links, limits.FILE_VALUES)
    )


def read_delays(delays: ArrayLike) -> Floats:
    """Delays in ms."""
    values = numbers.several("delays", delays, "ms")
    if not (values >= 0).all():
        raise NetworkError("delays must be one or more times of 0 ms or more")
    return values


def link_attributes(links: tuple[Connection, ...]) -> dict[str, Any]:
    """Links, as a result's attributes."""
    return {
        "links": json.dumps(
            [link.model_dump(by_alias=True, exclude_none=True) for link in links],
            ensure_ascii=False,
        )
    }


def two_copies(network: Network, links: tuple[Connection, ...], delay: float) -> Network:
    """One network of two copies, joined both ways by the links with a delay added."""
    data = network.dynamics_data()
    count = len(network.names)

    def joined(link: Connection, source: int, target: int, extra: float) -> dict[str, Any]:
        ends = (
            source * count + network.names.index(link.source),
            target * count + network.names.index(link.target),
        )
        return {
            "from": ends[0],
            "to": ends[1],
            "synapse": link.synapse,
            "J": link.J,
            "delay": link.delay + extra,
            "inputs": link.inputs,
        }

    populations = dict(enumerate(2 * list(data["populations"].values())))
    connections = [joined(link, copy, copy, 0) for copy in (0, 1) for link in network.connections]
    connections += [joined(link, copy, 1 - copy, delay) for copy in (0, 1) for link in links]
    return validate(
        Network, Document({"populations": populations, "connections": connections}), quiet=True
    )
