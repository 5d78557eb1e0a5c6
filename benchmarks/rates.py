"""Rate models and quadratic neurons: their speed, and two witnesses."""

import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from timing import NETWORK, ROOT, in_turns, row

import macroprc as mp
from macroprc.numerics import fourier

# Jansen and Rit's own six equations, in ms. The potentials are y0 to y2, and their slopes the rest.
COLUMN = """\
par ga=3.25,gb=22,a=0.1,b=0.05,c=135,p=0.22
rate(v)=0.005/(1+exp(0.56*(6-v)))
y0'=y3
y1'=y4
y2'=y5
y3'=ga*a*rate(y1-y2)-2*a*y3-a^2*y0
y4'=ga*a*(p+0.8*c*rate(c*y0))-2*a*y4-a^2*y1
y5'=gb*b*0.25*c*rate(0.25*c*y0)-2*b*y5-b^2*y2
init {start}
@ meth=rk4,dt={step},total={duration},bounds=1e6,maxstor=1000000
done
"""


def shipped(name: str) -> mp.Network:
    return mp.read_network(ROOT / f"config/networks/{name}.yaml")


def solve(network: mp.Network) -> None:
    mp.solve_adjoint(mp.find_cycle(network))


def rate_models() -> None:
    """The cycle and adjoint of each shipped rate model, from its file, in solves of the paper's
    network. The target is under 5.
    """
    names = "qif_ping", "jansen_rit", "basal_ganglia", "depressing"
    unit, *times = in_turns(5, *(partial(solve, each) for each in (NETWORK, *map(shipped, names))))
    for name, time in zip(names, times, strict=True):
        row(f"`{name}`", f"{1e3 * time:.0f} ms: {time / unit:.2g} solves")


def _xppaut(start: np.ndarray, step: float, steps: int) -> np.ndarray:
    """The state at each step."""
    values = ",".join(f"y{k}={value:.12g}" for k, value in enumerate(start))
    with tempfile.TemporaryDirectory() as folder:
        text = COLUMN.format(start=values, step=step, duration=step * steps)
        Path(folder, "column.ode").write_text(text)
        subprocess.run(
            ["xppaut", "column.ode", "-silent"], cwd=folder, check=True, capture_output=True
        )
        return np.loadtxt(Path(folder, "output.dat"))[:, 1:]


def _peaks(states: np.ndarray) -> np.ndarray:
    """The steps at which the pyramidal cells' potential peaks."""
    slope = states[:, 4] - states[:, 5]
    before = np.flatnonzero((slope[:-1] > 0) & (slope[1:] <= 0))
    return before + slope[before] / (slope[before] - slope[before + 1])


def against_xppaut() -> None:
    """XPPAUT integrates Jansen and Rit's own six equations, by Runge and Kutta's rule. Its PRC is
    from two opposite kicks to the excitatory synapse of the pyramidal cells, at 16 phases. It
    stores single precision. Install it with `apt-get install xppaut`.
    """
    if not shutil.which("xppaut"):
        return row("XPPAUT", "not installed")
    step, area = 0.1, 0.2
    settled = _xppaut(np.zeros(6), step, 200_000)
    peaks = _peaks(settled)[-41:]
    period, shifts = (peaks[-1] - peaks[0]) / 40, []
    onsets = np.round(peaks[0] + period * np.arange(16) / 16).astype(int)
    for onset in onsets:
        kick, steps = np.eye(6)[4] * area / 10**2, int(peaks[0] + 70.5 * period - onset)
        up, down = (_peaks(_xppaut(settled[onset] + k * kick, step, steps))[-1] for k in (1, -1))
        shifts.append(np.pi * (down - up) / (period * area))
    adjoint = mp.solve_adjoint(mp.find_cycle(shipped("jansen_rit")))
    Z = fourier.interpolate(
        adjoint["Z_p"].sel(synapse="P.fast").values, 2 * np.pi * (onsets - peaks[0]) / period
    )
    row("Period", f"{float(adjoint['period']):.5f} ms against {step * period:.5f} ms")
    return row(
        "Largest gap in the PRC", f"{np.abs(Z - shifts).max() / np.abs(Z).max():.1e} of its peak"
    )


def quadratic_neurons() -> None:
    """The PRC of 20,000 spiking neurons of `qif_ping`, half in each population, against that of
    its mean field. A current of 0.5 goes to E for 0.5 ms, at 12 phases in 16 trials.
    """
    cycle, pulse = mp.find_cycle(shipped("qif_ping")), mp.Pulse("E", "current", 0.5, 0.5)
    found = mp.spiking_prc(cycle, pulse, 12, 10_000, 16, threads=2)
    expected = mp.direct_prc(cycle, pulse, 12)["phase_shift"]
    gaps, peak = np.abs(found["phase_shift"] - expected), float(expected.max())
    row("Largest gap", f"{float(gaps.max()) / peak:.1%} of the peak")
    row("The same in standard errors", f"{float((gaps / found['uncertainty']).max()):.1f}")
    period = f"{float(found['period']):.3f} ± {float(found['period_uncertainty']):.3f} ms"
    row("Period", f"{period} against {float(cycle['period']):.3f} ms")
