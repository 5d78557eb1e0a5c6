"""Joins the stretches of a sweep as one walk would have found them, and tells its branches apart.

A stretch starts with a search, since it cannot wait for the one before. Where rhythms coexist, that
search may find another than the one that was being followed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate

from macroprc.analyses.sweeps.continuation import is_same_cycle, leads_to
from macroprc.analyses.sweeps.walk import RHYTHM, Outcome, Walk


def rejoined(walk: Walk, stretches: Sequence[Sequence[Outcome]]) -> list[Outcome]:
    """Every point. Each stretch is solved again from its start, until it agrees with the walk."""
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
