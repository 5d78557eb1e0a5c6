"""Names for the array types of the numerics."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# NumPy's stubs lose the precision in most arithmetic, so these names document it instead.
Floats = NDArray[Any]
Complexes = NDArray[Any]
Integers = NDArray[np.int64]
