"""Steps along a branch of cycles: in the parameters, or along the branch itself.

Steps in the parameters reach given values, but end at a fold. With one parameter as an unknown
beside the cycle (pseudo-arclength continuation), they go around it. A cycle's own equations know
nothing of stability, so both go along unstable stretches too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from macroprc.errors import MacroPRCError
from macroprc.network.assembly import circuit_of
from macroprc.network.file import Network
from macroprc.neurons.on_cycle import Grid
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.numerics.continuation import Continuation
from macroprc.numerics.newton import Limits, Step, newton
from macroprc.solve.branches.continuation import Box
from macroprc.solve.cycle.equations import Equations, Preconditioner
from macroprc.solve.cycle.newton import NoSolution
from macroprc.solve.cycle.orbit import FAINT, ROUGH_ORDER, Orbit
from macroprc.solve.cycle.resolution import ROUGH, most_phases, resolve, too_sharp

# The most by which a step may change the shape, as a part of the swing, and the period.
_STEP = 0.3, 0.05
# Two solutions this near are one cycle. That is far more than the error of a rough solution.
_SAME = 0.02, 1e-3
_SHORTEST_STEP = 2.0**-7  # of the way; a branch that needs less is taken to end
_DIFFERENCE = 1e-6  # of the range of the parameter
# From a good prediction each of Newton's steps is shorter than the last. If not, a shorter step
# along the branch costs less than going on.
_LIMITS, _LONGEST = Limits(steps=8, patience=1, progress=1.0), 0.5


@dataclass(frozen=True)
class Family:
    """A network with some of its parameters free."""

    network: Network
    parameters: Sequence[str]

    def at(self, values: Floats) -> Network:
        """The network with these values."""
        return self.network.with_parameters(dict(zip(self.parameters, values, strict=True)))


def is_a_short_step(orbit: Orbit, guess: Orbit) -> bool:
    """Whether Newton's method stayed so near its guess that it kept to the branch."""
    return orbit.is_near(guess, *_STEP) and orbit.with_least_period() is orbit


def followed(family: Family, orbit: Orbit, start: Floats, end: Floats) -> Orbit | None:
    """Roughly, the cycle that `orbit` at `start` becomes at `end`; None if its branch ends."""
    done, continuation = 0.0, Continuation(1.0, 1.0, _SHORTEST_STEP, growth=2)

    def attempt(step: float) -> tuple[Orbit, float] | None:
        ahead = done + step
        try:
            circuit = circuit_of(family.at((1 - ahead) * start + ahead * end))
            guess = replace(orbit, circuit=circuit).coarsened(ROUGH)
            found = resolve(guess, ROUGH, most=4 * guess.size).orbit
        except MacroPRCError:  # a value on the way may be one that the network cannot have
            return None
        return (found, ahead) if is_a_short_step(found, guess) else None

    while done < 1:
        if (reached := continuation.advance(attempt, 1 - done)) is None:
            return None
        orbit, done = reached
    return orbit


def leads_to(family: Family, orbit: Orbit, start: Floats, other: Orbit, end: Floats) -> bool:
    """Whether `orbit` at `start` and `other` at `end` lie on one branch."""
    found = followed(family, orbit, start, end)
    return found is not None and is_same_cycle(found, other)


def is_same_cycle(orbit: Orbit, other: Orbit) -> bool:
    """Whether two solutions for one network are one cycle."""
    slack = 1 if orbit.circuit.smooth else 5  # at a kink, a rough solution is rougher
    return orbit.is_near(other, *np.multiply(slack, _SAME))


class Direction(NamedTuple):
    """A change of the activity, of log ω, and of the place in the parameter's range."""

    A: Floats
    log_omega: float
    place: float

    def times(self, factor: float) -> "Direction":
        """The same direction, so many times as long."""
        return Direction(factor * self.A, factor * self.log_omega, factor * self.place)


@dataclass(frozen=True, eq=False)
class Point:
    """An orbit at a `place` from 0 to 1 in the parameter's range."""

    box: Box
    orbit: Orbit
    place: float

    @property
    def value(self) -> float:
        """Of the parameter."""
        return float(self.box.values(np.array([self.place]))[0])

    @cached_property
    def _weights(self) -> Floats:
        """Each output counts relative to its own root mean square."""
        squares = np.square(self.orbit.A).mean(axis=1, keepdims=True)
        return 1 / (np.maximum(squares, FAINT**2 * squares.max()) * self.orbit.A.size)

    def row(self, direction: Direction) -> Direction:
        """What multiplies a change here to give its part along a direction."""
        return direction._replace(A=self._weights * fourier.resample(direction.A, self.orbit.size))

    def product(self, one: Direction, other: Direction) -> float:
        """The inner product that defines length along the branch."""
        row, A = self.row(one), fourier.resample(other.A, self.orbit.size)
        return float(np.vdot(row.A, A) + row.log_omega * other.log_omega + row.place * other.place)

    def length(self, change: Direction) -> float:
        """Along the branch."""
        return self.product(change, change) ** 0.5

    def unit(self, direction: Direction) -> Direction:
        """Of length 1."""
        return direction.times(1 / self.length(direction))

    def to(self, other: "Point") -> Direction:
        """The change that leads to another point."""
        A = other.orbit.resampled(self.orbit.size).A - self.orbit.A
        return Direction(A, np.log(other.orbit.omega / self.orbit.omega), other.place - self.place)

    def distance(self, other: "Point") -> float:
        """The length of that change."""
        return self.length(self.to(other))

    def moved(self, change: Direction) -> "Point":
        """Raises NoSolution outside the range, where the parameter may mean nothing."""
        place = self.place + change.place
        if not (-1e-9 < place < 1 + 1e-9 and abs(change.log_omega) < 1):
            raise NoSolution("Newton's method left the range of the parameter")
        place, A = min(max(place, 0.0), 1.0), fourier.resample(change.A, self.orbit.size)
        omega = self.orbit.omega * np.exp(change.log_omega)
        circuit = self.box.circuit(np.array([place]))
        return Point(self.box, Orbit(circuit, self.orbit.A + A, omega), place)

    def resampled(self, size: int) -> "Point":
        """At another number of phases."""
        if size > most_phases(self.orbit.circuit):
            raise too_sharp(self.orbit)
        return replace(self, orbit=self.orbit.resampled(size))

    def along_parameter(self) -> Direction:
        """The direction in which only the parameter changes."""
        return Direction(np.zeros(self.orbit.A.shape), 0.0, 1.0)


class _Bordered(Equations):
    """The place is a last unknown, and a last equation forbids any change along `normal`."""

    def __init__(
        self, point: Point, grids: list[Grid], normal: Direction, borrowed: Preconditioner | None
    ) -> None:
        shift = _DIFFERENCE * (1 if point.place < 0.5 else -1)
        beside = point.moved(point.along_parameter().times(shift)).orbit
        there = Equations(beside, grids, borrowed=borrowed).residual()
        super().__init__(point.orbit, grids, borrowed=borrowed)
        self._column, row = (there - self.residual()) / shift, point.row(normal)
        self.count += 1
        self._row = self.pack(row.A * self.scale, np.zeros(len(row.A)), np.array(row[1:]))

    def apply(self, vector: Floats) -> Floats:
        image = super().apply(vector)
        image[:-1] += vector[-1] * self._column
        image[-1] = self._row @ vector
        return image

    def change(self, target: Floats, accuracy: float) -> Direction:
        """The solution of the linear system."""
        answer, reached = self.solve(target, accuracy)
        if not (reached and np.isfinite(answer).all()):
            raise NoSolution("the linear equations of the branch could not be solved")
        relative, _, (log_omega, place) = self.unpack(answer)
        return Direction(relative * self.scale, log_omega, place)


def corrected(
    guess: Point, normal: Direction, accuracy: float, order: int = ROUGH_ORDER
) -> tuple[Point, Direction]:
    """The cycle across `normal` from a guess, and the branch's tangent there, on the normal's side.

    Raises ConvergenceError or BadRate.
    """
    grids, latest = guess.orbit.grids(accuracy / 30, order), list[_Bordered]()

    def step_at(point: Point) -> Step[Point]:
        borrowed = latest.pop().preconditioner if latest else None
        latest.append(equations := _Bordered(point, grids, normal, borrowed))
        step = equations.change(-equations.residual(), 1e-4)
        length = point.length(step)
        error = length * max(10 * length, 1e-2)
        return Step(lambda _: point.moved(step) if length < _LONGEST else None, length, error)

    point, converged, _ = newton(guess, step_at, _LIMITS, accuracy=accuracy)
    if not converged:
        raise NoSolution("Newton's method did not converge to the branch")
    count = latest[0].count
    return point, point.unit(latest[0].change(np.eye(1, count, count - 1)[0], 1e-5))


def doubled(point: Point) -> tuple[Point, Direction]:
    """At a period doubling: the cycle taken twice, and the direction in which the two part."""
    orbit = point.orbit
    twice = replace(point, orbit=Orbit(orbit.circuit, np.tile(orbit.A, 2), orbit.omega / 2))
    equations = Equations(twice.orbit, twice.orbit.grids(1e-8))
    # The equations are nearly singular, so nearly any change of opposite signs brings that out.
    wave = twice.orbit.A / equations.scale * np.cos(fourier.phases(2 * orbit.size) + 1)
    for _ in range(2):
        answer = equations.solve(equations.pack(wave, np.zeros(len(wave)), 0.0), 1e-3)[0]
        wave = odd_part(equations.unpack(answer)[0])
        wave /= np.abs(wave).max()
    return twice, twice.unit(Direction(wave * equations.scale, 0.0, 0.0))


def odd_part(A: Floats) -> Floats:
    """What changes sign in half a period. A branch ends where this vanishes."""
    return (A - np.roll(A, A.shape[1] // 2, axis=1)) / 2
