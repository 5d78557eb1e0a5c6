"""Walks a branch of cycles to its ends, and locates the changes of stability on it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from macroprc.errors import BadRate, ConvergenceError
from macroprc.execution.progress import stage
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Complexes
from macroprc.solve.branches.arclength import Direction, Point, corrected, odd_part
from macroprc.solve.cycle.floquet import outer_multipliers
from macroprc.solve.cycle.newton import NoSolution
from macroprc.solve.cycle.snapshots import Snapshots
from macroprc.solve.steady.rates import polish

FOLD, DOUBLING, TORUS, BRANCHING = "fold", "period doubling", "torus", "branch point"
HOPF, HALVING = "Hopf", "period halving"  # at the ends of a branch
SMALLEST = 0.02  # the length of the odd part of the first and last cycle near a branch's end
_ACCURACY = 1e-6
_SHORTEST = 1e-3  # of the longest step
_MOST_POINTS = 500  # in each direction
_PRECISION = 1e-5  # of the multiplier at a bifurcation
_NEUTRAL = 3e-6  # nearer to the unit circle, a cycle of that accuracy leaves the side open


@dataclass(frozen=True, eq=False)
class Station:
    """A solved point, with the branch's tangent and the multipliers that decide stability."""

    point: Point
    tangent: Direction
    multipliers: Complexes

    @property
    def unstable(self) -> int:
        """The number of multipliers outside the unit circle."""
        return int((np.abs(self.multipliers) > 1).sum())

    @property
    def is_neutral(self) -> bool:
        """Whether a multiplier is too near the unit circle to tell its side."""
        return bool((np.abs(np.abs(self.multipliers) - 1) < _NEUTRAL).any())

    @property
    def is_stable(self) -> bool:
        """Whether all are surely inside."""
        return not self.unstable and not self.is_neutral


@dataclass(frozen=True, eq=False)
class Bifurcation:
    """A point, the multiplier that crosses the unit circle there, and the error of its place."""

    kind: str
    point: Point
    multiplier: complex
    uncertainty: float


@dataclass
class Walk:
    """The stations in one direction, why they end, and what lies between them."""

    stations: list[Station]
    end: str = ""
    bifurcations: list[Bifurcation] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)  # what it could not do


def solved(guess: Point, normal: Direction) -> tuple[Point, Direction]:
    """As `corrected`, with as many phases as the cycle's own spectrum asks for."""
    accuracy = _ACCURACY if guess.orbit.circuit.smooth else 1e-3
    while True:
        point, tangent = corrected(guess, normal, _ACCURACY)
        size = max(fourier.size_for(point.orbit.A, accuracy), 32)
        if size <= guess.orbit.size:
            return (point.resampled(size) if 1.6 * size < guess.orbit.size else point), tangent
        guess = point.resampled(min(size, fourier.fast_size(1.3 * guess.orbit.size)))


def station_at(point: Point, tangent: Direction, precision: float = np.inf) -> Station:
    """With the multipliers, each on its own side of the unit circle or else to a `precision`."""
    return Station(point, tangent, outer_multipliers(Snapshots(point.orbit), precision))


def walk(first: Station, longest: float) -> Walk:
    """From a station along its tangent, in steps up to this length."""
    found, step = Walk([first]), longest / 4
    while not found.end:
        last = found.stations[-1]
        odd = Direction(odd_part(last.point.orbit.A), 0.0, 0.0)
        size = last.point.product(odd, odd) ** 0.5
        shrinking = -last.point.product(odd, last.tangent) / size
        if shrinking > 0.5 and size < 1.5 * SMALLEST:
            _merge(found, size / shrinking)
        elif (last.point.place, np.sign(last.tangent.place)) in ((0, -1), (1, 1)):
            found.end = "it leaves the range"
        elif _is_closed(found, step):
            found.stations.append(first)
            found.end = "it closes on itself"
        else:
            step = min(step, size / 2 / max(shrinking, 1e-9))
            try:
                with stage(f"following the cycle past {_value(last.point):.6g}"):
                    found.stations.append(_next(last, step))
                step = min(1.5 * step, longest)
            except (ConvergenceError, BadRate) as error:
                if (step := step / 2.5) < _SHORTEST * longest:
                    found.end = f"it could not be followed past {_value(last.point):.6g}: {error}"
                    found.gaps.append(found.end)
            if len(found.stations) > _MOST_POINTS:
                found.end = f"it has not ended after {_MOST_POINTS} points"
                found.gaps.append(found.end)
    found.bifurcations[:0] = _bifurcations(found.stations, found.gaps)
    return found


def _bifurcations(stations: list[Station], gaps: list[str]) -> list[Bifurcation]:
    """Those between the stations, in order. What stays open is added to the `gaps`."""
    if neutral := [
        _value(each.point) for each in stations if each.is_neutral and not each.unstable
    ]:
        gaps.append(
            f"{len(neutral)} cycles from {min(neutral):.6g} to {max(neutral):.6g} are too near to "
            "neutral to be called stable"
        )
    found = []
    for before, after in pairwise(each for each in stations if not each.is_neutral):
        try:
            found += sorted(_crossings(before, after), key=lambda c: before.point.distance(c.point))
        except (ConvergenceError, BadRate) as error:
            where = f"{_value(before.point):.6g} and {_value(after.point):.6g}"
            gaps.append(f"a change of stability between {where} was not located: {error}")
    return found


def _value(point: Point) -> float:
    return float(point.box.values(np.array([point.place]))[0])


def _next(last: Station, step: float) -> Station:
    """One step on, or as far as the end of the range. A step that bends too much is refused."""
    normal, room = (
        last.tangent,
        last.point.place if last.tangent.place < 0 else 1 - last.point.place,
    )
    if at_end := step * abs(normal.place) >= room:
        step = room / abs(normal.place)
        normal = last.point.along_parameter().times(np.sign(normal.place))
    guess = last.point.moved(last.tangent.times(step))
    point, tangent = solved(guess, normal)
    if guess.distance(point) > step / 4 + 1e-4 or point.product(tangent, last.tangent) < 0.85:
        raise NoSolution("the branch turns too sharply")
    if at_end:
        point = Point(point.box, point.orbit, round(point.place))
    return station_at(point, tangent)


def _is_closed(found: Walk, step: float) -> bool:
    """Whether the first station is just ahead, at whatever phase."""
    first, last = found.stations[0], found.stations[-1]
    ahead = first.point.place - last.point.place
    return (
        len(found.stations) > 6
        and ahead * last.tangent.place > 0 < first.tangent.place * last.tangent.place
        and abs(ahead) <= step * abs(last.tangent.place)
        and abs(first.point.orbit.omega / last.point.orbit.omega - 1) < step
        and first.point.orbit.distance(last.point.orbit) < 2 * step
    )


def _merge(found: Walk, remaining: float) -> None:
    """End a walk at the steady state, or at the cycle of half the period, that lies just ahead."""
    last = found.stations[-1]
    box, orbit = last.point.box, last.point.orbit
    even = orbit.A - odd_part(orbit.A)
    # The parameter goes as the square of the amplitude.
    place = float(np.clip(last.point.place + last.tangent.place * remaining / 2, 0, 1))
    if (np.ptp(even, axis=1) > np.ptp(orbit.A, axis=1) / 2).all():
        found.end, ahead = "it joins a cycle of half the period", place - last.point.place
        point = last.point.moved(Direction(even - orbit.A, 0.0, ahead))
        found.bifurcations.append(Bifurcation(HALVING, point, 1, abs(ahead) + _ACCURACY))
        return
    found.end = "it shrinks to a steady state"
    with suppress(ConvergenceError, BadRate):
        if (h := polish(box.circuit(np.array([place])), orbit.h.mean(axis=1))) is not None:
            seed = np.concatenate([[place], h, [orbit.omega]])
            if (hopf := box.correct(seed, np.zeros((0, len(seed))), True)) is not None:
                rest = Direction(-orbit.A + orbit.A.mean(axis=1, keepdims=True), 0.0, 0.0)
                change = rest._replace(log_omega=np.log(hopf[-1] / orbit.omega))
                point = last.point.moved(change._replace(place=hopf[0] - last.point.place))
                found.bifurcations.append(Bifurcation(HOPF, point, 1, 1e-9))


def _crossings(before: Station, after: Station) -> Iterator[Bifurcation]:
    """Where each multiplier that is outside the circle at only one of two stations crosses it."""
    rank, most = sorted((before.unstable, after.unstable))
    while rank < most:
        with stage(f"locating a bifurcation near {_value(before.point):.6g}"):
            yield (crossing := _crossing(before, after, rank))
        rank += 2 if crossing.kind == TORUS else 1


def _crossing(before: Station, after: Station, rank: int) -> Bifurcation:
    """By the secant method on the log of the modulus of this rank, kept within its bracket."""

    def excess(station: Station) -> float:
        return float(np.log(np.abs(np.append(station.multipliers, [0.1] * rank + [0.1])[rank])))

    span = before.point.product(before.tangent, before.point.to(after.point))
    bracket = [(0.0, excess(before)), (span, excess(after))]
    latest, nearest = bracket.copy(), {0.0: before}
    for _ in range(25):
        (a, at_a), (b, at_b) = latest
        length = a - at_a * (b - a) / (at_b - at_a + 1e-300)
        if not bracket[0][0] < length < bracket[1][0]:
            length = (bracket[0][0] + bracket[1][0]) / 2
        start = min(nearest, key=lambda known: abs(known - length))
        tangent = nearest[start].tangent
        guess = nearest[start].point.moved(
            tangent.times((length - start) / before.point.product(before.tangent, tangent))
        )
        precision = max(_PRECISION, min(abs(at_a), abs(at_b)) / 300)
        nearest[length] = here = station_at(*solved(guess, before.tangent), precision)
        latest = [latest[1], (length, left := excess(here))]
        bracket[(left > 0) == (bracket[1][1] > 0)] = latest[1]
        if abs(left) < 3 * _PRECISION:
            break
    slope = abs(excess(after) - excess(before)) / span
    doubt = min((abs(left) + 2 * precision) / slope, span)
    multiplier, turns = here.multipliers[rank], before.tangent.place * after.tangent.place < 0
    kind = DOUBLING if multiplier.real < 0 else FOLD if turns else BRANCHING
    uncertainty = doubt * (abs(here.tangent.place) + doubt) + _ACCURACY
    return Bifurcation(TORUS if multiplier.imag else kind, here.point, multiplier, uncertainty)
