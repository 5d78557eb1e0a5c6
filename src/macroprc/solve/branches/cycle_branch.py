"""Walks a branch of cycles to its ends, and locates the changes of stability on it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

import numpy as np

from macroprc.errors import BadRate, ConvergenceError
from macroprc.execution.progress import stage
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Complexes
from macroprc.numerics.continuation import Continuation, crossing
from macroprc.solve.branches.steps import Direction, Point, corrected, odd_part
from macroprc.solve.cycle.floquet import outer_multipliers
from macroprc.solve.cycle.newton import NoSolution
from macroprc.solve.cycle.orbit import LEAST_PHASES, SHAPE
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
    accuracy = _ACCURACY if guess.orbit.circuit.smooth else SHAPE
    while True:
        point, tangent = corrected(guess, normal, _ACCURACY)
        size = max(fourier.size_for(point.orbit.A, accuracy), LEAST_PHASES)
        if size <= guess.orbit.size:
            return (point.resampled(size) if 1.6 * size < guess.orbit.size else point), tangent
        guess = point.resampled(min(size, fourier.fast_size(1.3 * guess.orbit.size)))


def station_at(point: Point, tangent: Direction, precision: float = np.inf) -> Station:
    """With the multipliers, each on its own side of the unit circle or else to a `precision`."""
    return Station(point, tangent, outer_multipliers(Snapshots(point.orbit), precision))


def walk(first: Station, longest: float) -> Walk:
    """From a station along its tangent, in steps up to this length."""
    found = Walk([first])
    continuation = Continuation(longest / 4, longest, _SHORTEST * longest, cut=2.5)
    while not found.end:
        last = found.stations[-1]
        odd = Direction(odd_part(last.point.orbit.A), 0.0, 0.0)
        size = last.point.length(odd)
        shrinking = -last.point.product(odd, last.tangent) / size
        if shrinking > 0.5 and size < 1.5 * SMALLEST:
            _merge(found, size / shrinking)
        elif (last.point.place, np.sign(last.tangent.place)) in ((0, -1), (1, 1)):
            found.end = "it leaves the range"
        elif _is_closed(found, continuation.step):
            found.stations.append(first)
            found.end = "it closes on itself"
        else:
            value, halfway = last.point.value, size / 2 / max(shrinking, 1e-9)  # to its end
            with stage(f"following the cycle past {value:.6g}"):
                if station := continuation.advance(partial(_next, last), halfway):
                    found.stations.append(station)
                else:
                    found.end = (
                        f"it could not be followed past {value:.6g}: {continuation.obstacle}"
                    )
            if len(found.stations) > _MOST_POINTS:
                found.end = f"it has not ended after {_MOST_POINTS} points"
            found.gaps += [found.end] if found.end else []
    found.bifurcations[:0] = _bifurcations(found.stations, found.gaps)
    return found


def _bifurcations(stations: list[Station], gaps: list[str]) -> list[Bifurcation]:
    """Those between the stations, in order. What stays open is added to the `gaps`."""
    if neutral := [each.point.value for each in stations if each.is_neutral and not each.unstable]:
        gaps.append(
            f"{len(neutral)} cycles from {min(neutral):.6g} to {max(neutral):.6g} are too near to "
            "neutral to be called stable"
        )
    found = []
    for before, after in pairwise(each for each in stations if not each.is_neutral):
        try:
            found += sorted(_crossings(before, after), key=lambda c: before.point.distance(c.point))
        except (ConvergenceError, BadRate) as error:
            where = f"{before.point.value:.6g} and {after.point.value:.6g}"
            gaps.append(f"a change of stability between {where} was not located: {error}")
    return found


def _next(last: Station, step: float) -> Station:
    """One step on, or as far as the end of the range. A step that bends too much is refused."""
    normal = last.tangent
    room = last.point.place if normal.place < 0 else 1 - last.point.place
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
        with stage(f"locating a bifurcation near {before.point.value:.6g}"):
            yield (found := _located(before, after, rank))
        rank += 2 if found.kind == TORUS else 1


def _located(before: Station, after: Station, rank: int) -> Bifurcation:
    """Where the logarithm of the modulus of this rank passes 0."""

    def excess(station: Station) -> float:
        return float(np.log(np.abs(np.append(station.multipliers, [0.1] * rank + [0.1])[rank])))

    span = before.point.product(before.tangent, before.point.to(after.point))
    ends, nearest = {0.0: excess(before), span: excess(after)}, {0.0: before}
    here, excesses, precision = before, list(ends.values()), _PRECISION

    def excess_at(length: float) -> float:
        nonlocal here, precision
        start = min(nearest, key=lambda known: abs(known - length))
        tangent = nearest[start].tangent
        guess = nearest[start].point.moved(
            tangent.times((length - start) / before.point.product(before.tangent, tangent))
        )
        precision = max(_PRECISION, np.abs(excesses[-2:]).min() / 300)
        nearest[length] = here = station_at(*solved(guess, before.tangent), precision)
        excesses.append(excess(here))
        return excesses[-1]

    crossing(excess_at, ends, 3 * _PRECISION, most=25)
    slope = abs(ends[span] - ends[0.0]) / span
    doubt = min((abs(excess(here)) + 2 * precision) / slope, span)
    multiplier, turns = here.multipliers[rank], before.tangent.place * after.tangent.place < 0
    kind = DOUBLING if multiplier.real < 0 else FOLD if turns else BRANCHING
    uncertainty = doubt * (abs(here.tangent.place) + doubt) + _ACCURACY
    return Bifurcation(TORUS if multiplier.imag else kind, here.point, multiplier, uncertainty)
