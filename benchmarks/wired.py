"""Wired networks in Brian2 and NEST, against our own and against the sampled PRC."""

import tempfile
from typing import NamedTuple

import numpy as np
from spiking import peers_python, run_peer
from timing import ROOT, row
from wired_peers import BIN
from xarray import Dataset

import macroprc as mp
from macroprc.cli.commands import main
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


def _pulsed(adjoint: Dataset, case: Case) -> Floats:
    """The current in each ms."""
    gaps = (case.wait + 4 + np.random.default_rng(0).random(case.pulses + 1)) * float(
        adjoint["period"]
    ) + 1
    *times, end = (_QUIET + np.cumsum([0, *gaps[1:]])).astype(int)
    current = np.zeros(end)
    current[times] = 0.7 / np.abs(adjoint["Z_h"].values[0]).max() * np.resize([1, -1], len(times))
    return current


def _shifts_row(what: str, adjoint: Dataset, case: Case, current: Floats, A: Floats) -> None:
    """Those of an activity under this current, against the predicted ones."""
    limit, (times,) = float(adjoint["period"]), current.nonzero()
    period = _period(A, limit)
    before, after = (
        np.array([_phase(A, period, time + offset) for time in times])
        for offset in (-2 * period, 1 + case.wait * period)
    )
    first = np.angle(fourier.analyse(adjoint["A"].values[0])[1])
    hit = before - first + 2 * np.pi * (times + 0.5) / period
    Z = fourier.recent(adjoint["Z_h"].values[0], 2 * np.pi / limit, 1)
    predicted = current[times] * fourier.interpolate(Z, hit + np.pi / limit)
    shifts = fourier.wrap(after - before)
    (slope, _), covariance = np.polyfit(predicted, shifts, 1, cov=True)
    fit, correlation = (
        f"{slope:.2f} ± {covariance[0, 0] ** 0.5:.2f}",
        np.corrcoef(predicted, shifts)[0, 1],
    )
    row(what, f"{fit}, with a correlation of {correlation:.2f}")


def _our_activities(network: mp.Network, current: Floats) -> Floats:
    pulses = [mp.Pulse(network.names[0], "current", current[k], 1, k) for k in current.nonzero()[0]]
    return mp.simulate_network(network, len(current), stimulus=pulses, bin_width=BIN)["A"].values


def _compare(name: str, case: Case) -> None:
    network = mp.read_network(ROOT / f"benchmarks/networks/{name}.yaml")
    adjoint = mp.solve_adjoint(mp.find_cycle(network, _TOLERANCE))
    limit, current = float(adjoint["period"]), _pulsed(adjoint, case)
    theirs = np.array(run_peer("wired_peers.py", case.simulator, name, current.tolist()))
    ours = _our_activities(network, current)
    periods = [_period(A[0], limit) for A in (ours, theirs)]
    hertz = "{:.1f} and {:.1f} Hz; the limit has {:.1f}".format(*1e3 / np.array([*periods, limit]))
    row(f"`{name}`: our frequency and that in `{case.simulator}`", hertz)
    quiet = slice(round(_QUIET / 5 / BIN), round(_QUIET / BIN))
    rates = zip(
        network.names, *(1e3 * A[:, quiet].mean(axis=1) for A in (ours, theirs)), strict=True
    )
    row("Their rates", "; ".join("{} {:.2f} and {:.2f} Hz".format(*each) for each in rates))
    _shifts_row("The peer's shifts over the predicted", adjoint, case, current, theirs[0])
    _shifts_row("Our wired network's", adjoint, case, current, ours[0])


def wired_networks() -> None:
    """Three wired networks of `benchmarks/networks`, each also written in a peer's own terms.

    Frequencies and rates are from 0.8 s. The first population then gets pulses of either
    sign at random phases, which would shift it by up to 0.7 rad. A line is fitted to their shifts
    against those that a PRC of 10% predicts; the network's own noise scatters them. It also
    blurs the phase at which a pulse came, which lowers the slope where the PRC is sharp.
    """
    for name, case in CASES.items():
        _compare(name, case)


def imported_scripts() -> None:
    """Two scripts in `tests/importers/scripts` are imported, and their PRCs solved to 10%.

    Each script then runs under pulses, and a line is fitted as for the wired networks.
    """
    for case in (Case("brian2", 60, 3), Case("nest", 60, 3)):
        script = ROOT / f"tests/importers/scripts/{case.simulator}_gamma.py"
        with tempfile.TemporaryDirectory() as folder:
            options = "--python", str(peers_python()), "-o", f"{folder}/imported.yaml"
            assert not main(["import", str(script), *options])
            network = mp.read_network(options[-1])
        adjoint = mp.solve_adjoint(mp.find_cycle(network, _TOLERANCE))
        current, peer = _pulsed(adjoint, case), f"{case.simulator}_script"
        theirs = np.array(run_peer("wired_peers.py", peer, str(script), current.tolist()))
        _shifts_row(
            f"`{script.name}`: its shifts over the predicted", adjoint, case, current, theirs[0]
        )
