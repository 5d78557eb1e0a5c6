"""What a network can end up doing."""

from dataclasses import dataclass

import numpy as np

from macroprc.cycle.orbit import Orbit
from macroprc.errors import Behaviour, MacroPRCError, NoRhythmError
from macroprc.model.circuit import Circuit
from macroprc.numerics.arrays import Floats
from macroprc.steady.modes import SteadyState, rates_text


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


def at_rest(circuit: Circuit, A: Floats, state: SteadyState | None) -> NoRhythmError:
    """Says where a network settles, and how its slowest mode dies away."""
    text = f"the network settles to a steady rate of {rates_text(circuit, A)}"
    for mode in state.modes[:1] if state else ():
        frequency = 1e3 * mode.imag / (2 * np.pi)
        what = (
            f"its ringing at {frequency:.4g} Hz" if frequency else "without ringing, a disturbance"
        )
        text += (
            f"; {what} decays at {-mode.real:.4g} per ms (by a factor e in {-1 / mode.real:.4g} ms)"
        )
    return NoRhythmError(text, behaviour=Behaviour.REST, rates=tuple(A.tolist()))


def aperiodic(A: Floats, dt: float) -> NoRhythmError:
    """Says how an activity that never repeats looks, from its spectrum."""
    signal = A / np.maximum(A.mean(axis=1, keepdims=True), 1e-100) - 1
    power = np.square(np.abs(np.fft.rfft(signal * np.blackman(A.shape[1])))).sum(axis=0)
    strongest = np.sort(power)[::-1]
    lines = np.searchsorted(np.cumsum(strongest), 0.99 * strongest.sum())
    peak = 1 + int(power[1:].argmax())
    kind = Behaviour.QUASI_PERIODIC if lines < 0.25 * peak else Behaviour.IRREGULAR
    return NoRhythmError(
        f"the activity is {kind}: it keeps oscillating, mostly near "
        f"{1e3 * peak / (A.shape[1] * dt):.4g} Hz, but never repeats, so it has no phase. "
        "Neither quasi-periodic nor irregular activity has a PRC",
        behaviour=kind,
    )
