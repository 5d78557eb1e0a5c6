"""A binary heap of labelled times in two arrays, with the earliest first."""

from macroprc.execution.compiler import inlined
from macroprc.numerics.arrays import Floats, Integers


@inlined
def push(times: Floats, labels: Integers, count: int, time: float, label: int) -> None:
    """Add to a heap of so many."""
    place = count
    while place and times[(place - 1) // 2] > time:
        parent = (place - 1) // 2
        times[place], labels[place], place = times[parent], labels[parent], parent
    times[place], labels[place] = time, label


@inlined
def pop(times: Floats, labels: Integers, count: int) -> int:
    """Take the earliest from a heap of so many, and return its label."""
    earliest, last, place = labels[0], count - 1, 0
    while 2 * place + 1 < last:
        child = 2 * place + 1
        child += child + 1 < last and times[child + 1] < times[child]
        if times[child] >= times[last]:
            break
        times[place], labels[place], place = times[child], labels[child], child
    times[place], labels[place] = times[last], labels[last]
    return int(earliest)
