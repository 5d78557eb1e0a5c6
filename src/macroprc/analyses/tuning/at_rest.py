"""Turns the knobs of a steady state: to given rates, and up to or past a Hopf line."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from macroprc.analyses.tuning.descent import Point, descend, differences
from macroprc.analyses.tuning.knobs import Knobs
from macroprc.errors import BadRate, MacroPRCError
from macroprc.network.assembly import circuit_of
from macroprc.numerics.arrays import Floats
from macroprc.solve.steady.loop_gain import gaps
from macroprc.solve.steady.rates import gains, polish

# A rhythm must come first. Its rates and frequency are only roughly those of the steady state.
_ON_GAP, _ON_FREQUENCY = 5.0, 1.0
_MOST_JUMP = 1.5  # of the logarithm of a rate in one step, past which it is another steady state


class Rest(NamedTuple):
    """A steady state's inputs and rates, and the gap of the loop that is followed."""

    h: Floats
    A: Floats
    gap: complex


@dataclass(frozen=True, eq=False)
class SteadyGoal:
    """`rates` are in kHz by population. With a `gap`, the last unknown is the logarithm of ω."""

    knobs: Knobs
    rates: dict[int, float] = field(default_factory=dict)
    gap: float | None = None
    omega: float | None = None

    def move(self, last: Point[Rest], x: Floats) -> Point[Rest] | None:
        """The same steady state, and the same loop, at other turns."""
        try:
            circuit = circuit_of(self.knobs.at(x[: len(self.knobs.parameters)]))
            if (h := polish(circuit, circuit.resting + circuit.W @ last.state.A)) is None:
                return None
            circuit.require_inputs(h[:, None])
            A, gap = gains(circuit, h)[0], 0j
            if np.abs(np.log((A + 1e-9) / (last.state.A + 1e-9))).max() > _MOST_JUMP:
                return None
            miss = [np.log((A[a] + 1e-300) / rate) for a, rate in self.rates.items()]
            if self.gap is not None:
                loops = gaps(circuit, h, np.exp(x[-1:]))[0]
                gap = complex(loops[np.abs(loops - last.state.gap).argmin()])
                miss += [_ON_GAP * (gap.real - self.gap), _ON_GAP * gap.imag]
                miss += [_ON_FREQUENCY * (x[-1] - np.log(self.omega))] if self.omega else []
        except (MacroPRCError, BadRate):
            return None
        return Point(x, np.array(miss), Rest(h, A, gap))

    def start(self, x: Floats, rest: Rest) -> Point[Rest] | None:
        """The point at these unknowns, where the steady state is known."""
        return self.move(Point(x, np.zeros(0), rest), x)

    def slope(self, point: Point[Rest]) -> Floats:
        """Of the miss."""
        return differences(point, self.move)

    def reach(self, point: Point[Rest], enough: float) -> Point[Rest]:
        """Or come as near as possible."""
        return descend(point, self.move, self.slope, enough)
