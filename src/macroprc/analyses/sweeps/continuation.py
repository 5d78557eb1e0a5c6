"""Follows a cycle from one value of the parameters to another, in steps that keep to its branch."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from macroprc.errors import BadRate, MacroPRCError
from macroprc.network.assembly import circuit_of
from macroprc.network.file import Network
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.cycle.resolution import ROUGH, resolve

# The most by which a step may change the shape, as a part of the swing, and the period.
_STEP = 0.3, 0.05
# Two solutions this near are one cycle. That is far more than the error of a rough solution.
_SAME = 0.02, 1e-3
_SHORTEST_STEP = 2.0**-7  # of the way; a branch that needs less is taken to end


@dataclass(frozen=True)
class Family:
    """A network with some of its parameters free."""

    network: Network
    parameters: Sequence[str]

    def at(self, values: Floats) -> Network:
        """The network with these values."""
        return self.network.with_parameters(dict(zip(self.parameters, values, strict=True)))


def _is_within(orbit: Orbit, other: Orbit, in_shape: float, in_period: float) -> bool:
    return abs(orbit.omega / other.omega - 1) <= in_period and orbit.distance(other) <= in_shape


def is_a_short_step(orbit: Orbit, guess: Orbit) -> bool:
    """Whether Newton's method stayed so near its guess that it kept to the branch."""
    return _is_within(orbit, guess, *_STEP) and orbit.with_least_period() is orbit


def followed(family: Family, orbit: Orbit, start: Floats, end: Floats) -> Orbit | None:
    """Roughly, the cycle that `orbit` at `start` becomes at `end`; None if its branch ends."""
    done, step = 0.0, 1.0
    while done < 1:
        ahead = min(done + step, 1.0)
        if found := _stepped(family, orbit, (1 - ahead) * start + ahead * end):
            orbit, done, step = found, ahead, 2 * (ahead - done)
        elif (step := (ahead - done) / 2) < _SHORTEST_STEP:
            return None
    return orbit


def leads_to(family: Family, orbit: Orbit, start: Floats, other: Orbit, end: Floats) -> bool:
    """Whether `orbit` at `start` and `other` at `end` lie on one branch."""
    found = followed(family, orbit, start, end)
    return found is not None and is_same_cycle(found, other)


def is_same_cycle(orbit: Orbit, other: Orbit) -> bool:
    """Whether two solutions for one network are one cycle."""
    slack = 1 if orbit.circuit.smooth else 5  # at a kink, a rough solution is rougher
    return _is_within(orbit, other, *np.multiply(slack, _SAME))


def _stepped(family: Family, last: Orbit, values: Floats) -> Orbit | None:
    size = min(max(fourier.size_for(last.A, ROUGH), 32), last.size)
    try:
        guess = Orbit(circuit_of(family.at(values)), last.A, last.omega).resampled(size)
        orbit = resolve(guess, ROUGH, most=4 * size).orbit
    except (MacroPRCError, BadRate):
        return None
    return orbit if is_a_short_step(orbit, guess) else None
