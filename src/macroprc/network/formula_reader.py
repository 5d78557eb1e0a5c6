"""Reads the formulas of a state's equations into one expression, and says which one is wrong."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from macroprc.formulas import operations as op
from macroprc.formulas.expression import Expression
from macroprc.formulas.parser import parse_formula
from macroprc.formulas.singularities import made_safe
from macroprc.network.neuron_kind import Channel

VOLTAGE = "V"


class BadFormula(ValueError):
    """With the key of the formula, and the reason."""


@contextmanager
def _at(key: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise BadFormula(key, str(error)) from None
    except ArithmeticError:
        raise BadFormula(key, "the formula divides by 0 or overflows") from None


class FormulaReader:
    """Formulas that share their parameters. Without `T_ref`, they have no age."""

    def __init__(self, parameters: Mapping[str, float], T_ref: float | None) -> None:
        self.e, self._parameters, self._T_ref = Expression(), parameters, T_ref

    def read(self, key: str, text: str | float, known: Mapping[str, int], safe: bool = True) -> int:
        """One in these variables. If `safe`, it is rewritten against overflow and 0/0."""
        with _at(key):
            node = parse_formula(self.e, str(text), self._T_ref, self._parameters, known)
            if self.e.jumps_of(node):
                raise ValueError(
                    "a comparison of the state or h may jump, and then there is no PRC; use "
                    "sigmoid(...) for a step, and max, min or clip for a corner"
                )
            node = made_safe(self.e, node) if safe else node
            for each in known.values():
                self.e.differentiate(node, each)
            return node

    def total_input(self, first: int, channels: Sequence[Channel], state: Mapping[str, int]) -> int:
        """h = current + Σ gate(V) input (reversal - V), from the variables from `first` on."""
        e = self.e
        h = e.variable(first)
        for k, (reversal, gate) in enumerate(channels, first + 1):
            factor = self.read("gate", gate or "1", {VOLTAGE: state[VOLTAGE]})
            if reversal is not None:
                force = e.apply(op.SUBTRACT, e.constant(reversal), state[VOLTAGE])
                factor = e.apply(op.MULTIPLY, factor, force)
            h = e.apply(op.ADD, h, e.apply(op.MULTIPLY, factor, e.variable(k)))
        return h


def gate_fault(
    channel: Channel, parameters: Mapping[str, float], T_ref: float | None
) -> tuple[str, str] | None:
    """As `NeuronKind.channel_fault`, for a state with a voltage."""
    reader = FormulaReader(parameters, T_ref)
    try:
        reader.total_input(1, [channel], {VOLTAGE: reader.e.variable(0)})
    except BadFormula as error:
        return error.args
    return None


def require_distinct(state: Mapping[str, object], parameters: Mapping[str, float]) -> None:
    """Raises ValueError."""
    for name in state.keys() & parameters.keys():
        raise ValueError(f"{name!r} names both a variable and a parameter; rename one")
