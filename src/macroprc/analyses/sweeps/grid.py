"""Sweeps one or two parameters, continuing the cycle from point to point."""

import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from macroprc.analyses.sweeps.branches import rejoined, with_branches
from macroprc.analyses.sweeps.datasets import read_stretch, stretch_dataset, sweep_dataset
from macroprc.analyses.sweeps.walk import Grid, Index, Outcome, Walk, path_through
from macroprc.arguments import limits, numbers
from macroprc.errors import NetworkError
from macroprc.execution.blas import serial_algebra
from macroprc.execution.progress import progress_bar
from macroprc.network.assembly import circuit_of
from macroprc.network.document import Document
from macroprc.network.file import Network, require_network, validate
from macroprc.results.datasets import network_of
from macroprc.solve.cycle.tolerance import Tolerance

if TYPE_CHECKING:
    from xarray import Dataset


def read_grid(network: Network, grid: Grid | None) -> dict[str, tuple[float, ...]]:
    """A grid given as an argument, or else the file's."""
    if grid is not None:
        if not isinstance(grid, Mapping):
            raise NetworkError("a grid gives each parameter's values, as in {'J': [10, 15]}")
        plain = {
            name: given
            if isinstance(given, Mapping)
            else numbers.entries(f"the grid of {name}", given, limits.SWEEP_POINTS)
            for name, given in grid.items()
        }
        data = require_network(network).dynamics_data() | {"sweep": plain}
        network = validate(Network, Document(data), quiet=True)
    if not require_network(network).sweep:
        raise NetworkError("there is nothing to sweep; give a grid, or add `sweep:` to the file")
    return dict(network.sweep or {})


def _walked(walk: Walk, indices: Sequence[Index]) -> list[Outcome]:
    outcomes = []
    with progress_bar("sweep", len(indices), "point") as advance:
        for index in indices:
            outcomes.append(walk.step(index))
            advance(1)
    return outcomes


def _whole(walk: Walk, outcomes: Sequence[Outcome]) -> "Dataset":
    network = walk.family.network
    tolerance = Tolerance.of(network, circuit_of(network), None).value
    return sweep_dataset(network, walk.grid, list(with_branches(walk, outcomes)), tolerance)


@serial_algebra
def sweep_part(network: Network, grid: Grid, start: int, stop: int) -> "Dataset":
    """A stretch of the path through a grid, for `merge_sweep`."""
    outcomes = _walked(Walk(network, grid), path_through(grid)[start:stop])
    return stretch_dataset(network, grid, outcomes)


@serial_algebra
def merge_sweep(parts: Sequence["Dataset"]) -> "Dataset":
    """The whole sweep, as `sweep_parameters` gives it, from all its parts in order."""
    network, grid = network_of(parts[0], "sweep_part"), json.loads(parts[0].attrs["grid"])
    stretches = [read_stretch(part) for part in parts]
    indices = [outcome.index for stretch in stretches for outcome in stretch]
    sources = {(part.attrs["network"], part.attrs["grid"]) for part in parts}
    if len(sources) > 1 or indices != path_through(grid):
        raise NetworkError("these are not the parts of one sweep, with each of its points once")
    walk = Walk(network, grid)
    return _whole(walk, rejoined(walk, stretches))


@serial_algebra
def sweep_parameters(network: Network, grid: Grid | None = None) -> "Dataset":
    """The rhythm and its PRC over one or two parameters, such as `{"J": [10, 15], "tau": [1, 5]}`.

    The default grid is the file's `sweep`. Parameters are coordinates, in rising order. Each point
    has a `status` and, where that is "rhythm", its `period`, `amplitude`, `leading_multiplier`,
    `A`, `Z_I`, `Z_h`, `Z_p`, `prc_type`, `phase_diffusion` and `error_estimate`. Elsewhere those
    are missing, and `message` says why. `error_measured` is 0 where the estimate is inferred from a
    neighbour's. With `inputs` on a connection, `phase_diffusion` is missing everywhere.

    The sweep starts at the lowest values, and runs back and forth along the last parameter. Where
    rhythms coexist, it stays on the one that it follows until that ends or turns unstable. Points
    whose rhythms change smoothly into each other have the same `branch`, counted from 1.
    """
    grid = read_grid(network, grid)
    walk = Walk(network, grid)
    return _whole(walk, _walked(walk, path_through(grid)))
