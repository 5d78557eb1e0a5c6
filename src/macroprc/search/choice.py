"""Which rhythm a network's file means, and why there may be none."""

from collections.abc import Iterable, Iterator

from macroprc.errors import ConvergenceError, MacroPRCError, NetworkError, NoRhythmError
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
    lines = {str(first): f"from {attempts[0].start}, {first}"}
    for attempt in attempts[1:]:
        undecided = "" if isinstance(attempt.outcome, NoRhythmError) else "it is undecided: "
        kind = str(attempt.outcome).partition(":")[0]
        if not any(known.startswith(kind) for known in lines):
            lines[str(attempt.outcome)] = f"from {attempt.start}, {undecided}{attempt.outcome}"
    return type(first)("no stable rhythm: " + "\n".join(lines.values()))
