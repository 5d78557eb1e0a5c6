"""Two coupled copies of a rhythm, simulated as one network."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from macroprc.arguments import limits, numbers
from macroprc.cycle.orbit import Orbit
from macroprc.cycle.snapshots import Snapshots
from macroprc.cycle.solved import Cycle
from macroprc.errors import ConvergenceError
from macroprc.execution.blas import serial_algebra
from macroprc.execution.workers import run_each
from macroprc.mean_field.stepper import Stepper
from macroprc.model.circuit import Circuit
from macroprc.network.circuit import circuit_of
from macroprc.network.two_copies import Links, link_attributes, read_delays, read_links, two_copies
from macroprc.numerics import fourier, periodic
from macroprc.numerics.extrapolation import limit_and_doubt
from macroprc.results.datasets import Variable, make_result

if TYPE_CHECKING:
    from xarray import Dataset

_SETTLED = 5e-4  # rad
_SLOWEST = 0.99  # the ratio from one difference to the next, if the pair has nearly locked
_WORK = 4e10  # cohort updates


def _settle(cycle: Cycle, pair: Circuit, lead: float) -> tuple[float, float]:
    """The phase difference at which the pair locks, and its doubt."""
    orbit = cycle.orbit
    snapshots = Snapshots(
        Orbit(pair, np.vstack([orbit.A, periodic.shift(orbit.A, lead)]), orbit.omega)
    )
    steps = snapshots.steps * 3 // 2
    stepper = Stepper(pair, orbit.period / steps)
    state, work = snapshots.state(stepper), 0.0
    angles = fourier.phases(4 * steps)
    probe = np.sin(angles / 2) ** 4 * np.exp(-4j * angles)
    stride, differences = max(4, cycle.cycles_to_fade(2)), [lead]
    while work < _WORK:
        for first in range(0, stride, 400):
            trace = stepper.run(state, max(4, min(400, stride - first)) * steps)
            state, work = trace.state, work + trace.work
        one, other = trace.A[[orbit.clock, orbit.clock + len(orbit.A)], -4 * steps :] @ probe
        differences.append(
            differences[-1] + float(fourier.wrap(np.angle(other / one) - differences[-1]))
        )
        if len(differences) == 32:
            values = np.array(differences)
            limit, doubt = limit_and_doubt(values, _SLOWEST)
            if np.ptp(values[16:]) < 1e-4 * min(1.0, abs(values[-1] - lead)):
                limit, doubt = values[-1], float(np.ptp(values[16:]))
            # The limit counts only once the run itself has nearly come to it.
            left = abs(limit - values[-1]) + doubt
            if doubt < _SETTLED and left < min(0.02, 0.3 * abs(limit - values[8]) + 1e-9):
                pair.require_synapses(trace.s)
                return (
                    0.0 if abs(fourier.wrap(limit)) < _SETTLED else limit % fourier.TWO_PI
                ), doubt
            stride, differences = 2 * stride, differences[1::2]
    raise ConvergenceError(
        f"the pair has not locked after {state.step * stepper.dt:.3g} ms: the links are too weak, "
        "or the delay is one at which the locked states change"
    )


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
    jobs = [
        (circuit_of(two_copies(solved.network, checked, delay)), lead)
        for delay in added
        for lead in leads
    ]
    found = np.reshape(
        run_each(lambda job: _settle(solved, *job), jobs, threads, "locking"), (len(added), -1, 2)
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
            "doubt in the limit of the difference",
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
