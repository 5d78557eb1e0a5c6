"""Coordinates in which the solvers hold a neuron's state, whatever its file's units and origins.

The solvers start each carried variable from 0, and take its changes to be of order 1. So each is
measured from its value at rest, and a variable that is very large or small gets a unit of its own.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from macroprc.formulas import operations as op
from macroprc.formulas.systems import Formulas
from macroprc.neurons.stateful.equations import OLDEST, NeuronEquations
from macroprc.numerics.arrays import Floats

_GUESSES = [0.0, *(sign * 10.0**power for power in range(-9, 10, 2) for sign in (-1, 1))]
_CURRENTS = [0.0, *(-(4.0**power) for power in range(6))]  # a neuron may be driven at h = 0
_QUIET = 1.0  # kHz; a state that fires faster is no rest, but the top of a spike
_ORDINARY = 2.0**-7, 2.0**10  # the sizes of variables that keep their unit


class Coordinates(NamedTuple):
    """By variable: the file's value is `origin + unit * ` the solvers'."""

    origin: Floats
    unit: Floats

    def as_typed(self, state: Floats) -> Floats:
        """The file's values, from the solvers' [variable, ...]."""
        return (self.origin + self.unit * state.T).T

    def as_held(self, typed: Floats) -> Floats:
        """The reverse of `as_typed`."""
        return ((typed.T - self.origin) / self.unit).T

    def of(self, variables: list[int]) -> "Coordinates":
        """Those of some variables."""
        return Coordinates(self.origin[variables], self.unit[variables])

    def slopes_as_typed(self, slopes: Floats) -> Floats:
        """Derivatives in the file's variables, from those in the solvers' [variable, ...]."""
        return (slopes.T / self.unit).T


def normalised(equations: NeuronEquations) -> tuple[NeuronEquations, Coordinates]:
    """The same neuron in the solvers' coordinates."""
    e, size = equations.e, len(equations.names)
    origin, unit = np.zeros(size), np.ones(size)
    if size and not equations.leaky:  # whose closed form is in the file's own numbers
        with np.errstate(all="ignore"):
            rest = _at_rest(equations)
            origin[equations.carried], unit = rest[equations.carried], _units(equations, rest)
    typed = {
        e.variable(i): e.apply(op.ADD, e.scale(unit[i], e.variable(i)), e.constant(origin[i]))
        for i in np.flatnonzero((origin != 0) | (unit != 1)).tolist()
    }

    def rewritten(node: int, less: float = 0.0, per: float = 1.0) -> int:
        node = e.rewritten(node, lambda each: each, typed)
        return e.scale(1 / per, e.apply(op.SUBTRACT, node, e.constant(less)))

    if typed:
        equations = equations._replace(
            derivatives=tuple(map(rewritten, equations.derivatives, np.zeros(size), unit)),
            resets=tuple(map(rewritten, equations.resets, origin, unit)),
            rate=rewritten(equations.rate),
        )
    return equations, Coordinates(origin, unit)


class _Outputs:
    """Some results of a neuron's expression, long after a spike and without any conductance."""

    def __init__(self, equations: NeuronEquations, nodes: list[int]) -> None:
        self._others = equations.input_count - 1
        self._formulas = Formulas(equations.e, len(equations.names) + equations.input_count, nodes)

    def __call__(self, state: Floats, h: Floats) -> Floats:
        """[result, column], from [variable, column] and each column's current."""
        values = np.vstack([state, h, np.zeros((self._others, len(h)))])[:, None]
        found = self._formulas(values, np.full((1, 1), OLDEST))
        return np.array([each[0] + 0 * h for each in found])


def _at_rest(equations: NeuronEquations) -> Floats:
    """Held variables at their resets, and carried ones where they then settle without any spike.

    Of several such states, it is the one that fires least. A variable that never settles gets 0.
    """
    e, size, carried = equations.e, len(equations.names), equations.carried
    rest = _Outputs(equations, list(equations.resets))(np.zeros((size, 1)), np.zeros(1))[:, 0]
    rest[carried] = 0

    def slope(i: int, j: int) -> int:
        return e.differentiate(equations.derivatives[i], e.variable(j))

    if not (free := [i for i in carried if e.number(slope(i, i)) != 0]):
        return rest
    nodes = [equations.derivatives[i] for i in free] + [slope(*at) for at in product(free, free)]
    outputs, count = _Outputs(equations, [equations.rate, *nodes]), len(free)
    h, guesses = np.array(list(product(_CURRENTS, _GUESSES))).T
    state = rest[:, None].repeat(len(h), axis=1)
    state[free] = guesses
    for _ in range(50):  # Newton's method, from every guess at once
        rates, *found = outputs(state, h)
        f, J = np.transpose(found[:count]), np.transpose(found[count:]).reshape(-1, count, count)
        is_sound = np.isfinite(f).all(axis=1) & (np.abs(np.linalg.slogdet(J)[1]) < np.inf)
        J[~is_sound] = np.eye(count)
        # A derivative counts as 0 once it is small beside the terms that cancel in it.
        is_root = (np.abs(f) <= 1e-8 * np.matvec(np.abs(J), np.abs(state[free].T))).all(axis=1)
        state[free] -= np.linalg.solve(J, f[..., None])[..., 0].T
        if (is_root | ~is_sound).all():
            break
    is_stable = (np.linalg.eigvals(J).real < 0).all(axis=1)
    if not len(roots := np.flatnonzero(is_root & is_stable)):
        return rest
    best = min(roots, key=lambda k: (not rates[k] < _QUIET, -h[k], rates[k]))
    return state[:, best]


def _units(equations: NeuronEquations, rest: Floats) -> Floats:
    """Each variable's size is told from its reset, and from how far it moves in a millisecond."""
    size, h = len(rest), np.zeros(1)
    resets = _Outputs(equations, list(equations.resets))
    derivatives = _Outputs(equations, list(equations.derivatives))
    born = resets(rest[:, None], h)
    sizes = np.abs(born[:, 0] - np.isin(range(size), equations.carried) * rest)
    for _ in range(size):  # one that starts at 0 may be moved only by the current, or by others
        nearby = born + np.outer(sizes, [0, 0, -0.1])
        speeds = np.abs(derivatives(nearby, np.array([0.0, 1.0, 0.0]))).max(axis=1)
        sizes = np.where(sizes > 0, sizes, speeds)
    is_odd = (sizes > 0) & (sizes < np.inf) & ((sizes < _ORDINARY[0]) | (sizes > _ORDINARY[1]))
    return np.where(is_odd, 2.0 ** np.round(np.log2(sizes)), 1.0)  # powers of 2 round nothing
