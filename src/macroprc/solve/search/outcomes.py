"""What a network can end up doing."""

from dataclasses import dataclass

import numpy as np

from macroprc.errors import Behaviour, ConvergenceError, MacroPRCError, NoRhythmError
from macroprc.network.circuit import Circuit
from macroprc.numerics.arrays import Floats
from macroprc.simulate.mean_field.adaptive import SATURATED, Stretch
from macroprc.simulate.mean_field.lyapunov import Exponent
from macroprc.solve.cycle.orbit import Orbit
from macroprc.solve.steady.modes import SteadyState, rates_text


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


def at_rest(circuit: Circuit, state: SteadyState) -> NoRhythmError:
    """Says where a network settles, and how its slowest mode dies away."""
    text = f"the network settles to a steady rate of {rates_text(circuit, state.A)}"
    for mode in state.modes[:1]:
        frequency = 1e3 * mode.imag / (2 * np.pi)
        what = (
            f"its ringing at {frequency:.4g} Hz" if frequency else "without ringing, a disturbance"
        )
        text += (
            f"; {what} decays at {-mode.real:.4g} per ms (by a factor e in {-1 / mode.real:.4g} ms)"
        )
    if not len(state.modes) and np.isfinite(state.bound):
        text += f"; a disturbance of it decays faster than {-state.bound:.2g} per ms"
    return NoRhythmError(text, behaviour=Behaviour.REST, rates=tuple(state.A.tolist()))


class Saturated(ConvergenceError):
    """Neurons fire like clocks. From a later start, that leaves the verdict of the first."""


def saturated(circuit: Circuit, A: Floats) -> Saturated | None:
    """Says that a population keeps firing as fast as it can, if one does."""
    shares = A.mean(axis=1) * circuit.T_ref
    if shares[a := int(shares.argmax())] < SATURATED:
        return None
    return Saturated(
        f"the firing is too sharp to resolve: each neuron of {circuit.names[a]!r} fires as soon as "
        f"its refractory period ends, at about {1e3 / circuit.T_ref[a]:.3g} Hz, and so it would in "
        "a spiking network. Such neurons are clocks that hardly follow their input; weaken the "
        "excitation"
    )


def aperiodic(stretch: Stretch, time: float, coarse: Exponent, fine: Exponent) -> NoRhythmError:
    """Says how an activity that never repeats looks, and what the evidence is."""
    A = stretch.A
    signal = A / np.maximum(A.mean(axis=1, keepdims=True), 1e-100) - 1
    power = np.square(np.abs(np.fft.rfft(signal * np.blackman(A.shape[1])))).sum(axis=0)
    peak = 1e3 * (1 + power[1:].argmax()) / (A.shape[1] * stretch.dt)
    zero = f"0 to within {1 / min(coarse.duration, fine.duration):.1g} per ms, and also"
    value = f"{coarse.value:.2g} per ms, and {fine.value:.2g}"
    return NoRhythmError(
        f"the activity is {fine.behaviour}: after {time:.3g} ms it still oscillates, mostly near "
        f"{peak:.4g} Hz, and does not repeat, so it has no phase. Its largest Lyapunov exponent "
        f"across the flow is {value if fine.behaviour is Behaviour.IRREGULAR else zero} at half "
        "the step. Neither quasi-periodic nor irregular activity has a PRC",
        behaviour=fine.behaviour,
    )
