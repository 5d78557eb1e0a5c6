"""Checks a steady state by a second route: one neuron's life, as a plain initial value problem.

It shares only the formulas with the solvers: no panels, no collocation, and no lump of old neurons.
"""

import math
import threading
import warnings

import numpy as np
from scipy.integrate import LSODA

from macroprc.arguments import limits
from macroprc.errors import BadRate, ConvergenceError
from macroprc.neurons.stateful.equations import OLDEST
from macroprc.neurons.stateful.neuron import Neuron
from macroprc.numerics.arrays import Floats

_TOLERANCE = 1e-9  # of each step
_AGREEMENT = 1e-5  # far above what those errors add up to, even where an upswing magnifies them
_ALL_FIRED = 25.0  # the ∫ S past which the survivors no longer matter
_MOST_STEPS = 200_000
_ONE_AT_A_TIME = threading.Lock()  # SciPy's LSODA keeps its state in global variables


def _life(neuron: Neuron, inputs: Floats, carried: Floats) -> tuple[float, Floats]:
    """The mean interval, and the mean change in each carried variable from one birth to the next.

    The clock s runs as ds = (S + 1 / (1 + |x|)) dx, so that neither a rate that explodes nor a wait
    of hours needs special care. Raises FloatingPointError if the integration fails.
    """
    size, outputs = neuron.size, neuron.all_outputs.at_one_point()
    born = neuron.born_with(carried[:, None])[:, 0]
    point = np.concatenate([born, inputs, [0.0]])

    def motion(_: float, u: Floats) -> Floats:
        """Of the state's change, the age, ∫ S, the wait, and the changes at the next birth."""
        point[:size], point[-1] = born + u[:size], u[size] or 1e-300
        found = outputs(point)
        rate, alive = min(found[size], 1e200), math.exp(-max(u[size + 1], 0))
        changes = rate * alive * (found[size + 1 :] - carried)
        return np.concatenate([found[:size], [1, rate, alive], changes]) / (
            rate + 1 / (1 + abs(u[size]))
        )

    def until(u: Floats, end: float) -> Floats:
        """Integrate up to this time on the clock, or until nobody is left or waits in vain."""
        solver = LSODA(motion, 0, u, end, max_step=0.5, rtol=_TOLERANCE, atol=_TOLERANCE / 100)
        for _ in range(_MOST_STEPS):
            solver.step()
            if solver.status == "failed" or not np.isfinite(u := solver.y).all():
                break
            if solver.status == "finished" or u[size] > OLDEST or u[size + 1] > _ALL_FIRED:
                return u
        raise FloatingPointError

    u = np.zeros(size + 3 + len(carried))
    if neuron.first_age < 0:  # the rate jumps at T_ref, so the integration starts anew there
        u[size] = neuron.first_age
        u = until(u, math.log1p(-neuron.first_age) * (1 - 1e-7)).copy()
        u[size : size + 3] = 0
    u = until(u, 1e3)
    exposure, wait = u[size + 1 : size + 3]
    if exposure <= _ALL_FIRED:  # those who still wait keep their last rate
        of_age, of_exposure = motion(0, u)[size : size + 2]
        wait += math.exp(-exposure) * of_age / of_exposure
    return neuron.T_ref + wait, u[size + 3 :]


def confirm(neuron: Neuron, name: str, inputs: Floats, rate: float, carried: Floats) -> None:
    """Raise BadRate unless neurons born with these values fire at this rate, and pass them on."""
    with _ONE_AT_A_TIME, np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        try:
            interval, changes = _life(neuron, inputs, carried)
        except FloatingPointError:
            interval, changes = math.nan, carried
    other = 1 / np.maximum(interval, 1e-100)
    if np.minimum(other, rate) > limits.RATE:  # it has run away, which the caller says
        return
    if not abs(other - rate) <= _AGREEMENT * rate + 1 / OLDEST:
        found = f"gives {1e3 * other:.6g} Hz" if other == other else "fails"
    elif rate > 100 / OLDEST and (np.abs(changes) > _AGREEMENT * (1 + np.abs(carried))).any():
        found = "shows that its carried variables still change from spike to spike"
    else:
        return
    raise BadRate(
        ConvergenceError(
            f"the steady rate of population {name!r} at a current of {inputs[0]:.6g} is in doubt: "
            f"it came out as {1e3 * rate:.6g} Hz, but a plain integration of its equations "
            f"{found}; look for a formula that is very steep, or that cancels to a few digits"
        )
    )
