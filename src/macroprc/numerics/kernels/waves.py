"""The inner loops of Fourier series."""

import math

from macroprc.execution.compiler import kernel
from macroprc.numerics.arrays import Complexes, Floats


@kernel
def waves(angles: Floats, out: Complexes) -> None:
    """Fill row m with e^{in angles[m]}. Doubling keeps the products independent and few."""
    for m in range(len(angles)):
        row, factor, known = out[m], complex(math.cos(angles[m]), math.sin(angles[m])), 1
        row[0] = 1.0
        while known < len(row):
            new = row[known : 2 * known]
            for n in range(len(new)):
                new[n] = row[n] * factor
            factor, known = factor * factor, 2 * known


@kernel
def climb(coefficients: Complexes, at: Floats, heights: Floats, longest: float) -> None:
    """Move each phase to the maximum near it, by Newton's steps of at most `longest`."""
    for m in range(len(at)):
        for step in range(4):
            turn, wave = complex(math.cos(at[m]), math.sin(at[m])), 2.0 + 0j
            height, slope, bend = coefficients[0].real, 0.0, 0.0
            for n in range(1, len(coefficients)):
                wave *= turn
                term = coefficients[n] * wave
                height += term.real
                slope -= n * term.imag
                bend += n * n * term.real
            heights[m] = height
            if step < 3:
                at[m] += min(max(slope / max(bend, 1e-300), -longest), longest)
