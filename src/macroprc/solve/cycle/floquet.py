"""Whether a cycle is stable, by Arnoldi iteration on the stepper's map over one period.

The map is second order in the step, so its Floquet multipliers at two steps are extrapolated.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from macroprc.errors import BadRate, ConvergenceError
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.solve.cycle.period_map import PeriodMap, by_modulus
from macroprc.solve.cycle.resolution import resolve
from macroprc.solve.cycle.snapshots import Snapshots

MOST_STEPS = 40_000  # per cycle, for a verdict on stability; a list may take five times as many
MOST_WORK = 1e10  # cohort updates for the multipliers at one step
_NEUTRAL = 1e-6  # a multiplier that is this near the unit circle cannot be told from it
_CYCLES = 8  # a map over several spreads the multipliers near 1 apart, but gives only their moduli


def extrapolations(
    at_steps: Callable[[int], Complexes], steps: int, most: int = MOST_STEPS
) -> Iterator[tuple[Complexes, Floats, Floats]]:
    """Ever better multipliers, the last change with the step, and that of the extrapolation."""
    coarse, previous = at_steps(steps), None
    while (steps := 2 * steps) <= most:
        fine = at_steps(steps)
        change = fine - coarse[np.abs(fine[:, None] - coarse).argmin(axis=1)]
        better = by_modulus(fine + change / 3)
        moved = change if previous is None else np.abs(better[:, None] - previous).min(axis=1)
        yield better, np.abs(change), np.abs(moved)
        coarse, previous = fine, better


class _LargestModulus:
    """That of the stepper's map, at any step."""

    def __init__(self, snapshots: Snapshots, precise: bool) -> None:
        self.snapshots, self.precise, self.cycles = snapshots, precise, 0
        self.first_steps = snapshots.steps // (1 if precise else 2)
        self.at_steps = cache(self._at_steps)

    def _allowed(self, moduli: Floats) -> Floats:
        needed = np.clip(0.002 * np.abs(moduli - 1), 1e-7 if self.precise else 1e-5, 3e-4)
        return np.maximum(needed, (self.snapshots.edge**self.cycles - moduli) / 2)

    def _at_steps(self, steps: int) -> Floats:
        period_map = PeriodMap(self.snapshots, steps, self.cycles or 1, self.precise, MOST_WORK)
        if not self.cycles:
            self.cycles = _CYCLES if period_map.is_cheap else 1
        if self.cycles > period_map.cycles:
            return self._at_steps(steps)
        power = np.abs(period_map.eigenvalues(1, self._allowed)[:1])
        power = np.maximum(power, self.snapshots.edge**self.cycles)
        if self.cycles > 1 and not 0.01 < power[0] < 20:  # it drowns in rounding, or is not linear
            self.cycles = 1
            return self._at_steps(steps)
        return power ** (1 / self.cycles)

    def estimates(self) -> Iterator[tuple[float, float]]:
        """Ever better values, each with its error."""
        for values, change, moved in extrapolations(self.at_steps, self.first_steps):
            # Two extrapolations can agree by chance, and a verdict must not rest on that.
            yield float(values[0]), float(max(moved[0], change[0] / 4))


class Multiplier(NamedTuple):
    """The largest modulus, and what had to be added to that of the longest step."""

    modulus: float
    correction: float = np.inf
    handed_on: int = 0  # from how many cycles back that correction comes


def leading_multiplier(snapshots: Snapshots, near: Multiplier | None = None) -> Multiplier:
    """The largest modulus, to 1e-3 or a fiftieth of its distance from 1, and on its side of 1.

    A cycle that is neutral to within rounding gets exactly 1. That of a cycle `near` this one can
    spare the shorter steps.
    """
    rough = _LargestModulus(snapshots, precise=False)
    first = float(rough.at_steps(rough.first_steps)[0])
    trusted = near and abs(near.correction) < 3e-4 and near.handed_on < 7
    if near and trusted and abs(first - near.modulus) < 0.01 < 1 - first:
        return Multiplier(first + near.correction, near.correction, near.handed_on + 1)
    for halvings, (modulus, error) in enumerate(rough.estimates(), 1):
        if abs(modulus - 1) > 4 * error + 2e-4 and error < max(1e-3, 0.02 * abs(modulus - 1)):
            return Multiplier(modulus, modulus - first)
        # Inside the disc of the oldest neurons, multipliers are too ill-conditioned to converge.
        latest = [rough.at_steps(rough.first_steps << k)[0] for k in range(halvings + 1)][-3:]
        if halvings > 1 and max(latest) < snapshots.outlasting:
            return Multiplier(float(max(latest)))
        if abs(modulus - 1) + error < 1e-3:
            break
    # This near 1, the error of a roughly solved cycle would show in the multiplier.
    try:
        exact = resolve(snapshots.orbit, 1e-9)
    except BadRate as bad:
        raise bad.refusal from None
    precise = _LargestModulus(Snapshots(exact.orbit, exact.equations.parts), precise=True)
    for modulus, error in precise.estimates():
        if abs(modulus - 1) > 4 * error + _NEUTRAL:
            return Multiplier(modulus)
        if error < _NEUTRAL:
            return Multiplier(1.0)
    raise ConvergenceError(
        f"a cycle of {snapshots.orbit.period:.6g} ms exists, but its leading Floquet multiplier "
        "is too near 1, or the rhythm too sharp, to tell whether it is stable"
    )


def rough_multipliers(snapshots: Snapshots, count: int) -> Complexes:
    """The largest of the stepper's own map, at its longest step."""
    period_map = PeriodMap(snapshots, snapshots.steps, 1, True, MOST_WORK)
    return period_map.eigenvalues(count, lambda moduli: np.full(len(moduli), 1e-6))[:count]


def outer_multipliers(snapshots: Snapshots, precision: float) -> Complexes:
    """All outside the unit circle and the next inside, each surely on its side, and to a precision.

    The last may be the edge of endless ones. Only those near the circle are found precisely.
    """
    count = 3

    def allowed(moduli: Floats) -> Floats:
        return np.maximum(np.abs(moduli - 1) / 100, 1e-7)

    def at_steps(steps: int) -> Complexes:
        nonlocal count
        period_map = PeriodMap(snapshots, steps, 1, True, MOST_WORK)
        while (np.abs(values := period_map.eigenvalues(count, allowed)) > 1).sum() >= count:
            count *= 2
        return values

    for values, change, moved in extrapolations(at_steps, snapshots.steps):
        moduli, errors = np.abs(values), np.maximum(moved, change / 50)
        gaps = np.abs(moduli - 1)
        needed = np.maximum(np.minimum(gaps / 5, np.maximum(precision, gaps / 20)), _NEUTRAL)
        is_hidden = moduli < max(snapshots.outlasting, snapshots.edge)
        if (is_hidden | (errors <= needed)).all():
            return by_modulus(np.append(values[moduli > snapshots.edge], snapshots.edge))
    raise ConvergenceError("its Floquet multipliers could not be told from the unit circle")
