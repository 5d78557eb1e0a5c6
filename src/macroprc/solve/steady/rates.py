"""All steady rates: the solutions of h = I_ext + W F(h), with F a neuron's rate at constant input.

Boxes of inputs are divided, and dropped once bounds on F show that they hold no solution. So an
unstable state is found as surely as a stable one.
"""

import numpy as np

from macroprc.errors import BadRate, ConvergenceError
from macroprc.network.circuit import Circuit
from macroprc.neurons.at_rest import RateBounds
from macroprc.numerics.arrays import Floats, Integers
from macroprc.numerics.newton import Limits, Step, newton

_MOST_BOXES, _MOST_SAMPLED_BOXES = 3_000_000, 50_000
_ANY_UNIT = 1e4  # times finer: the boxes of a signed output, whose unit may be small
_ZERO = 1e-30  # an input under this is what the iterations have left of 0
# Steps of Newton's method change no input by more than 1, so it may take many. A formula that loses
# digits leaves a residual that no further step lessens.
_ACCURACY, _LIMITS = 1e-13, Limits(steps=40, patience=40, rounding=1e-10)


def _candidates(circuit: Circuit) -> Floats:
    """Inputs near every solution, a row each."""
    W, resting, owner = circuit.W, circuit.resting, circuit.owner
    low, high = (each[None] for each in _input_range(circuit, *circuit.output_range))
    bounds = _rate_bounds(circuit)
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
        least, most = _input_range(circuit, lowest, highest)
        low, high = (
            np.max([low, centre - radius, least], 0),
            np.min([high, centre + radius, most], 0),
        )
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
    """The same from boxes of outputs, which have fewer sides if neurons have several inputs."""
    W, resting, bounds = circuit.W, circuit.resting, _rate_bounds(circuit)
    reach = np.abs(W).max(axis=0) * np.where(circuit.signed, _ANY_UNIT, 1)
    (low, high), small, examined = (each[None] for each in circuit.output_range), [], 0
    while len(low):
        if (examined := examined + len(low)) > _MOST_SAMPLED_BOXES:
            raise ConvergenceError("the steady states of this network are too many to list")
        least, most = _input_range(circuit, low, high)
        lowest, highest, offset, margin, slack = np.empty((5, *low.shape))
        slopes = np.zeros((*low.shape, len(W)))
        for (each, own), rows in zip(bounds, circuit.outputs_of, strict=True):
            found = each.enclose(least[:, own], most[:, own])
            lowest[:, rows], highest[:, rows], offset[:, rows], slopes[:, rows, own] = found[:4]
            margin[:, rows], slack[:, rows] = found[4:]
        inverse = np.linalg.inv(np.eye(len(reach)) * (1 + 1e-13) - slopes @ W)
        centre = np.matvec(inverse, offset + slopes @ resting)
        radius = np.matvec(np.abs(inverse), margin)
        done = ((high - low - 2 * np.matvec(np.abs(inverse), slack)) * reach < 1e-3).all(axis=1)
        low = np.max([low, lowest, centre - radius], axis=0)
        high = np.min([high, highest, centre + radius], axis=0)
        possible = (low <= high + 1e-12).all(axis=1)
        small.append(resting + (low + high)[possible & done] / 2 @ W.T)
        low, high = low[possible & ~done], np.maximum(low, high)[possible & ~done]
        low, high = _divided(low, high, ((high - low) * reach).argmax(axis=1), (low + high) / 2)
    return np.vstack(small)


def _input_range(circuit: Circuit, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The inputs that outputs between these can give."""
    up, down = np.maximum(circuit.W, 0).T, np.minimum(circuit.W, 0).T
    return circuit.resting + low @ up + high @ down, circuit.resting + high @ up + low @ down


def _rate_bounds(circuit: Circuit) -> list[tuple[RateBounds, slice]]:
    low, high = _input_range(circuit, *circuit.output_range)
    parts = zip(circuit.populations, circuit.inputs_of, circuit.output_range[1], strict=False)
    return [(each.rate_bounds(low[own], high[own], most), own) for each, own, most in parts]


def _divided(low: Floats, high: Floats, sides: Integers, middle: Floats) -> tuple[Floats, Floats]:
    cut = np.arange(low.shape[1]) == sides[:, None]
    upper_low, lower_high = np.where(cut, middle, low), np.where(cut, middle, high)
    return np.vstack([low, upper_low]), np.vstack([lower_high, high])


def polish(circuit: Circuit, h: Floats) -> Floats | None:
    """The solution near these inputs, by Newton's method, if there is one."""
    variances = list(circuit.variance_inputs.values())

    def step_at(h: Floats) -> Step[Floats]:
        rate, slopes = circuit.gains(h)
        excess = h - circuit.resting - circuit.W @ rate
        step = np.linalg.lstsq(np.eye(len(h)) - circuit.W @ slopes, excess)[0]
        ahead = h - step / max(1.0, np.abs(step).max())
        ahead[variances] = np.maximum(ahead[variances], 0)
        miss = np.abs(excess).max() / (1 + np.abs(circuit.W) @ np.abs(rate) + np.abs(ahead)).max()
        return Step(lambda _: ahead, miss, error=miss)

    root = newton(h, step_at, _LIMITS, accuracy=_ACCURACY)
    return np.where(np.abs(root.point) > _ZERO, root.point, 0) if root.converged else None


def steady_inputs(circuit: Circuit) -> list[Floats]:
    """The inputs h of every steady state, by rising rate of the first population."""
    found: list[Floats] = []
    tried: list[Floats] = []
    only_currents = not np.delete(circuit.W, circuit.first_input, axis=0).any()
    search = (
        _candidates
        if only_currents and len(circuit.sender) == circuit.size
        else _candidates_by_rate
    )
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
    return sorted(found, key=lambda h: tuple(float(f"{A:.10g}") for A in circuit.gains(h)[0]))
