"""All steady rates: the solutions of h = I_ext + W F(h), with F a neuron's rate at constant input.

Boxes of inputs are divided, and dropped once bounds on F show that they hold no solution. So an
unstable state is found as surely as a stable one.
"""

import numpy as np

from macroprc.arguments import limits
from macroprc.errors import BadRate, ConvergenceError
from macroprc.network.circuit import Circuit
from macroprc.neurons.at_rest import RateBounds
from macroprc.numerics.arrays import Floats, Integers
from macroprc.numerics.newton import Limits, Step, newton

_MOST_BOXES, _MOST_SAMPLED_BOXES = 3_000_000, 50_000
# Steps of Newton's method change no input by more than 1, so it may take many. A formula that loses
# digits leaves a residual that no further step lessens.
_ACCURACY, _LIMITS = 1e-13, Limits(steps=40, patience=40, rounding=1e-10)


def gains(circuit: Circuit, h: Floats) -> tuple[Floats, Floats]:
    """Each population's rate at constant inputs, and the derivative of that rate in each input."""
    pairs = zip(circuit.populations, circuit.inputs_of, strict=True)
    rates, slopes = zip(*(each.steady_rate(h[own]) for each, own in pairs), strict=True)
    return np.array(rates), np.concatenate(slopes)


def _candidates(circuit: Circuit) -> Floats:
    """Inputs near every solution, a row each."""
    W, resting, owner = circuit.W, circuit.resting, circuit.owner
    ceiling = 1 / np.maximum(circuit.T_ref, 1 / limits.RATE)
    up, down = np.maximum(W, 0), np.minimum(W, 0)
    low, high = (resting + down @ ceiling)[None], (resting + up @ ceiling)[None]
    bounds = _rate_bounds(circuit, low[0], high[0], ceiling)
    small, examined = [], 0
    while len(low):
        if (examined := examined + len(low)) > _MOST_BOXES / circuit.size:
            raise ConvergenceError("the steady states of this network are too many to list")
        width = high - low
        enclosures = [each.enclose(low[:, own], high[:, own]) for each, own in bounds]
        lowest, highest, offset, slopes, margin, slack = map(
            np.column_stack, zip(*enclosures, strict=True)
        )
        # F lies near a plane, which turns the equations into linear ones with a margin.
        inverse = np.linalg.inv(np.eye(len(owner)) * (1 + 1e-13) - W[:, owner] * slopes[:, None, :])
        centre = np.einsum("nab,nb->na", inverse, resting + offset @ W.T)
        radius = np.einsum("nab,nb->na", np.abs(inverse @ W), margin) + 1e-9 * (1 + np.abs(centre))
        low = np.max([low, centre - radius, resting + lowest @ up.T + highest @ down.T], axis=0)
        high = np.min([high, centre + radius, resting + highest @ up.T + lowest @ down.T], axis=0)
        possible = (low <= high + 1e-12).all(axis=1)
        high = np.maximum(low, high)
        # What matters is how much the doubt in F can still move the inputs.
        doubt = (highest - lowest - 2 * slack) * np.abs(W).max(axis=0)
        done = (doubt < 1e-4).all(axis=1) | (width.max(axis=1) < 1e-5)
        # Strong coupling magnifies the bounds' own error, and no smaller box would lessen that.
        done |= (margin < 1.5 * slack).all(axis=1) & (radius.max(axis=1) < 0.05)
        small.append((low + high)[possible & done] / 2)
        # Cut the widest input of the population whose bend leaves the most in doubt.
        going, blame = possible & ~done, (margin - slack) * np.abs(W).sum(axis=0) + 1e-6 * doubt
        low, high = low[going], high[going]
        widest = np.where(owner == blame[going].argmax(axis=1)[:, None], high - low, -1).argmax(
            axis=1
        )
        cuts = np.hstack([each.cut(low[:, own], high[:, own]) for each, own in bounds])
        low, high = _divided(low, high, widest, cuts)
    return np.vstack(small)


def _candidates_by_rate(circuit: Circuit) -> Floats:
    """The same from boxes of rates, which have fewer sides if neurons have several inputs."""
    W, resting = circuit.W, circuit.resting
    ceiling = 1 / np.maximum(circuit.T_ref, 1 / limits.RATE)
    up, down, reach = np.maximum(W, 0), np.minimum(W, 0), np.abs(W).max(axis=0)
    bounds = _rate_bounds(circuit, resting + down @ ceiling, resting + up @ ceiling, ceiling)
    low, high, small, examined = np.zeros((1, circuit.size)), ceiling[None], [], 0
    while len(low):
        if (examined := examined + len(low)) > _MOST_SAMPLED_BOXES:
            raise ConvergenceError("the steady states of this network are too many to list")
        least, most = resting + low @ up.T + high @ down.T, resting + high @ up.T + low @ down.T
        enclosures = [each.enclose(least[:, own], most[:, own]) for each, own in bounds]
        lowest, highest, offset, slopes, margin, slack = map(
            np.column_stack, zip(*enclosures, strict=True)
        )
        gains = np.add.reduceat(slopes[:, :, None] * W, circuit.first_input, axis=1)
        offset = offset + np.add.reduceat(slopes * resting, circuit.first_input, axis=1)
        inverse = np.linalg.inv(np.eye(circuit.size) * (1 + 1e-13) - gains)
        centre, radius = np.matvec(inverse, offset), np.matvec(np.abs(inverse), margin)
        done = ((high - low - 2 * np.matvec(np.abs(inverse), slack)) * reach < 1e-3).all(axis=1)
        low = np.max([low, lowest, centre - radius], axis=0)
        high = np.min([high, highest, centre + radius], axis=0)
        possible = (low <= high + 1e-12).all(axis=1)
        small.append(resting + (low + high)[possible & done] / 2 @ W.T)
        low, high = low[possible & ~done], np.maximum(low, high)[possible & ~done]
        low, high = _divided(low, high, ((high - low) * reach).argmax(axis=1), (low + high) / 2)
    return np.vstack(small)


def _rate_bounds(
    circuit: Circuit, low: Floats, high: Floats, ceiling: Floats
) -> list[tuple[RateBounds, slice]]:
    parts = zip(circuit.populations, circuit.inputs_of, ceiling, strict=True)
    return [(each.rate_bounds(low[own], high[own], most), own) for each, own, most in parts]


def _divided(low: Floats, high: Floats, sides: Integers, middle: Floats) -> tuple[Floats, Floats]:
    cut = np.arange(low.shape[1]) == sides[:, None]
    upper_low, lower_high = np.where(cut, middle, low), np.where(cut, middle, high)
    return np.vstack([low, upper_low]), np.vstack([lower_high, high])


def polish(circuit: Circuit, h: Floats) -> Floats | None:
    """The solution near these inputs, by Newton's method, if there is one."""
    variances = list(circuit.variance_inputs.values())

    def step_at(h: Floats) -> Step[Floats]:
        rate, slope = gains(circuit, h)
        excess = h - circuit.resting - circuit.W @ rate
        step = np.linalg.lstsq(np.eye(len(h)) - circuit.W[:, circuit.owner] * slope, excess)[0]
        ahead = h - step / max(1.0, np.abs(step).max())
        ahead[variances] = np.maximum(ahead[variances], 0)
        miss = np.abs(excess).max() / (1 + np.abs(circuit.W) @ rate + np.abs(ahead)).max()
        return Step(lambda _: ahead, miss, error=miss)

    root = newton(h, step_at, _LIMITS, accuracy=_ACCURACY)
    return root.point if root.converged else None


def steady_inputs(circuit: Circuit) -> list[Floats]:
    """The inputs h of every steady state, by rising rate of the first population."""
    found: list[Floats] = []
    tried: list[Floats] = []
    only_currents = not np.delete(circuit.W, circuit.first_input, axis=0).any()
    search = _candidates if only_currents else _candidates_by_rate
    for guess in search(circuit):
        if any(np.abs(guess - other).max() < 2e-5 for other in tried):
            continue
        tried.append(guess)
        try:
            h = polish(circuit, guess)
        except BadRate as bad:
            raise bad.refusal from None
        if h is not None and all(
            np.abs(h - other).max() > 1e-7 * (1 + np.abs(h).max()) for other in found
        ):
            found.append(h)
    return sorted(found, key=lambda h: tuple(float(f"{A:.10g}") for A in gains(circuit, h)[0]))
