"""Lets a compiled loop call a population without knowing its kind of neuron.

Each kind keeps its populations' arrays in a `NamedTuple` class of its own, whose `member[a]` is the
row of population `a`, or -1 if that is of another kind. The class selects the code as the loop is
compiled, so a call costs nothing, and a network compiles only the kinds that it has.
"""

from collections.abc import Callable, Sequence
from functools import cache
from types import FunctionType
from typing import Any

from numba.extending import overload

from macroprc.execution.compiler import INLINED

# From the kinds' arrays, a population's index, what all kinds share, and a step or a time.
Operation = Callable[[Any, int, Any, Any], int]
_IMPLEMENTATIONS: dict[tuple[Operation, type], Operation] = {}


def operation(declared: Operation) -> Operation:
    """Declare a function that each kind implements. Its body serves a kind that does not."""

    def first_or_rest(kinds: Any, a: int, shared: Any, when: Any) -> int:
        if kinds[0].member[a] >= 0:
            return declared(kinds[0], a, shared, when)
        return declared(kinds[1], a, shared, when)

    @overload(declared, jit_options=INLINED, strict=False)
    def choose(kinds: Any, a: Any, shared: Any, when: Any) -> Operation:
        if not hasattr(kinds, "instance_class"):
            return first_or_rest
        return _IMPLEMENTATIONS.get((declared, kinds.instance_class), declared)

    return declared


def implements(declared: Operation, arrays: type) -> Callable[[Operation], Operation]:
    """Mark a function as the operation of the kind that has these arrays."""
    return lambda function: _IMPLEMENTATIONS.setdefault((declared, arrays), function)


def run_loop(
    loop: Callable[..., Any], compiler: Callable[[Any], Any], arrays: Sequence[Any], *rest: Any
) -> Any:
    """Call a loop over operations, with the kinds' arrays as its first argument."""
    return _compiled(loop, compiler, *map(type, arrays))(_linked(arrays), *rest)


@cache
def _compiled(loop: Callable[..., Any], compiler: Callable[[Any], Any], *kinds: type) -> Any:
    """A copy for each mix of kinds: jobs that cached two under one name could swap them."""
    copy = FunctionType(loop.__code__, loop.__globals__)
    copy.__qualname__ = "_".join([loop.__name__, *(kind.__name__ for kind in kinds)])
    return compiler(copy)


def _linked(arrays: Sequence[Any]) -> Any:
    """The arrays of all kinds as operations take them: one kind's, or a pair of it and the rest."""
    return arrays[0] if len(arrays) == 1 else (arrays[0], _linked(arrays[1:]))
