"""Solves seeded random networks, and checks each verdict by other means.

    ./run python benchmarks/survey.py [--count 200] [--first 0] [--strong] [--synapses] [--noisy]

A rhythm must be what a long simulation settles on, and its adjoint must give the derivative of the
frequency in I_ext. Without a rhythm, the long simulation must do what the error says.
"""

import argparse
import json
import sys
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from xarray import Dataset

import macroprc as mp
from macroprc.cycle.newton import newton
from macroprc.cycle.solved import Cycle
from macroprc.direct.simulation import Start, starting_state
from macroprc.execution.blas import serial_algebra
from macroprc.execution.workers import usable_cores
from macroprc.mean_field.starts import time_scale
from macroprc.mean_field.stepper import Stepper
from macroprc.network.circuit import circuit_of
from macroprc.search.attractors import SYNCHRONOUS

KINDS = ("exp_recovery", "gamma", "spike_response", "formula", "table")
FORMULAS = (
    "log(1 + exp(2*h - 6*exp(-(r - T_ref)/tau)))",
    "3 * sigmoid(h - 1) * tanh((r - T_ref)/tau)",
    "exp(h) * (r - T_ref)^2 / (tau^2 + (r - T_ref)^2)",
)


def random_hazard(rng: np.random.Generator) -> dict[str, Any]:
    kind, T_ref, tau = rng.choice(KINDS), rng.uniform(3, 12), rng.uniform(1, 10)
    hazard: dict[str, Any] = {"kind": str(kind), "T_ref": T_ref}
    if kind == "exp_recovery":
        return hazard | {"tau": tau * (rng.random() > 0.2)}
    if kind == "gamma":
        return hazard | {"shape": rng.choice([2, 3, 6, 4.5]), "rate": rng.uniform(0.5, 1.5)}
    if kind == "spike_response":
        return hazard | {"tau": tau, "reset": rng.uniform(2, 8), "softness": rng.uniform(0.7, 1.5)}
    if kind == "formula":
        return hazard | {"rate": str(rng.choice(FORMULAS)), "parameters": {"tau": tau}}
    h, x = np.linspace(-50, 24, 75), np.linspace(0, 6 * tau, 31)
    rates = np.logaddexp(0, h)[:, None] * -np.expm1(-x / tau)
    return hazard | {"h": h.tolist(), "r": (T_ref + x).tolist(), "S": rates.tolist()}


def random_network(seed: int, strong: bool = False) -> mp.Network:
    """1 to 4 populations, each exciting or inhibiting, with delays on most connections."""
    rng = np.random.default_rng([2102, seed])
    size = 1 + seed % 4
    weights = np.where(rng.random(size) < 0.55, *((30, -85) if strong else (22, -70))) / size**0.5
    populations = {
        f"P{a}": {
            "I_ext": rng.uniform(0 if strong else -1, 3),
            "tau_s": rng.uniform(3, 12),
            "hazard": random_hazard(rng),
        }
        for a in range(size)
    }
    connections = [
        {
            "from": f"P{b}",
            "to": f"P{a}",
            "J": weights[b] * rng.uniform(0.2, 1),
            "delay": rng.uniform(0.2, 5) * (rng.random() < 0.7),
        }
        for a in range(size)
        for b in range(size)
        if a == b or rng.random() < 0.8
    ]
    return mp.Network.from_dict({"populations": populations, "connections": connections})


def with_named_synapses(network: mp.Network, seed: int) -> mp.Network:
    """Fast and slow excitation, and inhibition, each through a synapse of its own."""
    rng, data = np.random.default_rng([2103, seed]), network.to_dict()
    for population in data["populations"].values():
        tau = population.pop("tau_s")
        population["synapses"] = {
            "fast": {"tau": tau / 2, "tau_rise": rng.choice([0, rng.uniform(0.1, 1), tau / 2])},
            "slow": {"tau": rng.uniform(30, 120), "tau_rise": rng.uniform(1, 5)},
            "inhibitory": {"tau": tau, "tau_rise": rng.uniform(0.2, 2)},
        }
    connections = []
    for link in data["connections"]:
        slow = rng.uniform(0, 0.4)
        shares = {"inhibitory": 1} if link["J"] < 0 else {"fast": 1 - slow, "slow": slow}
        connections += [
            link | {"synapse": name, "J": link["J"] * part} for name, part in shares.items()
        ]
    return mp.Network.from_dict(data | {"connections": connections})


def random_noisy_network(seed: int) -> mp.Network:
    """Inhibitory `noisy_lif` neurons, and in every second network excitatory ones too.

    The synapses of a network are all currents, all conductances, or all sparse and instantaneous.
    """
    rng, style = np.random.default_rng([2104, seed]), ("current", "conductance", "sparse")[seed % 3]
    populations, connections = {}, []
    for name in "IE"[: 1 + seed // 3 % 2]:
        neuron = {"kind": "noisy_lif", "tau_m": rng.uniform(8, 25), "T_ref": rng.uniform(0.5, 4)}
        neuron |= {"V_reset": rng.uniform(0, 18), "threshold": 20, "sigma": rng.uniform(1, 4)}
        synapses = {"I": {"tau": rng.uniform(3, 10)}, "E": {"tau": rng.uniform(1, 4)}}
        for sender, synapse in synapses.items():
            if style == "conductance":
                synapse |= {"reversal": {"I": -10, "E": 70}[sender], "tau_rise": rng.uniform(0, 1)}
            synapse["tau"] *= style != "sparse"
        drive = rng.uniform(18, 90 if style == "sparse" else 40)
        populations[name] = {"I_ext": drive, "neuron": neuron, "synapses": synapses}
    for sender, target in product(populations, repeat=2):
        J = rng.uniform(
            *{"I": (-2500, -400), "E": (100, 600 if sender == target else 1500)}[sender]
        )
        link = {"from": sender, "to": target, "synapse": sender, "delay": rng.uniform(0.5, 3)}
        if style == "conductance":
            J /= {"I": -40, "E": 55}[sender]
        sparse = {"inputs": int(rng.uniform(200, 1000))} if style == "sparse" else {}
        connections.append(link | sparse | {"J": J})
    return mp.Network.from_dict({"populations": populations, "connections": connections})


def late_activity(
    network: mp.Network, duration: float, dt: float, start: Start = None
) -> np.ndarray:
    """The second half of a long run, each population over its mean. A cycle is nudged first."""
    circuit = circuit_of(network)
    stepper = Stepper(circuit, dt, negligible=1e-8)
    state = starting_state(circuit, start)(stepper)
    A = stepper.run(
        replace(state, synapses=state.synapses + 0.003 * (start is not None)), round(duration / dt)
    ).A
    A = A[:, A.shape[1] // 2 :]
    return A / (A.mean(axis=1, keepdims=True) + 1e-100)


def check_rhythm(network: mp.Network, cycle: Dataset, adjoint: Dataset) -> str | None:
    period, multiplier = float(cycle["period"]), float(cycle["leading_multiplier"])
    cycles = int(np.clip(8 / -np.log(max(multiplier, 1e-3)), 80, 1000))
    steps = int(np.clip(cycle.sizes["phase"], 12 * period, 30 * period))
    # No simulation reaches a cycle that barely attracts, so there it must only stay on it.
    start = cycle if cycle.attrs["start"] != SYNCHRONOUS or multiplier > 0.995 else None
    fires = cycle["A"].values.max(axis=1) > 1e-6 * float(cycle["A"].max())
    A = cycle["A"].values[fires]
    expected = np.abs(np.fft.rfft(A))[:, 1:5] / A.sum(axis=1, keepdims=True)
    for longer, finer in ((1, 1), (4, 3), (4, 12)):
        late = late_activity(network, longer * cycles * period, period / (finer * steps), start)
        last = late[fires, -finer * steps :]
        found = np.abs(np.fft.rfft(last))[:, 1:5] / (last.sum(axis=1, keepdims=True) + 1e-100)
        if (gap := np.abs(found - expected).max() / expected.max()) < 0.03:
            break
    else:
        return f"a long simulation is {gap:.2g} away from the cycle"
    orbit, name = Cycle.read(cycle).orbit, f"{network.names[0]}.I_ext"
    step, frequencies = min(1e-3, 0.02 * (1 - multiplier)), []
    grids = orbit.grids(1e-10, 14)
    for change in (step, -step):
        circuit = circuit_of(network.with_parameters({name: network.parameters()[name] + change}))
        frequencies.append(newton(replace(orbit, circuit=circuit), grids, 1e-8).orbit.omega)
    slope = (frequencies[0] - frequencies[1]) / (2 * step)
    gap = abs(slope - adjoint["Z_h"][0].mean()) / np.abs(adjoint["Z_h"]).max()
    if gap > 1e-4 + 2 * adjoint["error_estimate"]:
        return f"the mean of Z_h misses the derivative of the frequency by {float(gap):.2g}"
    return None


def check_no_rhythm(network: mp.Network, verdict: str) -> str | None:
    scale = time_scale(circuit_of(network))
    if verdict == "rest":
        for duration in (150 * scale, 3000 * scale):
            swings = [
                np.ptp(part, axis=1).max()
                for part in np.array_split(late_activity(network, duration, scale / 100), 4, axis=1)
            ]
            if swings[-1] < 1e-4 or swings[-1] < 0.9 * swings[1] < 0.8 * swings[0]:
                return None
        return f"a long simulation still swings by {swings[-1]:.2g}"
    # A long step can lock sharp bursts to itself.
    if all(repeats(late_activity(network, 4000 * scale, scale / steps)) for steps in (100, 2000)):
        return "a long simulation repeats itself, or comes to rest"
    return None


def repeats(late: np.ndarray) -> bool:
    signal = late[late.std(axis=1).argmax()]
    before, here, after = signal[:-2], signal[1:-1], signal[2:]
    at = (here > before) & (here >= after)
    peaks = (here[at] - (after - before)[at] ** 2 / (8 * (after + before - 2 * here)[at]))[-400:]
    if np.ptp(signal) < 1e-4 or any(
        np.abs(peaks[k:] - peaks[:-k]).max() < 1e-4 * np.ptp(signal) for k in range(1, 17)
    ):
        # Part of a network can be periodic while the rest is not.
        spectra = np.abs(np.fft.rfft((late - 1) * np.hanning(late.shape[1])))
        return len({int(row.argmax()) for row in spectra if row.max() > 1}) <= 1
    return False


@serial_algebra
def survey_one(seed: int, strong: bool, synapses: bool, noisy: bool) -> dict[str, Any]:
    warnings.simplefilter("ignore", mp.AccuracyWarning)
    network = random_noisy_network(seed) if noisy else random_network(seed, strong)
    network, started = (
        with_named_synapses(network, seed) if synapses else network,
        time.perf_counter(),
    )
    try:
        cycle = mp.find_cycle(network)
        adjoint = mp.solve_adjoint(cycle)
        estimate = float(adjoint["error_estimate"])
        note = f"{float(cycle['period']):.4f} ms, error {estimate:.0e}"
        verdict = "rhythm"
    except mp.MacroPRCError as error:
        note = str(error).splitlines()[0]
        verdict = type(error).__name__
        if isinstance(error, mp.NoRhythmError):
            verdict = "rest" if error.behaviour is mp.Behaviour.REST else "aperiodic"
    seconds, wrong = time.perf_counter() - started, None
    try:
        if verdict == "rhythm":
            wrong = check_rhythm(network, cycle, adjoint)
        elif verdict in ("rest", "aperiodic"):
            wrong = check_no_rhythm(network, verdict)
    except mp.MacroPRCError as error:
        wrong = f"the check itself failed: {error}"
    return {
        "seed": seed,
        "verdict": verdict,
        "seconds": round(seconds, 2),
        "checking": round(time.perf_counter() - started - seconds, 2),
        "wrong": wrong,
        "note": note,
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--strong", action="store_true", help="more excitation and less noise")
    parser.add_argument("--synapses", action="store_true", help="three synapses a population")
    parser.add_argument("--noisy", action="store_true", help="neurons with diffusive noise")
    parser.add_argument("--processes", type=int, default=usable_cores())
    given, rows = parser.parse_args(), []
    with ProcessPoolExecutor(given.processes) as pool:
        jobs = [
            pool.submit(survey_one, given.first + k, given.strong, given.synapses, given.noisy)
            for k in range(given.count)
        ]
        for row in (job.result() for job in as_completed(jobs)):
            print(json.dumps(row), flush=True)
            rows.append(row)
    verdicts, wrong = (
        Counter(row["verdict"] for row in rows),
        sum(bool(row["wrong"]) for row in rows),
    )
    median, longest = np.percentile([row["seconds"] for row in rows], [50, 100])
    print(f"{dict(verdicts)}; {wrong} wrong; {median:.2f} s in the median, {longest:.1f} s at most")
    return int(wrong > 0 or verdicts["ConvergenceError"] > 0.02 * len(rows))


if __name__ == "__main__":
    sys.exit(main())
