"""A sweep of one or two parameters as a dataset, whole or in parts that are then joined."""

import json
import re
from collections.abc import Mapping, Sequence

import numpy as np

from macroprc.analyses.sweeps.walk import (
    FAILED,
    NO_RHYTHM,
    RHYTHM,
    Grid,
    Index,
    Outcome,
    Walk,
    path_through,
    rejoined,
    with_branches,
)
from macroprc.arguments import limits, numbers
from macroprc.errors import NetworkError
from macroprc.execution.blas import serial_algebra
from macroprc.execution.progress import progress_bar
from macroprc.network.assembly import circuit_of
from macroprc.network.document import Document
from macroprc.network.file import Network, require_network, validate
from macroprc.numerics import fourier
from macroprc.results.datasets import Dataset, Variable, make_result, network_of, phase_axis
from macroprc.solve.cycle.refinement import Tolerance, gap
from macroprc.solve.cycle.solved import VARIABLES

_CURVES = ("A", "further_outputs", "Z_I", "Z_h", "Z_p")
_BY_POINT = {
    **{name: VARIABLES[name] for name in ("period", "leading_multiplier", "error_estimate")},
    "amplitude": (("population",), "kHz", "range of the activity, from trough to peak"),
    "prc_type": (("population",), "1", "2 if the first synapse's PRC has two lobes, or else 1"),
    **{name: VARIABLES[name] for name in ("phase_diffusion", *_CURVES)},
    "error_measured": ((), "1", "1 if the error was measured here, 0 if inferred from a neighbour"),
    "branch": ((), "1", "number of the branch: rhythms with one number change into each other"),
}
_TAKEN = (*_BY_POINT, "phase", "status", "message", "population", "synapse", "output")


def _variables(
    network: Network, outcomes: Sequence[Outcome], size: int, axes: tuple[str, ...], *shape: int
) -> dict[str, Variable]:
    """The outcomes, which are in the order of a flattened array of this shape."""
    lengths = {
        "population": len(network.names),
        "synapse": len(network.synapse_labels),
        "output": len(circuit_of(network).sender) - len(network.names),
        "phase": size,
    }
    status = np.array([outcome.status for outcome in outcomes], object)
    message = np.array([outcome.message for outcome in outcomes], object)
    variables: dict[str, Variable] = {
        "status": (axes, status.reshape(shape), "", f"{RHYTHM}, {NO_RHYTHM} or {FAILED}"),
        "message": (axes, message.reshape(shape), "", "what happens, if not the same rhythm"),
    }
    for name, (dimensions, units, meaning) in _BY_POINT.items():
        if not all(own := [lengths[each] for each in dimensions]):
            continue
        column = np.full((len(outcomes), *own), np.nan)
        for row, outcome in enumerate(outcomes):
            if (entry := outcome.entries.get(name)) is not None:
                column[row] = fourier.resample(entry, size) if name in _CURVES else entry
        variables[name] = (*axes, *dimensions), column.reshape(*shape, *own), units, meaning
    return variables


def stretch_dataset(network: Network, grid: Grid, outcomes: Sequence[Outcome]) -> Dataset:
    """A stretch of the path through a grid."""
    size = max((len(each.entries["A"][0]) for each in outcomes if each.entries), default=16)
    variables = _variables(network, outcomes, size, ("point",), len(outcomes))
    del variables["branch"]
    indices = np.array([outcome.index for outcome in outcomes])
    continued = np.array([outcome.continued for outcome in outcomes], np.int8)
    variables["index"] = ("point", "axis"), indices, "1", "place of the point in the grid"
    variables["continued"] = "point", continued, "1", "1 if it follows on from the point before"
    grid_text = json.dumps({name: list(axis) for name, axis in grid.items()})
    return make_result(
        "sweep_part", "Part of a sweep", network, variables, has_gaps=True, grid=grid_text
    )


def read_stretch(part: Dataset) -> list[Outcome]:
    """The reverse of `stretch_dataset`. What release 0.1.0 did not store stays missing."""
    columns = {name: part[name].values for name in _BY_POINT if name in part}
    continued = part["continued"].values if "continued" in part else np.zeros(part.sizes["point"])
    rows = zip(part["index"].values, part["status"].values, part["message"].values, strict=True)
    return [
        Outcome(
            tuple(index.tolist()),
            str(status),
            str(message),
            {name: column[row] for name, column in columns.items() if status == RHYTHM},
            bool(continued[row]),
        )
        for row, (index, status, message) in enumerate(rows)
    ]


def sweep_dataset(
    network: Network, grid: Grid, outcomes: Sequence[Outcome], tolerance: float
) -> Dataset:
    """The whole sweep, with a coordinate for each parameter."""
    size = _phases_needed(outcomes, tolerance)
    coordinates = {"phase": phase_axis(fourier.phases(size))}
    for position, (name, values) in enumerate(grid.items()):
        label = re.sub(r"\W+", "_", name.replace("->", "_to_"), flags=re.ASCII).strip("_")
        if not label[:1].isalpha() or label in (*_TAKEN, *coordinates):
            label = f"parameter{position + 1}_{label}"
        parameter = network.parameter(name)
        coordinates[label] = label, np.array(values), parameter.unit, parameter.name
    in_order = sorted(outcomes, key=lambda outcome: outcome.index)
    axes = tuple(coordinates)[1:]
    variables = _variables(network, in_order, size, axes, *map(len, grid.values()))
    return make_result("sweep", "Parameter sweep", network, variables, coordinates, has_gaps=True)


def _phases_needed(outcomes: Sequence[Outcome], tolerance: float) -> int:
    """The least power of two that holds every curve, whatever grid its own solve ended on.

    What that drops is within the allowance that every error estimate has for the iterations.
    """
    size = 16
    for entries in (outcome.entries for outcome in outcomes if outcome.entries):
        allowed = max(tolerance, entries["error_estimate"]) / 10
        for curves in (entries[name] for name in _CURVES if name in entries):
            while size < curves.shape[-1] and gap(fourier.resample(curves, size), curves) > allowed:
                size *= 2
    return size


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


def _whole(walk: Walk, outcomes: Sequence[Outcome]) -> Dataset:
    network = walk.family.network
    tolerance = Tolerance.of(network, circuit_of(network), None).value
    return sweep_dataset(network, walk.grid, list(with_branches(walk, outcomes)), tolerance)


@serial_algebra
def sweep_part(network: Network, grid: Grid, start: int, stop: int) -> Dataset:
    """A stretch of the path through a grid, for `merge_sweep`."""
    outcomes = _walked(Walk(network, grid), path_through(grid)[start:stop])
    return stretch_dataset(network, grid, outcomes)


@serial_algebra
def merge_sweep(parts: Sequence[Dataset]) -> Dataset:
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
def sweep_parameters(network: Network, grid: Grid | None = None) -> Dataset:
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
