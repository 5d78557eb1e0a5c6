"""Names for the array types of the numerics."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

# NumPy's stubs lose the precision in most arithmetic, so these names document it instead.
Floats = NDArray[Any]
Complexes = NDArray[Any]
Integers = NDArray[np.int64]


def by_parts(linear: Callable[[Floats], Floats], values: Complexes) -> Complexes:
    """A linear map of real arrays, on a complex one."""
    return linear(values.real.copy()) + 1j * linear(values.imag.copy())
