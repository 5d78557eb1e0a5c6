"""Neurons with diffusive noise against NEST and nnmt."""

import json
from typing import Any

import numpy as np
from scipy.signal import welch
from spiking import run_peer
from timing import ROOT, best_of, report, row

import macroprc as mp
from macroprc.network.assembly import circuit_of

BRUNEL = mp.read_network(ROOT / "config/networks/brunel.yaml")
SIZES = {"E": 10_000, "I": 2500}
_DURATION = 3000  # ms of each witness


def _nest(duration: float, dt: float = 0.1) -> Any:
    settings = {"dt": dt, "neurons": SIZES, "settling": 100, "duration": duration}
    return run_peer("neuron_peers.py", "nest_sparse", BRUNEL.to_dict(), settings)


def _describe(name: str, A: np.ndarray, dt: float) -> None:
    """The rate, and the centre of the spectral line, with standard errors from six stretches."""
    stretches = np.array(np.split(A[: len(A) // 6 * 6], 6))
    hertz, power = welch(stretches, 1e3 / dt, nperseg=round(125 / dt))
    line = (hertz > 140) & (hertz < 220)
    found = 1e3 * stretches.mean(axis=1), power[:, line] @ hertz[line] / power[:, line].sum(axis=1)
    rate, frequency = (f"{each.mean():.1f} ± {each.std(ddof=1) / 6**0.5:.1f} Hz" for each in found)
    row(name, f"rate {rate}, frequency {frequency}")


def brunel_witness() -> None:
    """Brunel's wired network against its mean field: the rate of E, and the frequency.

    The frequency is the centre of the spectrum between 140 and 220 Hz. The errors are standard
    errors over six stretches. A gap that four times the neurons leave is the diffusion
    approximation's. At its default step of 0.1 ms, NEST's own error nearly cancels that gap.
    """
    cycle = mp.find_cycle(BRUNEL)
    rate, frequency = 1e3 * float(cycle["A"][0].mean()), 1e3 / float(cycle["period"])
    row("The mean field", f"rate {rate:.2f} Hz, frequency {frequency:.2f} Hz")
    for dt, duration in ((0.1, _DURATION), (0.01, _DURATION / 4)):
        _describe(f"NEST at `Δt = {dt}`, 12,500 neurons", np.array(_nest(duration, dt)["A"]), dt)
    for factor in (1, 4):
        sizes = {name: factor * size for name, size in SIZES.items()}
        run = mp.simulate_network(BRUNEL, _DURATION / factor + 100, sizes, start=cycle)
        _describe(f"macroprc, {factor * 12_500:,} neurons", run["A"].values[0, 1000:], 0.1)


def brunel_against_nest() -> None:
    """The cycle and adjoint of Brunel's network to 1e-8, against 100 ms of it in NEST.

    NEST runs 12,500 `iaf_psc_delta` neurons at a step of 0.1 ms, and is timed once they are wired
    and have settled.
    """
    case = json.loads((ROOT / "tests/data/neurons.json").read_text())["brunel_fast"]
    theirs = _nest(100)["seconds"]
    for name, network in (
        ("As one population", mp.Network.from_dict(case["network"])),
        ("With E and I", BRUNEL),
    ):
        ours = best_of(3, lambda network=network: mp.solve_adjoint(mp.find_cycle(network)))
        report(name, ours, theirs, 1)


def against_nnmt() -> None:
    """The largest relative gap from nnmt, over five neurons with weak and strong noise and drive.

    Its transfer function has no delay for the refractory period, so these neurons have none.
    """
    hertz, of_rate, of_response = np.geomspace(0.5, 1000, 12), 0.0, 0.0
    for mean, sigma, reset in ((13, 2, 0), (7.4, 2, 0), (60, 2, 0), (14.5, 0.5, 5), (10, 3, 14.9)):
        neuron = {
            "kind": "noisy_lif",
            "tau_m": 10,
            "V_reset": reset,
            "threshold": 15,
            "sigma": sigma,
        }
        population = {"I_ext": mean, "tau_s": 5, "neuron": neuron}
        network = mp.Network.from_dict({"populations": {"E": population}})
        theirs = run_peer("nnmt_peer.py", mean, neuron, hertz.tolist())
        response = circuit_of(network).populations[0].linear_response(np.array([mean, 0.0]), 0.0)
        own, gains = response.terms(2e-3j * np.pi * hertz)
        expected = np.array(theirs["real"]) + 1j * np.array(theirs["imaginary"])
        of_response = max(of_response, np.abs(gains[:, 0] / own / expected - 1).max())
        of_rate = max(of_rate, abs(mp.steady_states(network, 1)["A"].item() / theirs["rate"] - 1))
    row("Steady rate", f"{of_rate:.0e}")
    row("Transfer function, from 0.5 to 1,000 Hz", f"{of_response:.0e}")
