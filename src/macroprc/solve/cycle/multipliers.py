"""A cycle's Floquet multipliers, as a dataset."""

from typing import TYPE_CHECKING

import numpy as np

from macroprc.arguments import numbers
from macroprc.errors import ConvergenceError
from macroprc.execution.blas import serial_algebra
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.results.datasets import Variable, make_result
from macroprc.solve.cycle.floquet import rough_multipliers
from macroprc.solve.cycle.floquet_spectrum import Spectrum, multipliers
from macroprc.solve.cycle.snapshots import Snapshots
from macroprc.solve.cycle.solved import Cycle

if TYPE_CHECKING:
    from xarray import Dataset

_SAME = 1e-3  # what a multiplier of the whole network may move by with finer classes


def _collective_multipliers(snapshots: Snapshots, count: int, tolerance: float) -> Spectrum:
    """The largest multipliers that do not move with the classes of a spread."""
    finer = snapshots.with_finer_classes()
    # The longest step tells them apart, at a small part of the cost.
    one, other = (rough_multipliers(each, count) for each in (snapshots, finer))
    if not (count := int(np.cumprod(_gaps(one, other) < _SAME).sum())):
        raise ConvergenceError(
            "the largest Floquet multipliers are those of single neurons, which the spread of "
            "I_ext smears into a continuum; the cycle's leading_multiplier is about its edge"
        )
    values = multipliers(snapshots, count, tolerance / 2, spare=0).values
    for _ in range(4):
        found = multipliers(finer, count, tolerance / 2, spare=0)
        if (error := found.error + float(_gaps(found.values, values).max())) <= tolerance:
            return found._replace(error=error)
        values, finer = found.values, finer.with_finer_classes()
    raise ConvergenceError(
        f"with the finest classes of the spread of I_ext, the Floquet multipliers reached an error "
        f"of {error:.1e}, not {tolerance:g}; ask for fewer, or for a looser tolerance"
    )


def _gaps(values: Complexes, others: Complexes) -> Floats:
    return np.abs(values[:, None] - others).min(axis=1)


@serial_algebra
def floquet_multipliers(cycle: "Dataset", count: int = 6, tolerance: float = 2e-6) -> "Dataset":
    """The `count` largest Floquet multipliers, as `modulus` and `argument`, to within `tolerance`.

    Both members of a conjugate pair are listed. The trivial multipliers at 1 are left out, and so
    are those under 0.05 after the first. With a spread of I_ext, the neurons' own multipliers form
    a continuum, and only those that are larger are listed.

    Endless multipliers reach a circle if `inputs` form a loop, or if old neurons skip cycles. The
    list then has those that can be told apart from them, and may end with the circle's real point,
    which `is_edge` marks. It may also stop a little above the share of cells that skip a cycle.
    """
    solved = Cycle.read(cycle)
    count, tolerance = (
        numbers.whole("count", count, 1, 50),
        numbers.positive("tolerance", tolerance),
    )
    snapshots, tolerance = Snapshots(solved.orbit), max(tolerance, 10 * solved.error)
    find = _collective_multipliers if solved.orbit.circuit.has_classes else multipliers
    values, error, ends_on_edge = find(snapshots, count, tolerance)
    is_edge = (np.arange(len(values)) == len(values) - 1) & ends_on_edge
    variables: dict[str, Variable] = {
        "modulus": ("mode", np.abs(values), "1", "modulus of the Floquet multiplier"),
        "argument": ("mode", np.angle(values), "rad", "argument of the Floquet multiplier"),
        "is_edge": ("mode", is_edge, "1", "it is the edge of endless multipliers, not a lone one"),
        "error_estimate": ((), error, "1", "bound on the error of each multiplier"),
    }
    return make_result("multipliers", "Floquet multipliers", solved.network, variables)
