"""Which rhythm a network's file means, and why there may be none."""

from collections.abc import Iterable, Iterator

import numpy as np

from macroprc.errors import Behaviour, ConvergenceError, MacroPRCError, NetworkError, NoRhythmError
from macroprc.search.outcomes import Attempt, Rhythm


def distinct_rhythms(attempts: Iterable[Attempt]) -> list[tuple[str, Rhythm]]:
    """Each rhythm once, with the first start that led to it."""
    found: list[tuple[str, Rhythm]] = []
    for attempt in attempts:
        outcome = attempt.outcome
        if isinstance(outcome, Rhythm) and all(outcome is not known for _, known in found):
            found.append((attempt.start, outcome))
    return found


def choose(attempts: Iterator[Attempt], period: float | None) -> tuple[str, Rhythm]:
    """The rhythm nearest a period, or else the first found. Only the starts needed are tried."""
    first = next(attempts)
    if period is None and isinstance(first.outcome, Rhythm):
        return first.start, first.outcome
    if period is None and isinstance(first.outcome, ConvergenceError):
        raise first.outcome
    tried = [first, *attempts]
    found = distinct_rhythms(tried)
    if not found:
        raise _without_rhythm(tried)
    if period is None:
        return found[0]
    start, nearest = min(found, key=lambda pair: abs(pair[1].orbit.period - period))
    if abs(nearest.orbit.period / period - 1) > 0.2:
        periods = ", ".join(f"{rhythm.orbit.period:.6g}" for _, rhythm in found)
        raise NetworkError(
            f"rhythm.period: no rhythm is near {period:g} ms; choose among {periods}"
        )
    return start, nearest


def _without_rhythm(attempts: list[Attempt]) -> MacroPRCError:
    first = attempts[0].outcome
    assert isinstance(first, MacroPRCError)
    if not isinstance(first, NoRhythmError):
        return first
    distinct: list[Attempt] = []
    for attempt in attempts:
        if not any(_end_alike(attempt, other) for other in distinct):
            distinct.append(attempt)
    lines = []
    for attempt in distinct:
        undecided = "it is undecided: " if attempt.behaviour is Behaviour.UNDECIDED else ""
        lines.append(f"from {attempt.start}, {undecided}{attempt.outcome}")
    # The workflow of a released study reads these first words from its verdict.txt.
    message = "no stable rhythm: " + "\n".join(lines)
    return type(first)(message, behaviour=first.behaviour, rates=first.rates)


def _end_alike(one: Attempt, other: Attempt) -> bool:
    """Whether two attempts show the same behaviour, and if at rest then in the same state."""
    rates = [getattr(each.outcome, "rates", ()) for each in (one, other)]
    return one.behaviour is other.behaviour and np.allclose(rates[0], rates[1], rtol=1e-6, atol=0)
