"""Holds a linear prediction against a simulation, and warns where it does not hold."""

import warnings
from collections.abc import Callable

import numpy as np

from macroprc.errors import AccuracyWarning, ConvergenceError, NetworkError, NoRhythmError
from macroprc.results.datasets import Variable

_LINEAR = 0.1  # the error, as a part of the peak, up to which a prediction is said to hold


def checked(measure: Callable[[], float], instead: str) -> dict[str, Variable]:
    """The variable `nonlinearity`. `instead` names the function that takes any strength."""
    try:
        found = measure()
        gap = f"{100 * found:.0f}% of" if found < 2 else f"{float(f'{found:.1g}'):g} times"
        message = (
            "this stimulus is too strong for the linear prediction, which is off by about "
            f"{gap} its peak; {instead} takes any strength"
        )
    except (NoRhythmError, NetworkError, ConvergenceError) as error:
        found = np.inf
        message = f"the linear prediction may not hold, since its check failed: {error}"
    if found > _LINEAR:
        warnings.warn(message, AccuracyWarning, stacklevel=4)
    meaning = "rough error of the linear prediction, over its peak; infinite if unknown"
    return {"nonlinearity": ((), found, "1", meaning)}
