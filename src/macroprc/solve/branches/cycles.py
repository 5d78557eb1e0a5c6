"""A cycle's branch in one parameter, with those that double its period, as a dataset."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from macroprc.arguments import numbers
from macroprc.errors import AccuracyWarning, BadRate, ConvergenceError, NetworkError
from macroprc.execution.blas import serial_algebra
from macroprc.execution.progress import stage
from macroprc.numerics import fourier
from macroprc.results.datasets import Dataset, Variable, make_result, phase_axis
from macroprc.solve.adjoint.gradient import Gradient, refine_gradient
from macroprc.solve.branches.continuation import Box
from macroprc.solve.branches.cycle_branch import (
    DOUBLING,
    SMALLEST,
    Bifurcation,
    Station,
    Walk,
    solved,
    station_at,
    walk,
)
from macroprc.solve.branches.steps import Point, corrected, doubled
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.cycle.refinement import Tolerance, gap
from macroprc.solve.cycle.solved import Cycle, described, output_variables

_TOLERANCE = 1e-6


class _Row(NamedTuple):
    """A station on a finer grid, with the gap between the two, and its PRC if it is stable."""

    branch: int
    station: Station
    orbit: Orbit
    place: float
    error: float
    gradient: Gradient | None


@serial_algebra
def follow_cycle(
    cycle: Dataset,
    parameter: str,
    low: float,
    high: float,
    *,
    step: float = 0.08,
    doublings: int = 2,
) -> Dataset:
    """The branch through a cycle as one parameter varies, around folds and where it is unstable.

    Holds `value`, `period`, `stable`, `leading_multiplier`, `A` and `error_estimate` by `point`, in
    order along each `branch`, and the PRCs `Z_h` and `Z_p` where it is stable. Branch 0 is the
    cycle's own; the others leave a period doubling, down to so many `doublings`. A point is a
    `start` for `find_cycle`. `end` says why each branch stops.

    By `bifurcation` it holds the `kind` (fold, period doubling, torus or branch point, and at an
    end Hopf or period halving), the `bifurcation_value` with its `uncertainty`, and the period and
    the branch there. `step` is the longest along the branch: a part of the range, of the period, or
    of the activity. Two crossings that undo each other within one step are not seen. What could not
    be done gets a warning, and the attribute `incomplete` lists it.
    """
    given = Cycle.read(cycle)
    box = Box(given.network, {str(parameter): (low, high)})
    step = numbers.positive("step", step, 0.3)
    doublings = numbers.whole("doublings", doublings, 0, 6)
    value = given.network.parameter(str(parameter)).value
    if not 0 <= (place := float((value - box.low[0]) / box.width[0])) <= 1:
        raise NetworkError(
            f"the cycle is at {box.names[0]} = {value:g}, outside the range; widen the range"
        )
    start = Point(box, given.orbit.coarsened(_TOLERANCE), place)
    try:
        point, tangent = solved(start, start.along_parameter())
        first = station_at(replace(point, place=place), tangent)
    except BadRate as bad:
        raise bad.refusal from None
    branches = [_both_ways(first, step)]
    parents = branches.copy()
    for _ in range(doublings):
        parents = [child for parent in parents for child in _doubled_branches(parent, step)]
        branches += parents
    with stage("solving the PRCs of the branch"):
        rows = [_row(k, station, own) for k, own in enumerate(branches) for station in own.stations]
    return _dataset(box, branches, rows)


def _both_ways(first: Station, step: float) -> Walk:
    ahead = walk(first, step)
    if ahead.stations[-1] is first and len(ahead.stations) > 1:
        return ahead
    behind = walk(replace(first, tangent=first.tangent.times(-1)), step)
    return Walk(
        behind.stations[:0:-1] + ahead.stations,
        f"first {behind.end}; last {ahead.end}",
        behind.bifurcations[::-1] + ahead.bifurcations,
        behind.gaps + ahead.gaps,
    )


def _doubled_branches(parent: Walk, step: float) -> list[Walk]:
    """One from each period doubling, unless an earlier one ends there."""
    children: list[Walk] = []
    for birth in (each.point for each in parent.bifurcations if each.kind == DOUBLING):
        ends = [child.stations[-1].point for child in children]
        if any(_is_twice(end, birth) for end in ends):
            continue
        try:
            twice, apart = doubled(birth)
            first = station_at(*solved(twice.moved(apart.times(SMALLEST)), apart))
        except (ConvergenceError, BadRate) as error:
            parent.gaps.append(f"a doubled cycle of {2 * birth.orbit.period:.6g} ms: {error}")
            continue
        children.append(child := walk(first, step))
        child.end = f"first it leaves a period doubling; last {child.end}"
    return children


def _is_twice(point: Point, single: Point) -> bool:
    ratio = 2 * point.orbit.omega / single.orbit.omega
    return abs(point.place - single.place) < 0.02 and abs(ratio - 1) < 0.01


def _row(branch: int, station: Station, own: Walk) -> _Row:
    rough, gradient = station.point, None
    try:
        size = fourier.fast_size(1.2 * rough.orbit.size)
        normal = rough.along_parameter() if rough.place in (0, 1) else station.tangent
        point = corrected(rough.resampled(size), normal, _TOLERANCE / 30, 16)[0]
        point.orbit.circuit.require_inputs(point.orbit.h)
        error = max(gap(rough.orbit.A, point.orbit.A), *map(abs, rough.to(point)[1:]))
        place = rough.place if rough.place in (0, 1) else point.place
        orbit, error = point.orbit.aligned(), error + _TOLERANCE / 10
    except (ConvergenceError, BadRate) as failure:
        own.gaps.append(f"the error of a cycle of {rough.orbit.period:.6g} ms: {failure}")
        return _Row(branch, station, rough.orbit.aligned(), rough.place, np.inf, None)
    if station.is_stable:
        wanted = Tolerance(_TOLERANCE, is_default=True)
        try:
            modulus = float(abs(station.multipliers[0]))
            gradient, of_prc, _ = refine_gradient(orbit, wanted.at_multiplier(modulus))
            gradient.release()
            gradient.equations.preconditioner = None
            orbit, error = gradient.orbit, max(error, of_prc)
        except ConvergenceError as failure:
            own.gaps.append(f"the PRC of a cycle of {orbit.period:.6g} ms: {failure}")
    return _Row(branch, station, orbit, place, error, gradient)


def _dataset(box: Box, branches: list[Walk], rows: list[_Row]) -> Dataset:
    size, circuit = max(row.orbit.size for row in rows), rows[0].orbit.circuit
    Z_h = np.full((len(rows), circuit.size, size), np.nan)
    Z_p = np.full((len(rows), circuit.named_synapses, size), np.nan)
    for k, row in enumerate(rows):
        if row.gradient:
            Z_h[k], Z_p[k] = (
                fourier.resample(Z, size) for Z in (row.gradient.Z_h, row.gradient.Z_p)
            )
    A = circuit.without_negatives(np.array([row.orbit.resampled(size).A for row in rows]))
    values = box.values(np.array([[row.place] for row in rows]))[:, 0]
    moduli = [abs(row.station.multipliers[0]) for row in rows]
    errors = [row.error for row in rows]
    variables: dict[str, Variable] = {
        "value": ("point", values, box.units[0], box.names[0]),
        "period": ("point", [row.orbit.period for row in rows], "ms", "period of the cycle"),
        "stable": ("point", [row.station.is_stable for row in rows], "1", "the cycle attracts"),
        **described("point", leading_multiplier=moduli),
        "branch": ("point", [row.branch for row in rows], "1", "index of the branch"),
        **output_variables(circuit, A, "point"),
        **described("point", Z_h=Z_h),
        "Z_p": (("point", "synapse", "phase"), Z_p, "rad ms-1", "the same per unit drive"),
        "error_estimate": ("point", errors, "1", "relative error of the point"),
        "end": ("walk", np.array([own.end for own in branches], object), "", "why a branch stops"),
        **_bifurcations(box, [(k, b) for k, own in enumerate(branches) for b in own.bifurcations]),
    }
    attributes: dict[str, Any] = {"parameter": box.names[0], "phases": size}
    if gaps := [each for own in branches for each in own.gaps]:
        attributes["incomplete"] = "\n".join(gaps)
        warnings.warn(f"the branch is incomplete: {'; '.join(gaps)}", AccuracyWarning, stacklevel=4)
    axis = {"phase": phase_axis(fourier.phases(size))}
    return make_result(
        "branch", "Branch of cycles", box.network, variables, axis, True, **attributes
    )


def _bifurcations(box: Box, found: list[tuple[int, Bifurcation]]) -> dict[str, Variable]:
    points, by = [each.point for _, each in found], "bifurcation"
    values, branches = [point.value for point in points], np.array([k for k, _ in found], int)
    doubts = box.width[0] * np.array([each.uncertainty for _, each in found])
    angles = np.abs(np.angle([each.multiplier for _, each in found]))
    peaks = np.reshape(
        [point.orbit.activity.max(axis=1) for point in points], (-1, len(box.network.names))
    )
    return {
        "kind": (by, np.array([each.kind for _, each in found], object), "", "kind of bifurcation"),
        "bifurcation_value": (by, values, box.units[0], box.names[0]),
        "uncertainty": (by, doubts, box.units[0], "estimated error of that value"),
        "bifurcation_period": (by, [p.orbit.period for p in points], "ms", "period of the cycle"),
        "bifurcation_peak": ((by, "population"), peaks, "kHz", "highest activity"),
        "bifurcation_branch": (by, branches, "1", "index of its branch"),
        "argument": (by, angles, "rad", "argument of the multiplier on the unit circle"),
    }
