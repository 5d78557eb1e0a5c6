"""Follows one mode of a steady state to finite amplitude.

At each amplitude, Newton's method finds the shape of the oscillation and the rate σ at which it
would grow. A zero of σ is a cycle. This decides what a simulation cannot near a Hopf line, where
amplitudes take hours of model time to settle.
"""

from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from macroprc.errors import BadRate, ConvergenceError
from macroprc.network.circuit import Circuit
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.solve.cycle.equations import Pin
from macroprc.solve.cycle.newton import Solution
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.cycle.resolution import resolve
from macroprc.solve.steady.characteristic import Characteristic

_ACCURACY = 1e-8
_FIRST = 0.02


class ModeBranch:
    """The oscillations that grow from a mode.

    An amplitude is the first harmonic over the steady rate, in the population where that is
    largest, so it runs from 0 to about 1.
    """

    def __init__(self, circuit: Circuit, h: Floats, mode: complex) -> None:
        function = Characteristic(circuit, h, max(-1.1 * mode.real, 0.0))
        shape, push = function.mode(mode)
        self.circuit, self.mode, self.rates = circuit, mode, function.A
        self.lead = int(np.argmax(np.abs(shape) / np.maximum(self.rates, 1e-100)))
        unit = self.rates[self.lead] / shape[self.lead]
        self.shape = shape * unit
        probe = np.eye(circuit.size, dtype=complex)[self.lead] / self.rates[self.lead]
        self._pin = Pin(probe, push * unit, 0.0)
        self.points: list[tuple[float, Solution]] = []
        self._step = _FIRST
        self.rest = self.linear(0)

    def linear(self, amplitude: float) -> Orbit:
        """The steady state plus the mode."""
        wave = 2 * amplitude * (self.shape[:, None] * np.exp(1j * fourier.phases(16))).real
        return Orbit(self.circuit, self.rates[:, None] + wave, self.mode.imag)

    def amplitude_of(self, orbit: Orbit) -> float:
        """The amplitude of any oscillation."""
        return float(abs(self._pin.probe @ orbit.harmonics[:, 1]))

    def solve(self, amplitude: float) -> Solution:
        """The point at one amplitude, from the nearest ones known."""
        guess, growth = self.linear(amplitude), self.mode.real
        near = sorted(self.points, key=lambda point: abs(point[0] - amplitude))[:2]
        if len(near) == 2 and amplitude > _FIRST:
            (a0, s0), (a1, s1) = near
            part, size = (amplitude - a0) / (a1 - a0), max(s0.orbit.size, s1.orbit.size)
            A0, A1 = (s.orbit.resampled(size).A for s in (s0, s1))
            omega = s0.orbit.omega + part * (s1.orbit.omega - s0.orbit.omega)
            guess = Orbit(self.circuit, A0 + part * (A1 - A0), omega)
            growth = s0.growth + part * (s1.growth - s0.growth)
        return resolve(guess, _ACCURACY, replace(self._pin, amplitude=amplitude), growth, most=1024)

    def extend(self) -> bool:
        """Add a point of larger amplitude. False once the branch cannot be followed further."""
        reached = self.points[-1][0] if self.points else 0.0
        while self._step > 2e-3 and len(self.points) < 40:
            try:
                self.points.append((reached + self._step, self.solve(reached + self._step)))
            except (ConvergenceError, BadRate):
                self._step /= 3
            else:
                self._step = min(2 * self._step, 0.15, max(abs(1 - self.points[-1][0]) / 3, 0.01))
                return True
        return False

    def place_of(self, orbit: Orbit) -> float | None:
        """The amplitude of a simulated oscillation, if it has the shape of the branch there."""
        amplitude = self.amplitude_of(orbit)
        while not self.points or self.points[-1][0] < amplitude:
            if not self.extend():
                return None
        with suppress(ConvergenceError, BadRate):
            if self.solve(amplitude).orbit.distance(orbit) < 0.2:
                return amplitude
        return None

    def first_growing(self) -> Orbit:
        """Of a stable mode, an oscillation past an unstable cycle, or else the largest found."""
        hopeless = 2 * self.mode.real - 0.01 * self.mode.imag
        while not self.points or hopeless < self.points[-1][1].growth <= 0:
            if (self.points and self.points[-1][0] > 0.8) or not self.extend():
                break
        return self.points[-1][1].orbit if self.points else self.linear(0.3)

    def destination(self, amplitude: float) -> Orbit | None:
        """The cycle or the `rest` to which an oscillation grows or fades, if the branch has it."""
        while True:
            path = [(0.0, self.mode.real), *((a, point.growth) for a, point in self.points)]
            grows = np.interp(amplitude, *np.transpose(path)) > 0
            stops = [(low, high) for low, high in pairwise(path) if low[1] > 0 >= high[1]]
            if not grows:
                below = [pair for pair in stops if pair[0][0] <= amplitude]
                return self._cycle_between(*below[-1]) if below else self.rest
            if above := [pair for pair in stops if pair[1][0] >= amplitude]:
                return self._cycle_between(*above[0])
            if not self.extend():
                return None

    def _cycle_between(self, *ends: tuple[float, float]) -> Orbit | None:
        (low, rising), (high, falling) = ends
        for _ in range(8):  # σ is nearly linear in the square of the amplitude
            amplitude = np.sqrt(low**2 + (high**2 - low**2) * rising / (rising - falling))
            try:
                point = self.solve(amplitude)
            except (ConvergenceError, BadRate):
                return None
            if abs(point.growth) < 1e-3 * abs(self.mode.real):
                break
            if point.growth > 0:
                low, rising = amplitude, point.growth
            else:
                high, falling = amplitude, point.growth
        return point.orbit

    def cubic_coefficient(self) -> float:
        """c in σ = Re λ + c · amplitude², per ms. At a Hopf point, negative is supercritical."""
        previous = np.inf
        for amplitude in _FIRST / 3.0 ** np.arange(6):  # until the higher orders have faded
            with suppress(ConvergenceError, BadRate):
                value = (self.solve(amplitude).growth - self.mode.real) / amplitude**2
                if abs(value - previous) < 0.3 * abs(value):
                    return float(value)
                previous = value
        raise ConvergenceError(
            "this Hopf point is degenerate: it is neither super- nor subcritical"
        )
