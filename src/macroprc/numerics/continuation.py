"""Continuation: following a solution as its equations change, in steps that adapt to the way.

A problem is one function, which tries a step of a given length from the last solution: it predicts
the next, corrects that by Newton's method, and refuses it if it may lie on another branch. The step
may be in a parameter, in an amplitude, or along the branch itself, which then can turn at a fold.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from macroprc.errors import BadRate, ConvergenceError

Point = TypeVar("Point")


@dataclass
class Continuation:
    """The length of the next step along one branch.

    A branch that needs a step under `shortest` is taken to end. A failure costs more than a
    success, so the step grows by no more than it is cut.
    """

    step: float
    longest: float
    shortest: float
    growth: float = 1.5  # after a step that succeeds
    cut: float = 2.0  # after one that fails
    has_ended: bool = False
    obstacle: str = ""  # the message of the last step that raised an error

    def advance(
        self, attempt: Callable[[float], Point | None], most: float = np.inf
    ) -> Point | None:
        """The next point, at `most` so far ahead, or None once the branch has ended.

        `attempt` fails by returning None, or by raising ConvergenceError or BadRate.
        """
        self.step = min(self.step, most)
        while not self.has_ended:
            try:
                if (point := attempt(self.step)) is not None:
                    self.step = min(self.growth * self.step, self.longest)
                    return point
            except (ConvergenceError, BadRate) as error:
                self.obstacle = str(error)
            self.step /= self.cut
            self.has_ended = self.step < self.shortest
        return None


def crossing(
    measure: Callable[[float], float], ends: dict[float, float], enough: float, most: int
) -> None:
    """Home in on where a measure changes sign along a branch, by Brent's method.

    `ends` holds its values at two places. Each call of `measure` is a solve, whose result the
    caller keeps: the last is within `enough` of 0, unless `most` calls were too few.
    """
    from scipy.optimize import brentq  # slow to import, and most runs need none

    def rounded(place: float) -> float:
        if place in ends:
            return ends[place]
        return value if abs(value := measure(place)) >= enough else 0.0

    brentq(rounded, *ends, maxiter=most, disp=False)
