"""A neuron's equations, compiled: its formulas, their derivatives, and their order of solution.

The solvers start each carried variable from 0, and take its changes to be of order 1. So they hold
the state in coordinates of their own, whatever the file's units and origins: each carried variable
is measured from its value at rest, and one that is very large or small gets a unit of its own.
"""

from copy import copy
from functools import cached_property
from graphlib import TopologicalSorter
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from macroprc.errors import BadRate, NetworkError
from macroprc.formulas import operations as op
from macroprc.formulas.program import Formulas, Layout, lay_out_groups
from macroprc.neurons.cohorts.equations import OLDEST, NeuronEquations
from macroprc.neurons.cohorts.kernels.panels import LARGEST_STATE
from macroprc.numerics.arrays import Floats, Integers
from macroprc.numerics.newton import newton_from_each

CURRENTS_MET = np.array(
    [-20, -8, -3, -1, 0, 1, 3, 8, 20]
)  # from I_ext: these span what a run meets
# The values from which a resting state is sought, and the currents under which.
_GUESSES = [0.0, *(sign * 10.0**power for power in range(-9, 10, 2) for sign in (-1, 1))]
_CURRENTS = [0.0, *(-(4.0**power) for power in range(6))]  # a neuron may be driven at h = 0
_QUIET = 1.0  # kHz; a state that fires faster is no rest, but the top of a spike
_ORDINARY = 2.0**-7, 2.0**10  # the sizes of variables that keep their unit
_ROUNDING = 2e-15  # ten times that of a float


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
        node = e.rewritten(node, leaves=typed)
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
    rates, J = np.empty(len(h)), np.empty((len(h), count, count))

    def improved(points: Floats, which: Integers) -> tuple[Floats, NDArray[np.bool_]]:
        state[np.array(free)[:, None], which] = points.T
        rates[which], *found = outputs(state[:, which], h[which])
        f, own = np.transpose(found[:count]), np.transpose(found[count:]).reshape(-1, count, count)
        is_singular = ~(np.abs(np.linalg.slogdet(own)[1]) < np.inf)
        own[is_singular], f[is_singular] = np.eye(count), np.nan
        # A derivative counts as 0 once it is small beside the terms that cancel in it.
        is_root = (np.abs(f) <= 1e-8 * np.matvec(np.abs(own), np.abs(points))).all(axis=1)
        J[which] = own
        return points - np.linalg.solve(own, f[..., None])[..., 0], is_root

    ends, are_roots = newton_from_each(np.outer(guesses, np.ones(count)), improved)
    if len(roots := np.flatnonzero(are_roots & (np.linalg.eigvals(J).real < 0).all(axis=1))):
        rest[free] = ends[min(roots, key=lambda k: (not rates[k] < _QUIET, -h[k], rates[k]))]
    return rest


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


class Block(NamedTuple):
    """Variables that depend on each other, and otherwise only on those of earlier blocks."""

    variables: list[int]
    formulas: Formulas  # their derivatives, then the Jacobian among them by rows
    affine: bool  # in these variables


class Neuron:
    """Its *outputs* are the derivatives, then the rate, then the carried variables' resets.

    Its state is in `coordinates` of its own, which whatever it hands out undoes.
    """

    name = ""  # of its population

    def __init__(self, typed: NeuronEquations) -> None:
        equations, self.coordinates = normalised(typed)
        self.equations, e = equations, equations.e
        self.T_ref, self.names = equations.T_ref, equations.names
        self.size, self.input_count = len(self.names), equations.input_count
        self.carried = equations.carried
        self.held = [i for i in range(self.size) if i not in self.carried]
        # The age past T_ref at which a cohort's state starts to change.
        self.first_age = -self.T_ref if self.carried else 0.0
        self._count = self.size + self.input_count
        resets = [equations.resets[i] for i in self.carried]
        self._ungated = [*equations.derivatives, equations.rate, *resets]
        self.outputs = [self._gated(o, node) for o, node in enumerate(self._ungated)]
        self.partials = {
            (o, v): self._gated(o, slope)
            for o, node in enumerate(self._ungated)
            for v in range(self._count)
            if e.number(slope := e.differentiate(node, e.variable(v))) != 0
        }
        self.corner_steps = [step for node in self._ungated for step in e.corners_of(node)]
        has_corner = any(step.depends & op.ON_INPUT for step in self.corner_steps)
        self.continuity = 2 if e.data else 0 if has_corner else np.inf  # only a table has data
        self.smooth, self.kinked = self.continuity == np.inf, not self.continuity
        self.rate_reads_input = any(o == self.size <= v for o, v in self.partials)
        self.reads_age = any(e.instructions[node].depends & op.ON_AGE for node in self._ungated)

    def named(self, name: str) -> Self:
        """The same neuron, whose messages name this population."""
        other = copy(self)
        other.name = name
        return other

    def firing(self, values: Floats, x: Floats) -> list[Floats]:
        """The rate and the carried variables' resets, at [variable, age, column] and the ages."""
        return self._firing(values, x)

    def slopes(self, values: Floats, x: Floats) -> list[Floats]:
        """The same for each of the `partials`."""
        return self._slopes(values, x)

    def checked_firing(self, values: Floats, x: Floats) -> list[Floats]:
        """`firing`, with a rate for each column. Raises BadRate if one is negative or infinite."""
        S, *resets = self.firing(values, x)
        S = S if S.shape == values.shape[1:] else S.repeat(values.shape[2], axis=1)
        if not (S.min(initial=0) >= 0 and S.max(initial=0) < np.inf):
            age, column = np.argwhere(~(np.isfinite(S) & (S >= 0)))[0]
            raise BadRate(self.refusal(values[:, age, column], x[age, 0]))
        return [S, *resets]

    @cached_property
    def _firing(self) -> Formulas:
        return self.formulas(self.outputs[self.size :])

    @cached_property
    def _slopes(self) -> Formulas:
        return self.formulas(list(self.partials.values()))

    def formulas(self, nodes: list[int]) -> Formulas:
        """Any results of its expression."""
        return Formulas(self.equations.e, self._count, nodes)

    def _gated(self, output: int, node: int) -> int:
        """Within T_ref, a held variable stays, and nothing fires."""
        e = self.equations.e
        if self.first_age < 0 and (output in self.held or output == self.size):
            return e.apply(op.CHAIN, node, e.apply(op.STEP, e.x))
        return node

    @cached_property
    def blocks(self) -> list[Block]:
        """The state, in the order in which it can be solved."""
        if not self.size:
            return []
        from scipy.sparse.csgraph import connected_components  # which is slow to import

        links = np.zeros((self.size, self.size), bool)
        for o, v in self.partials:
            if max(o, v) < self.size:
                links[o, v] = True
        labels = connected_components(links, connection="strong")[1]
        needs: dict[int, set[int]] = {label: set() for label in labels}
        for o, v in np.argwhere(links):
            needs[labels[o]] |= {labels[v]} - {labels[o]}
        order = TopologicalSorter(needs).static_order()
        return [self._block(np.flatnonzero(labels == label).tolist()) for label in order]

    def _block(self, variables: list[int]) -> Block:
        e = self.equations.e
        jacobian = [
            self.partials.get((i, j), e.constant(0.0)) for i in variables for j in variables
        ]
        own = set(map(e.variable, variables))
        affine = not any(own.intersection(e.needed_by(node)) for node in jacobian)
        return Block(
            variables, self.formulas([self.outputs[i] for i in variables] + jacobian), affine
        )

    @cached_property
    def varying_partials(self) -> list[tuple[int, int]]:
        """The partial derivatives that differ from one cohort to another."""
        e = self.equations.e
        variables = set(map(e.variable, range(self._count)))
        return [at for at, node in self.partials.items() if variables & set(e.needed_by(node))]

    @cached_property
    def reset(self) -> Floats:
        """The state after a spike, with each carried variable at rest, which is 0."""
        values = np.zeros(self.size)
        if held := [self.equations.resets[i] for i in self.held]:
            found = self.formulas(held)(np.zeros((self._count, 1, 1)), np.zeros((1, 1)))
            values[self.held] = [each.item() for each in found]
        return values

    @cached_property
    def offsets(self) -> Floats:
        """What the formulas add to each variable, whose digits are then lost in rounding."""
        return self.coordinates.origin / self.coordinates.unit

    @cached_property
    def rounding(self) -> float:
        """The best accuracy worth asking for. Variables far from 0 leave the formulas less."""
        return _ROUNDING * float(np.abs(self.offsets + self.reset).max(initial=0))

    def born_with(self, carried: Floats) -> Floats:
        """[variable, column]: the state after a spike, from [carried variable, column]."""
        state = self.reset[:, None].repeat(carried.shape[1], axis=1)
        state[self.carried] = carried
        return state

    @cached_property
    def corners(self) -> Floats:
        """The ages at which a formula has a kink or a jump whatever the state, and a last ∞."""
        from scipy.optimize import brentq  # which is slow to import

        def gap_at(x: Floats | float, gap: Formulas) -> Floats:
            return gap(np.zeros((self._count, 1, 1)), np.reshape(x, (-1, 1)))[0].squeeze()

        probes = np.append(np.linspace(self.first_age, 0, 50), np.geomspace(1e-6, OLDEST, 2000))
        e, ages = self.equations.e, [0.0, np.inf]
        for code, left, right, depends, _ in self.corner_steps:
            if depends == op.ON_AGE:
                gap = self.formulas(
                    [left if code == op.STEP else e.apply(op.SUBTRACT, left, right)]
                )
                crossings = np.flatnonzero(np.diff(gap_at(probes, gap) > 0))
                ages += [brentq(gap_at, *probes[k : k + 2], args=(gap,)) for k in crossings]
        return np.unique(ages)

    def unrecovered(self, values: Floats, x: Floats) -> Floats:
        """[age, column]: how far age itself still changes the formulas at [variable, column]."""
        probes = np.geomspace(1e-3, OLDEST, 205)
        if not self.reads_age:
            return np.zeros((len(x), values.shape[1]))
        repeated = values[:, None].repeat(len(probes), axis=1)
        change = np.zeros(repeated.shape[1:])
        with np.errstate(all="ignore"):
            for o, each in enumerate(self.all_outputs(repeated, probes[:, None])):
                # A derivative is small at rest, so it is held against its own range.
                scale = np.abs(each).max(axis=0) if o != self.size else np.abs(each[-1])
                change = np.fmax(change, np.abs(each - each[-1]) / (scale + 1e-300))
        envelope = np.maximum.accumulate(np.minimum(change, 1)[::-1])[::-1]
        envelope[:, envelope[-2] > 1e-12] = 1  # the last probe is no limit
        places = np.broadcast_to(
            np.searchsorted(probes, x, side="right") - 1, (len(x), len(values[0]))
        )
        return np.where(places < 0, 1, np.take_along_axis(envelope, places, axis=0))

    @cached_property
    def all_outputs(self) -> Formulas:
        """The derivatives, the rate and the resets."""
        return self.formulas(self.outputs)

    @cached_property
    def stepped(self) -> Layout:
        """For the simulators: the derivatives with their own slopes; the rate and the resets."""
        e = self.equations.e
        own = [self.partials.get((i, i), e.constant(0.0)) for i in range(self.size)]
        groups = [self.outputs[: self.size] + own, self.outputs[self.size :]]
        return lay_out_groups(e, self._count, groups)

    @property
    def uncoupled(self) -> bool:
        """Whether each variable moves by itself, so that an exponential step is of second order."""
        return all(o == v for o, v in self.partials if max(o, v) < self.size)

    def refusal(self, values: Floats, x: float) -> NetworkError:
        """The error for a point at which the state has blown up, or the rate is no rate."""
        state, h = values[: self.size], values[self.size]
        typed = zip(self.names, self.coordinates.as_typed(state), strict=True)
        shown = [f"{name} = {value:.4g}" for name, value in typed]
        where = f"r = {self.T_ref + x:.6g} ms after a spike, at a current of {h:.6g}"
        rate = self.firing(values[:, None, None], np.full((1, 1), max(x, 1e-9)))[0].item()
        if (np.abs(state) < LARGEST_STATE / 2).all() and not (self.size and 0 <= rate < np.inf):
            fault = f"negative ({rate:.3g} kHz)" if rate < 0 else "not finite"
            at = f"{where}, with {', '.join(shown)}" if shown else where
            return NetworkError(
                f"the rate of population {self.name!r} is {fault} {at}; "
                "change it, for instance with max(..., 0)"
            )
        worst = self.names[int(np.nan_to_num(np.abs(state - self.reset), nan=np.inf).argmax())]
        return NetworkError(
            f"the variable {worst} of population {self.name!r} blows up, or stops being a number, "
            f"{where}; bound its derivative, as 100*tanh(x/100) bounds x"
        )
