"""Sampled neurons against Brian2 and NEST, and against the diffusion approximation."""

from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from spiking import run_peer
from timing import ROOT, best_of, in_turns, report, row

import macroprc as mp
from macroprc.network.assembly import any_circuit
from macroprc.neurons.sampled.population import SampledPopulation
from macroprc.solve.cycle.solved import Cycle

LEAKY = {"kind": "noisy_lif", "tau_m": 10, "T_ref": 2, "V_reset": 0, "threshold": 15, "sigma": 0}
_RUN = {"neurons": 8192, "duration": 400}


def _unconnected(
    neuron: dict[str, Any], tau: float, area: float = 0, train: float = 0, **keys: float
) -> mp.Network:
    """Each neuron may hear a `train` of so many kHz, of spikes with this `area`."""
    data: dict[str, Any] = {
        "populations": {
            "E": {"I_ext": 0, "neuron": neuron, "synapses": {"in": {"tau": tau}}} | keys
        }
    }
    if train:
        link = {"from": "outside", "to": "E", "J": 100 * area, "inputs": 100}
        data |= {"sources": {"outside": {"rate": f"{train / 100} kHz"}}, "connections": [link]}
    return mp.Network.from_dict(data)


def _against(name: str, network: mp.Network, peer: str, target: float, **settings: float) -> None:
    circuit, rates = any_circuit(network), []
    population, steps = circuit.sampled[0], round(_RUN["duration"] / settings["dt"])
    neurons = population.drawn(
        population.model.at_start(), _RUN["neurons"], np.random.default_rng(0)
    )
    inputs, omega = np.tile(circuit.resting[:, None], 64), 2 * np.pi / _RUN["duration"]

    def follow() -> None:
        rates.append(population.follow(neurons, inputs, omega, steps, 0, 1)[0].mean())

    ours, (rate, theirs) = best_of(3, follow), run_peer("sampled_peers.py", peer, _RUN | settings)
    report(name, ours, theirs, target)
    row("Their rates", f"{1e3 * rates[0]:.1f} Hz against {1e3 * rate:.1f} Hz")


def sampled_against_peers() -> None:
    """400 ms of 8,192 unconnected neurons, as the sampler runs them, at the peer's own step.

    Brian2 runs in C++ standalone mode with `-ffast-math` and a step of first order, and is charged
    for its run alone. The sampler's step is of second order.
    """
    drive = {"I_ext": 1.0, "I_noise": 2.0}
    cells = _unconnected({"kind": "wang_buzsaki"}, 2, **drive)
    _against("Noisy Wang–Buzsáki cells, against Brian2", cells, "brian2", 8, dt=0.02, **drive)
    drive = {"area": 2.0, "train": 8.0}
    cells = _unconnected(LEAKY, 2, **drive)
    _against("Poisson-driven `iaf_psc_exp`, against NEST", cells, "nest", 10, dt=0.1, **drive)


def sampled_prc() -> None:
    """The cycle and adjoint of `interneurons.yaml` to 5%, from nothing."""
    network = mp.read_network(ROOT / "config/networks/interneurons.yaml")
    mp.simulate_network(network, 1, 1)  # compiles

    def solve(threads: int) -> None:
        mp.solve_adjoint(mp.find_cycle(network, threads=threads), threads=threads)

    two, one = in_turns(1, partial(solve, 2), partial(solve, 1))
    row("On two threads", f"{two:.0f} s (target 30 s)")
    report("Two threads against one", two, one, 1.8)


def diffusion_error() -> None:
    """The steady rate in the diffusion approximation, over that of true jumps, less 1.

    A jump is given as a part of the way from the reset to the threshold. The free voltage has a
    standard deviation of a quarter of that way, and its mean is at the threshold, or one such
    deviation below it.
    """
    for part in (0.01, 0.03, 0.1, 0.2):
        gaps = []
        for jump, mean in [(sign * 15 * part, mean) for mean in (15, 11.25) for sign in (1, -1)]:
            train = 2 * 3.75**2 / (jump**2 * 10)
            cells = _unconnected(LEAKY, 0, 10 * jump, train, I_ext=mean - 10 * jump * train)
            smooth = mp.steady_states(cells.with_method("density"), 1)["A"].item()
            run = mp.simulate_network(cells.with_method("sampled"), 500, 20_000, dt=0.02)
            gaps.append(smooth / float(run["A"].sel(time=slice(100, None)).mean()) - 1)
        row(
            f"Jumps of {part:.0%}, up and down",
            "{:+.1%} and {:+.1%} at the threshold; {:+.1%} and {:+.1%} below it".format(*gaps),
        )


def spikes_against_direct() -> None:
    """The spikes that the adjoint of `interneurons.yaml` takes, against those of `spiking_prc`.

    That runs 16 phases with a pulse that shifts the rhythm by up to 0.2 rad. Its spikes are scaled
    to the adjoint's mean square error, as a part of the peak.
    """
    cycle = Cycle.read(
        found := mp.find_cycle(mp.read_network(ROOT / "config/networks/interneurons.yaml")), True
    )
    counts, follow, orbit = [], SampledPopulation.follow, cycle.orbit

    def counted(population: SampledPopulation, neurons: Any, *rest: Any) -> Any:
        counts.append(neurons.size * sum(rest[-2:]))
        return follow(population, neurons, *rest)

    with patch.object(SampledPopulation, "follow", counted):
        adjoint = mp.solve_adjoint(found)
    peak, trials, size = float(np.abs(adjoint["Z_h"]).max()), 8, 5000
    pulse = mp.Pulse(orbit.circuit.names[0], "current", 0.2 / peak / 0.5, 0.5)
    direct = mp.spiking_prc(found, pulse, 16, size, trials, threads=2)
    ratio = (
        np.square(direct["uncertainty"] / 0.2).mean()
        / np.square(adjoint["Z_h_error"] / peak).mean()
    )
    theirs = float(ratio) * 17 * trials * size * direct.attrs["cycles"]
    in_millions = 1e-6 * orbit.A[0].mean() * orbit.period
    report("Spikes", in_millions * sum(counts), in_millions * theirs, 10, "million")
