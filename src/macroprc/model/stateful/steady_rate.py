"""The steady rate at many constant inputs at once. Each column has panels of its own."""

from itertools import product
from typing import NamedTuple

import numpy as np

from macroprc.errors import BadRate, NetworkError
from macroprc.execution.cancellation import check_cancelled
from macroprc.model.stateful.ages import Front, choose_ages, cross, narrowest_width, next_width
from macroprc.model.stateful.neuron import OLDEST, Neuron
from macroprc.numerics.arrays import Floats
from macroprc.numerics.quadrature import gauss

_MOST_TRIALS = 2000  # of panels in one column
_FLOOD = 1e12  # kHz; at such a rate, a neuron fires at once


class Rest(NamedTuple):
    """By column. All is NaN where the equations fail."""

    interval: Floats  # the mean, which is infinite if neurons never fire
    carried: Floats  # [carried variable, column], just after a spike


def _next_spike(neuron: Neuron, inputs: Floats, carried: Floats, accuracy: float) -> Rest:
    """The mean interval, and the mean carried values after it, of neurons born with these."""
    order, count = 16 if accuracy < 1e-11 else 10, inputs.shape[1]
    rule, front = gauss(order), Front.at_birth(neuron.born_with(carried))
    left, width, active = np.full(count, neuron.first_age), np.ones(count), np.arange(count)
    sums = np.zeros((1 + len(carried), count))  # the wait, then each reset
    for _ in range(_MOST_TRIALS):
        check_cancelled()
        corner = neuron.corners[np.searchsorted(neuron.corners, left, side="right")]
        step = np.minimum(width, corner - left)
        x = left + step * rule.nodes[:, None]
        panel = cross(neuron, front, inputs[:, None, active], x, step)
        (rate, *resets), errors = panel.firing, panel.errors / accuracy
        is_least = step <= narrowest_width(left)
        flooded, failed = rate[0] > _FLOOD, is_least & (errors == np.inf)
        taken = ((errors <= 1) | is_least) & ~failed & ~flooded
        with np.errstate(all="ignore"):
            gains = step * (
                rule.weights @ (panel.survival * [1 + 0 * x, *(rate * g for g in resets)])
            )
        sums[:, active[taken]] += gains[:, taken]
        front = Front(
            *(np.where(taken, new, old) for new, old in zip(panel.front, front, strict=True))
        )
        left = np.where(taken, np.where(step == corner - left, corner, left + step), left)
        width = next_width(step, errors, order)
        # Those that are left fire at the last rate, if they have forgotten their birth.
        change = np.abs(front.memory).max(axis=0, initial=0)
        change = np.maximum(change, neuron.unrecovered(panel.values[:, -1], left[None])[0])
        over = taken & (left > 0) & ((front.alive * change < accuracy / 100) | (left > OLDEST))
        over |= flooded
        with np.errstate(all="ignore"):
            is_silent = ~(rate[-1] > 1e-280) | (left > OLDEST)
            wait = np.where(
                is_silent, np.where(front.alive > accuracy, np.inf, 0), front.alive / rate[-1]
            )
            last = [np.where(flooded, g[0], g[-1]) for g in resets]
            rest = np.array([np.where(flooded, 0, wait), *(front.alive * g for g in last)])
        sums[:, active[over]] += rest[:, over]
        sums[:, active[failed & ~flooded]] = np.nan
        going = ~(over | failed)
        front, left, width = Front(*(each[..., going] for each in front)), left[going], width[going]
        if not len(active := active[going]):
            break
    sums[:, active] = np.nan
    return Rest(neuron.T_ref + neuron.first_age + sums[0], sums[1:])


def rest_at(neuron: Neuron, inputs: Floats, accuracy: float) -> Rest:
    """The steady state at [input, column]. Newton's method makes the carried values repeat."""
    count, columns = len(neuron.carried), inputs.shape[1]
    found = _next_spike(neuron, inputs, np.zeros((count, columns)), 1e-6 if count else accuracy)
    active = np.flatnonzero(np.isfinite(found.carried).all(axis=0) & bool(count))
    nudges, last = np.hstack([np.zeros((count, 1)), np.eye(count)])[:, :, None], np.inf
    for _ in range(60):
        if not len(active):
            return found
        c = found.carried[:, active]
        nudge = max(accuracy**0.4, 1e-6) * (np.abs(c) + 1e-3)
        trials = (c[:, None] + nudge[:, None] * nudges).reshape(count, -1)
        interval, after = _next_spike(
            neuron, np.tile(inputs[:, active], count + 1), trials, accuracy
        )
        after = after.reshape(count, count + 1, -1)
        slopes = np.nan_to_num((after[:, 1:] - after[:, :1]) / nudge).transpose(2, 0, 1)
        excess = after[:, 0] - c
        step = (np.linalg.pinv(np.eye(count) - slopes) @ excess.T[..., None])[..., 0].T
        # Far from the solution a step may overshoot, since the interval grows with the values.
        limit = 4 * (np.abs(c) + np.abs(excess))
        found.carried[:, active] = c + np.clip(step, -limit, limit)
        found.interval[active] = interval[: len(active)]
        size = (np.abs(step) / (np.abs(c) + 1e-3)).max(axis=0)
        going = (size > 30 * accuracy) & ~((size < 1e4 * accuracy) & (size > last / 2))
        active, last = active[going], size[going]
    found.interval[active] = np.nan
    return found


def rates_at(neuron: Neuron, inputs: Floats, accuracy: float) -> Floats:
    """The steady rates in kHz at [input, column]."""
    return 1 / np.maximum(rest_at(neuron, inputs, accuracy).interval, 1e-100)


def steady_state_at(neuron: Neuron, name: str, inputs: Floats) -> tuple[Floats, Floats, Floats]:
    """The rates at [input, column], their slopes as [column, input], and the values at birth.

    Raises BadRate.
    """
    steps, count = np.full(len(inputs), 2e-5), inputs.shape[1]
    interval, carried = rest_at(
        neuron, with_neighbours(inputs, steps).reshape(len(inputs), -1), 1e-14
    )
    rates, carried = (
        1 / np.maximum(interval, 1e-100).reshape(count, -1),
        carried[:, :: 1 + 2 * len(steps)],
    )
    if (failed := np.isnan(rates[:, 0])).any():  # this march says where
        column = failed.argmax()
        start, given = neuron.born_with(np.nan_to_num(carried[:, [column]])), inputs[:, column]
        choose_ages(neuron, name, lambda _: given[:, None, None], start, 1e-10, 12)
        raise BadRate(
            NetworkError(
                f"the carried variables of population {name!r} grow from spike to spike without "
                f"end, at a current of {given[0]:.6g}"
            )
        )
    return rates[:, 0], np.nan_to_num(rates[:, 2::2] - rates[:, 1::2]) / (2 * steps), carried


def with_neighbours(inputs: Floats, steps: Floats) -> Floats:
    """[input, column] as [input, column, place]: itself, then below and above it in each input."""
    offsets = [sign * row for row, sign in product(np.diag(steps), (-1, 1))]
    return inputs[:, :, None] + np.array([0 * steps, *offsets]).T[:, None]
