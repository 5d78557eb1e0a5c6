"""Reads the phase shift off the harmonics of two runs."""

import math

from macroprc.execution.compiler import brief_kernel, inner
from macroprc.numerics.arrays import Complexes, Floats


@inner
def _windowed(run: Complexes, a: int, cycle: int, n: int) -> complex:
    return complex(run[a, cycle, n] + run[a, cycle + 1, run.shape[2] // 2 + n])


@inner
def _turn_back(run: Complexes, clock: int, cycle: int) -> complex:
    first = _windowed(run, clock, cycle, 1)
    return first.conjugate() / (abs(first) + 1e-300)


@brief_kernel
def compare_runs(
    moved: Complexes, still: Complexes, first: int, stride: int, clock: int, comparison: Floats
) -> None:
    """Fill in the comparison of a `PerturbedRun`, from its harmonics and those of its control."""
    shift, harmonics = 0.0, moved.shape[2] // 2
    for k in range(comparison.shape[1]):
        cycle, away = first + k * stride, 0.0
        turn = _windowed(moved, clock, cycle, 1) * _windowed(still, clock, cycle, 1).conjugate()
        angle = math.atan2(turn.imag, turn.real)
        shift = angle + math.tau * math.floor((shift - angle) / math.tau + 0.5)
        # Both runs drift against the windows, so each is turned back by its own clock.
        back_moved, back_still = _turn_back(moved, clock, cycle), _turn_back(still, clock, cycle)
        for a in range(len(moved)):
            ours = theirs = 1.0 + 0.0j
            for n in range(harmonics):
                gap = ours * _windowed(moved, a, cycle, n) - theirs * _windowed(still, a, cycle, n)
                row = 2 + 2 * (a * harmonics + n)
                comparison[row, k], comparison[row + 1, k] = gap.real, gap.imag
                away = max(away, abs(gap.real), abs(gap.imag))
                ours, theirs = ours * back_moved, theirs * back_still
        comparison[0, k], comparison[1, k] = shift, away
