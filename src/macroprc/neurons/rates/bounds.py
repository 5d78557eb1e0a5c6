"""True bounds on a rate model's steady outputs, by interval arithmetic on its formulas."""

import numpy as np

from macroprc.formulas.program import Formulas
from macroprc.neurons.at_rest import Enclosure, RateBounds
from macroprc.neurons.rates.model import RateModel
from macroprc.numerics.arrays import Floats

_UNKNOWN = 1e30  # the size of a bound where there is none; sums of such stay finite
_ROUNDING = 1e-12  # of the terms of an output


class FormulaBounds(RateBounds):
    """Arrays of intervals have their two ends first, and then the box."""

    def __init__(self, model: RateModel, may_be_negative: bool) -> None:
        e, count = model.e, len(model.inputs)
        # What a steady state asks of its variables: each stands still, and the activity is allowed.
        conditions = [*model.derivatives, model.outputs[0]]
        self._allowed = np.zeros((2, 1, len(conditions)))
        self._allowed[:, 0, -1] = -_UNKNOWN * may_be_negative, _UNKNOWN
        own = model.inputs[model.synaptic_inputs :]
        self._model, self._conditions = model, Formulas(e, count, conditions)
        self._in_variables = [
            Formulas(e, count, [e.differentiate(f, y) for f in conditions]) for y in own
        ]
        self._outputs, self._slopes = (
            Formulas(e, count, model.outputs),
            Formulas(e, count, model.slopes),
        )

    @np.errstate(all="ignore")
    def enclose(self, low: Floats, high: Floats) -> Enclosure:
        """The plane has the middle of each slope's range, unless a level one is nearer."""
        middle, radius = (low + high) / 2, (high - low) / 2
        at_middle, outputs = self._model(middle.T)[0].T, _between(self._outputs, low, high)
        is_undefined = (np.isnan(at_middle) & (outputs[1] == np.inf)).any(axis=1)
        outputs = outputs.clip(-_UNKNOWN, _UNKNOWN)
        slopes = _between(self._slopes, low, high).reshape(2, *at_middle.shape, -1)
        margin, level = np.matvec(np.ptp(slopes, axis=0), radius) / 2, np.ptp(outputs, axis=0) / 2
        is_tangent = (margin <= level) & np.isfinite(at_middle)
        slopes = np.where(is_tangent[..., None], slopes.mean(axis=0), 0)
        offset = np.where(is_tangent, at_middle - np.matvec(slopes, middle), outputs.mean(axis=0))
        rounding = _ROUNDING * (np.abs(offset) + np.matvec(np.abs(slopes), np.abs(middle) + radius))
        margin = np.where(is_tangent, margin, level) + rounding

        steady, is_empty = self._narrowed(low, high)
        drives = outputs[..., outputs.shape[2] - steady.shape[2] :]  # which equal the variables
        drives[0], drives[1] = np.maximum(drives[0], steady[0]), np.minimum(drives[1], steady[1])
        outputs += _ROUNDING * np.abs(outputs) * np.reshape([-1, 1], (2, 1, 1))
        outputs[:, is_empty | is_undefined] = np.reshape([_UNKNOWN, -_UNKNOWN], (2, 1, 1))
        found = Enclosure(outputs[0], outputs[1], offset, slopes, margin, 0 * margin)
        return found if offset.shape[1] > 1 else Enclosure(*(each[:, 0] for each in found))

    def _narrowed(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Where the variables can be at a steady state, and the boxes in which that is nowhere.

        Each condition narrows each variable in turn, by a step of Newton's method on intervals.
        """
        low, high, first = low.copy(), high.copy(), self._model.synaptic_inputs
        for k, in_variable in enumerate(self._in_variables, first):
            slopes, ends = _between(in_variable, low, high), np.array([low[:, k], high[:, k]])
            low[:, k] = high[:, k] = middle = ends.mean(axis=0)
            missing = self._allowed - _between(self._conditions, low, high)[::-1]
            steps = (missing[:, None] / slopes).reshape(4, *missing.shape[1:])
            is_known = (slopes[0] * slopes[1] > 0) & ~np.isnan(steps).any(axis=0)
            least = np.where(is_known, steps.min(axis=0), -np.inf).max(axis=1)
            most = np.where(is_known, steps.max(axis=0), np.inf).min(axis=1)
            rounding = _ROUNDING * (np.abs(ends).max(axis=0) + 1)
            low[:, k] = np.maximum(ends[0], middle + least - rounding)
            high[:, k] = np.minimum(ends[1], middle + most + rounding)
        is_empty = (low > high).any(axis=1)
        reached = _between(self._conditions, low, np.maximum(low, high))
        is_empty |= ((reached[0] > self._allowed[1]) | (reached[1] < self._allowed[0])).any(axis=1)
        return np.array([low[:, first:], high[:, first:]]).clip(-_UNKNOWN, _UNKNOWN), is_empty


def _between(formulas: Formulas, low: Floats, high: Floats) -> Floats:
    """The intervals of some formulas. Where one is not defined, its interval is infinite."""
    found = np.array(formulas.between(low.T, high.T)).transpose(0, 2, 1)
    return np.where(np.isnan(found), np.reshape([-np.inf, np.inf], (2, 1, 1)), found)
