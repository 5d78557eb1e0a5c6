"""A steady state with its rightmost modes."""

from dataclasses import dataclass

import numpy as np

from macroprc.errors import BadRate, ConvergenceError
from macroprc.network.circuit import Circuit
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.numerics.complex_zeros import OnContour, find_zeros
from macroprc.solve.steady.characteristic import Characteristic

_NEEDED_WORK, _OPTIONAL_WORK = 4e6, 3e5  # to decide stability, and to list more stable modes
_COHERENCE = 15  # the jitter of an interval in radians, past which its length matters less
_DEEPEST = 1e3  # times the populations' own rates: a model with few modes has no more past it
_NEUTRAL = 1e-14  # of a mode: a decay that is smaller may be rounding
_MOST_HEIGHTS = 100_000


@dataclass(frozen=True, eq=False)
class SteadyState:
    """Inputs and outputs, and every mode right of `bound`, one of each conjugate pair."""

    h: Floats
    A: Floats
    modes: Complexes
    bound: float
    marginal: bool = False  # saturated neurons are clocks, whose modes neither grow nor decay
    edge: float = -np.inf  # the growth rate of the neurons that wait longest

    @property
    def unstable_modes(self) -> Complexes:
        """The modes that grow."""
        return self.modes[self.modes.real > 0]

    @property
    def stable(self) -> bool:
        """Whether every mode decays."""
        return bool((self.modes.real < -_NEUTRAL * np.abs(self.modes)).all()) and not self.marginal


def _heights(function: Characteristic, top: float, resolution: float) -> Floats:
    """Frequencies up to `top`, between which the longest lag that matters turns by about 1.

    Neurons with irregular intervals keep no phase of a fast wave for long.
    """
    circuit, at = function.circuit, np.append(0, np.geomspace(1e-9 * top, top, 400))
    lags = np.full(len(at), circuit.size * circuit.longest_delay + 1e-9)
    for response, T_ref in zip(function.responses, circuit.T_ref[function.active], strict=True):
        coherent = _COHERENCE / np.maximum(np.sqrt(response.variance) * at, _COHERENCE)
        lags += np.maximum(response.memory * coherent, min(2 * T_ref, response.memory))
    turns = np.append(0, np.cumsum(np.diff(at) * (lags[:-1] / 1.5 + 8 / top))) * resolution
    if turns[-1] > _MOST_HEIGHTS:
        raise ConvergenceError("this steady state has too many modes near instability to count")
    return np.interp(np.linspace(0, turns[-1], int(turns[-1]) + 8), turns, at)


def _modes_right_of(function: Characteristic, resolution: float) -> Complexes:
    right, top = function.extent()
    heights = _heights(function, top * resolution, resolution)
    poles, circuit = function.poles + 0j, function.circuit
    zeros = find_zeros(function.logarithm, -function.depth, right * resolution, heights, poles)
    # A pole that the coupling does not use leaves a zero behind. That is no mode, unless it is the
    # decay of a population's own variable.
    decays = -1 / circuit.synapses.tau[circuit.named_synapses :]
    return zeros[~np.isin(zeros, np.setdiff1d(poles, decays))]


def analyse_state(
    circuit: Circuit, h: Floats, wanted: int = 0, resolution: float = 1.0
) -> SteadyState:
    """Every unstable mode, and stable ones until there are `wanted` or rounding hides the rest.

    `resolution` multiplies both the region searched and the density of its samples.
    """
    A = circuit.gains(h)[0]
    try:
        function = Characteristic(circuit, h)
    except BadRate as bad:
        raise bad.refusal from None
    except ConvergenceError as error:
        raise _undecided(circuit, A, error) from None
    if not function.saturated.any():
        return _with_modes(function, wanted, resolution)
    state = _with_modes(function, wanted - 1, resolution)
    ticking = 2j * np.pi / circuit.T_ref[function.saturated]
    return SteadyState(h, A, np.append(state.unstable_modes, ticking), 0.0, marginal=True)


def _with_modes(at_axis: Characteristic, wanted: int, resolution: float) -> SteadyState:
    circuit, h, A, responses = at_axis.circuit, at_axis.h, at_axis.A, at_axis.responses
    if not responses:
        return SteadyState(h, A, np.zeros(0, complex), -np.inf)
    natural = [response.slowest for response in responses]
    depth = max(0.2137 * min(natural), 1e-4 * max(natural) * (min(natural) < 1e-7 < max(natural)))
    best: SteadyState | None = None
    failures, too_deep = 0, 0.0
    for _ in range(40):
        budget = resolution**3 * circuit.size * (_OPTIONAL_WORK if best else _NEEDED_WORK)
        try:
            modes = _modes_right_of(Characteristic(circuit, h, depth, budget), resolution)
            if best and (modes.real > best.bound).sum() != len(best.modes):
                raise OnContour("so wide a search blurs the modes that a narrower one found")
        except (ConvergenceError, BadRate) as error:
            if (failures := failures + 1) > (2 if best and len(best.modes) else 5):
                break
            reason, too_deep = error, depth
            if best is not None:
                depth = float(np.sqrt(-best.bound * depth))
            else:
                depth *= 0.77 if isinstance(error, OnContour) else 0.03
            continue
        best = SteadyState(h, A, modes, -depth, edge=-min(r.escape for r in responses))
        is_all = depth > _DEEPEST * max(natural) and len(modes)
        if len(modes) >= wanted or is_all or (failures and len(modes) and depth > max(natural)):
            break
        if failures and too_deep > depth:
            if too_deep < 1.05 * depth:
                break
            depth = float(np.sqrt(depth * too_deep))
        else:
            depth *= 2.7 if len(modes) or depth > 1e-3 else 10
    if best is None:
        raise _undecided(circuit, A, reason)
    return best


def _undecided(circuit: Circuit, A: Floats, reason: Exception) -> ConvergenceError:
    return ConvergenceError(
        f"the stability of the steady state at {rates_text(circuit, A)} is unknown: {reason}"
    )


def rates_text(circuit: Circuit, A: Floats) -> str:
    """Rates with their units, by population if there are several."""
    texts = [f"{rate:.6g} kHz ({1e3 * rate:.4g} Hz)" for rate in A[: circuit.size]]
    if circuit.size == 1:
        return texts[0]
    return ", ".join(f"{text} in {name}" for text, name in zip(texts, circuit.names, strict=True))
