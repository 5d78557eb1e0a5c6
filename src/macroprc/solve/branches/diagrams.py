"""Hopf and fold points along one parameter, and their lines in two, as datasets."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from macroprc.arguments import numbers
from macroprc.errors import ConvergenceError, NetworkError
from macroprc.execution.blas import serial_algebra
from macroprc.network.file import Network
from macroprc.numerics.arrays import Floats
from macroprc.results.datasets import Dataset, Variable, make_result
from macroprc.solve.branches.continuation import Box
from macroprc.solve.cycle.mode_branch import ModeBranch
from macroprc.solve.steady.modes import analyse_state

_RASTER = 241
_SLOWEST = 0.01  # of a Hopf line's highest frequency


def _describe(box: Box, points: Floats, labels: list[str]) -> dict[str, Variable]:
    rates, cubic, border = [], [], []
    for point in points:
        circuit, h, omega = box.circuit(point), box.inputs(point), point[-1]
        rates.append(circuit.gains(h)[0][: circuit.size])
        border.append(False)
        cubic.append(np.nan if omega else 0.0)
        try:
            growing = analyse_state(circuit, h).unstable_modes
            border[-1] = not (np.abs(growing - 1j * omega) > 1e-6).any()
            cubic[-1] = ModeBranch(circuit, h, 1j * omega).cubic_coefficient() if omega else 0.0
        except ConvergenceError as error:
            box.leave_out(point, error)
    kinds = np.select(
        [points[:, -1] <= 0, np.array(cubic) < 0, np.array(cubic) >= 0],
        ["fold", "supercritical Hopf", "subcritical Hopf"],
        "Hopf",
    )
    values, A = box.values(points), np.reshape(rates, (-1, len(box.network.names)))
    by, is_border = "point", np.array(border, bool)
    return {
        **{label: (by, values[:, i], box.units[i], box.names[i]) for i, label in enumerate(labels)},
        "kind": (by, kinds.astype(object), "", "kind of bifurcation"),
        "angular_frequency": (by, points[:, -1], "rad ms-1", "frequency of the critical mode"),
        "A": ((by, "population"), A, "kHz", "steady activity"),
        "cubic_coefficient": (by, cubic, "ms-1", "growth rate per squared relative amplitude"),
        "on_border": (by, is_border, "1", "no other mode of the state is unstable"),
    }


def _result(
    kind: str,
    title: str,
    box: Box,
    variables: dict[str, Variable],
    coordinates: dict[str, Variable] | None = None,
) -> Dataset:
    gaps: dict[str, Any] = {"incomplete": "\n".join(box.left_out)} if box.left_out else {}
    return make_result(kind, title, box.network, variables, coordinates, bool(gaps), **gaps)


@serial_algebra
def bifurcation_points(
    network: Network, parameter: str, low: float, high: float, samples: int = 17
) -> Dataset:
    """The Hopf and fold points as one parameter goes from `low` to `high`, in order.

    Holds the parameter's `value`, the `kind` (a fold, or a supercritical or subcritical Hopf), the
    `angular_frequency`, and `on_border` where the state changes stability. Two crossings that undo
    each other between neighbouring `samples` are not seen. A value that is too hard is left out
    with a warning, and the attribute `incomplete` lists it.
    """
    box = Box(network, {str(parameter): (low, high)})
    found = box.scan(np.zeros(1), 0, numbers.whole("samples", samples, 2, 10_000))
    points = np.reshape(found, (-1, box.length))
    return _result("bifurcation_points", "Bifurcations", box, _describe(box, points, ["value"]))


@serial_algebra
def steady_branch(
    network: Network, parameter: str, low: float, high: float, samples: int = 61
) -> Dataset:
    """Every steady state at evenly spaced values of a parameter: `value`, `A` and `stable`.

    A value that is too hard is left out with a warning, and the attribute `incomplete` lists it.
    """
    box, found = Box(network, {str(parameter): (low, high)}), []
    for place in np.linspace(0, 1, numbers.whole("samples", samples, 2, 10_000))[:, None]:
        try:
            found += [(box.values(place)[0], state) for state in box.states(place)]
        except ConvergenceError as error:
            box.leave_out(place, error)
    rates = np.reshape(
        [state.A[: len(network.names)] for _, state in found], (-1, len(network.names))
    )
    variables: dict[str, Variable] = {
        "value": ("point", [value for value, _ in found], box.units[0], box.names[0]),
        "A": (("point", "population"), rates, "kHz", "steady activity"),
        "stable": ("point", np.array([s.stable for _, s in found], bool), "1", "every mode decays"),
    }
    return _result("steady_branch", "Steady states", box, variables)


@serial_algebra
def bifurcation_lines(
    network: Network, ranges: Mapping[str, tuple[float, float]], scans: int = 3, step: float = 0.04
) -> Dataset:
    """Every Hopf and fold line in two parameters, such as `{"I_ext": (-2, 2), "J": (0, 20)}`.

    The points are as in `bifurcation_points`, with the parameters in `x` and `y`, and in order
    along each `line`, at most `step` of the box apart. `asynchronous(x_grid, y_grid)` is true where
    a steady state is stable. Lines are picked up where they cross one of `scans` cuts in each
    direction, the edges among them, so a closed loop between the cuts is not seen.
    """
    if not isinstance(ranges, Mapping) or len(ranges) != 2:
        raise NetworkError("bifurcation lines need the ranges of exactly two parameters")
    box, step = Box(network, ranges), numbers.positive("step", step, 0.5)
    return lines_in(box, numbers.whole("scans", scans, 2, 100), step)


def lines_in(
    box: Box, scans: int = 3, step: float = 0.04, samples: tuple[int, int] = (9, 9)
) -> Dataset:
    """The same in any box of two sides, with so many samples of the cuts along each."""
    lines: list[Floats] = []
    for axis in (1, 0):
        for level in np.linspace(0, 1, scans):
            for point in box.scan(np.full(2, level), axis, samples[axis]):
                if not any(_is_on(box, point, line, 1 - axis) for line in lines):
                    lines.append(box.follow(point, step))
    stable = _regions(box, lines)
    # Where a Hopf line ends on a fold line, its cycles are too small to tell its kind.
    lines = [line[line[:, -1] >= _SLOWEST * line[:, -1].max()] for line in lines]
    points = np.vstack([np.zeros((0, box.length)), *lines])
    variables = _describe(box, points, ["x", "y"])
    index = np.repeat(np.arange(len(lines)), [len(line) for line in lines])
    variables["line"] = "point", index, "1", "index of the line"
    variables["asynchronous"] = ("x_grid", "y_grid"), stable, "1", "a steady state is stable"
    grid = box.values(np.linspace(0, 1, _RASTER)[:, None].repeat(2, axis=1))
    coordinates: dict[str, Variable] = {
        axis: (axis, grid[:, i], box.units[i], box.names[i])
        for i, axis in enumerate(("x_grid", "y_grid"))
    }
    return _result("bifurcation_lines", "Bifurcation lines", box, variables, coordinates)


def _is_on(box: Box, point: Floats, line: Floats, fixed: int) -> bool:
    """Whether a line passes through a point of a cut, judged where it crosses that cut."""
    if bool(point[-1]) != bool(line[0, -1]):
        return False
    if np.abs(line - point).max(axis=1).min() < 1e-6:
        return True
    offset = line[:, fixed] - point[fixed]
    for i in np.flatnonzero(offset[:-1] * offset[1:] < 0):
        guess = line[i] + (line[i + 1] - line[i]) * offset[i] / (offset[i] - offset[i + 1])
        if np.abs(guess - point).max() < 0.2:
            crossing = box.correct(guess, np.eye(1, len(point), fixed), bool(point[-1]))
            if crossing is not None and np.abs(crossing - point).max() < 1e-6:
                return True
    return False


def _regions(box: Box, lines: list[Floats]) -> np.ndarray:
    """The lines cut the box into regions, and one verdict holds for the whole of each."""
    from scipy import ndimage

    free = np.ones((_RASTER, _RASTER), bool)
    for line in lines:
        along = np.linspace(0, len(line) - 1, _RASTER * len(line))
        x, y = (np.interp(along, np.arange(len(line)), line[:, i]) for i in range(2))
        free[np.rint(x * (_RASTER - 1)).astype(int), np.rint(y * (_RASTER - 1)).astype(int)] = False
    labels, count = ndimage.label(free)
    depth = ndimage.distance_transform_edt(np.pad(free, 1))[1:-1, 1:-1]
    centres = ndimage.maximum_position(depth, labels, np.arange(1, count + 1))
    stable = [
        any(s.stable for s in box.states(np.array(centre) / (_RASTER - 1))) for centre in centres
    ]
    nearest = ndimage.distance_transform_edt(~free, return_distances=False, return_indices=True)
    return np.array(stable)[labels[tuple(nearest)] - 1]
