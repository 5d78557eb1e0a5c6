"""Follows Hopf and fold points through a box of parameters, by pseudo-arclength continuation.

A point is [parameters scaled to 0..1, inputs h, ω]. A fold has ω = 0.
"""

import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache

import numpy as np

from macroprc.arguments import numbers
from macroprc.errors import AccuracyWarning, BadRate, ConvergenceError, NetworkError
from macroprc.network.assembly import circuit_of
from macroprc.network.circuit import Circuit
from macroprc.network.file import Network, require_network
from macroprc.numerics.arrays import Floats
from macroprc.numerics.continuation import Continuation
from macroprc.numerics.newton import Limits, Step, newton
from macroprc.solve.steady.characteristic import Characteristic
from macroprc.solve.steady.modes import SteadyState, analyse_state
from macroprc.solve.steady.rates import steady_inputs

Sample = tuple[Floats, list[SteadyState]]
_NEAR = 1e-3  # a step of Newton's after which its Jacobian still serves
_ACCURACY, _LIMITS = 1e-11, Limits(steps=20, progress=1.0, rounding=1e-9)
_BEND = 1 / 8  # of a step along a line: the most that Newton's method may move its end
_SHORTEST = 1e-4  # of the longest step
_MOST_POINTS = 5000  # in each direction


class Box:
    """A network over ranges of its parameters."""

    def __init__(
        self,
        network: Network,
        ranges: Mapping[str, tuple[float, float]],
        changes: Callable[[Floats], Mapping[str, float]] | None = None,
    ) -> None:
        """With `changes`, the ranges are of pure numbers, which that turns into parameters."""
        self.network, self.count = require_network(network), len(ranges)
        self.names, self.units = list(ranges), ["1"] * len(ranges)
        if changes is None:
            parameters = [network.parameter(name) for name in ranges]
            self.names, self.units = [p.name for p in parameters], [p.unit for p in parameters]
        self._changes = changes or (lambda values: dict(zip(ranges, values, strict=True)))
        self.length = self.count + len(circuit_of(network).owner) + 1  # of a point
        ends = [
            numbers.several(f"the range of {name}", given, unit)
            for (name, given), unit in zip(ranges.items(), self.units, strict=True)
        ]
        if not all(len(pair) == 2 and pair[0] < pair[1] for pair in ends):
            raise NetworkError("each parameter needs a range (low, high) with low < high")
        bounds = np.array(ends)
        self.low, self.width = bounds[:, 0], bounds[:, 1] - bounds[:, 0]
        self.left_out: list[str] = []
        self._circuit = lru_cache(maxsize=16)(self._build)
        for corner in (0.0, 1.0):
            network.with_parameters(self._changes(self.low + corner * self.width))

    def _build(self, values: tuple[float, ...]) -> Circuit:
        return circuit_of(self.network.with_parameters(self._changes(np.array(values))))

    def values(self, point: Floats) -> Floats:
        """The parameters of a point, or of a row of points."""
        return self.low + self.width * point[..., : self.count]

    def circuit(self, point: Floats) -> Circuit:
        """The circuit at a point."""
        return self._circuit(tuple(self.values(point)))

    def inputs(self, point: Floats) -> Floats:
        """The inputs of a point."""
        return point[self.count : -1]

    def states(self, place: Floats) -> list[SteadyState]:
        """Every steady state at scaled parameters."""
        circuit = self.circuit(place)
        return [analyse_state(circuit, h) for h in steady_inputs(circuit)]

    def leave_out(self, place: Floats, reason: object) -> None:
        """Note, and warn, that the result may lack a point here."""
        where = zip(self.names, self.values(place), strict=True)
        self.left_out.append(f"near {', '.join(f'{k} = {v:.6g}' for k, v in where)}: {reason}")
        warnings.warn(f"the scan is incomplete {self.left_out[-1]}", AccuracyWarning, stacklevel=2)

    def residual(self, point: Floats, hopf: bool) -> Floats:
        """The steady-state equations, and the characteristic function at iω."""
        circuit, h, omega = self.circuit(point), self.inputs(point), point[-1]
        function = Characteristic(circuit, h)
        exponents = np.array([1j * omega * hopf])
        value = np.linalg.det(function.matrix(exponents)[0]) if len(function.active) else 1.0
        last = value.imag / omega if hopf else omega
        return np.append(h - circuit.resting - circuit.W @ function.A, [value.real, last])

    def jacobian(self, point: Floats, hopf: bool, here: Floats | None = None) -> Floats:
        """By differences that stay inside the box. `here` is the point's residual, if known."""
        steps = np.full(len(point), 1e-7)
        steps[: self.count] *= np.where(point[: self.count] > 0.5, -1, 1)
        here = self.residual(point, hopf) if here is None else here
        changes = [self.residual(point + step, hopf) - here for step in np.diag(steps)]
        return np.array(changes).T / steps

    def correct(self, guess: Floats, normals: Floats, hopf: bool) -> Floats | None:
        """The point that differs from a guess only across some normals, by Newton's method."""
        corrected = self._newton(guess, normals, hopf)
        return corrected[0] if corrected else None

    def _newton(self, guess: Floats, normals: Floats, hopf: bool) -> tuple[Floats, Floats] | None:
        """That point, and the last Jacobian, which was taken at most `_NEAR` from it."""
        jacobian, previous = np.zeros(0), np.inf

        def step_at(point: Floats) -> Step[Floats]:
            nonlocal jacobian, previous
            here = self.residual(point, hopf)
            if previous > _NEAR:
                jacobian = self.jacobian(point, hopf, here)
            excess = np.append(here, normals @ (point - guess))
            step = np.linalg.solve(np.vstack([jacobian, normals]), -excess)
            ahead = point + step / max(1.0, size := np.abs(step).max())
            ahead[: self.count] = ahead[: self.count].clip(0, 1)
            ahead[-1] *= hopf
            # Short steps shrink geometrically, so the last two tell what is left.
            error = size * size / previous if size < 1e-8 and previous < np.inf else size
            previous = size
            return Step(lambda _: ahead, size, error)

        try:
            point, converged, _ = newton(guess, step_at, _LIMITS, accuracy=_ACCURACY)
        except (BadRate, ConvergenceError, np.linalg.LinAlgError):
            return None
        return (point, jacobian) if converged and (not hopf or point[-1] > 1e-6) else None

    def scan(self, start: Floats, axis: int, samples: int) -> list[Floats]:
        """The points on the line through `start` along one parameter.

        Stability is counted at each sample, and an interval is halved until the points found in
        it explain every change in the count. What stays unexplained gets a warning.
        """
        normals = np.delete(np.eye(self.count, self.length), axis, 0)
        found: list[Floats] = []

        def sample(*values: float) -> Sample | None:
            """At the first of these values at which stability can be told."""
            for value in values:
                place = np.where(np.arange(self.count) == axis, value, start)
                try:
                    return place, self.states(place)
                except ConvergenceError as error:
                    reason = error
            self.leave_out(place, reason)
            return None

        def between(left: Sample, right: Sample, depth: int) -> None:
            counts = [
                [int((s.unstable_modes.imag > 0).sum()) for s in end[1]] for end in (left, right)
            ]
            if counts[0] == counts[1]:
                return
            folded, change = len(counts[0]) != len(counts[1]), abs(sum(counts[0]) - sum(counts[1]))
            if not folded or depth > 3:
                for seed, hopf in self._seeds(left, right, change, folded):
                    point = self.correct(seed, normals, hopf)
                    if point is not None and all(np.abs(point - p).max() > 1e-6 for p in found):
                        found.append(point)
                inside = [
                    p for p in found if left[0][axis] - 1e-9 <= p[axis] <= right[0][axis] + 1e-9
                ]
                folds = sum(p[-1] == 0 for p in inside)
                if folds if folded else len(inside) - folds >= max(change, 1):
                    return
            if depth < 12:
                low, high = left[0][axis], right[0][axis]
                if middle := sample(*(low + part * (high - low) for part in (0.5, 0.3, 0.7))):
                    between(left, middle, depth + 1)
                    between(middle, right, depth + 1)
            elif not self._merely_merges(left, right) and not any(
                abs(point[axis] - left[0][axis]) < 1e-3 for point in found
            ):
                self.leave_out(left[0], "a change of stability was not located")

        values = np.linspace(0, 1, samples)
        tried = (
            sample(value, value + (0.2 if value < 0.5 else -0.2) / samples) for value in values
        )
        if len(ends := [each for each in tried if each]) < 2:
            raise ConvergenceError(f"no part of the range can be scanned: {self.left_out[0]}")
        for left, right in zip(ends, ends[1:], strict=False):
            between(left, right, 0)
        return sorted(found, key=lambda point: point[axis])

    @staticmethod
    def _merely_merges(left: Sample, right: Sample) -> bool:
        """Whether an unstable pair only turns into two real modes, which crosses no axis."""
        totals = [
            sum(len(s.unstable_modes) + (s.unstable_modes.imag > 0).sum() for s in end[1])
            for end in (left, right)
        ]
        return bool(totals[0] == totals[1])

    @staticmethod
    def _seeds(
        left: Sample, right: Sample, change: int, folded: bool
    ) -> Iterator[tuple[Floats, bool]]:
        for place, states in (left, right):
            for state in states:
                modes = state.unstable_modes[state.unstable_modes.imag > 0]
                for mode in modes[::-1][: change + 1]:
                    yield np.concatenate([place, state.h, [mode.imag]]), True
            pairs = [(a.h, b.h) for i, a in enumerate(states) for b in states[:i]]
            pairs.sort(key=lambda pair: np.abs(pair[0] - pair[1]).max())
            for a, b in pairs[: 2 * folded]:
                yield np.concatenate([place, (a + b) / 2, [0.0]]), False

    def follow(self, start: Floats, step: float) -> Floats:
        """The whole line through a point, in order, until it leaves the box, ends or closes."""
        ahead, closed = self._walk(start, step, 1.0)
        behind = [] if closed else self._walk(start, step, -1.0)[0]
        return np.array([*behind[::-1], start, *ahead])

    def _walk(self, start: Floats, longest: float, sign: float) -> tuple[list[Floats], bool]:
        hopf = bool(start[-1])
        # Inputs and frequency count a little towards the arclength, for turns at a cusp.
        metric = np.append(np.ones(self.count), np.full(len(start) - self.count, 0.05))

        def tangent(jacobian: Floats) -> Floats:
            return np.linalg.svd(jacobian / metric)[2][-1] / metric

        def attempt(step: float) -> tuple[Floats, Floats, float] | None:
            """The next point, its Jacobian, and the step. At an edge of the box it stops short."""
            guess, normal = point + min(step, room) * direction, direction * metric**2
            if step > room:
                normal = np.eye(len(point))[rooms.argmin()]
            guess[: self.count] = guess[: self.count].clip(0, 1)
            found = self._newton(guess, normal[None], hopf)
            if found and np.linalg.norm((found[0] - guess) * metric) <= _BEND * step:
                return *found, step
            return None

        line: list[Floats] = []
        point, direction = start, sign * tangent(self.jacobian(start, hopf))
        continuation = Continuation(longest, longest, _SHORTEST * longest)
        while len(line) < _MOST_POINTS:
            place, heading = point[: self.count], direction[: self.count]
            with np.errstate(all="ignore"):
                rooms = np.where(heading, ((heading > 0) - place) / heading, np.inf)
            if (room := rooms.min()) < 1e-9 * continuation.step:
                return line, False
            if (found := continuation.advance(attempt)) is None:
                if hopf and point[-1] < 0.05 * max(p[-1] for p in [start, *line]):
                    return line, False  # the frequency vanishes, on a fold line
                raise ConvergenceError(f"a line could not be followed past {self.values(point)}")
            new, jacobian, step = found
            if step > room:
                return [*line, new], False
            if len(line) > 3 and _distance(*np.array([start, point, new]) * metric) < _BEND * step:
                return [*line, start], True
            line.append(new)
            turned = tangent(jacobian)
            point, direction = new, turned * np.sign((turned * metric**2) @ direction)
        raise ConvergenceError("a bifurcation line does not end")


def _distance(point: Floats, start: Floats, end: Floats) -> float:
    """From a point to a straight segment."""
    span = end - start
    along = np.clip((point - start) @ span / (span @ span + 1e-300), 0, 1)
    return float(np.linalg.norm(start + along * span - point))
