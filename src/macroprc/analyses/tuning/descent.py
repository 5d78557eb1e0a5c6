"""Newton's method within a trusted radius, for any number of equations and unknowns."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from macroprc.execution.cancellation import check_cancelled
from macroprc.numerics.arrays import Floats

State = TypeVar("State")
_WIDEST, _NARROWEST = 1.0, 1e-3
_PROGRESS = 0.05  # the least part of the miss that three steps must remove


class Point(NamedTuple, Generic[State]):
    """The unknowns, the equations' values there, and what the next point starts from."""

    x: Floats
    miss: Floats
    state: State


def _step(jacobian: Floats, miss: Floats, radius: float) -> Floats:
    """The shortest that removes the miss, or else the best of this length (Levenberg-Marquardt)."""
    left, sizes, right = np.linalg.svd(jacobian, full_matrices=False)
    for damping in (sizes[0] ** 2 + 1e-300) * np.geomspace(1e-10, 1e8, 73):
        step = -right.T @ (sizes / (sizes**2 + damping) * (left.T @ miss))
        if np.linalg.norm(step) <= radius:
            break
    return step


def descend(
    point: Point[State],
    move: Callable[[Point[State], Floats], Point[State] | None],
    slope: Callable[[Point[State]], Floats],
    enough: float,
    most: int = 60,
) -> Point[State]:
    """A point whose miss is under `enough`, or else the nearest. `move` may find none."""
    radius, sizes = _WIDEST / 2, [float(np.linalg.norm(point.miss))]
    while np.abs(point.miss).max() > enough and len(sizes) <= most:
        jacobian = slope(point)
        while True:
            check_cancelled()
            length = float(np.linalg.norm(step := _step(jacobian, point.miss, radius)))
            trial = move(point, point.x + step)
            if trial is not None and np.linalg.norm(trial.miss) < sizes[-1]:
                break
            if (radius := length / 3) < _NARROWEST:
                return point
        point, radius = trial, min(max(2 * length, radius), _WIDEST)
        sizes.append(float(np.linalg.norm(point.miss)))
        if len(sizes) > 3 and sizes[-1] > (1 - _PROGRESS) * sizes[-4]:
            break
    return point


def differences(
    point: Point[State], move: Callable[[Point[State], Floats], Point[State] | None]
) -> Floats:
    """The Jacobian from one step in each unknown. One that can go neither way has no effect."""
    columns = np.zeros((len(point.x), len(point.miss)))
    for column, direction in zip(columns, np.eye(len(point.x)), strict=True):
        for step in (1e-6, -1e-6):
            if (other := move(point, point.x + step * direction)) is not None:
                column[:] = (other.miss - point.miss) / step
                break
    return columns.T
