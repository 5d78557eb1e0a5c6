"""The zeros of an analytic function in a box, counted by the argument principle and then found.

The function is real on the real axis and is given by its logarithm, which cannot overflow.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from macroprc.errors import ConvergenceError
from macroprc.execution.cancellation import check_cancelled
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.numerics.newton import newton_from_each

Logarithm = Callable[[Complexes], Complexes]
_MOST_POINTS = 400_000
_LOW = 100  # spacings
_MOST_STEPS = 40  # of Newton's method


class OnContour(ConvergenceError):
    """A zero lies on the edge of the box, or the function is too noisy there to follow."""


def _log_derivatives(log: Logarithm, z: Complexes, step: Complexes) -> tuple[Complexes, ...]:
    """log f, f'/f and f''/f, by differences."""
    here, ahead, behind = log(np.concatenate([z, z + step, z - step])).reshape(3, -1)
    with np.errstate(all="ignore"):
        up, down = np.exp(ahead - here), np.exp(behind - here)
        return here, (up - down) / (2 * step), (up + down - 2) / step**2


def count_zeros(
    log: Logarithm, left: float, right: float, heights: Floats
) -> tuple[int, Complexes]:
    """The zeros with left < Re < right and |Im| < heights[-1], and points of the edge near some.

    From these heights on, the edge is sampled until the phase turns little between points and f'/f
    predicts that turn.
    """
    corners = np.array([right, right + 1j * heights[-1], left + 1j * heights[-1]])
    sides = [np.linspace(*side, 8, endpoint=False) for side in pairwise(corners)]
    z = np.concatenate([*sides, left + 1j * heights[::-1]])

    def sample(points: Complexes, gaps: Complexes) -> Complexes:
        here, ahead = log(np.append(points, points + 1e-3 * gaps)).reshape(2, -1)
        with np.errstate(all="ignore"):
            change = (ahead - here).real + 1j * fourier.wrap((ahead - here).imag)
        return np.array([here, change / (1e-3 * gaps)])

    values = sample(z, np.gradient(z))
    for _ in range(60):
        check_cancelled()
        if not np.isfinite(values).all() or len(z) > _MOST_POINTS:
            break
        gaps, turns = np.diff(z), fourier.wrap(np.diff(values[0].imag))
        expected = (values[1, 1:] + values[1, :-1]) / 2 * gaps
        unsure = (np.abs(turns - expected.imag) > 0.3) | (np.abs(np.diff(values[1]) * gaps) > 1)
        coarse = np.flatnonzero(unsure | (np.abs(turns) > 2))
        if not len(coarse):
            size = values[0].real
            dips = 1 + np.flatnonzero((size[1:-1] < size[:-2]) & (size[1:-1] < size[2:]))
            return round(turns.sum() / np.pi), z[dips]
        middles = z[coarse] + gaps[coarse] / 2
        values = np.insert(values, coarse + 1, sample(middles, gaps[coarse] / 2), axis=1)
        z = np.insert(z, coarse + 1, middles)
    raise OnContour("the modes of this steady state could not be counted")


def _newton_zeros(
    log: Logarithm,
    seeds: Complexes,
    known: Complexes,
    scale: float,
    inside: Callable[[Complexes], np.ndarray],
) -> Complexes:
    """Where Newton's method goes from each seed, with the known zeros divided out."""
    steps, iteration = np.full(len(seeds), scale, complex), 0

    def improved(z: Complexes, which: np.ndarray) -> tuple[Complexes, np.ndarray]:
        nonlocal iteration
        iteration += 1
        delta = np.clip(1e-2 * np.abs(steps[which]), 1e-9 * scale, 1e-4 * scale) + 0j
        reach = np.maximum(scale, np.abs(z) / 20)
        here, first, second = _log_derivatives(log, z, delta)
        with np.errstate(all="ignore"):
            inverse = 1 / (z[:, None] - known)
            slope = first - inverse.sum(axis=1)
            # Schröder's step converges fast to multiple zeros too, but only from nearby.
            near = slope / (first**2 - second - (inverse**2).sum(axis=1))
            step = np.where((iteration > 6) & (np.abs(slope) * scale > 100), near, 1 / slope)
            step = np.where(here.real == -np.inf, 0, step / np.maximum(1, np.abs(step) / reach))
        steps[which], z = step, z - step
        accuracy = 1e-7 if iteration == _MOST_STEPS else 1e-10  # rounding may allow no more
        return np.where(inside(z), z, np.nan), np.abs(step) < accuracy * scale

    ends, are_zeros = newton_from_each(seeds.astype(complex), improved, _MOST_STEPS)
    # Of several that reach one zero the first is kept, so the most accurate go first.
    return ends[are_zeros][np.argsort(np.abs(steps[are_zeros]), kind="stable")]


def _multiplicities(log: Logarithm, zeros: Complexes, radius: float) -> np.ndarray:
    circle = zeros[:, None] + radius * np.exp(1j * (fourier.phases(48) + 0.05))
    angles = log(circle.ravel()).imag.reshape(circle.shape)
    turns = fourier.wrap(np.roll(angles, -1, axis=1) - angles).sum(axis=1) / fourier.TWO_PI
    return np.maximum(np.nan_to_num(turns).round(), 0).astype(int)


def find_zeros(
    log: Logarithm, left: float, right: float, heights: Floats, suspects: Complexes
) -> Complexes:
    """Every zero in the box with Im >= 0, as often as its multiplicity, rightmost first.

    `heights` rise from 0 to the top, in steps over which the phase turns by about 1.
    `suspects` are points that may be zeros exactly. The list agrees with the count, or this raises.
    """
    count, dips = count_zeros(log, left, right, heights)
    top, spacing = heights[-1], heights[1]
    scale = min(4 * spacing, top)
    radius = 1e-6 * scale
    zeros = np.zeros(0, complex)

    def inside(z: Complexes) -> np.ndarray:
        return (
            (z.real > 1.2 * left - 0.02 * scale)
            & (z.real < 2 * right + scale)
            & (np.abs(z.imag) < 2 * top)
        )

    def total() -> int:
        return len(zeros) + int((zeros.imag > 0).sum())

    def admit(found: Complexes) -> Complexes:
        found = found.real + 1j * np.where(np.abs(found.imag) < radius, 0, np.abs(found.imag))
        found = found[(found.real > left) & (found.real < right) & (found.imag < top)]
        fresh = zeros
        for z in found:
            if not (np.abs(fresh - z) < 2 * radius).any():
                fresh = np.append(fresh, z)
        fresh = fresh[len(zeros) :]
        return np.repeat(fresh, _multiplicities(log, fresh, radius)) if len(fresh) else fresh

    zeros = admit(suspects) if count else zeros
    for attempt in range(7):
        if total() >= count:
            break
        seeds = dips
        if attempt:
            # Most zeros are low, so the first of these attempts stays there.
            highest = min(_LOW, len(heights) - 1) if attempt == 1 else len(heights) - 1
            attempt = max(attempt - 1, 1)
            columns = (
                left + (right - left) * np.linspace(0, 1, attempt + 2)[:-1] ** 3 + 0.1 * abs(left)
            )
            places = np.linspace(0, highest, min(highest * attempt // 2 + 3, 4000))
            rows = np.interp(places, np.arange(len(heights)), heights)
            on_axis = np.sinh(
                np.linspace(np.arcsinh(left / radius), np.arcsinh(right / radius), 40 * attempt)
            )
            seeds = np.append(columns[:, None] + 1j * (rows + 0.01 * spacing), on_axis * radius)
        known = np.append(zeros, zeros[zeros.imag > 0].conj())
        zeros = np.append(zeros, admit(_newton_zeros(log, seeds, known, scale, inside)))
    if total() != count:
        raise OnContour(
            f"the steady state has {count} modes in a region where {total()} were found"
        )
    return zeros[np.lexsort((zeros.imag, -zeros.real))]
