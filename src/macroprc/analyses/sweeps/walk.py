"""Walks through a grid of parameters, and keeps what is found at each point."""

import itertools
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from macroprc.analyses.sweeps.continuation import Family
from macroprc.analyses.sweeps.point import REMEMBERED, Footprint, Point, solve_point
from macroprc.errors import AccuracyWarning, ConvergenceError, NetworkError, NoRhythmError
from macroprc.network.assembly import circuit_of
from macroprc.network.file import Network
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Floats
from macroprc.results.headlines import is_type_II
from macroprc.solve.cycle.floquet import Multiplier
from macroprc.solve.cycle.orbit import Orbit

RHYTHM, NO_RHYTHM, FAILED = "rhythm", "no rhythm", "failed"
Grid = Mapping[str, Sequence[float]]
Index = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Outcome:
    """What was found at one point. Only a rhythm has `entries`."""

    index: Index
    status: str
    message: str = ""
    entries: Mapping[str, Any] = field(default_factory=dict)
    continued: bool = False  # its rhythm is that of the point before it on the path


def path_through(grid: Grid) -> list[Index]:
    """The grid's indices back and forth, so that each point has the last as a neighbour."""
    shape = tuple(map(len, grid.values()))
    return [
        (index[0], shape[1] - 1 - index[1]) if len(shape) == 2 and index[0] % 2 else index
        for index in itertools.product(*map(range, shape))
    ]


class Walk:
    """Solves one point after another, each from those before it."""

    def __init__(self, network: Network, grid: Grid) -> None:
        self.family, self.grid = Family(network, tuple(grid)), grid
        self._before: list[Footprint] = []

    def values(self, index: Index) -> Floats:
        """The parameters at a point."""
        return np.array([axis[i] for axis, i in zip(self.grid.values(), index, strict=True)])

    def orbit(self, outcome: Outcome) -> Orbit:
        """The cycle of a point that has a rhythm."""
        circuit = circuit_of(self.family.at(self.values(outcome.index)))
        return Orbit(circuit, outcome.entries["A"], fourier.TWO_PI / outcome.entries["period"])

    def resume_after(self, outcome: Outcome) -> None:
        """Go on from a point that another walk solved."""
        self._before = []
        if outcome.status == RHYTHM:
            multiplier = Multiplier(outcome.entries["leading_multiplier"])
            self._before = [Footprint(self.values(outcome.index), self.orbit(outcome), multiplier)]

    def step(self, index: Index) -> Outcome:
        """Solve the next point."""
        values, before, self._before = self.values(index), self._before, []
        try:
            with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
                point = solve_point(self.family, values, before)  # it records its own error
        except NoRhythmError as error:
            return Outcome(index, NO_RHYTHM, str(error))
        except (ConvergenceError, NetworkError) as error:
            return Outcome(index, FAILED, str(error))
        same_branch = [each for each in before if point.continued and each.adjoint]
        self._before = [*same_branch, point.footprint(values)][-REMEMBERED:]
        return Outcome(index, RHYTHM, "", _entries(point), point.continued)


def _entries(point: Point) -> dict[str, Any]:
    gradient, orbit = point.gradient, point.gradient.orbit
    through_first = gradient.Z_p[orbit.circuit.first_synapse]
    return {
        "period": orbit.period,
        "leading_multiplier": point.multiplier.modulus,
        "error_estimate": point.error,
        "error_measured": point.error_measured,
        "amplitude": [np.ptp(periodic.extremes(A)) for A in orbit.A],
        "prc_type": [2.0 if is_type_II(Z) else 1.0 for Z in through_first],
        "phase_diffusion": gradient.diffusion(),
        "A": np.maximum(orbit.A, 0),
        "Z_I": gradient.Z_I,
        "Z_h": gradient.Z_h,
        "Z_p": gradient.Z_p,
    }
