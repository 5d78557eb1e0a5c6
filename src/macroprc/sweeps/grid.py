"""Sweeps one or two parameters, continuing the cycle from point to point."""

import itertools
import json
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from macroprc.arguments import limits, numbers
from macroprc.errors import (
    AccuracyWarning,
    ConvergenceError,
    NetworkError,
    NoRhythmError,
)
from macroprc.execution.blas import serial_algebra
from macroprc.execution.progress import progress_bar
from macroprc.network.document import Document
from macroprc.network.file import Network, require_network, validate
from macroprc.numerics import fourier, periodic
from macroprc.results.datasets import Variable, make_result, network_of, phase_axis
from macroprc.sweeps.point import REMEMBERED, Footprint, Point, solve_point

if TYPE_CHECKING:
    from xarray import Dataset

RHYTHM, NO_RHYTHM, FAILED = "rhythm", "no rhythm", "failed"
Grid = Mapping[str, Sequence[float]]
_BY_POINT = {
    "period": ((), "ms", "period of the rhythm"),
    "leading_multiplier": ((), "1", "largest modulus of a Floquet multiplier"),
    "error_estimate": ((), "1", "bound on the error of each curve, relative to its largest value"),
    "amplitude": (("population",), "kHz", "range of the activity, from trough to peak"),
    "prc_type": (("population",), "1", "1 if Z_I keeps its sign, 2 if it changes sign"),
    "phase_diffusion": (("population",), "rad2 ms-1", "phase diffusion times neurons"),
    "A": (("population", "phase"), "kHz", "population activity"),
    "Z_I": (("population", "phase"), "rad", "phase advance per unit jump of the synaptic current"),
    "Z_h": (("population", "phase"), "rad ms-1", "rate of phase advance per unit current"),
    "Z_p": (
        ("synapse", "phase"),
        "rad ms-1",
        "rate of phase advance per unit drive of the synapse",
    ),
}


def _summary(point: Point) -> dict[str, Any]:
    """A point's entries in the result."""
    gradient, orbit = point.gradient, point.gradient.orbit
    low, high = np.array([periodic.extremes(Z) for Z in gradient.Z_I]).T
    return {
        "period": orbit.period,
        "leading_multiplier": point.multiplier.modulus,
        "error_estimate": point.error,
        "amplitude": [np.ptp(periodic.extremes(A)) for A in orbit.A],
        "prc_type": 1.0 + (np.minimum(-low, high) > point.error * (high - low)),
        "phase_diffusion": gradient.diffusion(),
        "A": np.maximum(orbit.A, 0),
        "Z_I": gradient.Z_I,
        "Z_h": gradient.Z_h,
        "Z_p": gradient.Z_p,
    }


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


def _path(shape: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    """The grid's indices back and forth, so that each point has the last as a neighbour."""
    for index in itertools.product(*map(range, shape)):
        backwards = len(shape) == 2 and index[0] % 2
        yield (index[0], shape[1] - 1 - index[1]) if backwards else index


@serial_algebra
def sweep_part(network: Network, grid: Grid, start: int, stop: int) -> "Dataset":
    """A stretch of the path through a grid, for `merge_sweep`."""
    indices = list(itertools.islice(_path(tuple(map(len, grid.values()))), start, stop))
    before: list[Footprint] = []
    outcomes: list[tuple[str, str, dict[str, Any]]] = []
    with progress_bar("sweep", len(indices), "point") as advance, warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # each point records its error
        for index in indices:
            values = np.array([axis[i] for axis, i in zip(grid.values(), index, strict=True)])
            try:
                point = solve_point(
                    network.with_parameters(dict(zip(grid, values, strict=True))), values, before
                )
            except (NoRhythmError, ConvergenceError, NetworkError) as error:
                before = []
                outcomes.append(
                    (NO_RHYTHM if isinstance(error, NoRhythmError) else FAILED, str(error), {})
                )
            else:
                before = [*before, point.footprint(values)][-REMEMBERED:]
                outcomes.append((RHYTHM, "", _summary(point)))
            advance(1)
    size = max((len(found["A"][0]) for *_, found in outcomes if found), default=16)
    lengths = {
        "population": len(network.names),
        "synapse": len(network.synapse_labels),
        "phase": size,
    }
    variables = _outcomes(
        ("point",), *(np.array([row[i] for row in outcomes], object) for i in (0, 1))
    )
    for name, (dimensions, units, meaning) in _BY_POINT.items():
        column = np.full((len(outcomes), *(lengths[each] for each in dimensions)), np.nan)
        for row, (*_, found) in enumerate(outcomes):
            if found:
                column[row] = (
                    fourier.resample(found[name], size) if "phase" in dimensions else found[name]
                )
        variables[name] = ("point", *dimensions), column, units, meaning
    variables["index"] = ("point", "axis"), np.array(indices), "1", "place of the point in the grid"
    grid_text = json.dumps({name: list(axis) for name, axis in grid.items()})
    return make_result(
        "sweep_part", "Part of a sweep", network, variables, has_gaps=True, grid=grid_text
    )


def _outcomes(
    dimensions: tuple[str, ...], status: np.ndarray, message: np.ndarray
) -> dict[str, Variable]:
    return {
        "status": (dimensions, status, "", f"{RHYTHM}, {NO_RHYTHM} or {FAILED}"),
        "message": (dimensions, message, "", "what happens instead, or why the point failed"),
    }


def merge_sweep(parts: Sequence["Dataset"]) -> "Dataset":
    """The whole sweep from its parts."""
    network, grid = network_of(parts[0], "sweep_part"), json.loads(parts[0].attrs["grid"])
    shape, size = tuple(map(len, grid.values())), max(part.sizes["phase"] for part in parts)
    index = tuple(np.vstack([part["index"].values for part in parts]).T)
    coordinates = {"phase": phase_axis(fourier.phases(size))}
    for position, (name, values) in enumerate(grid.items()):
        label = re.sub(r"\W+", "_", name.replace("->", "_to_"), flags=re.ASCII).strip("_")
        if not label[:1].isalpha() or label in (
            *_BY_POINT,
            *coordinates,
            "status",
            "message",
            "population",
            "synapse",
        ):
            label = f"parameter{position + 1}_{label}"
        parameter = network.parameter(name)
        coordinates[label] = label, np.array(values), parameter.unit, parameter.name
    axes = tuple(coordinates)[1:]

    def placed(name: str) -> np.ndarray:
        by_phase = "phase" in parts[0][name].dims
        rows = np.concatenate(
            [fourier.resample(p[name].values, size) if by_phase else p[name].values for p in parts]
        )
        whole = np.empty(shape + rows.shape[1:], rows.dtype)
        whole[index] = rows
        return whole

    variables = _outcomes(axes, placed("status"), placed("message"))
    for name, (dimensions, units, meaning) in _BY_POINT.items():
        if all(name in part for part in parts):  # release 0.1.0 stored no Z_p
            variables[name] = (*axes, *dimensions), placed(name), units, meaning
    return make_result("sweep", "Parameter sweep", network, variables, coordinates, has_gaps=True)


def sweep_parameters(network: Network, grid: Grid | None = None) -> "Dataset":
    """The rhythm and its PRC over one or two parameters, such as `{"J": [10, 15], "tau": [1, 5]}`.

    The default grid is the file's `sweep`. Parameters are coordinates, in rising order. Each point
    has a `status` and, where that is "rhythm", its `period`, `amplitude`, `leading_multiplier`,
    `A`, `Z_I`, `Z_h`, `Z_p`, `prc_type`, `phase_diffusion` and `error_estimate`. Elsewhere those
    are missing, and `message` says why. Where rhythms coexist, it stays on the one that it follows.
    """
    grid = read_grid(network, grid)
    return merge_sweep(
        [sweep_part(network, grid, 0, int(np.prod([len(v) for v in grid.values()])))]
    )
