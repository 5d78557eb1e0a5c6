"""A steady state with its rightmost modes."""

from dataclasses import dataclass

import numpy as np

from macroprc.errors import BadRate, ConvergenceError
from macroprc.model.circuit import Circuit
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.numerics.complex_zeros import OnContour, find_zeros
from macroprc.steady.characteristic import Characteristic
from macroprc.steady.rates import gains

_NEEDED_WORK, _OPTIONAL_WORK = 4e6, 3e5  # to decide stability, and to list more stable modes


@dataclass(frozen=True, eq=False)
class SteadyState:
    """Inputs and rates in kHz, and every mode right of `bound`, one of each conjugate pair."""

    h: Floats
    A: Floats
    modes: Complexes
    bound: float

    @property
    def unstable_modes(self) -> Complexes:
        """The modes that grow."""
        return self.modes[self.modes.real > 0]

    @property
    def stable(self) -> bool:
        """Whether every mode decays."""
        return not len(self.unstable_modes)


def _modes_right_of(function: Characteristic, resolution: float) -> Complexes:
    circuit = function.circuit
    right, top = function.extent()
    lags = sum(r.memory for r in function.responses) + circuit.size * circuit.longest_delay
    spacing = min(top / 8, 1.5 / (lags + 1e-9)) / resolution
    # A pole that the coupling does not use leaves a zero behind, which is no mode.
    poles = function.poles + 0j
    zeros = find_zeros(
        function.logarithm, -function.depth, right * resolution, top * resolution, spacing, poles
    )
    return zeros[~np.isin(zeros, poles)]


def analyse_state(
    circuit: Circuit, h: Floats, wanted: int = 0, resolution: float = 1.0
) -> SteadyState:
    """Every unstable mode, and stable ones until there are `wanted` or rounding hides the rest.

    `resolution` multiplies both the region searched and the density of its samples.
    """
    A = gains(circuit, h)[0]
    try:
        responses = Characteristic(circuit, h).responses
    except BadRate as bad:
        raise bad.refusal from None
    except ConvergenceError as error:
        raise _undecided(circuit, A, error) from None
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
        except (ConvergenceError, BadRate) as error:
            if (failures := failures + 1) > (2 if best and len(best.modes) else 5):
                break
            reason, too_deep = error, depth
            if best is not None:
                depth = float(np.sqrt(-best.bound * depth))
            else:
                depth *= 0.77 if isinstance(error, OnContour) else 0.03
            continue
        best = SteadyState(h, A, modes, -depth)
        if len(modes) >= wanted or (failures and len(modes) and depth > max(natural)):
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
    texts = [f"{rate:.6g} kHz ({1e3 * rate:.4g} Hz)" for rate in A]
    if circuit.size == 1:
        return texts[0]
    return ", ".join(f"{text} in {name}" for text, name in zip(texts, circuit.names, strict=True))
