"""Whether an imported network, wired, does what its original does: the same rates and rhythm."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.signal import welch

from macroprc.network.assembly import spiking_circuit
from macroprc.network.file import Network, derived_network
from macroprc.neurons.in_time import with_stable_step
from macroprc.numerics.arrays import Floats, Integers
from macroprc.simulate.mean_field.starts import synchronous, with_neurons
from macroprc.simulate.mean_field.stepper import Stepper
from macroprc.simulate.spiking.sampled import simulate_sampled
from macroprc.simulate.spiking.wiring import longest_step, require_wiring

# Rates and frequencies may differ by this part, since the original has the error of its step. Rates
# may differ by so many standard errors more, which come from so many blocks of a run.
ALLOWED, _ERRORS, _BLOCKS = 0.1, 3.0, 8
_SILENT = 1e-4  # kHz
_TRANSIENT, _WARMING = 0.3, 200.0  # the part of a run that is left out; and the ms before ours
_SEGMENTS, _SLOWEST = 4, 3  # of a run, over which its spectrum is averaged; cycles in each
# A rhythm has so many times the power of counting spikes, and of the spectrum well below it.
_ABOVE_COUNTING, _ABOVE_SLOWER = 10, 5
_AS_STRONG = 1 / 3  # of the highest peak: the other run's rhythm may be at any peak that high


@dataclass(frozen=True)
class Activity:
    """Of populations of these sizes, in kHz and in bins of this width, without the transient."""

    A: Floats
    width: float
    sizes: Integers

    @classmethod
    def of_run(cls, A: Floats, width: float, sizes: Integers) -> "Activity":
        """From all of it."""
        return cls(A[:, int(_TRANSIENT * A.shape[1]) :], width, sizes)

    @property
    def rates(self) -> Floats:
        """In kHz."""
        return self.A.mean(axis=1)

    @property
    def errors(self) -> Floats:
        """Their standard errors."""
        blocks = [own.mean(axis=1) for own in np.array_split(self.A, _BLOCKS, axis=1)]
        return np.std(blocks, axis=0, ddof=1) / math.sqrt(_BLOCKS)

    @cached_property
    def spectrum(self) -> tuple[Floats, Floats]:
        """Frequencies in Hz, and the power of all spikes over that of counting them."""
        spikes = self.sizes @ self.A
        hertz, power = welch(spikes, 1e3 / self.width, nperseg=len(spikes) // _SEGMENTS)
        return hertz, power / (2e-3 * spikes.mean() + 1e-300)

    @cached_property
    def frequency(self) -> float | None:
        """In Hz, of the first peak that is nearly the highest; None unless that stands out."""
        hertz, power = self.spectrum
        k = 1 + int(np.argmax(power[1:] > power[1:].max() / 2))
        while k + 1 < len(power) and power[k + 1] > power[k]:
            k += 1
        if k < _SLOWEST or power[k] < max(
            _ABOVE_COUNTING, _ABOVE_SLOWER * np.median(power[1 : k // 2 + 1])
        ):
            return None
        near = np.abs(hertz - hertz[k]) <= max(1.5 * hertz[1], ALLOWED * hertz[k])
        return float(np.average(hertz[near], weights=power[near] ** 2))

    def power_near(self, frequency: float) -> float:
        """The highest that agrees with a frequency."""
        hertz, power = self.spectrum
        return float(power[np.abs(hertz - frequency) <= ALLOWED * frequency + hertz[1] / 2].max())

    def has_rhythm_of(self, other: "Activity") -> bool:
        """Whether this has a peak where the other has its rhythm, if that has one."""
        if other.frequency is None:
            return True
        own = self.power_near(other.frequency)
        is_peak = own > _AS_STRONG * self.spectrum[1][1:].max()
        return is_peak and own > other.power_near(other.frequency) / _ABOVE_COUNTING


def _held_at(network: Network, rates: Floats) -> Network:
    """Its neurons hear Poisson trains at these rates, in place of each other."""
    data, by_name = network.dynamics_data(), dict(zip(network.names, rates, strict=True))
    sources: dict[str, Any] = data.setdefault("sources", {})
    for k, link in enumerate(network.connections):
        if rate := by_name.get(link.source):
            share = 1.0
            if own := link.plasticity:
                u = own.U * (1 + rate * own.tau_fac) / (1 + own.U * rate * own.tau_fac)
                share = u / (1 + u * rate * own.tau_rec)
            sources[name := f"held {k}"] = {"rate": rate}
            keys = {"from": name, "J": share * link.J, "plasticity": None}
            data["connections"].append(link.data() | keys)
            data["connections"][k]["J"] = 0
    return derived_network(data)


def wired_activity(network: Network, original: Activity, bins: int) -> Activity:
    """A run of so many bins, which starts out of step and at the rates of the original.

    A network may keep up its activity only once it has some, as a script's own start gives it.
    """
    circuit, sizes = spiking_circuit(network, True), original.sizes
    held = spiking_circuit(_held_at(network, original.rates), True)
    step = min(circuit.step / 2, 2 * longest_step(circuit, sizes))
    require_wiring(circuit, sizes, 0, step / 2)

    def run(step: float) -> Floats:
        rng, warming = np.random.default_rng(0), Stepper(held, step)
        state = with_neurons(held, synchronous(held).state(warming), sizes.tolist(), rng)
        state = warming.run(state, round(_WARMING / step)).state
        holder = Stepper(circuit, step)
        state = holder.resume(warming.checkpoint(state))
        return simulate_sampled(holder, state, sizes, bins, original.width, (), rng, step=step).A

    return Activity.of_run(with_stable_step(run, step)[0], original.width, sizes)


def disagreements(names: tuple[str, ...], ours: Activity, theirs: Activity) -> list[str]:
    """What differs by more than is allowed."""
    allowed = ALLOWED * theirs.rates + _ERRORS * np.hypot(ours.errors, theirs.errors) + _SILENT
    apart = np.abs(ours.rates - theirs.rates) > allowed
    found = [f"the rate of {name}" for name, is_apart in zip(names, apart, strict=True) if is_apart]
    return found + ["the rhythm"] * (
        not (ours.has_rhythm_of(theirs) and theirs.has_rhythm_of(ours))
    )


def summary(names: tuple[str, ...], activity: Activity) -> str:
    """Its rates and its frequency."""
    rates = ", ".join(
        f"{name} {1e3 * A:.3g} Hz" for name, A in zip(names, activity.rates, strict=True)
    )
    if activity.frequency:
        return f"{rates}; a spectral peak at {activity.frequency:.3g} Hz"
    return f"{rates}; no clear peak above {activity.spectrum[0][_SLOWEST]:.2g} Hz"
