"""The largest Floquet multipliers, each to a tolerance, as far down as they can be told apart.

They are extrapolated from the stepper's map at ever shorter steps. Where that grows expensive,
`floquet_modes` polishes them instead. Two circles can end the list early: the *edge*, which endless
multipliers reach, and the *disc* of the oldest neurons, inside which they are ill-conditioned.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from macroprc.arguments import numbers
from macroprc.errors import ConvergenceError
from macroprc.execution.blas import serial_algebra
from macroprc.neurons.on_cycle import GrowingResponse
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.numerics.refinement import refine
from macroprc.results.datasets import Dataset, Variable, make_result
from macroprc.solve.cycle.echoes import precise_echo_modulus
from macroprc.solve.cycle.floquet import (
    MOST_STEPS,
    MOST_WORK,
    PeriodMap,
    extrapolations,
    rough_multipliers,
)
from macroprc.solve.cycle.floquet_modes import polished
from macroprc.solve.cycle.snapshots import Snapshots
from macroprc.solve.cycle.solved import Cycle

_EXPENSIVE = 1e8  # cohort updates at one step, past which polishing costs less than shorter steps
_SMALLEST = 0.05  # of the multipliers that are listed
_CLEAR = 1.03  # times a circle's radius: no multiplier nearer to it can be told apart
_NEAR = 0.8  # a power of the disc's radius, under which neurons too old for a grid matter
_SHARP, _BLURRED = 1e-9, 1e-4  # what Arnoldi's iteration may leave of a listed one, and of another
_SAME = 1e-3  # what a multiplier of the whole network may move by with finer classes
_MOST_CLASSINGS = 5  # ever finer divisions of a spread into classes


class Spectrum(NamedTuple):
    """The largest multipliers, and a bound on the error of each."""

    values: Complexes
    error: float
    ends_on_edge: bool = False  # the last is the real point of a circle that endless ones reach


class _Request:
    """A cycle's `count` largest multipliers, to a tolerance."""

    def __init__(self, snapshots: Snapshots, count: int, tolerance: float, spare: int) -> None:
        self.snapshots, self.count, self.tolerance, self.spare = snapshots, count, tolerance, spare
        self.edge, self.disc = snapshots.edge, snapshots.outlasting
        self.clear_of_edge = min(_CLEAR * self.edge, self.edge**_NEAR)
        self.least = max(_SMALLEST, self.clear_of_edge)
        self.work = 0.0  # at the latest step

    def at_steps(self, steps: int) -> Complexes:
        """Those of the stepper's map."""
        period_map = PeriodMap(self.snapshots, steps, 1, True, 4 * MOST_WORK)
        values = period_map.eigenvalues(self.count + self.spare, self._allowed)
        self.work = period_map.work
        return values

    def _allowed(self, moduli: Floats) -> Floats:
        if self.edge > _SMALLEST:
            return np.maximum((self.least - moduli) / 2, _SHARP)
        # The smallest lie in a cloud near 0 that no step resolves, and fade within one cycle.
        return np.where((moduli > 0.8 * _SMALLEST) | (moduli == moduli.max()), _SHARP, _BLURRED)

    def wanted(self, moduli: Floats) -> int:
        """How many belong in the list. The first does however small it is, if clear of the edge."""
        large = min(self.count, int((moduli > self.least).sum()))
        return max(int(moduli[0] > self.clear_of_edge), large)

    def accurate(self, moduli: Floats, errors: Floats) -> tuple[int, Floats]:
        """How many of those meet the tolerance in a row, and the errors that this rests on."""
        if self.edge == self.disc > 0:  # near it, ages that the stepper cuts off still matter
            room = 1 - np.log(moduli + 1e-300) / np.log(min(self.edge, 1 - 1e-9))
            errors = errors * np.where(room < 0.3, 5 / np.maximum(room, 1e-3), 1.0)
        return int(np.cumprod(errors[: self.wanted(moduli)] <= self.tolerance).sum()), errors

    def polishable(self, moduli: Floats) -> int:
        """How many of the wanted ones lie outside the disc."""
        outside = int((moduli > self.disc**_NEAR).sum())
        return min(self.wanted(moduli), max(outside, int(moduli[0] > _CLEAR * self.disc)))

    def polish(self, values: Complexes) -> tuple[Complexes, Floats]:
        """As many of these as converge, with their errors."""
        moduli = np.abs(values)
        margin = 1 if moduli.max() > self.disc**_NEAR else 5  # grids converge slowly near the disc
        count, tolerance = self.polishable(moduli), self.tolerance / margin
        exact, errors = polished(self.snapshots.orbit, values, count, tolerance)
        return exact, margin * errors

    def listed(self, values: Complexes, errors: Floats, kept: int) -> Spectrum:
        """The first so many, with no pair split, and then the circle that ended a short list."""
        kept += bool(kept and values[kept - 1].imag > 0)
        found = Spectrum(values[:kept], float(errors[:kept].max(initial=0)))
        if kept >= self.count or (kept and self.edge <= _SMALLEST):
            return found
        radius, doubt = self.edge if kept else max(self.edge, self.disc), 0.0
        if radius == self.snapshots.echoes > 0:
            radius, doubt = precise_echo_modulus(self.snapshots.orbit, self.tolerance)
        return Spectrum(np.append(found.values, radius), max(found.error, doubt), True)


def multipliers(snapshots: Snapshots, count: int, tolerance: float, spare: int = 2) -> Spectrum:
    """The `count` largest, or fewer if a circle ends the list. It seeks `spare` ones too."""
    request = _Request(snapshots, count, tolerance, spare)
    error, can_polish = np.inf, all(isinstance(part, GrowingResponse) for part in snapshots.parts)
    refinements = extrapolations(request.at_steps, snapshots.steps, 5 * MOST_STEPS)
    for level, (values, _, errors) in enumerate(refinements):
        moduli, is_polished = np.abs(values), False
        wanted, (kept, errors) = request.wanted(moduli), request.accurate(moduli, errors)
        if can_polish and kept < request.polishable(moduli) and request.work > _EXPENSIVE:
            can_polish, (exact, doubts) = False, request.polish(values)
            if len(exact) > kept:
                values, errors, kept, is_polished = exact, doubts, min(len(exact), wanted), True
        if level == 0 and not is_polished:
            continue  # one extrapolation has no other to be held against
        before, error = error, float(errors[kept:wanted][:1].sum())  # of the first that is missing
        is_stalled = is_polished or error > before / 3 or request.work > 15 * _EXPENSIVE
        blurred = request.disc**_NEAR if is_polished else _CLEAR * request.disc
        if kept == wanted or (is_stalled and moduli[kept] < blurred):
            spectrum = request.listed(values, errors, kept)
            if (error := spectrum.error) <= tolerance:
                return spectrum
            break
    raise ConvergenceError(
        f"the Floquet multipliers reached an error of {error:.1e}, not {tolerance:g}; "
        "ask for fewer, or for a looser tolerance"
    )


def _collective_multipliers(snapshots: Snapshots, count: int, tolerance: float) -> Spectrum:
    """The largest multipliers that do not move with the classes of a spread."""
    finer = snapshots.with_finer_classes()
    # The longest step tells them apart, at a small part of the cost.
    one, other = (rough_multipliers(each, count) for each in (snapshots, finer))
    if not (count := int(np.cumprod(_gaps(one, other) < _SAME).sum())):
        raise ConvergenceError(
            "the largest Floquet multipliers are those of single neurons, which the spread of "
            "I_ext smears into a continuum; the cycle's leading_multiplier is about its edge"
        )

    def with_ever_finer_classes(each: Snapshots) -> Iterator[Spectrum]:
        for _ in range(_MOST_CLASSINGS):
            yield multipliers(each, count, tolerance / 2, spare=0)
            each = finer if each is snapshots else each.with_finer_classes()

    found = refine(
        with_ever_finer_classes(snapshots),
        lambda coarse, fine: fine.error + float(_gaps(fine.values, coarse.values).max()),
        tolerance,
    )
    if found.converged:
        return found.finest._replace(error=found.error)
    raise ConvergenceError(
        f"with the finest classes of the spread of I_ext, the Floquet multipliers reached an error "
        f"of {found.error:.1e}, not {tolerance:g}; ask for fewer, or for a looser tolerance"
    )


def _gaps(values: Complexes, others: Complexes) -> Floats:
    return np.abs(values[:, None] - others).min(axis=1)


@serial_algebra
def floquet_multipliers(cycle: Dataset, count: int = 6, tolerance: float = 2e-6) -> Dataset:
    """The `count` largest Floquet multipliers, as `modulus` and `argument`, to within `tolerance`.

    Both members of a conjugate pair are listed. The trivial multipliers at 1 are left out, and so
    are those under 0.05 after the first. With a spread of I_ext, the neurons' own multipliers form
    a continuum, and only those that are larger are listed.

    Endless multipliers reach a circle if `inputs` form a loop, or if old neurons skip cycles. The
    list then has those that can be told apart from them, and may end with the circle's real point,
    which `is_edge` marks. It may also stop a little above the share of cells that skip a cycle.
    """
    solved = Cycle.read(cycle)
    count = numbers.whole("count", count, 1, 50)
    tolerance = numbers.positive("tolerance", tolerance)
    snapshots, tolerance = Snapshots(solved.orbit), max(tolerance, 10 * solved.error)
    find = _collective_multipliers if solved.orbit.circuit.has_classes else multipliers
    values, error, ends_on_edge = find(snapshots, count, tolerance)
    is_edge = (np.arange(len(values)) == len(values) - 1) & ends_on_edge
    variables: dict[str, Variable] = {
        "modulus": ("mode", np.abs(values), "1", "modulus of the Floquet multiplier"),
        "argument": ("mode", np.angle(values), "rad", "argument of the Floquet multiplier"),
        "is_edge": ("mode", is_edge, "1", "it is the edge of endless multipliers, not a lone one"),
        "error_estimate": ((), error, "1", "bound on the error of each multiplier"),
    }
    return make_result("multipliers", "Floquet multipliers", solved.network, variables)
