"""What a network can end up doing, which rhythm its file means, and why there may be none."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from macroprc.errors import Behaviour, ConvergenceError, MacroPRCError, NetworkError, NoRhythmError
from macroprc.execution.progress import stage
from macroprc.network.circuit import Circuit
from macroprc.numerics.arrays import Floats
from macroprc.simulate.mean_field.adaptive import Stretch
from macroprc.simulate.mean_field.lyapunov import Exponent
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.steady.loop_gain import nearness
from macroprc.solve.steady.modes import SteadyState, rates_text

_NEAR_PERIOD = 0.2  # the part by which a rhythm may miss the period that a file asks for
_CLOCKS = 0.995  # of their time that neurons are refractory, if their input no longer times them


@dataclass(frozen=True, eq=False)
class Rhythm:
    """A stable cycle, solved roughly, with the modulus of its leading Floquet multiplier."""

    orbit: Orbit
    multiplier: float


@dataclass(frozen=True, eq=False)
class Attempt:
    """Where one start led: to a rhythm, or to an error that says what happened instead."""

    start: str
    outcome: Rhythm | MacroPRCError

    @property
    def behaviour(self) -> Behaviour:
        """The kind of outcome."""
        if isinstance(self.outcome, NoRhythmError):
            return self.outcome.behaviour
        return Behaviour.RHYTHM if isinstance(self.outcome, Rhythm) else Behaviour.UNDECIDED


def attempted(name: str, find: Callable[[], Rhythm]) -> Attempt:
    """What one start leads to."""
    try:
        with stage(f"searching from {name}"):
            return Attempt(name, find())
    except (NoRhythmError, ConvergenceError) as error:
        return Attempt(name, error.with_traceback(None))


def at_rest(circuit: Circuit, state: SteadyState) -> NoRhythmError:
    """Says where a network settles, and how its slowest mode dies away."""
    text = f"the network settles to a steady rate of {rates_text(circuit, state.A)}"
    for mode in state.modes[:1]:
        frequency = 1e3 * mode.imag / (2 * np.pi)
        what = (
            f"its ringing at {frequency:.4g} Hz" if frequency else "without ringing, a disturbance"
        )
        rate = -mode.real
        text += f"; {what} decays at {rate:.4g} per ms (by a factor e in {1 / rate:.4g} ms)"
    if not len(state.modes) and np.isfinite(state.bound):
        text += f"; a disturbance of it decays faster than {-state.bound:.2g} per ms"
    error = NoRhythmError(
        text, behaviour=Behaviour.REST, rates=tuple(state.A[: circuit.size].tolist())
    )
    error.outputs = tuple(state.A.tolist())
    return error


def saturated(circuit: Circuit, A: Floats, dt: float) -> NoRhythmError | None:
    """Says that a population keeps firing as fast as it can, if one does."""
    fired, steps = np.cumsum(A[: circuit.size], axis=1) * dt, np.arange(A.shape[1])
    late = steps[len(steps) // 2 :]
    shares = [  # of the neurons that are refractory
        (own[late] - np.interp(late - T_ref / dt, steps, own)).mean()
        for own, T_ref in zip(fired, circuit.T_ref, strict=True)
    ]
    if shares[a := int(np.argmax(shares))] < _CLOCKS:
        return None
    return NoRhythmError(
        f"each neuron of {circuit.names[a]!r} fires as soon as its refractory period ends, at "
        f"about {1e3 / circuit.T_ref[a]:.3g} Hz, and so it would in a spiking network. Such "
        "neurons are clocks that hardly follow their input; weaken the excitation",
        behaviour=Behaviour.SATURATED,
    )


def aperiodic(stretch: Stretch, time: float, coarse: Exponent, fine: Exponent) -> NoRhythmError:
    """Says how an activity that never repeats looks, and what the evidence is."""
    peak = 1e3 * stretch.cycles / (stretch.A.shape[1] * stretch.dt)
    zero = f"0 to within {1 / min(coarse.duration, fine.duration):.1g} per ms, and also"
    value = f"{coarse.value:.2g} per ms, and {fine.value:.2g}"
    return NoRhythmError(
        f"the activity is {fine.behaviour}: after {time:.3g} ms it still oscillates, mostly near "
        f"{peak:.4g} Hz, and does not repeat, so it has no phase. Its largest Lyapunov exponent "
        f"across the flow is {value if fine.behaviour is Behaviour.IRREGULAR else zero} at half "
        "the step. Neither quasi-periodic nor irregular activity has a PRC",
        behaviour=fine.behaviour,
    )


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
    if abs(nearest.orbit.period / period - 1) > _NEAR_PERIOD:
        periods = ", ".join(f"{rhythm.orbit.period:.6g}" for _, rhythm in found)
        raise NetworkError(
            f"rhythm.period: no rhythm is near {period:g} ms; choose among {periods}"
        )
    return start, nearest


def explained(error: NoRhythmError, circuit: Circuit) -> NoRhythmError:
    """A verdict of rest, with how near that is to a rhythm. Any other as it is."""
    error.method = "sampled" if circuit.sampled else "density"
    if error.behaviour is not Behaviour.REST or circuit.sampled:
        return error
    near = nearness(circuit, np.array(error.outputs))
    return error.saying(f"{error}\n{near}. `macroprc explore` says what to change")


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
    if any(isinstance(each.outcome, ConvergenceError) for each in attempts):
        return ConvergenceError("no rhythm could be solved: " + "\n".join(lines))
    assert isinstance(outcome, NoRhythmError)
    lines.append("No other start was tried; `start`, or `rhythm.start` in the file, names one")
    return outcome.saying("no stable rhythm: " + "\n".join(lines))


def _end_alike(one: Attempt, other: Attempt) -> bool:
    """Whether two attempts show the same behaviour, and if at rest then in the same state."""
    rates = [getattr(each.outcome, "outputs", ()) for each in (one, other)]
    if Behaviour.UNDECIDED in (one.behaviour, other.behaviour):
        return str(one.outcome) == str(other.outcome)
    return one.behaviour is other.behaviour and np.allclose(rates[0], rates[1], rtol=1e-6, atol=0)
