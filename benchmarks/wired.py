"""Wired networks in Brian2 and NEST, against our own and against the sampled PRC."""

from typing import NamedTuple

import numpy as np
from spiking import run_peer
from timing import ROOT, row
from wired_peers import BIN

import macroprc as mp
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats

_QUIET = 1000  # ms without pulses
_TOLERANCE = 0.1


class Case(NamedTuple):
    """So many pulses of 1 ms, each read after so many cycles."""

    simulator: str
    pulses: int
    wait: int


CASES = {
    "brunel_wang": Case("brian2", 60, 3),
    "adex": Case("brian2", 40, 2),
    "brunel_alpha": Case("nest", 90, 3),
}


def _phase(A: Floats, period: float, start: float) -> float:
    """That of the first harmonic over two cycles, less the turning of a clock with this period."""
    time = BIN * (np.arange(len(A)) + 0.5)
    own = (time > start) & (time < start + 2 * period)
    window = np.sin(np.pi * (time[own] - start) / (2 * period)) ** 2
    return float(np.angle((A[own] * window) @ np.exp(-2j * np.pi * time[own] / period)))


def _period(A: Floats, guess: float) -> float:
    """Of the quiet part, without its first fifth."""
    starts = np.arange(_QUIET / 5, _QUIET - 2 * guess, guess)
    phases = np.unwrap([_phase(A, guess, start) for start in starts])
    return 1 / (1 / guess + (phases[-1] - phases[0]) / (2 * np.pi * np.ptp(starts)))


def _compare(name: str, case: Case) -> None:
    network = mp.read_network(ROOT / f"benchmarks/networks/{name}.yaml")
    adjoint, rng = mp.solve_adjoint(mp.find_cycle(network, _TOLERANCE)), np.random.default_rng(0)
    limit, Z = float(adjoint["period"]), adjoint["Z_h"].values[0]
    gaps = (case.wait + 4 + rng.random(case.pulses + 1)) * limit + 1
    *times, end = (_QUIET + np.cumsum([0, *gaps[1:]])).astype(int)
    areas, current = 0.7 / np.abs(Z).max() * np.resize([1, -1], len(times)), np.zeros(end)
    current[times] = areas

    theirs = np.array(run_peer("wired_peers.py", case.simulator, name, current.tolist()))
    ours = mp.simulate_network(network, _QUIET, bin_width=BIN)["A"].values
    periods = [_period(A[0], limit) for A in (ours, theirs)]
    hertz = "{:.1f} and {:.1f} Hz; the limit has {:.1f}".format(*1e3 / np.array([*periods, limit]))
    row(f"`{name}`: our frequency and that in `{case.simulator}`", hertz)
    quiet = slice(round(_QUIET / 5 / BIN), round(_QUIET / BIN))
    rates = zip(
        network.names, *(1e3 * A[:, quiet].mean(axis=1) for A in (ours, theirs)), strict=True
    )
    row("Their rates", "; ".join("{} {:.2f} and {:.2f} Hz".format(*each) for each in rates))

    before, after = (
        np.array([_phase(theirs[0], periods[1], time + offset) for time in times])
        for offset in (-2 * periods[1], 1 + case.wait * periods[1])
    )
    first = np.angle(fourier.analyse(adjoint["A"].values[0])[1])
    hit = before - first + 2 * np.pi * (np.array(times) + 0.5) / periods[1]
    predicted = areas * fourier.interpolate(
        fourier.recent(Z, 2 * np.pi / limit, 1), hit + np.pi / limit
    )
    shifts = fourier.wrap(after - before)
    (slope, _), covariance = np.polyfit(predicted, shifts, 1, cov=True)
    fit = f"{slope:.2f} ± {covariance[0, 0] ** 0.5:.2f}"
    row(
        "Its shifts over ours",
        f"{fit}, with a correlation of {np.corrcoef(predicted, shifts)[0, 1]:.2f}",
    )


def wired_networks() -> None:
    """Three wired networks of `benchmarks/networks`, each also written in a peer's own terms.

    Frequencies and rates are from 0.8 s. The peer's first population then gets pulses of either
    sign at random phases, which would shift it by up to 0.7 rad. A line is fitted to their shifts
    against those that a PRC of 10% predicts; the network's own noise scatters them.
    """
    for name, case in CASES.items():
        _compare(name, case)
