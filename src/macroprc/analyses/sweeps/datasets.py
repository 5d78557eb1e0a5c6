"""A sweep as a dataset, and a stretch of one as a dataset that can be read back."""

import json
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from macroprc.analyses.sweeps.walk import FAILED, NO_RHYTHM, RHYTHM, Grid, Outcome
from macroprc.network.file import Network
from macroprc.numerics import fourier
from macroprc.results.datasets import Variable, make_result, phase_axis
from macroprc.solve.cycle.refinement import gap

if TYPE_CHECKING:
    from xarray import Dataset

_BY_POINT = {
    "period": ((), "ms", "period of the rhythm"),
    "leading_multiplier": ((), "1", "largest modulus of a Floquet multiplier"),
    "error_estimate": ((), "1", "bound on the error of each curve, relative to its largest value"),
    "amplitude": (("population",), "kHz", "range of the activity, from trough to peak"),
    "prc_type": (("population",), "1", "2 if the first synapse's PRC has two lobes, or else 1"),
    "phase_diffusion": (("population",), "rad2 ms-1", "phase diffusion times neurons"),
    "A": (("population", "phase"), "kHz", "population activity"),
    "Z_I": (("population", "phase"), "rad", "phase advance per unit jump of the synaptic current"),
    "Z_h": (("population", "phase"), "rad ms-1", "rate of phase advance per unit current"),
    "Z_p": (
        ("synapse", "phase"),
        "rad ms-1",
        "rate of phase advance per unit drive of the synapse",
    ),
    "error_measured": ((), "1", "1 if the error was measured here, 0 if inferred from a neighbour"),
    "branch": ((), "1", "number of the branch: rhythms with one number change into each other"),
}
_CURVES = ("A", "Z_I", "Z_h", "Z_p")
_TAKEN = (*_BY_POINT, "phase", "status", "message", "population", "synapse")


def _variables(
    network: Network, outcomes: Sequence[Outcome], size: int, axes: tuple[str, ...], *shape: int
) -> dict[str, Variable]:
    """The outcomes, which are in the order of a flattened array of this shape."""
    lengths = {
        "population": len(network.names),
        "synapse": len(network.synapse_labels),
        "phase": size,
    }
    status = np.array([outcome.status for outcome in outcomes], object)
    message = np.array([outcome.message for outcome in outcomes], object)
    variables: dict[str, Variable] = {
        "status": (axes, status.reshape(shape), "", f"{RHYTHM}, {NO_RHYTHM} or {FAILED}"),
        "message": (axes, message.reshape(shape), "", "what happens, if not the same rhythm"),
    }
    for name, (dimensions, units, meaning) in _BY_POINT.items():
        own = [lengths[each] for each in dimensions]
        column = np.full((len(outcomes), *own), np.nan)
        for row, outcome in enumerate(outcomes):
            if (entry := outcome.entries.get(name)) is not None:
                column[row] = fourier.resample(entry, size) if name in _CURVES else entry
        variables[name] = (*axes, *dimensions), column.reshape(*shape, *own), units, meaning
    return variables


def stretch_dataset(network: Network, grid: Grid, outcomes: Sequence[Outcome]) -> "Dataset":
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


def read_stretch(part: "Dataset") -> list[Outcome]:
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
) -> "Dataset":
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
