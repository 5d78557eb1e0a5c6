"""One point of a sweep, continued from the points before it."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from macroprc.errors import BadRate, MacroPRCError
from macroprc.network.assembly import circuit_of
from macroprc.network.circuit import Circuit
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.solve.adjoint.gradient import (
    Gradient,
    Guess,
    aligned_equations,
    frequency,
    refine_gradient,
)
from macroprc.solve.branches.steps import Family, followed, is_a_short_step
from macroprc.solve.cycle.floquet import Multiplier, leading_multiplier
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.cycle.refinement import Tolerance, gap, second_level
from macroprc.solve.cycle.snapshots import Snapshots
from macroprc.solve.search.attractors import Search, asked_attempts
from macroprc.solve.search.outcomes import choose

REMEMBERED = 7  # points from which the next is extrapolated
_MOST_UNCHECKED = 7  # points in a row
_SIMILAR = 0.2  # the gap in A within which a grid that was ample for one point is so for another
_SAME_FACTORS = 0.03  # the gap within which a preconditioner saves more than it costs to renew


@dataclass(frozen=True, eq=False)
class Check:
    """A point at which the first two grids agreed, and how many points back it lies."""

    orbit: Orbit
    modulus: float
    age: int = 0


@dataclass(frozen=True, eq=False)
class Footprint:
    """What later points need of a solved one. Its large arrays are not among them."""

    values: Floats
    orbit: Orbit
    multiplier: Multiplier
    adjoint: Guess | None = None  # a point that was read from a file has none
    check: Check | None = None


@dataclass(frozen=True, eq=False)
class Point:
    """A solved point."""

    gradient: Gradient
    multiplier: Multiplier
    error: float
    continued: bool  # from the point before, and not found by a search
    error_measured: bool = True
    check: Check | None = None

    def footprint(self, values: Floats) -> Footprint:
        """At these values of the swept parameters."""
        gradient = self.gradient
        return Footprint(values, gradient.orbit, self.multiplier, gradient.as_guess(), self.check)


def solve_point(family: Family, values: Floats, before: Sequence[Footprint]) -> Point:
    """Continue from the points before, and search from scratch if that gives no stable cycle."""
    network = family.at(values)
    circuit = circuit_of(network)
    tolerance = Tolerance.of(network, circuit, None)
    for guess, near in _guesses(family, circuit, values, before):
        with suppress(MacroPRCError, BadRate):
            if point := _continued(guess, near, tolerance, before[-1]):
                return point
    period = network.rhythm.period if network.rhythm else None
    period = before[-1].orbit.period if before and period else period
    rhythm = choose(asked_attempts(network, Search(circuit)), period)[1]
    gradient, error, _ = refine_gradient(rhythm.orbit, tolerance.at_multiplier(rhythm.multiplier))
    circuit.require_inputs(gradient.orbit.h)
    return Point(gradient, Multiplier(rhythm.multiplier), error, continued=False)


def _guesses(
    family: Family, circuit: Circuit, values: Floats, before: Sequence[Footprint]
) -> Iterator[tuple[Orbit, Guess | None]]:
    """The cycle and adjoint by extrapolation, which is quick; then the cycle by shorter steps."""
    if len(before) > 1:
        yield _predicted(circuit, values, before)
    if before and (orbit := followed(family, before[-1].orbit, before[-1].values, values)):
        yield orbit, None


def _continued(
    guess: Orbit, near: Guess | None, tolerance: Tolerance, last: Footprint
) -> Point | None:
    """The stable cycle near a guess, if there is one."""
    tolerance = tolerance.at_multiplier(last.multiplier.modulus)
    gradient = _on_trust(guess, tolerance, near, last.check) if near else None
    error, grids = tolerance.value, 0
    if gradient is None:
        gradient, error, grids = refine_gradient(guess, tolerance, near=near)
    orbit = gradient.orbit
    if not is_a_short_step(orbit, guess):
        return None
    orbit.circuit.require_inputs(orbit.h)
    multiplier = leading_multiplier(Snapshots(orbit, gradient.equations.parts), last.multiplier)
    if multiplier.modulus >= 1:
        return None
    check = None if grids or not last.check else replace(last.check, age=last.check.age + 1)
    # The weaker the attraction, the more it magnifies each grid's error.
    if 1 - multiplier.modulus < (1 - (check or last.multiplier).modulus) / 2:
        closer = tolerance.at_multiplier(multiplier.modulus)
        (gradient, error, grids), check = refine_gradient(orbit, closer), None
    if grids == 2 and orbit.circuit.smooth:
        check = Check(orbit, multiplier.modulus)
    return Point(gradient, multiplier, error, continued=True, error_measured=grids > 0, check=check)


def _on_trust(
    guess: Orbit, tolerance: Tolerance, near: Guess, check: Check | None
) -> Gradient | None:
    """The gradient on the second grid alone, if a similar point has shown that to be ample."""
    if not check or check.age >= _MOST_UNCHECKED or gap(check.orbit.A, guess.A) > _SIMILAR:
        return None
    solution = second_level(guess, tolerance, near.preconditioner)
    if solution is None:
        return None
    equations = aligned_equations(solution, tolerance.residual)
    gradient = Gradient.of(equations, frequency, tolerance.residual, near)
    is_resolved = fourier.size_for(gradient.Z_h, tolerance.value / 10) <= gradient.orbit.size
    return gradient if is_resolved else None


def _predicted(
    circuit: Circuit, values: Floats, before: Sequence[Footprint]
) -> tuple[Orbit, Guess]:
    """The cycle and adjoint by extrapolation, from the points before that line up with this one."""
    ahead = values - before[-1].values
    places, known = [], []
    for point in before[::-1]:
        offset = point.values - before[-1].values
        if not np.array_equal(offset != 0, ahead != 0) and point is not before[-1]:
            break
        places.append(offset @ ahead / (ahead @ ahead))
        known.append(point)
    while True:  # a step that is long beside those before would magnify every error
        weights = np.array([math.prod((1 - q) / (p - q) for q in places if q != p) for p in places])
        if np.abs(weights).sum() < 2 ** (len(places) + 1):
            break
        del places[-1], known[-1]
    size = known[0].orbit.size
    adjoints = [each.adjoint for each in known if each.adjoint]
    pairs = zip(known, adjoints, strict=True)
    curves = [fourier.resample(np.array([each.orbit.A, own.R]), size) for each, own in pairs]
    A, R = np.tensordot(weights, curves, 1)
    omega = weights @ [each.orbit.omega for each in known]
    mu = weights @ [own.mu for own in adjoints]
    borrowed = adjoints[0].preconditioner
    if borrowed and gap(borrowed.A, A) > _SAME_FACTORS:
        borrowed = None
    return Orbit(circuit, A, float(omega)), Guess(R, mu, borrowed)
