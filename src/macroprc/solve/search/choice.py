"""Which rhythm a network's file means, and why there may be none."""

from collections.abc import Iterable, Iterator

import numpy as np

from macroprc.errors import Behaviour, ConvergenceError, MacroPRCError, NetworkError, NoRhythmError
from macroprc.network.circuit import Circuit
from macroprc.solve.search.outcomes import Attempt, Rhythm, Saturated
from macroprc.solve.steady.loop_gain import nearness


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
    tried = []
    for attempt in attempts:
        if period is None and isinstance(attempt.outcome, Rhythm):
            return attempt.start, attempt.outcome
        tried.append(attempt)
    if not (found := distinct_rhythms(tried)):
        raise _without_rhythm(tried)
    assert period is not None
    start, nearest = min(found, key=lambda pair: abs(pair[1].orbit.period - period))
    if abs(nearest.orbit.period / period - 1) > 0.2:
        periods = ", ".join(f"{rhythm.orbit.period:.6g}" for _, rhythm in found)
        raise NetworkError(
            f"rhythm.period: no rhythm is near {period:g} ms; choose among {periods}"
        )
    return start, nearest


def explained(error: NoRhythmError, circuit: Circuit) -> NoRhythmError:
    """A verdict of rest, with how near that is to a rhythm. Any other as it is."""
    if error.behaviour is not Behaviour.REST:
        return error
    near = nearness(circuit, np.array(error.rates))
    message = f"{error}\n{near}. `macroprc explore` says what to change"
    return NoRhythmError(message, behaviour=error.behaviour, rates=error.rates)


def _without_rhythm(attempts: list[Attempt]) -> MacroPRCError:
    """Lists every start by where it led. One that is undecided leaves no verdict."""
    groups: list[list[Attempt]] = []
    for attempt in attempts:
        if (group := next((g for g in groups if _end_alike(attempt, g[0])), None)) is None:
            groups.append(group := [])
        group.append(attempt)
    lines = []
    for first, *alike in groups:
        cannot = "it cannot be followed: " if isinstance(first.outcome, NetworkError) else ""
        lines.append(f"from {first.start}, {cannot}{first.outcome}")
        lines += [f"  and the same from {other.start}" for other in alike]
    outcome = attempts[0].outcome
    later = [each.outcome for each in attempts[1:] if not isinstance(each.outcome, Saturated)]
    if any(isinstance(each, ConvergenceError) for each in (outcome, *later)):
        return ConvergenceError("no rhythm could be solved: " + "\n".join(lines))
    assert isinstance(outcome, NoRhythmError)
    lines.append("No other start was tried; `start`, or `rhythm.start` in the file, names one")
    # The workflow of a released study reads these first words from its verdict.txt.
    message = "no stable rhythm: " + "\n".join(lines)
    return type(outcome)(message, behaviour=outcome.behaviour, rates=outcome.rates)


def _end_alike(one: Attempt, other: Attempt) -> bool:
    """Whether two attempts show the same behaviour, and if at rest then in the same state."""
    rates = [getattr(each.outcome, "rates", ()) for each in (one, other)]
    if Behaviour.UNDECIDED in (one.behaviour, other.behaviour):
        return str(one.outcome) == str(other.outcome)
    return one.behaviour is other.behaviour and np.allclose(rates[0], rates[1], rtol=1e-6, atol=0)
