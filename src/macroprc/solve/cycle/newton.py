"""A periodic solution, as a problem for Newton's method.

Lengths of steps are relative: to the swing of the activity, and to the frequency.
"""

from dataclasses import dataclass, replace

import numpy as np

from macroprc.errors import BadRate, ConvergenceError
from macroprc.neurons.on_cycle import DensityResponse, Grid
from macroprc.numerics import newton as method
from macroprc.numerics.arrays import Floats
from macroprc.solve.cycle.equations import Equations, Pin, Preconditioner
from macroprc.solve.cycle.orbit import FAINT, Orbit

_EXPENSIVE = 3_000_000  # values of the densities, past which a slow start is not waited out
_LIMITS = method.Limits(rounding=1e-6)
_IMPATIENT = _LIMITS._replace(patience=2, tries=2)
_LONGEST, _LONGEST_IN_FREQUENCY = 0.6, 0.1  # past these the linear equations say little
_SIMILAR = 0.1  # a step after which the preconditioner still serves
_TRUSTED = 0.05  # a step that is taken whatever the residual does, in which slow modes barely show
_COLLAPSED = 1e-6  # a swing under which the orbit has fallen onto a steady state
# The forcing is the part of the residual that a linear solve may leave. Beside the error of the
# linearisation, less than the first is wasted; more than the second slows the convergence.
_LEAST_FORCING, _MOST_FORCING = 1e-6, 1e-3
_MAGNIFIED = 30  # about the error of a step over its forcing, since some modes are slow


class NoSolution(ConvergenceError):
    """Newton's method did not find a cycle near its guess."""


class ExpensiveFailure(NoSolution):
    """The same, on a grid so large that the guess is not worth another try."""


def _failure(equations: Equations) -> NoSolution:
    if equations.values > _EXPENSIVE:
        return ExpensiveFailure("the rhythm is too sharp for Newton's method to converge")
    return NoSolution("Newton's method did not converge to a cycle")


@dataclass(eq=False)
class Solution:
    """An orbit, with the equations that were last set up on the way to it."""

    orbit: Orbit
    equations: Equations
    growth: float = 0.0  # per ms; 0 without a pin
    last_step: float = 0.0  # relative, if rounding kept it from getting any smaller

    def residual(self) -> Floats:
        """Of those equations."""
        return self.equations.residual(self.growth)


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
    first = _with_faint_ones_following(Equations(guess, grids, pin, borrowed))
    unsolved = 0  # linear systems

    def step_at(here: Solution) -> method.Step[Solution]:
        nonlocal unsolved
        equations, orbit, residual = here.equations, here.orbit, here.residual()
        size, swing = float(np.linalg.norm(residual)) + 1e-300, float(orbit.swing.max())
        if unsolved > 1 or swing < _COLLAPSED:
            raise _failure(equations)
        forcing = np.clip(max(size / 100, 2e-3 * accuracy / size), _LEAST_FORCING, _MOST_FORCING)
        if is_last := harmless > size * max(_LEAST_FORCING / 10, size / 100):
            forcing = min(harmless / size, 0.1)
        step, reached = equations.solve(-residual, forcing)
        unsolved += not reached
        change, _, last = equations.unpack(step)
        # Measured against the swing, a collapse onto the steady state never looks converged.
        length = max(float(np.abs(change).max()) / min(1.0, swing), abs(last[0]))
        error = length * max(length, 0.0 if is_last else _MAGNIFIED * forcing)
        shortened = 1 / max(1.0, length / _LONGEST, abs(last[0]) / _LONGEST_IN_FREQUENCY)
        taken = 0.0

        def to(part: float) -> Solution:
            nonlocal taken
            taken = part * shortened
            A, omega = orbit.A + taken * change * equations.scale, 1 + taken * last[0]
            growth = here.growth + taken * orbit.omega * float(last[1:].sum())
            return Solution(Orbit(orbit.circuit, A, orbit.omega * omega), equations, growth)

        def accepts(trial: Solution) -> bool:
            return _is_better(trial, taken * length, size)

        return method.Step(to, length, error if reached else np.inf, accepts)

    solution, converged, last_step = method.newton(
        Solution(first.orbit, first, growth),
        step_at,
        _IMPATIENT if first.values > _EXPENSIVE else _LIMITS,
        accuracy=accuracy / 3,
        residual=Solution.residual,
        enough=enough,
    )
    if not converged:
        raise _failure(solution.equations)
    return replace(solution, last_step=last_step)


def _is_better(trial: Solution, length: float, before: float) -> bool:
    """Whether a step of this length lowers the residual. If so, the trial gets its equations."""
    old = trial.equations
    old.release()
    borrowed = old.preconditioner if length < _SIMILAR else None
    try:
        new = Equations(trial.orbit, old.grids, old.pin, borrowed)
    except BadRate:
        return False
    if length >= _TRUSTED:
        residual = new.residual(trial.growth)
        new.unpack(residual)[0][:] *= new.scale / old.scale
        if not np.linalg.norm(residual) < before:
            return False
    trial.equations, old.preconditioner = new, None  # to free its memory
    return True


def _with_faint_ones_following(equations: Equations) -> Equations:
    """A guess can miss a nearly silent population by orders of magnitude, which no step makes up.

    The others hardly hear it, so it starts from the activity that its inputs give.
    """
    orbit, A = equations.orbit, equations.orbit.A.copy()
    for a in np.flatnonzero(orbit.peak[: orbit.circuit.size] < FAINT * orbit.peak.max()):
        own = (
            part.own_activity() if isinstance(part := equations.parts[a], DensityResponse) else None
        )
        if own is not None and np.abs(own - A[a]).max() > orbit.peak[a] / 10:
            A[a] = own
    if np.array_equal(A, orbit.A):
        return equations
    equations.release()
    return Equations(replace(orbit, A=A), equations.grids, equations.pin)
