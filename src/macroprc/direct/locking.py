"""Two coupled copies of a rhythm, simulated as one network."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from macroprc.arguments import limits, numbers
from macroprc.cycle.snapshots import Snapshots
from macroprc.cycle.solved import Cycle
from macroprc.direct.linked import CYCLES, Linked
from macroprc.direct.lock_or_slip import LEAST_READINGS, lock_or_slip
from macroprc.errors import ConvergenceError
from macroprc.execution.blas import serial_algebra
from macroprc.execution.workers import run_each
from macroprc.model.circuit import Circuit
from macroprc.network.circuit import circuit_of
from macroprc.network.two_copies import Links, link_attributes, read_delays, read_links, two_copies
from macroprc.numerics import fourier
from macroprc.results.datasets import Variable, make_result

if TYPE_CHECKING:
    from xarray import Dataset

_BRACKET = 1e-3  # rad
_WORK = 3e10  # cohort updates
_OFF_SYMMETRY = 0.01  # rad; copies that start exactly in phase or in anti-phase would stay there


def _settle(cycle: Cycle, snapshots: Snapshots, pair: Circuit, lead: float) -> tuple[float, float]:
    """The phase difference at which the pair locks, and its error."""
    lead += 2 * _OFF_SYMMETRY * (abs(np.sin(lead)) < _OFF_SYMMETRY)
    linked = Linked(pair, [snapshots] * 2, CYCLES * cycle.orbit.period)
    count = max(2 * LEAST_READINGS, cycle.cycles_to_fade(1000) // CYCLES)
    found = lock_or_slip(linked, np.array([0, lead]), count, _WORK, _BRACKET)
    if not found.locked[1]:
        raise ConvergenceError(
            f"the pair has not locked after {found.duration:.3g} ms: "
            + (
                "the links are so strong that the lead keeps swinging or slipping"
                if (found.swinging | found.slipping)[1]
                else f"the lead still drifts at {found.leads[1, -1] % fourier.TWO_PI:.3g} rad, so "
                "the links are too weak, or the delay is one at which the locked states change"
            )
        )
    limit, error = (float(each[1]) for each in found.locked_lead())
    return (0.0 if abs(fourier.wrap(limit)) < error else limit % fourier.TWO_PI), error


@serial_algebra
def simulate_locking(
    cycle: "Dataset",
    links: Links,
    delays: ArrayLike = 0.0,
    starts: ArrayLike = (0.8, 2.4),
    *,
    threads: int = 1,
) -> "Dataset":
    """The `phase_difference` θ₂ - θ₁ in [0, 2π) at which two copies lock, by `delay` and `start`.

    The links join the copies both ways with each delay added. The second begins `starts` rad ahead.
    """
    solved, added, leads = (
        Cycle.read(cycle),
        read_delays(delays),
        numbers.several("starts", starts, "rad", limits.PHASES),
    )
    checked = read_links(solved.network, links)
    snapshots = Snapshots(solved.orbit)
    jobs = [
        (circuit_of(two_copies(solved.network, checked, delay)), lead)
        for delay in added
        for lead in leads
    ]
    found = np.reshape(
        run_each(lambda job: _settle(solved, snapshots, *job), jobs, threads, "locking"),
        (len(added), -1, 2),
    )
    variables: dict[str, Variable] = {
        "phase_difference": (
            ("delay", "start"),
            found[..., 0],
            "rad",
            "phase by which the second copy leads",
        ),
        "uncertainty": (
            ("delay", "start"),
            found[..., 1],
            "rad",
            "error of the phase difference",
        ),
    }
    coordinates: dict[str, Variable] = {
        "delay": ("delay", added, "ms", "delay added to each link"),
        "start": ("start", leads, "rad", "initial lead of the second copy"),
    }
    return make_result(
        "simulated_locking",
        "Locking of two simulated copies",
        solved.network,
        variables,
        coordinates,
        **link_attributes(checked),
    )
