"""What is told of a result in words: no more digits than are right, and the type of a PRC."""

import math
from typing import SupportsFloat

import numpy as np

from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats


def to_error(value: float, error: float) -> str:
    """Rounded to the last decimal place that an absolute error leaves within one unit."""
    if not error > 0:
        return f"{value:g}"
    place = math.ceil(math.log10(error) - 1e-9)
    if value and abs(value) < 1e-4 and (digits := math.floor(math.log10(abs(value))) - place) >= 0:
        return f"{value:.{digits}e}"
    return f"{round(value, -place) + 0.0:.{min(max(-place, 0), 12)}f}"


def to_relative_error(value: float, error: float, most: int = 15) -> str:
    """The same for an error relative to the value, with two to `most` significant digits.

    A single digit could be further from the value than its error is.
    """
    first = math.floor(math.log10(abs(value) + 1e-300))
    return to_error(
        value, min(max(error * abs(value), 10.0 ** (first + 1 - most)), 10.0 ** (first - 1))
    )


def to_chance(value: SupportsFloat) -> str:
    """A p-value, as a paper gives it."""
    return "p < 0.001" if float(value) < 1e-3 else f"p = {float(value):.2g}"


_ROUNDING = 1e-7  # of the largest PRC: a smaller one is rounding
# Of a PRC's area. Behaviour of type II, such as locking on both sides of the own frequency to a
# stimulus of one sign, needs a lobe that can be measured, and not a mere change of sign.
_LOBE = 0.05


def prc_range(curve: Floats) -> tuple[float, float]:
    """Its least and greatest value, also between its phases."""
    dense = fourier.resample(curve, 16 * len(curve))
    return float(dense.min()), float(dense.max())


def negative_share(curve: Floats) -> float:
    """The part of the area between a PRC and 0 in which it delays the rhythm."""
    dense = fourier.resample(curve, 16 * len(curve))
    return float(np.maximum(-dense, 0).sum() / (np.abs(dense).sum() + 1e-300))


def is_type_II(curve: Floats) -> bool:
    """Whether a PRC both advances and delays, each in a lobe that matters."""
    return _LOBE <= negative_share(curve) <= 1 - _LOBE


def prc_types(Z: Floats, error: float) -> list[str]:
    """For each row: I, II, or none if it is 0 to within its error."""
    least = max(_ROUNDING, error / 100) * np.abs(Z).max()
    return ["none" if np.abs(own).max() <= least else "II" if is_type_II(own) else "I" for own in Z]
