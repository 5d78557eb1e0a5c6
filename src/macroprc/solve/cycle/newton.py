"""Newton's method for a periodic solution."""

from dataclasses import dataclass, replace

import numpy as np

from macroprc.errors import BadRate, ConvergenceError
from macroprc.neurons.on_cycle import Grid
from macroprc.numerics.arrays import Floats
from macroprc.solve.cycle.equations import Equations, Pin
from macroprc.solve.cycle.orbit import FAINT, Orbit
from macroprc.solve.cycle.preconditioner import Preconditioner

_DEAR = 3_000_000  # values of the densities, past which a slow start is not waited out


class NoSolution(ConvergenceError):
    """Newton's method did not find a cycle near its guess."""


class DearFailure(NoSolution):
    """The same, on a grid so large that the guess is not worth another try."""


def _failure(equations: Equations) -> NoSolution:
    if equations.values > _DEAR:
        return DearFailure("the rhythm is too sharp for Newton's method to converge")
    return NoSolution("Newton's method did not converge to a cycle")


@dataclass(frozen=True, eq=False)
class Solution:
    """A solved orbit, with the equations of Newton's last step."""

    orbit: Orbit
    equations: Equations
    growth: float = 0.0  # per ms; 0 without a pin
    last_step: float = 0.0  # relative, if rounding kept it from getting any smaller


@np.errstate(over="ignore", invalid="ignore")  # an iterate that overflows is no solution
def newton(
    guess: Orbit,
    grids: list[Grid],
    accuracy: float,
    pin: Pin | None = None,
    growth: float = 0.0,
    *,
    enough: float = 0.0,
    harmless: float = 0.0,
    borrowed: Preconditioner | None = None,
) -> Solution:
    """Iterate until the error left is below `accuracy`. Raises NoSolution, or BadRate.

    An orbit whose residual is under `enough` is returned as it is, with its error unknown. A
    caller that knows how slowly the cycle attracts can name a residual that is `harmless`.
    """
    equations = _with_faint_ones_following(Equations(guess, grids, pin, borrowed))
    residual, previous, misses = equations.residual(growth), np.inf, 0
    sizes: list[float] = []
    patience = 2 if equations.values > _DEAR else 5  # steps in which the residual must halve
    for _ in range(25):
        if np.abs(residual).max() < enough:
            return Solution(equations.orbit, equations, growth)
        sizes.append(size := float(np.linalg.norm(residual)))
        is_stalled = len(sizes) > patience and size > sizes[-1 - patience] / 2
        if not np.isfinite(size) or misses > 1 or is_stalled:
            break
        forcing = float(np.clip(max(size / 100, 2e-3 * accuracy / (size + 1e-300)), 1e-6, 1e-3))
        if is_last := harmless > max(1e-7 * size, size**2 / 100):
            forcing = min(harmless / (size + 1e-300), 0.1)
        step, reached = equations.solve(-residual, forcing)
        misses += not reached
        change, _, last = equations.unpack(step)
        swing = float(equations.orbit.swing.max())
        # Measured against the swing, a collapse onto the steady state never looks converged.
        length = max(float(np.abs(change).max()) / min(1.0, swing + 1e-300), abs(last[0]))
        if not np.isfinite(length) or swing < 1e-6:
            break
        at_rounding = length < 1e-6 and length > previous / 2
        left = length * max(length, 0.0 if is_last else 30 * forcing)
        if (reached and left < accuracy / 3) or at_rounding:
            orbit, growth = _stepped(equations, growth, step)
            return Solution(orbit, equations, growth, length if at_rounding else 0.0)
        equations, growth = _damped(equations, growth, step, length, size)
        residual, previous = equations.residual(growth), length
    raise _failure(equations)


def _with_faint_ones_following(equations: Equations) -> Equations:
    """A guess can miss a nearly silent population by orders of magnitude, which no step makes up.

    The others hardly hear it, so it starts from the activity that its inputs give.
    """
    orbit, A = equations.orbit, equations.orbit.A.copy()
    for a in np.flatnonzero(orbit.peak < FAINT * orbit.peak.max()):
        part = equations.parts[a]
        if (own := part.own_activity()) is not None and np.abs(own - A[a]).max() > orbit.peak[
            a
        ] / 10:
            A[a] = own
    if np.array_equal(A, orbit.A):
        return equations
    return Equations(replace(orbit, A=A), equations.grids, equations.pin)


def _damped(
    equations: Equations, growth: float, step: Floats, length: float, size: float
) -> tuple[Equations, float]:
    """The equations after as much of a step as lowers a residual of this size."""
    fraction = min(1.0, 0.6 / (length + 1e-300), 0.1 / (abs(equations.unpack(step)[2][0]) + 1e-300))
    equations.release()
    for _ in range(2 if equations.values > _DEAR else 5):
        orbit, trial_growth = _stepped(equations, growth, fraction * step)
        borrowed = equations.preconditioner if fraction * length < 0.1 else None
        try:
            trial = Equations(orbit, equations.grids, equations.pin, borrowed)
        except BadRate:
            pass
        else:
            residual = trial.residual(trial_growth)
            trial.unpack(residual)[0][:] *= trial.scale / equations.scale
            # Near a solution the step is trusted: slow modes barely show in the residual.
            if fraction * length < 0.05 or np.linalg.norm(residual) < size:
                return trial, trial_growth
        fraction /= 2.5
    raise _failure(equations)


def _stepped(equations: Equations, growth: float, step: Floats) -> tuple[Orbit, float]:
    change, _, last = equations.unpack(step)
    old = equations.orbit
    orbit = Orbit(old.circuit, old.A + change * equations.scale, old.omega * (1 + last[0]))
    return orbit, growth + old.omega * float(last[1:].sum())
