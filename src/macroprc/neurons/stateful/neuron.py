"""A neuron with state, compiled: its formulas, their derivatives, and their order of solution."""

from functools import cached_property
from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.sparse.csgraph import connected_components

from macroprc.errors import NetworkError
from macroprc.formulas import operations as op
from macroprc.formulas.systems import Formulas, Layout, lay_out_groups
from macroprc.neurons.stateful.coordinates import normalised
from macroprc.neurons.stateful.equations import OLDEST, NeuronEquations
from macroprc.neurons.stateful.kernels.machine import LARGEST_STATE
from macroprc.numerics.arrays import Floats

_ROUNDING = 2e-15  # ten times that of a float
_KINKS = (op.MAXIMUM, op.MINIMUM, op.STEP)


class Block(NamedTuple):
    """Variables that depend on each other, and otherwise only on those of earlier blocks."""

    variables: list[int]
    formulas: Formulas  # their derivatives, then the Jacobian among them by rows
    affine: bool  # in these variables


class Neuron:
    """Its *outputs* are the derivatives, then the rate, then the carried variables' resets.

    Its state is in `coordinates` of its own, which whatever it hands out undoes.
    """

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
        self.firing = self.formulas(self.outputs[self.size :])
        self.slopes = self.formulas(list(self.partials.values()))
        self.blocks = [self._block(each) for each in self._in_order()]
        self._steps = [e.instructions[k] for node in self._ungated for k in e.needed_by(node)]
        self._kinks = [s for s in self._steps if s.code in _KINKS and s.value != op.SEAM]
        self.kinked = any(step.depends & op.ON_INPUT for step in self._kinks)
        self.smooth = not (self.kinked or e.data)
        self.rate_reads_input = any(o == self.size <= v for o, v in self.partials)
        self.reads_age = any(step.code == op.AGE for step in self._steps)

    def formulas(self, nodes: list[int]) -> Formulas:
        """Any results of its expression."""
        return Formulas(self.equations.e, self._count, nodes)

    def _gated(self, output: int, node: int) -> int:
        """Within T_ref, a held variable stays, and nothing fires."""
        e = self.equations.e
        if self.first_age < 0 and (output in self.held or output == self.size):
            return e.apply(op.CHAIN, node, e.apply(op.STEP, e.x))
        return node

    def _in_order(self) -> list[list[int]]:
        links = np.zeros((self.size, self.size), bool)
        for o, v in self.partials:
            if max(o, v) < self.size:
                links[o, v] = True
        labels = connected_components(links, connection="strong")[1].tolist() if self.size else []
        needs: dict[int, set[int]] = {label: set() for label in labels}
        for o, v in np.argwhere(links):
            needs[labels[o]] |= {labels[v]} - {labels[o]}
        order = TopologicalSorter(needs).static_order()
        return [[i for i in range(self.size) if labels[i] == label] for label in order]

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
        values, held = np.zeros(self.size), [self.equations.resets[i] for i in self.held]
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
        e, nowhere = self.equations.e, np.zeros((self._count, 1, 1))
        probes = np.append(np.linspace(self.first_age, 0, 50), np.geomspace(1e-6, OLDEST, 2000))
        ages = [0.0, np.inf]
        for step in (step for step in self._kinks if step.depends == op.ON_AGE):
            gap = step.left if step.code == op.STEP else e.apply(op.SUBTRACT, step.left, step.right)
            formula = self.formulas([gap])
            above = formula(nowhere, probes[:, None])[0][:, 0] > 0
            ages += [
                brentq(
                    lambda x, f=formula: f(nowhere, np.full((1, 1), x))[0].item(),
                    *probes[k : k + 2],
                    1e-14,
                )
                for k in np.flatnonzero(np.diff(above))
            ]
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

    def refusal(self, population: str, values: Floats, x: float) -> NetworkError:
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
                f"the rate of population {population!r} is {fault} {at}; "
                "change it, for instance with max(..., 0)"
            )
        worst = self.names[int(np.nan_to_num(np.abs(state - self.reset), nan=np.inf).argmax())]
        return NetworkError(
            f"the variable {worst} of population {population!r} blows up, or stops being a number, "
            f"{where}; bound its derivative, as 100*tanh(x/100) bounds x"
        )
