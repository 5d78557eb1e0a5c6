"""The largest Floquet multipliers, each to a tolerance, as far down as they can be told apart.

They are extrapolated from the stepper's map at ever shorter steps. Where that grows dear,
`floquet_modes` polishes them instead. Two circles can end the list early: the *edge*, which endless
multipliers reach, and the *disc* of the oldest neurons, inside which they are ill-conditioned.
"""

from typing import NamedTuple

import numpy as np

from macroprc.errors import ConvergenceError
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.solve.cycle.echoes import precise_echo_modulus
from macroprc.solve.cycle.floquet import MOST_STEPS, MOST_WORK, extrapolations
from macroprc.solve.cycle.floquet_modes import polished
from macroprc.solve.cycle.period_map import PeriodMap
from macroprc.solve.cycle.snapshots import Snapshots

_DEAR = 1e8  # cohort updates at one step, past which polishing costs less than shorter steps
_SMALLEST = 0.05  # of the multipliers that are listed
_CLEAR = 1.03  # times a circle's radius: no multiplier nearer to it can be told apart
_NEAR = 0.8  # a power of the disc's radius, under which neurons too old for a grid matter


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
            return np.maximum((self.least - moduli) / 2, 1e-9)
        # The smallest lie in a cloud near 0 that no step resolves, and fade within one cycle.
        return np.where((moduli > 0.04) | (moduli == moduli.max()), 1e-9, 1e-4)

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
    error, can_polish = np.inf, all(part.growing_rows for part in snapshots.parts)
    refinements = extrapolations(request.at_steps, snapshots.steps, 5 * MOST_STEPS)
    for level, (values, _, errors) in enumerate(refinements):
        moduli, is_polished = np.abs(values), False
        wanted, (kept, errors) = request.wanted(moduli), request.accurate(moduli, errors)
        if can_polish and kept < request.polishable(moduli) and request.work > _DEAR:
            can_polish, (exact, doubts) = False, request.polish(values)
            if len(exact) > kept:
                values, errors, kept, is_polished = exact, doubts, min(len(exact), wanted), True
        if level == 0 and not is_polished:
            continue  # one extrapolation has no other to be held against
        before, error = error, float(errors[kept:wanted][:1].sum())  # of the first that is missing
        is_stalled = is_polished or error > before / 3 or request.work > 15 * _DEAR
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
