"""Walks through a grid of parameters, joins stretches of the walk, and tells its branches apart."""

import itertools
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any

import numpy as np

from macroprc.analyses.sweeps.point import REMEMBERED, Footprint, Point, solve_point
from macroprc.errors import AccuracyWarning, ConvergenceError, NetworkError, NoRhythmError
from macroprc.network.assembly import circuit_of
from macroprc.network.file import Network
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Floats
from macroprc.results.headlines import is_type_II
from macroprc.solve.branches.steps import Family, is_same_cycle, leads_to
from macroprc.solve.cycle.floquet import Multiplier
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.cycle.solved import output_variables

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
        circuit, entries = circuit_of(self.family.at(self.values(outcome.index))), outcome.entries
        A = np.vstack([entries[name] for name in ("A", "further_outputs") if name in entries])
        return Orbit(circuit, A, fourier.TWO_PI / entries["period"])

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
    outputs = output_variables(orbit.circuit, orbit.circuit.without_negatives(orbit.A))
    through_first = gradient.Z_p[orbit.circuit.first_synapse]
    return {
        "period": orbit.period,
        "leading_multiplier": point.multiplier.modulus,
        "error_estimate": point.error,
        "error_measured": point.error_measured,
        "amplitude": [np.ptp(periodic.extremes(A)) for A in orbit.activity],
        "prc_type": [2.0 if is_type_II(Z) else 1.0 for Z in through_first],
        "phase_diffusion": gradient.diffusion(),
        **{name: values for name, (_, values, *_) in outputs.items()},
        "Z_I": gradient.Z_I,
        "Z_h": gradient.Z_h,
        "Z_p": gradient.Z_p,
    }


def rejoined(walk: Walk, stretches: Sequence[Sequence[Outcome]]) -> list[Outcome]:
    """Every point, as one walk would have found it.

    A stretch starts with a search, since it cannot wait for the one before. Where rhythms coexist,
    that may find another one. So each is solved again from its start until it agrees with the walk.
    """
    outcomes = list(stretches[0])
    for stretch in stretches[1:]:
        outcomes += _carried_on(walk, outcomes[-1], stretch)
    return outcomes


def _carried_on(walk: Walk, last: Outcome, stretch: Sequence[Outcome]) -> list[Outcome]:
    if last.status != RHYTHM:  # the walk would have searched there too
        return list(stretch)
    if stretch[0].status == RHYTHM and _on_one_branch(walk, last, stretch[0]):
        return [replace(stretch[0], continued=True), *stretch[1:]]
    walk.resume_after(last)
    solved = []
    for stored in stretch:
        solved.append(outcome := walk.step(stored.index))
        if _lead_on_alike(walk, outcome, stored):
            break
    return [*solved, *stretch[len(solved) :]]


def _lead_on_alike(walk: Walk, one: Outcome, other: Outcome) -> bool:
    """Whether two outcomes at one point are the same start for the next."""
    if one.status == other.status == RHYTHM:
        return is_same_cycle(walk.orbit(one), walk.orbit(other))
    return RHYTHM not in (one.status, other.status)


def _on_one_branch(walk: Walk, one: Outcome, other: Outcome) -> bool:
    start, end = walk.values(one.index), walk.values(other.index)
    return leads_to(walk.family, walk.orbit(one), start, walk.orbit(other), end)


def with_branches(walk: Walk, outcomes: Sequence[Outcome]) -> Iterator[Outcome]:
    """The outcomes, each rhythm with the number of its branch, and a message where that changes."""
    branches = _branches(walk, outcomes)
    for place, (outcome, branch) in enumerate(zip(outcomes, branches, strict=True)):
        if branch is None:
            yield outcome
            continue
        message = ""
        if place and branches[place - 1] not in (None, branch):
            period = outcomes[place - 1].entries["period"]
            message = f"another branch: the rhythm of {period:.4g} ms does not reach this point"
        yield replace(outcome, message=message, entries={**outcome.entries, "branch": branch})


def _branches(walk: Walk, outcomes: Sequence[Outcome]) -> list[int | None]:
    """A run is what the walk followed unbroken. Runs that meet on the grid are one branch."""
    from scipy.cluster.hierarchy import DisjointSet  # slow to import, and a chunk needs none

    runs = list(accumulate(not outcome.continued for outcome in outcomes))
    rhythms = {
        outcome.index: (run, outcome)
        for run, outcome in zip(runs, outcomes, strict=True)
        if outcome.status == RHYTHM
    }
    meetings: dict[tuple[int, int], list[tuple[Outcome, Outcome]]] = {}
    for index, (run, outcome) in rhythms.items():
        for axis in range(len(index)):
            beside = tuple(i + (k == axis) for k, i in enumerate(index))
            if beside in rhythms and (other := rhythms[beside])[0] != run:
                meetings.setdefault((run, other[0]), []).append((outcome, other[1]))
    joined = DisjointSet(runs)
    for pair, neighbours in meetings.items():
        if not joined.connected(*pair) and _on_one_branch(walk, *min(neighbours, key=_unlikeness)):
            joined.merge(*pair)
    numbers: dict[int, int] = {}
    return [
        numbers.setdefault(joined[run], len(numbers) + 1) if outcome.status == RHYTHM else None
        for run, outcome in zip(runs, outcomes, strict=True)
    ]


def _unlikeness(pair: tuple[Outcome, Outcome]) -> float:
    one, other = (outcome.entries for outcome in pair)
    in_height = one["A"].max() / other["A"].max() - 1
    return float(abs(one["period"] / other["period"] - 1) + abs(in_height))
