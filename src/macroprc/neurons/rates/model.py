"""A rate model as a map without memory, from its inputs and variables to its outputs.

The variables are loops through the circuit, so the solvers hold them among their own unknowns.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from macroprc.formulas import operations as op
from macroprc.formulas.expression import Expression
from macroprc.formulas.program import Formulas, Layout, lay_out_groups
from macroprc.neurons.population import OwnVariable
from macroprc.numerics.arrays import Floats

# The rate per ms of the loop of a variable that does not decay by itself. A stored cycle holds the
# drive of each loop, so it would not be read right with another value.
_SLOWEST_LOOP = 0.1


class StateVariable(NamedTuple):
    """One of the population as a whole. `derivative` is a result of the model's expression."""

    name: str
    start: float
    derivative: int


class Plasticity(NamedTuple):
    """That of one connection, with the name of its target. Without facilitation, `tau_fac` is 0."""

    target: str
    U: float
    tau_rec: float
    tau_fac: float


class RateModel:
    """The outputs are the activity, its weighted form for each plasticity, and then the drives.

    The expression's variables are the inputs that synapses feed, and then the state.
    """

    def __init__(
        self,
        e: Expression,
        synaptic_inputs: int,
        state: Sequence[StateVariable],
        rate: int,
        plasticities: Sequence[Plasticity],
    ) -> None:
        self.e, self.synaptic_inputs, self._state = e, synaptic_inputs, list(state)
        weighted = [self._add_plasticity(each, rate) for each in plasticities]
        self.inputs = [e.variable(k) for k in range(synaptic_inputs + len(self._state))]
        self.derivatives, own = [y.derivative for y in self._state], self.inputs[synaptic_inputs:]

        slopes = self._formulas([e.differentiate(f, y) for f in self.derivatives for y in own])
        start = np.append(np.zeros(synaptic_inputs), [y.start for y in self._state])
        at_start = np.nan_to_num(slopes.at(start[:, None]), posinf=0, neginf=0)
        at_start = at_start.reshape(len(own), len(own))
        self.rates = np.abs(np.linalg.eigvals(at_start))  # per ms, of its modes there
        taus = 1 / np.hypot(np.minimum(at_start.diagonal(), 0), _SLOWEST_LOOP)
        self.variables = tuple(
            OwnVariable(y.name, y.start, float(tau))
            for y, tau in zip(self._state, taus, strict=True)
        )

        parts = zip(own, taus.tolist(), self.derivatives, strict=True)
        self.outputs = [
            rate,
            *weighted,
            *(e.apply(op.ADD, y, e.scale(tau, f)) for y, tau, f in parts),
        ]
        self.slopes = [e.differentiate(node, each) for node in self.outputs for each in self.inputs]
        self._with_slopes = self._formulas(self.outputs + self.slopes)
        self.is_smooth = not any(map(e.corners_of, self.outputs))

    def _add_plasticity(self, plasticity: Plasticity, rate: int) -> int:
        """Add the resource x and the use u to the state, and return the output u x A."""
        e, (target, U, tau_rec, tau_fac) = self.e, plasticity

        def relaxing(y: int, level: float, tau: float) -> int:
            return e.scale(1 / tau, e.apply(op.SUBTRACT, e.constant(level), y))

        first = self.synaptic_inputs + len(self._state)
        x, u = e.variable(first), e.variable(first + 1) if tau_fac else e.constant(U)
        output = e.apply(op.MULTIPLY, e.apply(op.MULTIPLY, u, x), rate)
        recovery = e.apply(op.SUBTRACT, relaxing(x, 1.0, tau_rec), output)
        self._state.append(StateVariable(f"x to {target}", 1.0, recovery))
        if tau_fac:
            unused = e.scale(U, e.apply(op.SUBTRACT, e.constant(1.0), u))
            growth = e.apply(op.ADD, relaxing(u, U, tau_fac), e.apply(op.MULTIPLY, unused, rate))
            self._state.append(StateVariable(f"u to {target}", U, growth))
        return output

    def _formulas(self, nodes: list[int]) -> Formulas:
        return Formulas(self.e, len(self.inputs), nodes)

    def __call__(self, inputs: Floats) -> tuple[Floats, Floats]:
        """At [input, sample], the outputs and their slopes as [output, input, sample]."""
        found, count = self._with_slopes.at(inputs), len(self.outputs)
        return found[:count], found[count:].reshape(count, len(self.inputs), -1)

    @cached_property
    def layout(self) -> Layout:
        """The outputs alone, for the stepper."""
        return lay_out_groups(self.e, len(self.inputs), [self.outputs])
