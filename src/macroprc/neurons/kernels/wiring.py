"""Draws the synapses of a sparse connection."""

from typing import Any

from macroprc.execution.compiler import index, kernel
from macroprc.numerics.arrays import Integers
from macroprc.numerics.kernels.variates import jump_to, uniform


@kernel
def wire(generator: Any, inputs: int, size: int, starts: Integers, targets: Any) -> None:
    """Give each of so many neurons so many senders, drawn with replacement, sorted by sender.

    `starts` has an entry for each sender and one more. They must all hold the first free target.
    """
    senders, base, own = len(starts) - 1, starts[0], generator[0]
    jump_to(own, 0)
    for _ in range(inputs * size):
        starts[index(1 + int(uniform(own) * senders))] += 1
    free = base
    for sender in range(1, senders + 1):
        starts[sender], free = free, free + starts[sender] - base
    jump_to(own, 0)
    for target in range(size):
        for _ in range(inputs):
            following = index(1 + int(uniform(own) * senders))
            targets[index(starts[following])] = target
            starts[following] += 1
