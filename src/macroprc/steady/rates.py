"""All steady rates: the solutions of h = I_ext + W F(h), with F a neuron's rate at constant input.

Boxes of inputs are halved, and dropped once bounds on F show that they hold no solution. So an
unstable state is found as surely as a stable one.
"""

import numpy as np

from macroprc.arguments import limits
from macroprc.errors import BadRate, ConvergenceError
from macroprc.model.circuit import Circuit
from macroprc.numerics.arrays import Floats

_MOST_BOXES = 3_000_000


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
    bounds = [
        (population.rate_bounds(low[0, own], high[0, own], most), own)
        for population, own, most in zip(
            circuit.populations, circuit.inputs_of, ceiling, strict=True
        )
    ]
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
        small.append((low + high)[possible & done] / 2)
        # Cut the widest input of the population that is most in doubt.
        widest = np.where(owner == doubt.argmax(axis=1)[:, None], width, -1).argmax(axis=1)
        low, high, widest = (values[possible & ~done] for values in (low, high, widest))
        cut, middle = np.arange(len(owner)) == widest[:, None], (low + high) / 2
        low, high = (
            np.vstack([low, np.where(cut, middle, low)]),
            np.vstack([np.where(cut, middle, high), high]),
        )
    return np.vstack(small)


def polish(circuit: Circuit, h: Floats) -> Floats | None:
    """The solution near these inputs, by Newton's method, if there is one."""
    for _ in range(40):
        rate, slope = gains(circuit, h)
        excess = h - circuit.resting - circuit.W @ rate
        step = np.linalg.lstsq(np.eye(len(h)) - circuit.W[:, circuit.owner] * slope, excess)[0]
        h = h - step / max(1.0, np.abs(step).max())
        if np.abs(excess).max() < 1e-13 * (1 + np.abs(circuit.W) @ rate + np.abs(h)).max():
            return h
    return None


def steady_inputs(circuit: Circuit) -> list[Floats]:
    """The inputs h of every steady state, by rising rate of the first population."""
    found: list[Floats] = []
    tried: list[Floats] = []
    for guess in _candidates(circuit):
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
