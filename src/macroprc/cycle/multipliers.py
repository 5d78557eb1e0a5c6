"""A cycle's Floquet multipliers, as a dataset."""

from typing import TYPE_CHECKING

import numpy as np

from macroprc.arguments import numbers
from macroprc.cycle import floquet
from macroprc.cycle.snapshots import Snapshots
from macroprc.cycle.solved import Cycle
from macroprc.execution.blas import serial_algebra
from macroprc.results.datasets import Variable, make_result

if TYPE_CHECKING:
    from xarray import Dataset


@serial_algebra
def floquet_multipliers(cycle: "Dataset", count: int = 6, tolerance: float = 2e-6) -> "Dataset":
    """The `count` largest Floquet multipliers, as `modulus` and `argument`, to within `tolerance`.

    Both members of a conjugate pair are listed. The trivial multipliers at 1 are left out, and so
    are those under 0.05 after the first.
    """
    solved = Cycle.read(cycle)
    count, tolerance = (
        numbers.whole("count", count, 1, 50),
        numbers.positive("tolerance", tolerance),
    )
    values, error = floquet.multipliers(
        Snapshots(solved.orbit), count, max(tolerance, 10 * solved.error)
    )
    variables: dict[str, Variable] = {
        "modulus": ("mode", np.abs(values), "1", "modulus of the Floquet multiplier"),
        "argument": ("mode", np.angle(values), "rad", "argument of the Floquet multiplier"),
        "error_estimate": ((), error, "1", "bound on the error of each multiplier"),
    }
    return make_result("multipliers", "Floquet multipliers", solved.network, variables)
