"""Checks a verdict of the search with long simulations at a fixed step, from several starts.

Each check returns what is wrong, or None. None of them uses the search's starts or its criteria.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from xarray import Dataset

import macroprc as mp
from macroprc.network.assembly import circuit_of
from macroprc.simulate.mean_field.starts import time_scale
from macroprc.simulate.mean_field.stepper import Stepper
from macroprc.solve.cycle.newton import newton
from macroprc.solve.cycle.origins import SYNCHRONOUS, Start, origin_of
from macroprc.solve.cycle.solved import Cycle
from macroprc.solve.cycle.stepped import settled

Trial = tuple[Start, tuple[mp.Pulse, ...]]


def late_activity(
    network: mp.Network, duration: float, dt: float, trial: Trial = (None, ())
) -> np.ndarray:
    """The second half of a long run, each population over its mean."""
    circuit, (start, pulses) = circuit_of(network), trial
    stepper = Stepper(circuit, dt, negligible=1e-8)
    A = stepper.run(origin_of(circuit, start).state(stepper), round(duration / dt), pulses).A
    A = A[: circuit.size, A.shape[1] // 2 :]
    return A / (A.mean(axis=1, keepdims=True) + 1e-100)


def trials(network: mp.Network, seed: int) -> Iterator[Trial]:
    """A volley, scattered ages, and three times those with random currents to all populations."""
    rng, scale = np.random.default_rng([2106, seed]), time_scale(circuit_of(network))
    scattered = mp.GaussianAges(3 * scale, 3 * scale)
    yield from ((None, ()), (scattered, ()))
    for size in (3, 8, 20):
        onset, duration = 10 * scale, scale * rng.uniform(0.1, 1)
        currents = zip(network.names, size * rng.uniform(-0.5, 1, len(network.names)), strict=True)
        yield scattered, tuple(mp.Pulse(a, "current", c, duration, onset) for a, c in currents)


def check_rhythm(network: mp.Network, cycle: Dataset, adjoint: Dataset) -> str | None:
    """A simulation must settle on the cycle, and Z_h must give the derivative of its frequency."""
    period, multiplier = float(cycle["period"]), float(cycle["leading_multiplier"])
    cycles = int(np.clip(8 / -np.log(max(multiplier, 1e-3)), 40, 1000))
    steps = int(np.clip(cycle.sizes["phase"], 12 * period, 30 * period))
    # No simulation reaches a cycle that barely attracts, so there it must only stay on it.
    is_reached = cycle.attrs["start"] == SYNCHRONOUS and multiplier < 0.995
    nudge = mp.Pulse(network.names[0], "current", 0.01, period / 3)
    start: Trial = (None, ()) if is_reached else (cycle, (nudge,))
    fires = cycle["A"].values.max(axis=1) > 1e-6 * float(cycle["A"].max())
    A = cycle["A"].values[fires]
    expected = np.abs(np.fft.rfft(A))[:, 1:5] / A.sum(axis=1, keepdims=True)
    for longer, finer in ((1, 1), (2, 3), (4, 12)):
        late = late_activity(network, longer * cycles * period, period / (finer * steps), start)
        last = late[fires, -finer * steps :]
        found = np.abs(np.fft.rfft(last))[:, 1:5] / (last.sum(axis=1, keepdims=True) + 1e-100)
        if (gap := np.abs(found - expected).max() / expected.max()) < 0.03:
            break
    else:
        return f"a long simulation is {gap:.2g} away from the cycle"
    orbit, name = Cycle.read(cycle).orbit, f"{network.names[0]}.I_ext"
    step, frequencies = 0.2 if orbit.held else min(1e-3, 0.02 * (1 - multiplier)), []
    for change in (step, -step):
        other = network.with_parameters({name: network.parameters()[name] + change})
        if orbit.held:  # it is too sharp for Newton's method
            guess = replace(orbit, circuit=circuit_of(other))
            frequencies.append(settled(guess, orbit.held.checkpoint.dt, 0.01)[0].omega)
        else:
            grids = orbit.grids(max(float(cycle["error_estimate"]) / 10, 1e-8), 14)
            guess = replace(orbit, circuit=circuit_of(other))
            frequencies.append(newton(guess, grids, 1e-8).orbit.omega)
    slope = (frequencies[0] - frequencies[1]) / (2 * step)
    gap = abs(slope - adjoint["Z_h"][0].mean()) / np.abs(adjoint["Z_h"]).max()
    if gap > 1e-4 + 2 * adjoint["error_estimate"]:
        return f"the mean of Z_h misses the derivative of the frequency by {float(gap):.2g}"
    return None


def check_no_rhythm(network: mp.Network, behaviour: mp.Behaviour, seed: int) -> str | None:
    """No start may lead to a cycle, and a volley must lead to what the verdict says."""
    for number, trial in enumerate(trials(network, seed)):
        if (found := fate(network, trial)) == "periodic":
            return f"the simulation from start {number} repeats itself"
        if number == 0 and (found == "rest") != (behaviour is mp.Behaviour.REST):
            return f"the simulation from a volley is {found}"
    return None


def fate(network: mp.Network, trial: Trial) -> str:
    """Rest, periodic or aperiodic. A long step can lock bursts to itself, so a cycle needs two."""
    scale = time_scale(circuit_of(network))
    for duration, steps in ((150, 100), (1000, 100), (1000, 400)):
        late = late_activity(network, duration * scale, scale / steps, trial)
        swings = [np.ptp(part, axis=1).max() for part in np.array_split(late, 4, axis=1)]
        if swings[-1] < 1e-4 or swings[-1] < 0.9 * swings[1] < 0.8 * swings[0]:
            return "rest"
        if duration > 150 and not repeats(late):
            return "aperiodic"
    return "periodic"


def repeats(late: np.ndarray) -> bool:
    """Whether the heights of the last peaks have a period."""
    signal = late[late.std(axis=1).argmax()]
    before, here, after = signal[:-2], signal[1:-1], signal[2:]
    at = (here > before) & (here >= after)
    peaks = (here[at] - (after - before)[at] ** 2 / (8 * (after + before - 2 * here)[at]))[-400:]
    if np.ptp(signal) < 1e-4 or any(
        np.abs(peaks[k:] - peaks[:-k]).max() < 1e-3 * np.ptp(signal) for k in range(1, 17)
    ):
        # Part of a network can be periodic while the rest is not.
        spectra = np.abs(np.fft.rfft((late - 1) * np.hanning(late.shape[1])))
        return len({int(row.argmax()) for row in spectra if row.max() > 1}) <= 1
    return False


def check_sampled(network: mp.Network, period: float | None) -> str | None:
    """Spiking networks of two sizes must keep their swing and have this period, or else lose it."""
    duration, width = (max(40 * period, 500), period / 32) if period else (1500, 0.5)
    powers, network = [], network.with_method("sampled")
    for size in (4000, 16_000):
        A = mp.simulate_network(network, duration, size, 1, bin_width=width, sample=0)["A"].values
        A = A[:, A.shape[1] // 3 :]
        A = (A - A.mean(axis=1, keepdims=True)) / np.sqrt(A.mean(axis=1, keepdims=True) + 1e-4)
        powers.append(np.square(np.abs(np.fft.rfft(A, 8 * A.shape[1]))).sum(axis=0))
    if (powers[1].sum() > 0.6 * powers[0].sum()) != bool(period):
        return f"four times the neurons have {powers[1].sum() / powers[0].sum():.2f} of the power"
    turns = powers[1].argmax() / (8 * A.shape[1] * width) * (period or 0)
    if period and abs(turns - max(round(turns), 1)) > 0.05 * turns:
        return f"a spiking network has {turns:.3f} cycles in each period"
    return None
