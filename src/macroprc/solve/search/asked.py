"""The starts from which the rhythm that a network's file asks for is sought."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from macroprc.errors import MacroPRCError, NoRhythmError
from macroprc.network.assembly import circuit_of
from macroprc.network.circuit import Circuit
from macroprc.network.dynamics import Part
from macroprc.network.file import Network
from macroprc.network.joining import part_alone
from macroprc.solve.cycle.origins import Origin, Start, named_origin, resting_orbit
from macroprc.solve.cycle.snapshots import Snapshots, side_by_side
from macroprc.solve.search.attractors import Search
from macroprc.solve.search.outcomes import Attempt, choose


def asked_origin(network: Network, circuit: Circuit, start: Start = None) -> Origin | None:
    """The start that an argument names, or else the network's file, if either does."""
    if start is not None or not (network.rhythm and network.rhythm.parts):
        return named_origin(network, circuit, start)
    parts = [_alone(network, each) for each in network.rhythm.parts]
    # Like parts that start in phase would stay so, whether or not that is stable.
    return Origin("each part's own rhythm", partial(side_by_side, parts, range(len(parts))))


def asked_attempts(network: Network, search: Search, start: Start = None) -> Iterator[Attempt]:
    """From that start alone, or else from all."""
    return search.attempts(asked_origin(network, search.circuit, start))


def _alone(network: Network, part: Part) -> Snapshots:
    """What a part does without the others."""
    circuit = circuit_of(own := part_alone(network, part))
    try:
        return Snapshots(choose(asked_attempts(own, Search(circuit)), part.period)[1].orbit)
    except MacroPRCError as error:
        if isinstance(error, NoRhythmError) and error.rates and not part.period:  # it is at rest
            return Snapshots(resting_orbit(circuit, np.array(error.outputs)))
        error.args = (f"the part with {', '.join(part.populations)}, taken alone: {error}",)
        raise
