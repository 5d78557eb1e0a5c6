"""Newton's method: when it has converged, when a step is cut back, and when it gives up.

A problem is one function, which solves the linearised equations at a point and returns the `Step`
from there. What a point is, how the linear system is solved and how lengths are measured are the
problem's own business. For the square root of 2:

    def step(x):
        change = (2 - x * x) / (2 * x)
        return Step(lambda part: x + part * change, abs(change), error=change**2)

    x, converged, _ = newton(1.0, step, accuracy=1e-12)
"""

from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from macroprc.execution.cancellation import check_cancelled
from macroprc.numerics.arrays import Floats

Point = TypeVar("Point")

# Near a root each step is far shorter than the last. A tiny one that is still this part of the last
# is made of rounding errors, and no further step would do better.
_NOT_SHRINKING = 0.5


class Step(NamedTuple, Generic[Point]):
    """The step from one point, already shortened to where the linear equations can be trusted.

    A step that is refused, by `to` with None or by `accepts`, is cut back and tried again. The last
    step is not put to `accepts`, so an expensive look at the new point belongs there.
    """

    to: Callable[[float], Point | None]  # the point after this part of the step
    size: float  # how far the root is, by any measure: the step's length, or the residual
    error: float = np.inf  # what is expected to be left after the whole step
    accepts: Callable[[Point], bool] = lambda _: True


class Limits(NamedTuple):
    """When to give up. Near a root each step doubles the digits, so slow progress means no root."""

    steps: int = 25  # enough to come from afar in shortened steps, and then to converge
    patience: int = 5  # steps within which the residual, or else the size, must fall
    progress: float = 0.5  # to this part of itself
    tries: int = 5  # of one step; the last is a fortieth of it, which would never arrive
    cut: float = 2.5  # the factor from each try to the next
    rounding: float = 0.0  # the size under which rounding may keep a step from shrinking


class Root(NamedTuple, Generic[Point]):
    """Where the method ended. Unless it `converged`, that is only the last point accepted."""

    point: Point
    converged: bool
    rounding: float = 0.0  # the last step's size, if rounding kept it from getting any smaller


def newton(
    point: Point,
    step_at: Callable[[Point], Step[Point]],
    limits: Limits = Limits(),  # noqa: B008  (it is immutable)
    *,
    accuracy: float = 0.0,
    residual: Callable[[Point], Floats] | None = None,
    enough: float = 0.0,
) -> Root[Point]:
    """Iterate until a step leaves an error under `accuracy`, or as little as rounding allows.

    Given the equations' `residual`, it also ends at a point where none is over `enough`, and judges
    progress by its norm. Both come before the linear system, and so may spare it.
    """
    distances: list[float] = []

    def is_hopeless(distance: float) -> bool:
        distances.append(distance)
        earlier = distances[-1 - limits.patience] if len(distances) > limits.patience else np.inf
        return not np.isfinite(distance) or distance > limits.progress * earlier

    previous = np.inf
    for _ in range(limits.steps):
        check_cancelled()
        if residual is not None:
            if np.abs(values := residual(point)).max() < enough:
                return Root(point, True)
            if is_hopeless(float(np.linalg.norm(values))):
                break
        step = step_at(point)
        at_rounding = _NOT_SHRINKING * previous < step.size < limits.rounding
        if (step.error < accuracy or at_rounding) and (root := step.to(1.0)) is not None:
            return Root(root, True, step.size if at_rounding else 0.0)
        if not np.isfinite(step.size) or (residual is None and is_hopeless(step.size)):
            break
        if (ahead := _accepted(step, limits)) is None:
            break
        point, previous = ahead, step.size
    return Root(point, False)


def _accepted(step: Step[Point], limits: Limits) -> Point | None:
    """The point after as much of a step as the problem accepts."""
    for cuts in range(limits.tries):
        check_cancelled()
        if (point := step.to(limits.cut**-cuts)) is not None and step.accepts(point):
            return point
    return None


def newton_from_each(
    starts: NDArray[Any],
    improved: Callable[[NDArray[Any], NDArray[np.intp]], tuple[NDArray[Any], NDArray[np.bool_]]],
    steps: int = 50,
) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """The plain method from many starts at once, a row each. Returns the ends, and which are roots.

    `improved` takes the points that still move, and their indices among the starts. It returns
    each after a step, and whether that is a root. A point that it makes NaN is given up.
    """
    points, are_roots = starts.copy(), np.zeros(len(starts), bool)
    moving = np.arange(len(starts))
    for _ in range(steps):
        if not len(moving):
            break
        check_cancelled()
        points[moving], are_roots[moving] = improved(points[moving], moving)
        are_finite = np.isfinite(points[moving]).reshape(len(moving), -1).all(axis=1)
        are_roots[moving] &= are_finite
        moving = moving[are_finite & ~are_roots[moving]]
    return points, are_roots
