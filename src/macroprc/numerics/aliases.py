"""Periodic rows whose highest harmonics are wrong.

The product of a smooth function and one that the phases do not resolve has a spectrum that falls,
and then rises again to the end. That rise is error, and the rest may be far better. The cut is at
a fixed part of the phases, so that the gap between two grids still shows what it leaves out.
"""

import numpy as np
from numpy.typing import NDArray

from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats

_KEPT = 5 / 8  # of the harmonics
_RISE = 3  # from the cut to the end
_LEAST_PHASES = 256  # fewer would make a band narrower than the gaps in a spectrum


def _are_aliased(rows: Floats) -> NDArray[np.bool_]:
    size = rows.shape[1]
    if size < _LEAST_PHASES:
        return np.zeros(len(rows), bool)
    spectrum, cut, band = np.abs(fourier.analyse(rows)), int(_KEPT * size / 2), size // 32
    at_cut = spectrum[:, cut - band // 2 : cut + band // 2].max(axis=1)
    return spectrum[:, -band:].max(axis=1) > _RISE * at_cut


def without_aliases(rows: Floats) -> Floats:
    """The same array, if no row has any."""
    if not (aliased := _are_aliased(rows)).any():
        return rows
    coefficients = fourier.analyse(rows)
    coefficients[:, int(_KEPT * rows.shape[1] / 2) :] = 0
    return np.where(aliased[:, None], fourier.synthesise(coefficients), rows)


def size_despite_aliases(rows: Floats, accuracy: float) -> int:
    """As `fourier.size_for`, for rows that are to be taken `without_aliases`."""
    if not (aliased := _are_aliased(rows)).any():
        return fourier.size_for(rows, accuracy)
    sound = fourier.resample(rows[aliased], int(_KEPT * rows.shape[1]))
    needed = fourier.fast_size(fourier.size_for(sound, accuracy) / _KEPT)
    if not aliased.all():
        needed = max(needed, fourier.size_for(rows[~aliased], accuracy))
    return min(needed, fourier.size_for(rows, accuracy))
