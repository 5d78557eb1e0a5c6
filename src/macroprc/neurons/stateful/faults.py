"""What shows to be wrong with a neuron's equations at a constant input."""

from functools import lru_cache

import numpy as np

from macroprc.errors import BadRate, ConvergenceError
from macroprc.neurons.stateful.ages import choose_ages
from macroprc.neurons.stateful.neuron import Neuron
from macroprc.neurons.stateful.steady_rate import rest_at

_OTHER_INPUTS = np.array([sign * 2.0**k for k in range(0, 11, 2) for sign in (1, -1)])


@lru_cache(maxsize=256)
def fault_at(neuron: Neuron, name: str, I_ext: float) -> tuple[str, str] | None:
    """A key of the neuron's section, and its fault. The solvers check other inputs as they go."""
    if not np.isfinite(neuron.reset).all():
        return "state", "a reset is not a finite number"
    interval, carried = rest_at(neuron, np.full((1, 1), I_ext), 1e-5)
    if np.isnan(interval[0]):
        try:
            start = neuron.born_with(np.nan_to_num(carried))
            choose_ages(neuron, name, lambda _: np.full((1, 1, 1), I_ext), start, 1e-5, 10)
        except BadRate as bad:
            return "rate" if str(bad.refusal).startswith("the rate") else "state", str(bad.refusal)
        except ConvergenceError as error:
            return "state", str(error)
        fault = "a carried variable grows from spike to spike without end, or blows up"
        return "state", f"{fault}, at h = {I_ext:g}"
    if (
        interval[0] == np.inf
        and not (rest_at(neuron, I_ext + _OTHER_INPUTS[None], 1e-4).interval < np.inf).any()
    ):
        return "rate", (
            f"neurons may never fire: some wait for ever at h = {I_ext:g}, and at every other "
            "h too; give a rate that stays positive long after a spike"
        )
    return None
