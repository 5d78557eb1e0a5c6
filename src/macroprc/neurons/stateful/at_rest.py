"""The steady rate of neurons with state, at many constant inputs at once, and its checks.

A *generation* takes the carried values with which neurons are born to the mean values after their
next spike. The *excess* is the second less the first. Slow adaptation needs thousands of
generations to settle, so Newton's method takes their place, damped so that it ends where they do.

A second route confirms the rate: one neuron's life as a plain initial value problem, which shares
only the formulas with the first.
"""

import math
import threading
import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.integrate import BDF, LSODA

from macroprc.arguments import limits
from macroprc.errors import BadRate, ConvergenceError, NetworkError
from macroprc.execution.cancellation import check_cancelled
from macroprc.neurons.cohorts.equations import OLDEST
from macroprc.neurons.cohorts.kernels.panels import LARGEST_STATE
from macroprc.neurons.cohorts.neuron import Neuron
from macroprc.neurons.stateful.ages import Front, choose_ages, cross, narrowest_width, next_width
from macroprc.numerics.arrays import Floats, Integers
from macroprc.numerics.quadrature import gauss

_MOST_STEPS = 80  # enough for shortened steps to carry a value over many decades
_MOST_FAILURES = 3  # steps after which the equations blew up
_LONGEST_STEP = 4.0  # as a multiple of the values' distance from rest
_LEAST_DISTANCE = 0.1  # is added to that distance, so that values near rest can move
_MOST_TRIALS = 2000  # of panels in one column
_FLOOD = 1e12  # kHz; at such a rate, a neuron fires at once
_TOLERANCE = 1e-9  # of each step of the second route
_AGREEMENT = 1e-5  # far above what those errors add up to, even where an upswing magnifies them
_ALL_FIRED = 25.0  # the ∫ S past which the survivors no longer matter
_MOST_ODE_STEPS = 50_000
_ONE_AT_A_TIME = threading.Lock()  # SciPy's LSODA keeps its state in global variables
# Added to I_ext, to see whether neurons that are silent there fire anywhere.
_OTHER_INPUTS = np.array([sign * 2.0**k for k in range(0, 11, 2) for sign in (1, -1)])


class Rest(NamedTuple):
    """By column. The interval is NaN where the equations fail."""

    interval: Floats  # the mean, which is infinite if neurons never fire
    carried: Floats  # [carried variable, column], just after a spike


def _length(vectors: Floats) -> Floats:
    return np.abs(vectors).max(axis=0) + 1e-300


def _damped_step(slopes: Floats, excess: Floats, radius: Floats) -> Floats:
    """Newton's step as [variable, column], from a generation's slopes as [column, after, before].

    The damping turns a step longer than `radius` towards the excess. It does so too where Newton's
    step would lead against the generations, to a state from which they move away.
    """
    eigenvalues, one = np.linalg.eigvals(slopes), np.eye(len(excess))
    fastest = np.where(eigenvalues.imag == 0, eigenvalues.real, 1).max(axis=1, initial=1)
    diagonal = np.where(np.linalg.det(one - slopes) > 0, 1, fastest) + _length(excess) / radius
    step = np.matvec(np.linalg.pinv(diagonal[:, None, None] * one - slopes), excess.T).T
    return step * np.minimum(1, radius / _length(step))


def repeating_values(
    generation: Callable[[Integers, Floats], Rest], first: Rest, accuracy: float
) -> Rest:
    """From the `first` generation on. `generation` takes columns, and their values at birth."""
    (count, columns), found = first.carried.shape, first
    nudge = max(accuracy**0.4, 1e-6)
    nudges = nudge * np.hstack([np.zeros((count, 1)), np.eye(count)])[:, :, None]
    # Of each column's last step: the step, the excess that it was to mend, and its relative size.
    steps, excesses = first.carried.copy(), first.carried.copy()
    sizes, radii, failures = np.outer([np.inf, _LONGEST_STEP, 0], np.ones(columns))
    active = np.flatnonzero(~np.isnan(first.interval))
    for _ in range(_MOST_STEPS):
        if not len(active):
            break
        c = found.carried[:, active]
        scale = np.abs(c) + np.abs(steps[:, active]) + _LEAST_DISTANCE
        last, before = steps[:, active] / scale, excesses[:, active] / scale
        trials = (c[:, None] + scale[:, None] * nudges).reshape(count, -1)
        intervals, after = generation(np.tile(active, count + 1), trials)
        after = (after.reshape(count, count + 1, -1) - c[:, None]) / scale[:, None]
        interval, failed = intervals[: len(active)], ~np.isfinite(after).all(axis=(0, 1))
        after[..., failed] = 0
        excess, slopes = after[:, 0], (after[:, 1:] - after[:, :1]).transpose(2, 0, 1) / nudge

        # A long step that doubles the rate may have left for another steady state, such as one of
        # neurons that are stuck at the top of a spike. Like one that fails, it is halved.
        has_leapt = (interval < found.interval[active] / 2) & (_length(last) > 2 * _length(before))
        is_undone = failed | has_leapt
        has_overshot = (excess * before).sum(axis=0) < -0.5 * (before**2).sum(axis=0)
        radius = np.where(is_undone | has_overshot, _length(last) / 2, 2 * radii[active])
        radii[active] = radius = radius.clip(nudge, _LONGEST_STEP)
        step = np.where(is_undone, -last / 2, _damped_step(slopes, excess, radius))
        found.carried[:, active] += step * scale
        steps[:, active] = np.where(is_undone, -step, step) * scale
        kept = active[~is_undone]
        found.interval[kept] = interval[~is_undone]
        excesses[:, kept] = (excess * scale)[:, ~is_undone]

        # A small step alone proves nothing, and rounding may keep it from shrinking further.
        size = np.maximum(_length(step), _length(excess))
        has_stalled = (size < min(1e4 * accuracy, 1e-3)) & (size > sizes[active] / 2)
        is_done = ((size < 10 * accuracy) | has_stalled) & ~is_undone
        sizes[active], failures[active] = size, failures[active] + failed
        is_lost = (failures[active] > _MOST_FAILURES) | (_length(c) > LARGEST_STATE)
        found.interval[active[is_lost]] = np.nan
        active = active[~(is_done | is_lost)]
    found.interval[active] = np.nan
    return found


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


def steady_state_at(neuron: Neuron, inputs: Floats) -> tuple[Floats, Floats, Floats]:
    """The rates at [input, column], their slopes as [column, input], and the values at birth.

    Each rate is confirmed by a second route. Raises BadRate.
    """
    step, count = 2e-5, inputs.shape[1]
    interval, carried = rest_at(neuron, with_neighbours(inputs, step), 1e-14)
    rates = 1 / np.maximum(interval, 1e-100).reshape(count, -1)
    carried = carried[:, :: rates.shape[1]]
    if (failed := np.isnan(rates[:, 0])).any():  # this march says where
        column = int(failed.argmax())
        start, given = neuron.born_with(np.nan_to_num(carried[:, [column]])), inputs[:, column]
        choose_ages(neuron, lambda _: given[:, None, None], start, 1e-10, 12)
        raise BadRate(
            NetworkError(
                f"the carried variables of population {neuron.name!r} do not settle at a current "
                f"of {given[0]:.6g}: one grows from spike to spike without end, or blows up"
            )
        )
    for column in range(count):
        confirm(neuron, inputs[:, column], rates[column, 0], carried[:, column])
    return rates[:, 0], np.nan_to_num(rates[:, 2::2] - rates[:, 1::2]) / (2 * step), carried


def with_neighbours(inputs: Floats, step: float) -> Floats:
    """[input, column], with each column followed by one below and one above it in each input."""
    offsets = np.pad(np.kron(np.eye(len(inputs)), [-step, step]), ((0, 0), (1, 0)))
    return (inputs[:, :, None] + offsets[:, None]).reshape(len(inputs), -1)


@lru_cache(maxsize=4096)
def _life(
    neuron: Neuron, inputs: tuple[float, ...], carried: tuple[float, ...]
) -> tuple[float, Floats]:
    """The mean interval, and the mean change in each carried variable from one birth to the next.

    The clock s runs as ds = (S + 1 / (1 + |x|)) dx, so that neither a rate that explodes nor a wait
    of hours needs special care. Raises FloatingPointError if the integration fails.
    """
    size, outputs = neuron.size, neuron.all_outputs.at_one_point()
    born = neuron.born_with(np.reshape(carried, (-1, 1)))[:, 0]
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
        # LSODA is the faster, but misses that the equations are stiff where a state has settled.
        time = 0.0
        for method in (LSODA, BDF):
            solver = method(
                motion, time, u, end, max_step=0.5, rtol=_TOLERANCE, atol=_TOLERANCE / 100
            )
            for _ in range(_MOST_ODE_STEPS):
                solver.step()
                if solver.status == "failed" or not np.isfinite(u := solver.y).all():
                    raise FloatingPointError
                if solver.status == "finished" or u[size] > OLDEST or u[size + 1] > _ALL_FIRED:
                    return u
            time = solver.t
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


def confirm(neuron: Neuron, inputs: Floats, rate: float, carried: Floats) -> None:
    """Raise BadRate unless neurons born with these values fire at this rate, and pass them on."""
    # Rounded, the last steps of Newton's method and its differences share one integration.
    rounded = (tuple(float(f"{value:.8e}") for value in each) for each in (inputs, carried))
    with _ONE_AT_A_TIME, np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        try:
            interval, changes = _life(neuron, *rounded)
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
            f"the steady rate of population {neuron.name!r} at a current of {inputs[0]:.6g} is in "
            f"doubt: it came out as {1e3 * rate:.6g} Hz, but a plain integration of its equations "
            f"{found}; look for a formula that is very steep, or that cancels to a few digits"
        )
    )


@lru_cache(maxsize=256)
def fault_at(neuron: Neuron, I_ext: float) -> tuple[str, str] | None:
    """A key of the neuron's section, and its fault. The solvers check other inputs as they go."""
    if not np.isfinite(neuron.reset).all():
        return "state", "a reset is not a finite number"
    interval, carried = rest_at(neuron, np.full((1, 1), I_ext), 1e-5)
    if np.isnan(interval[0]):
        try:
            start = neuron.born_with(np.nan_to_num(carried))
            choose_ages(neuron, lambda _: np.full((1, 1, 1), I_ext), start, 1e-5, 10)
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
