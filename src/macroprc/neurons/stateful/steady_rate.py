"""The steady rate at many constant inputs at once. Each column has panels of its own."""

from itertools import product

import numpy as np

from macroprc.errors import BadRate, NetworkError
from macroprc.execution.cancellation import check_cancelled
from macroprc.neurons.stateful.ages import Front, choose_ages, cross, narrowest_width, next_width
from macroprc.neurons.stateful.equations import OLDEST
from macroprc.neurons.stateful.generations import Rest, repeating_values
from macroprc.neurons.stateful.neuron import Neuron
from macroprc.neurons.stateful.plain_ode import confirm
from macroprc.numerics.arrays import Floats, Integers
from macroprc.numerics.quadrature import gauss

_MOST_TRIALS = 2000  # of panels in one column
_FLOOD = 1e12  # kHz; at such a rate, a neuron fires at once


def _next_spike(neuron: Neuron, inputs: Floats, carried: Floats, accuracy: float) -> Rest:
    """The mean interval, and the mean carried values after it, of neurons born with these."""
    order, count = 16 if accuracy < 1e-11 else 10, inputs.shape[1]
    rule, front = gauss(order), Front.at_birth(neuron.born_with(carried))
    left, width, active = np.full(count, neuron.first_age), np.ones(count), np.arange(count)
    sums = np.zeros((1 + len(carried), count))  # the wait, then the change in each carried value
    for _ in range(_MOST_TRIALS):
        check_cancelled()
        corner = neuron.corners[np.searchsorted(neuron.corners, left, side="right")]
        step, born = np.minimum(width, corner - left), carried[:, active]
        x = left + step * rule.nodes[:, None]
        panel = cross(neuron, front, inputs[:, None, active], x, step)
        (rate, *resets), errors = panel.firing, panel.errors / accuracy
        is_least = step <= narrowest_width(left)
        taken = (errors <= 1) | (is_least & (errors < np.inf))
        with np.errstate(all="ignore"):
            changes = (rate * (g - c) for g, c in zip(resets, born, strict=True))
            gains = step * (rule.weights @ (panel.survival * [1 + 0 * x, *changes]))
        # A panel that is not taken may hold any numbers, so only the front can show a flood.
        flooded = np.zeros(len(active), bool)
        if not (rate[0] < _FLOOD).all():
            at_front = np.vstack([front.state, inputs[:, active]])[:, None]
            now, *at_once = neuron.firing(at_front, (left + narrowest_width(left))[None])
            flooded |= now[0] > _FLOOD
            for total, g, c in zip(sums[1:], at_once, born, strict=True):
                total[active[flooded]] += (front.alive * (g[0] - c))[flooded]
        failed, taken = is_least & ~taken & ~flooded, taken & ~flooded
        sums[:, active[taken]] += gains[:, taken]
        front = Front(
            *(np.where(taken, new, old) for new, old in zip(panel.front, front, strict=True))
        )
        left = np.where(taken, np.where(step == corner - left, corner, left + step), left)
        width = next_width(step, errors, order)
        # Those that are left fire at the last rate, if they have forgotten their birth.
        change = np.abs(front.memory).max(axis=0, initial=0).clip(max=1)
        change = np.maximum(change, neuron.unrecovered(panel.values[:, -1], left[None])[0])
        over = taken & (left > 0) & ((front.alive * change < accuracy / 100) | (left > OLDEST))
        with np.errstate(all="ignore"):
            is_silent = ~(rate[-1] > 1e-280) | (left > OLDEST)
            wait = np.where(
                is_silent, np.where(front.alive > accuracy, np.inf, 0), front.alive / rate[-1]
            )
            last = (front.alive * (g[-1] - c) for g, c in zip(resets, born, strict=True))
            sums[:, active[over]] += np.array([wait, *last])[:, over]
        sums[:, active[failed]] = np.nan
        going = ~(over | failed | flooded)
        front, left, width = Front(*(each[..., going] for each in front)), left[going], width[going]
        if not len(active := active[going]):
            break
    sums[:, active] = np.nan
    sums[:, np.isnan(sums).any(axis=0)] = np.nan
    return Rest(neuron.T_ref + neuron.first_age + sums[0], carried + sums[1:])


def rest_at(neuron: Neuron, inputs: Floats, accuracy: float) -> Rest:
    """The steady state at [input, column] to which a neuron at rest leads."""
    accuracy = max(accuracy, neuron.rounding)
    start = np.zeros((len(neuron.carried), inputs.shape[1]))
    if not neuron.carried:
        return _next_spike(neuron, inputs, start, accuracy)

    def generation(columns: Integers, carried: Floats) -> Rest:
        return _next_spike(neuron, inputs[:, columns], carried, accuracy)

    return repeating_values(generation, _next_spike(neuron, inputs, start, 1e-6), accuracy)


def rates_at(neuron: Neuron, inputs: Floats, accuracy: float) -> Floats:
    """The steady rates in kHz at [input, column]."""
    return 1 / np.maximum(rest_at(neuron, inputs, accuracy).interval, 1e-100)


def steady_state_at(neuron: Neuron, name: str, inputs: Floats) -> tuple[Floats, Floats, Floats]:
    """The rates at [input, column], their slopes as [column, input], and the values at birth.

    Each rate is confirmed by a second route. Raises BadRate.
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
        column = int(failed.argmax())
        start, given = neuron.born_with(np.nan_to_num(carried[:, [column]])), inputs[:, column]
        choose_ages(neuron, name, lambda _: given[:, None, None], start, 1e-10, 12)
        raise BadRate(
            NetworkError(
                f"the carried variables of population {name!r} do not settle at a current of "
                f"{given[0]:.6g}: one grows from spike to spike without end, or blows up"
            )
        )
    for column in range(count):
        confirm(neuron, name, inputs[:, column], rates[column, 0], carried[:, column])
    return rates[:, 0], np.nan_to_num(rates[:, 2::2] - rates[:, 1::2]) / (2 * steps), carried


def with_neighbours(inputs: Floats, steps: Floats) -> Floats:
    """[input, column] as [input, column, place]: itself, then below and above it in each input."""
    offsets = [sign * row for row, sign in product(np.diag(steps), (-1, 1))]
    return inputs[:, :, None] + np.array([0 * steps, *offsets]).T[:, None]
