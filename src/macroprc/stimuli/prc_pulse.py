"""What every PRC of a pulse shares: its onsets, and the pulse that a file asks for."""

from contextlib import suppress
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from macroprc.arguments import limits, numbers
from macroprc.arguments.numbers import measured
from macroprc.network.requests import DEFAULT_PHASES
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.results.datasets import Dataset, Variable, curves, network_of, phase_axis
from macroprc.stimuli.shapes import Shape, from_section
from macroprc.stimuli.signals import Pulse


def onsets(phases: int | ArrayLike) -> Floats:
    """Phases in rad, from a sequence of them or a number of equally spaced ones."""
    is_count = isinstance(phases, Integral) or (
        isinstance(phases, str) and phases.strip().isdigit()
    )
    if getattr(phases, "shape", None) == ():
        with suppress(ValueError):  # which reading the phases then reports
            given = measured(phases)
            is_count = not given.unit and given.magnitude.dtype.kind in "iu"
    if is_count:
        return fourier.phases(numbers.whole("phases", phases, 1, limits.PHASES))
    return numbers.several("phases", phases, "rad", limits.PHASES)


def onset_axis(phases: Floats) -> dict[str, Variable]:
    """The coordinate of a PRC."""
    return {"phase": phase_axis(phases, "phase at which the pulse starts")}


def requested_pulse(section: dict[str, Any] | None, cycle: Dataset) -> tuple[Shape, Floats]:
    """The pulse and the onsets that a file asks for.

    By default it goes through the first population's first synapse for a twentieth of the
    period, and moves I_s by a few percent of its own swing. If that synapse is no plain current,
    its own output takes the place of I_s.
    """
    if section is not None:
        return from_section(section), onsets(section["phases"])
    name, population = next(iter(network_of(cycle).populations.items()))
    duration = float(f"{float(cycle['period']) / 20:.2g}")
    first = next(iter(population.synapses.values()))
    jump = 0.03 * float(np.ptp(curves(cycle, "s" if first.channel else "I_s")[0])) or 0.03
    amplitude = float(f"{jump * max(first.tau / duration, 1):.2g}")
    return Pulse(name, "synapse", amplitude, duration), onsets(DEFAULT_PHASES)
