"""The largest Lyapunov exponent across the flow, from two runs that start a nudge apart.

A shift in time neither grows nor fades, so it is taken out of their gap. What is left fades on a
cycle, stays on a torus, and grows in chaos.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from macroprc.errors import Behaviour
from macroprc.simulate.mean_field.adaptive import AdaptiveRun, Stretch

_NUDGE = 1e-5  # a current that leaves the gap far above rounding, and room to grow
_WINDOW = 4  # time scales over which each value of the gap is taken
_CHAOTIC, _NEUTRAL = 4, 1  # e-folds: a gap grows by more in chaos, and changes by less on a torus
_APART = 0.05  # of the activity, past which the gap is not linear
_ACROSS = 0.03  # of the gap; less may be a shift in time that the step distorts


class Exponent(NamedTuple):
    """Per ms, with the time in ms that it is fitted to, and what it shows."""

    value: float
    duration: float
    behaviour: Behaviour

    def agrees_with(self, other: "Exponent") -> bool:
        """Whether both show a torus, or both chaos and within a factor of 3."""
        if self.behaviour is not other.behaviour or self.behaviour is Behaviour.UNDECIDED:
            return False
        return self.behaviour is Behaviour.QUASI_PERIODIC or 1 / 3 < self.value / other.value < 3


def lyapunov_exponent(run: AdaptiveRun, stretch: Stretch) -> Exponent:
    """From the end of a stretch, at its step and for as long again. The run pays for the work."""
    stepper, steps = stretch.stepper, round(_WINDOW * run.scale / stretch.dt)
    states, nudge = [stretch.start_for(stepper)] * 2, run.nudge(_NUDGE)
    unit, across, whole = stretch.sizes + 1e-9 * np.abs(stretch.A).max(), [], []
    for _ in range(max(stretch.trace.A.shape[1] // steps, 16)):
        one, twin = stepper.run(states[0], steps), stepper.run(states[1], steps, nudge)
        states, nudge = [replace(each.state, step=0) for each in (one, twin)], ()
        run.work += one.work + twin.work
        A, gap = one.A / unit, ((twin.A - one.A) / unit)[:, 2:-2]
        slope = 8 * (A[:, 3:-1] - A[:, 1:-3]) - (A[:, 4:] - A[:, :-4])
        shift = np.vdot(gap, slope) / (np.vdot(slope, slope) + 1e-300) * slope
        whole.append(np.linalg.norm(gap) / np.linalg.norm(A) + 1e-300)
        across.append(np.linalg.norm(gap - shift) / np.linalg.norm(A) + 1e-300)
        if whole[-1] > _APART and len(whole) > 2:
            break
    first = len(across) // 4  # by then the parts of the nudge that fade are gone
    times = steps * stepper.dt * np.arange(len(across) - first)
    value = float(np.polyfit(times, np.log(across[first:]), 1)[0])
    growth, behaviour = value * times[-1], Behaviour.UNDECIDED
    if growth > _CHAOTIC or (growth > 0 and whole[-1] > _APART):
        behaviour = Behaviour.IRREGULAR
    elif abs(growth) < _NEUTRAL and np.median(np.divide(across, whole)[first:]) > _ACROSS:
        behaviour = Behaviour.QUASI_PERIODIC
    return Exponent(value, float(times[-1]), behaviour)
