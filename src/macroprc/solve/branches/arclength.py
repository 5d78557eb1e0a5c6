"""Steps along a branch of cycles, on which one parameter is an unknown beside the cycle.

The step is measured along the branch, so it goes around folds. A cycle's own equations know nothing
of stability, so it goes along unstable stretches too.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from macroprc.neurons.on_cycle import Grid
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.solve.branches.continuation import Box
from macroprc.solve.cycle.equations import Equations
from macroprc.solve.cycle.newton import NoSolution
from macroprc.solve.cycle.orbit import FAINT, Orbit
from macroprc.solve.cycle.preconditioner import Preconditioner
from macroprc.solve.cycle.resolution import most_phases, too_sharp

_DIFFERENCE = 1e-6  # of the range of the parameter
_MOST_ITERATIONS = 8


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

    @cached_property
    def _weights(self) -> Floats:
        """Each population's activity counts relative to its own root mean square."""
        squares = np.square(self.orbit.A).mean(axis=1, keepdims=True)
        return 1 / (np.maximum(squares, FAINT**2 * squares.max()) * self.orbit.A.size)

    def row(self, direction: Direction) -> Direction:
        """What multiplies a change here to give its part along a direction."""
        return direction._replace(A=self._weights * fourier.resample(direction.A, self.orbit.size))

    def product(self, one: Direction, other: Direction) -> float:
        """The inner product that defines length along the branch."""
        row, A = self.row(one), fourier.resample(other.A, self.orbit.size)
        return float(np.vdot(row.A, A) + row.log_omega * other.log_omega + row.place * other.place)

    def unit(self, direction: Direction) -> Direction:
        """Of length 1."""
        return direction.times(self.product(direction, direction) ** -0.5)

    def to(self, other: "Point") -> Direction:
        """The change that leads to another point."""
        A = other.orbit.resampled(self.orbit.size).A - self.orbit.A
        return Direction(A, np.log(other.orbit.omega / self.orbit.omega), other.place - self.place)

    def distance(self, other: "Point") -> float:
        """The length of that change."""
        return self.product(change := self.to(other), change) ** 0.5

    def moved(self, change: Direction) -> "Point":
        """Raises NoSolution outside the range, where the parameter may mean nothing."""
        place = self.place + change.place
        if not (-1e-9 < place < 1 + 1e-9 and abs(change.log_omega) < 1):
            raise NoSolution("Newton's method left the range of the parameter")
        place, A = min(max(place, 0.0), 1.0), fourier.resample(change.A, self.orbit.size)
        omega, circuit = (
            self.orbit.omega * np.exp(change.log_omega),
            self.box.circuit(np.array([place])),
        )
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
        self._row = self.pack(row.A * self.scale, np.zeros(len(grids)), np.array(row[1:]))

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
    guess: Point, normal: Direction, accuracy: float, order: int = 12
) -> tuple[Point, Direction]:
    """The cycle across `normal` from a guess, and the branch's tangent there, on the normal's side.

    Raises ConvergenceError or BadRate.
    """
    point, grids, borrowed = guess, guess.orbit.grids(accuracy / 30, order), None
    previous = np.inf
    for _ in range(_MOST_ITERATIONS):
        equations = _Bordered(point, grids, normal, borrowed)
        step = equations.change(-equations.residual(), 1e-4)
        length, borrowed = point.product(step, step) ** 0.5, equations.preconditioner
        if not length < min(previous, 0.5):
            break
        point, previous = point.moved(step), length
        if length * max(10 * length, 1e-2) < accuracy:
            ahead = equations.change(np.eye(1, equations.count, equations.count - 1)[0], 1e-5)
            return point, point.unit(ahead)
    raise NoSolution("Newton's method did not converge to the branch")


def doubled(point: Point) -> tuple[Point, Direction]:
    """At a period doubling: the cycle taken twice, and the direction in which the two part."""
    orbit = point.orbit
    twice = replace(point, orbit=Orbit(orbit.circuit, np.tile(orbit.A, 2), orbit.omega / 2))
    equations = Equations(twice.orbit, twice.orbit.grids(1e-8, 12))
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
