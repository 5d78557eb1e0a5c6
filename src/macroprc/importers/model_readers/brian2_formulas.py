"""Brian2's expressions, as trees that keep the script's own wording and as SymPy's.

All quantities are taken in ms, mV, pA, nS, pF, µm and mM. Those units fit together, so an equation
stays as it is, and only the names of units turn into numbers.
"""

import ast
from collections.abc import Iterator, Mapping
from copy import deepcopy
from typing import Any

import numpy as np
import sympy
from brian2.core.namespace import DEFAULT_UNITS
from brian2.core.variables import Constant, Subexpression
from brian2.input.timedarray import TimedArray

from .model import Array, Refusal

Tree = ast.expr
_BASE_UNITS = {"m": 1e-6, "kg": 1e-12, "s": 1e-3, "A": 1e-12, "mol": 1e-18}
_FUNCTIONS = "exp", "log", "sqrt", "abs", "sin", "cos", "sinh", "cosh", "tanh"
_NUMERIC = {name: getattr(np, name) for name in (*_FUNCTIONS, "clip", "expm1", "log1p")}
_NUMERIC |= {"int": np.trunc, "exprel": lambda x: np.expm1(x) / x}


def in_our_units(value: Array, dimensions: Any) -> Array:
    """From Brian2's base units."""
    unit = np.prod([size ** dimensions.get_dimension(name) for name, size in _BASE_UNITS.items()])
    return np.asarray(value, float) / unit


def parsed(text: str) -> Tree:
    """One expression."""
    return ast.parse(" ".join(text.split()), mode="eval").body


def number(value: float) -> Tree:
    """Without the rounding that a change of units leaves."""
    return parsed(f"{value:.12g}")


def names_in(tree: Tree) -> set[str]:
    """Those of functions included."""
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}


def _is(tree: Tree, value: int) -> bool:
    return isinstance(tree, ast.Constant) and tree.value == value


class _Rewriter(ast.NodeTransformer):
    """Puts trees in place of the parts with a given text, and drops the zeros and ones left."""

    def __init__(self, parts: Mapping[str, Tree]) -> None:
        self._parts = parts

    def visit(self, node: Any) -> Any:
        if isinstance(node, ast.expr) and (text := ast.unparse(node)) in self._parts:
            return deepcopy(self._parts[text])
        node = self.generic_visit(node)
        if isinstance(node, ast.UnaryOp) and _is(node.operand, 0):
            return node.operand
        return self._simplified(node) if isinstance(node, ast.BinOp) else node

    def _simplified(self, node: ast.BinOp) -> Tree:
        left, right = node.left, node.right
        if isinstance(node.op, ast.Add | ast.Sub):
            if _is(right, 0):
                return left
            if _is(left, 0):
                return right if isinstance(node.op, ast.Add) else ast.UnaryOp(ast.USub(), right)
        elif isinstance(node.op, ast.Mult | ast.Div):
            if _is(left, 0) or _is(right, 1):
                return left
            if isinstance(node.op, ast.Mult) and (_is(right, 0) or _is(left, 1)):
                return right
        elif isinstance(node.op, ast.Pow) and _is(left, 1):
            return left
        return node


def rewritten(tree: Tree, parts: Mapping[str, Tree]) -> Tree:
    """With those parts replaced."""
    return _Rewriter(parts).visit(deepcopy(tree))


def text_of(tree: Tree) -> str:
    """As a network file has it."""
    return ast.unparse(tree).replace(" ** ", "^").replace(" * ", "*").replace(" / ", "/")


def _evaluated(tree: Tree, known: Mapping[str, Any]) -> Any:
    return eval(ast.unparse(tree), {"__builtins__": {}}, dict(known))


def numeric(tree: Tree, values: Mapping[str, Array]) -> Array:
    """Its value. Raises Refusal if it reads anything else."""
    for name in names_in(tree) - values.keys() - _NUMERIC.keys():
        raise Refusal(f"`{text_of(tree)}` reads {name}, which is no constant")
    return _evaluated(tree, _NUMERIC | dict(values))


def symbolic(tree: Tree, values: Mapping[str, float]) -> Any:
    """With numbers for these names, and symbols for the others."""
    called = {node.func.id for node in ast.walk(tree) if isinstance(node, ast.Call)}  # type: ignore[attr-defined]
    known = {name: sympy.Symbol(name, real=True) for name in names_in(tree)} | dict(values)
    for name in called:
        known[name] = (
            getattr(sympy, name, sympy.Abs) if name in _FUNCTIONS else sympy.Function(name)
        )
    try:
        return sympy.sympify(_evaluated(tree, known))
    except TypeError:
        raise Refusal(
            f"`{text_of(tree)}` has a condition, and with a jump there is no PRC"
        ) from None


def slope(expression: Any, name: str) -> Any:
    """Its derivative in a symbol."""
    return expression.diff(sympy.Symbol(name, real=True))


def statements(code: str) -> Iterator[tuple[str, Tree]]:
    """Each name that is assigned to, with its new value."""
    for each in ast.parse("\n".join(line.strip() for line in code.splitlines())).body:
        if isinstance(each, ast.AugAssign):
            name = ast.unparse(each.target)
            yield name, ast.BinOp(parsed(name), each.op, each.value)
        elif isinstance(each, ast.Assign):
            yield ast.unparse(each.targets[0]), each.value


class Scope:
    """What the names of a group or of synapses mean. It gathers the `constants` that it meets."""

    def __init__(self, owner: Any, namespace: Mapping[str, Any], time: float) -> None:
        """A `TimedArray` is taken at that `time`."""
        self._owner, self._namespace, self._time = owner, namespace, time
        self.constants: dict[str, float] = {}
        self.held: set[str] = set()  # the timed arrays

    def expanded(self, tree: Tree, temporary: Any = ()) -> Tree:
        """Without units, subexpressions and timed arrays."""
        parts = {}
        for name in names_in(tree) - set(temporary):
            if name == "xi" or name.startswith("xi_"):
                continue
            meant = self._owner.resolve_all([name], self._namespace)[name]
            if isinstance(meant, Subexpression):
                parts[name] = self._within(name, meant)
            elif isinstance(meant, TimedArray) and meant.values.ndim == 1:
                at = min(int(self._time / (1e3 * meant.dt) + 1e-6), len(meant.values) - 1)
                parts[f"{name}(t)"] = number(in_our_units(meant.values[at], meant.dim))
                self.held.add(name)
            elif isinstance(meant, Constant):
                value = float(in_our_units(meant.value, meant.dim))
                unit = DEFAULT_UNITS.get(name)
                if unit is not None and float(unit) == meant.value:
                    parts[name] = number(value)
                else:
                    self.constants[name] = value
        return rewritten(tree, parts)

    def _within(self, name: str, meant: Any) -> Tree:
        if meant.owner.name != self._owner.name:
            raise Refusal(f"{self._owner.name} reads {name} of its neurons, as a gap junction does")
        return self.expanded(parsed(meant.expr))
