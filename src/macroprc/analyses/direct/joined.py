"""Unlike circuits, simulated as one network, and the phases that they keep."""

import warnings
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from macroprc.analyses.direct.linked import (
    CYCLES,
    LEAST_READINGS,
    Linked,
    lock_or_slip,
    long_run_variables,
)
from macroprc.arguments import limits, numbers
from macroprc.errors import AccuracyWarning, NetworkError
from macroprc.execution.blas import serial_algebra
from macroprc.network.joining import Joined, Links, by_name, link_attributes
from macroprc.numerics import fourier
from macroprc.results.datasets import Dataset, Variable, labels, make_result
from macroprc.solve.cycle.snapshots import Snapshots
from macroprc.solve.cycle.solved import Cycle

_FIRST_CYCLES = 1000  # of the slowest circuit, in a run of no given duration
_WORK = 8e9  # cohort updates, some twenty seconds, past which a run is not made longer


@serial_algebra
def simulate_joined(
    cycles: Mapping[str, Dataset],
    links: Links,
    duration: float | None = None,
    starts: ArrayLike | None = None,
) -> Dataset:
    """The mean field of circuits, given as cycles by name, with links as for `join_networks`.

    It starts from a phase in `starts` for each circuit; by default they are 1 rad apart. It runs
    for `duration` ms, or else for 1,000 cycles and then for longer until it can tell what the
    circuits do. `phase_difference` is each one's lead over the first, unwrapped.

    A circuit is `locked` to the first if its drift decays, and a run from further on comes back to
    within 0.02 rad. Then its last lead has a finite `phase_uncertainty`. It is `slipping` if it has
    gained or lost more than two cycles at a steady `slip_rate`, in kHz, which has a
    `slip_uncertainty`. One that is neither is undecided, and that gets a warning.
    """
    named = {name: Cycle.read(each) for name, each in by_name(cycles, "cycles", least=2).items()}
    joined = Joined.of({name: each.network for name, each in named.items()}, links)
    orbits = [each.orbit for each in named.values()]
    leads = np.arange(len(orbits)) if starts is None else numbers.several("starts", starts, "rad")
    if len(leads) != len(orbits):
        raise NetworkError(f"starts needs a phase for each of {', '.join(named)}")
    slowest, most_work = max(each.period for each in orbits), _WORK if duration is None else 0
    duration = numbers.positive(
        "duration", _FIRST_CYCLES * slowest if duration is None else duration, limits.DURATION, "ms"
    )
    if (count := int(duration / (CYCLES * slowest) + 1e-9)) < LEAST_READINGS:
        least = LEAST_READINGS * CYCLES * slowest
        raise NetworkError(f"duration is {duration:g} ms, but phases need at least {least:.4g} ms")
    linked = Linked(joined, [*map(Snapshots, orbits)], span := duration / count)
    found = lock_or_slip(linked, leads.astype(float), count, most_work)
    if not (is_decided := found.locked | found.slipping).all():
        name = list(named)[is_decided.argmin()]
        what = "swings back and forth" if found.swinging.any() else "is undecided; run for longer"
        message = (
            f"circuit {name!r} has neither locked nor come to a steady rate of slips: it {what}"
        )
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    lead, of_lead = found.locked_lead()
    # Without two whole slips, the rate is known only to be less than that.
    of_slips = (found.step_in_slips + found.unsettled) / fourier.TWO_PI
    of_slips = np.where(is_decided, of_slips, np.maximum(of_slips, 1 / found.duration))
    of_lead += np.abs(lead - found.leads[:, -1])
    by_time = "circuit", "time"
    variables: dict[str, Variable] = {
        "phase_difference": (by_time, found.leads, "rad", "lead over the first circuit"),
        "locked": ("circuit", found.locked, "1", "the lead has come to a stable rest"),
        "slipping": ("circuit", found.slipping, "1", "the lead grows or falls without end"),
        "phase_uncertainty": ("circuit", of_lead, "rad", "error of a locked circuit's last lead"),
        **long_run_variables(found.frequencies, np.where(found.locked, 0.0, found.slips)),
        "slip_uncertainty": ("circuit", of_slips, "kHz", "estimated error of the slip rate"),
    }
    coordinates: dict[str, Variable] = {
        "circuit": labels("circuit", list(named), "name of the circuit"),
        "time": ("time", span * (np.arange(found.count) + 0.5), "ms", "time since the start"),
    }
    return make_result(
        "simulated_joined",
        "Phases of simulated coupled circuits",
        joined.network,
        variables,
        coordinates,
        dt=span / found.run.steps,
        **link_attributes(joined.links),
    )
