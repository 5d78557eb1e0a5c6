"""What a network can end up doing."""

from dataclasses import dataclass

import numpy as np

from macroprc.cycle.orbit import Orbit
from macroprc.errors import MacroPRCError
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


def at_rest(circuit: Circuit, A: Floats, state: SteadyState | None) -> str:
    """Says where a network settles, and how its slowest mode dies away."""
    text = f"the network settles to a steady rate of {rates_text(circuit, A)}"
    if state is None or not len(state.modes):
        return text
    mode = state.modes[0]
    decay = f"at {-mode.real:.4g} per ms (by a factor e in {-1 / mode.real:.4g} ms)"
    if mode.imag:
        return f"{text}; its ringing at {1e3 * mode.imag / (2 * np.pi):.4g} Hz decays {decay}"
    return f"{text}; without ringing, a disturbance decays {decay}"


def aperiodic(A: Floats, dt: float) -> str:
    """Says how an activity that never repeats looks, from its spectrum."""
    signal = A / np.maximum(A.mean(axis=1, keepdims=True), 1e-100) - 1
    power = np.square(np.abs(np.fft.rfft(signal * np.blackman(A.shape[1])))).sum(axis=0)
    strongest = np.sort(power)[::-1]
    lines = np.searchsorted(np.cumsum(strongest), 0.99 * strongest.sum())
    peak = 1 + int(power[1:].argmax())
    kind = "quasi-periodic" if lines < 0.25 * peak else "irregular"
    return (
        f"the activity is {kind}: it keeps oscillating, mostly near "
        f"{1e3 * peak / (A.shape[1] * dt):.4g} Hz, but never repeats, so it has no phase. "
        "Neither quasi-periodic nor irregular activity has a PRC"
    )
