"""Refines a computation until successive answers agree, and bounds the error by their gap.

A refinement level is anything that costs more and errs less: a shorter step, a longer run, a finer
grid. The caller yields an answer for each level that it can afford, and says how answers compare.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

# The factor by which an error is taken to fall from one level to the next, for `error_left`.
SECOND_ORDER = 4.0  # a smooth problem at half the step
NEARLY_SECOND_ORDER = 3.0  # the same, with a margin where no third level confirms the order
FIRST_ORDER = 2.0  # the gap itself, which is ample for whatever converges faster
ERRATIC = 1.5  # across a kink or a jump, where two levels can be close by chance

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Refined(Generic[Answer]):
    """The answers that were compared last, from coarse to fine, and the error that they show."""

    answers: tuple[Answer, ...]
    error: Any  # a number or an array; infinite if there were too few answers to compare
    converged: bool

    @property
    def finest(self) -> Answer:
        """The last answer."""
        return self.answers[-1]


def refine(
    answers: Iterable[Answer],
    error: Callable[..., ArrayLike],
    allowed: float | Callable[..., ArrayLike],
    compared: int = 2,
) -> Refined[Answer]:
    """Take answers until the error is nowhere more than is `allowed`, or until they run out.

    `error`, and `allowed` unless it is a number, take the last `compared` answers from coarse to
    fine. Earlier answers are let go, and no further one is asked for. An error of NaN never passes.
    It is for the caller to warn or to fail if the result has not `converged`.
    """
    latest: deque[Answer] = deque(maxlen=compared)
    found: ArrayLike = np.inf
    for answer in answers:
        latest.append(answer)
        if len(latest) == compared:
            found = error(*latest)
            if np.less_equal(found, allowed(*latest) if callable(allowed) else allowed).all():
                return Refined(tuple(latest), found, converged=True)
    return Refined(tuple(latest), found, converged=False)


def doublings(first: int, times: int) -> Iterator[int]:
    """A count of steps or cycles, and then its double, so many times."""
    return (first * 2**level for level in range(times + 1))


def error_left(gap: Any, factor: float) -> Any:
    """The error of the finer of two answers, if each level divides the error by this factor.

    It is the sum of all the gaps that further levels would show.
    """
    return abs(gap) / (factor - 1)
