"""Follows one mode of a steady state to finite amplitude.

At each amplitude, Newton's method finds the shape of the oscillation and the rate σ at which it
would grow. A zero of σ is a cycle. This decides what a simulation cannot near a Hopf line, where
amplitudes take hours of model time to settle.
"""

from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from macroprc.errors import BadRate, ConvergenceError
from macroprc.network.circuit import Circuit
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.numerics.continuation import Continuation, crossing
from macroprc.solve.cycle.equations import Pin
from macroprc.solve.cycle.orbit import FAINT, Orbit
from macroprc.solve.cycle.resolution import resolve
from macroprc.solve.steady.characteristic import Characteristic

_ACCURACY = 1e-8  # near a Hopf line σ is tiny, and its sign must be right
_FIRST = 0.02  # an amplitude at which the linear mode is a good guess
_LONGEST, _SHORTEST = 0.15, 2e-3  # steps of the amplitude
_MOST_POINTS, _MOST_PHASES = 40, 1024  # a sharper oscillation is for a simulation to find
_VOLLEYS = 0.8  # an amplitude past which nearly all neurons fire together, and it can hardly grow
_SAME_SHAPE = 0.2  # the distance of a simulated oscillation from the branch that it is on
_ON_CYCLE = 1e-3  # of the mode's own σ: near enough to 0 for Newton's method to finish
_CUBIC = 0.3  # the most that a cubic coefficient may change at a third of the amplitude


class _Point(NamedTuple):
    amplitude: float
    growth: float  # σ, per ms
    orbit: Orbit


class ModeBranch:
    """The oscillations that grow from a mode.

    An amplitude is the first harmonic over the steady rate, in the population where that is
    largest, so it runs from 0 to about 1.
    """

    def __init__(self, circuit: Circuit, h: Floats, mode: complex) -> None:
        function = Characteristic(circuit, h, max(-1.1 * mode.real, 0.0))
        shape, push = function.mode(mode)
        self.circuit, self.mode, self.rates = circuit, mode, function.A
        sizes = np.abs(self.rates) + 1e-100
        # An output of either sign may rest at 0, and then says nothing of its own scale.
        sizes[circuit.signed & (sizes < FAINT * sizes.max() + 1e-12)] = max(sizes.max(), 1.0)
        lead = int(np.argmax(np.abs(shape) / sizes))
        unit = sizes[lead] / shape[lead]
        self.shape = shape * unit
        probe = np.eye(len(sizes), dtype=complex)[lead] / sizes[lead]
        self._pin = Pin(probe, push * unit, 0.0)
        self._points: list[_Point] = []
        self._continuation = Continuation(_FIRST, _LONGEST, _SHORTEST, growth=2, cut=3)
        self.rest = self.linear(0)

    def linear(self, amplitude: float) -> Orbit:
        """The steady state plus the mode."""
        wave = 2 * amplitude * (self.shape[:, None] * np.exp(1j * fourier.phases(16))).real
        return Orbit(self.circuit, self.rates[:, None] + wave, self.mode.imag)

    def _solve(self, amplitude: float) -> _Point:
        """The point at one amplitude, from the nearest ones known."""
        guess, growth = self.linear(amplitude), self.mode.real
        near = sorted(self._points, key=lambda point: abs(point.amplitude - amplitude))[:2]
        if len(near) == 2 and amplitude > _FIRST:
            (a0, growth0, one), (a1, growth1, other) = near
            part, size = (amplitude - a0) / (a1 - a0), max(one.size, other.size)
            A0, A1 = one.resampled(size).A, other.resampled(size).A
            omega = one.omega + part * (other.omega - one.omega)
            guess = Orbit(self.circuit, A0 + part * (A1 - A0), omega)
            growth = growth0 + part * (growth1 - growth0)
        pin = replace(self._pin, amplitude=amplitude)
        solution = resolve(guess, _ACCURACY, pin, growth, _MOST_PHASES)
        return _Point(amplitude, solution.growth, solution.orbit)

    def _extend(self) -> bool:
        """Add a point of larger amplitude. False once the branch cannot be followed further."""
        if len(self._points) == _MOST_POINTS:
            return False
        reached = self._points[-1].amplitude if self._points else 0.0
        most = max(abs(1 - reached) / 3, _FIRST / 2)  # the shape changes ever faster towards 1
        if point := self._continuation.advance(lambda step: self._solve(reached + step), most):
            self._points.append(point)
        return point is not None

    def place_of(self, orbit: Orbit) -> float | None:
        """The amplitude of a simulated oscillation, if it has the shape of the branch there."""
        amplitude = float(abs(self._pin.probe @ orbit.harmonics[:, 1]))
        while not self._points or self._points[-1].amplitude < amplitude:
            if not self._extend():
                return None
        with suppress(ConvergenceError, BadRate):
            if self._solve(amplitude).orbit.distance(orbit) < _SAME_SHAPE:
                return amplitude
        return None

    def first_growing(self) -> Orbit:
        """Of a stable mode, an oscillation past an unstable cycle, or else the largest found."""
        # One that fades much faster than the mode itself will not grow at a larger amplitude.
        points, hopeless = self._points, 2 * self.mode.real - 0.01 * self.mode.imag
        while not points or hopeless < points[-1].growth <= 0:
            if (points and points[-1].amplitude > _VOLLEYS) or not self._extend():
                break
        return points[-1].orbit if points else self.linear(2 * _LONGEST)

    def destination(self, amplitude: float) -> Orbit | None:
        """The cycle or the `rest` to which an oscillation grows or fades, if the branch has it."""
        while True:
            path = [_Point(0.0, self.mode.real, self.rest), *self._points]
            grows = np.interp(amplitude, *np.transpose([point[:2] for point in path])) > 0
            stops = [(low, high) for low, high in pairwise(path) if low.growth > 0 >= high.growth]
            if not grows:
                below = [pair for pair in stops if pair[0].amplitude <= amplitude]
                return self._cycle_between(*below[-1]) if below else self.rest
            if above := [pair for pair in stops if pair[1].amplitude >= amplitude]:
                return self._cycle_between(*above[0])
            if not self._extend():
                return None

    def _cycle_between(self, low: _Point, high: _Point) -> Orbit | None:
        latest = high

        def growth_at(square: float) -> float:  # σ is nearly linear in the amplitude's square
            nonlocal latest
            return (latest := self._solve(np.sqrt(square))).growth

        ends = {end.amplitude**2: end.growth for end in (low, high)}
        try:
            crossing(growth_at, ends, _ON_CYCLE * abs(self.mode.real), most=8)
        except (ConvergenceError, BadRate):
            return None
        return latest.orbit

    def cubic_coefficient(self) -> float:
        """c in σ = Re λ + c · amplitude², per ms. At a Hopf point, negative is supercritical."""
        previous = np.inf
        for amplitude in _FIRST / 3.0 ** np.arange(6):  # until the higher orders have faded
            with suppress(ConvergenceError, BadRate):
                value = (self._solve(amplitude).growth - self.mode.real) / amplitude**2
                if abs(value - previous) < _CUBIC * abs(value):
                    return float(value)
                previous = value
        raise ConvergenceError(
            "this Hopf point is degenerate: it is neither super- nor subcritical"
        )
