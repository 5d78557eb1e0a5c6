"""Two coupled copies of a rhythm, simulated as one network."""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from macroprc.analyses.direct.linked import (
    CYCLES,
    HALVINGS,
    LEAST_READINGS,
    PHASE_ERROR,
    STILL,
    Linked,
    LinkedRun,
    lock_or_slip,
)
from macroprc.arguments import limits, numbers
from macroprc.errors import ConvergenceError
from macroprc.execution.blas import serial_algebra
from macroprc.execution.workers import run_each
from macroprc.network.joining import (
    COPIES,
    Joined,
    Links,
    both_ways,
    link_attributes,
    read_delays,
    read_links,
)
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.numerics.bins import tapered_mean
from macroprc.numerics.refinement import doublings, refine
from macroprc.results.datasets import Dataset, Variable, make_result
from macroprc.solve.cycle.snapshots import Snapshots
from macroprc.solve.cycle.solved import Cycle

_BRACKET = 1e-3  # rad within which a locked lead is sought
_STRIDE = 0.3  # rad: the most by which one trial start lies beyond the last
_UNSEEN = 1e-6  # rad from one reading to the next: less is the noise of reading the phases
_WINDOW = 8  # readings over which a drift is measured
_TOO_STRONG = "the pair does not lock: the links are so strong that the lead swings or slips"


def _where_drift_turns(
    linked: Linked, steps: int, count: int, start: float, stride: float
) -> tuple[float, Floats]:
    """The first start on the lead's way at which its drift reverses, and the lead from there.

    Weak links take thousands of cycles to lock, but each short run shows which way they pull.
    """
    from scipy.optimize import brentq

    @cache
    def lead(start: float) -> Floats:
        first, second = LinkedRun(linked, np.array([0, start]), steps).phases(count + _WINDOW)
        return (second - first)[count:]

    def drift(start: float) -> float:
        return float(tapered_mean(np.diff(lead(start))))

    def stays(start: float) -> bool:
        return abs(drift(start)) < _UNSEEN and abs(lead(start)[-1] - start) < _STRIDE / 2

    if stays(start) and stays(start + _STRIDE):
        raise ConvergenceError("the links are too weak for a simulation to show where they lock")
    # Symmetry keeps the lead of two copies from passing 0 or π.
    way = 1 if drift(start) > 0 else -1
    barrier = np.pi * (start // np.pi + (way > 0))
    while (room := way * (barrier - start) - _BRACKET) > 1e-9:
        beyond = start + way * min(stride, room)
        if (ratio := drift(beyond) / drift(start)) <= 0:
            return (start := brentq(drift, start, beyond, xtol=_BRACKET / 4)), lead(start)
        # A falling drift is followed to just past where it would vanish, so no two zeros are lost.
        to_zero = stride * ratio / (1 - ratio) if ratio < 1 else np.inf
        start, stride = beyond, min(1.3 * to_zero + _BRACKET, 2 * stride, _STRIDE)
    return start, np.array([barrier, lead(start)[-1], 2 * barrier - lead(start)[-1]])


def _at_ever_shorter_steps(linked: Linked, count: int, start: float) -> Iterator[Floats]:
    """The lead from where the drift turns. Each search begins where the last has ended."""
    for halving, steps in enumerate(doublings(linked.steps, HALVINGS)):
        stride = 4 * _BRACKET if halving else _STRIDE
        start, lead = _where_drift_turns(linked, steps, count + halving * _WINDOW, start, stride)
        yield lead


def _settle(linked: Linked, fading: int, start: float) -> tuple[float, float]:
    """The lead at which a pair locks, and its error. Transients fade in `fading` readings."""
    start += 20 * _BRACKET * (abs(np.sin(start)) < 10 * _BRACKET)  # or symmetry would hold it
    found = lock_or_slip(linked, np.array([0, start]), max(2 * LEAST_READINGS, fading), 0, _BRACKET)
    if found.locked[1]:
        limit, error = (float(each[1]) for each in found.locked_lead())
    elif (found.swinging | found.slipping)[1]:
        raise ConvergenceError(_TOO_STRONG)
    else:
        leads = _at_ever_shorter_steps(linked, fading, found.leads[1, -1])
        turn = refine(leads, lambda coarse, fine: abs(fine.mean() - coarse.mean()), PHASE_ERROR)
        if (swing := np.ptp(turn.finest)) > STILL:
            raise ConvergenceError(_TOO_STRONG)
        limit, error = turn.finest.mean(), turn.error + swing / 2 + _BRACKET / 4
    return (0.0 if abs(fourier.wrap(limit)) < error else limit % fourier.TWO_PI), error


@serial_algebra
def simulate_locking(
    cycle: Dataset,
    links: Links,
    delays: ArrayLike = 0.0,
    starts: ArrayLike = (0.8, 2.4),
    *,
    threads: int = 1,
) -> Dataset:
    """The `phase_difference` θ₂ - θ₁ in [0, 2π) at which two copies lock, by `delay` and `start`.

    The links join the copies both ways with each delay added. The second begins `starts` rad ahead.
    """
    solved, added = Cycle.read(cycle), read_delays(delays)
    leads = numbers.several("starts", starts, "rad", limits.PHASES)
    checked, copies = read_links(solved.network, links), dict.fromkeys(COPIES, solved.network)
    parts, span = [Snapshots(solved.orbit)] * 2, CYCLES * solved.orbit.period
    pairs = [Linked(Joined.of(copies, both_ways(checked, each)), parts, span) for each in added]
    fading = math.ceil(solved.cycles_to_fade(1000) / CYCLES)
    jobs = [(pair, fading, lead) for pair in pairs for lead in leads]
    found = run_each(lambda job: _settle(*job), jobs, threads, "locking")
    by_run, (locked, errors) = ("delay", "start"), np.transpose(found).reshape(2, len(added), -1)
    variables: dict[str, Variable] = {
        "phase_difference": (by_run, locked, "rad", "phase by which the second copy leads"),
        "uncertainty": (by_run, errors, "rad", "error of the phase difference"),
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
