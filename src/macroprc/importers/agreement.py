"""Whether an imported network, wired, does what its original does: the same rates and rhythm."""

from typing import Any

import numpy as np

from macroprc.analyses.spiking.spectrum import SLOWEST, Activity
from macroprc.network.assembly import spiking_circuit
from macroprc.network.file import Network, derived_network
from macroprc.neurons.in_time import with_stable_step
from macroprc.numerics.arrays import Floats
from macroprc.simulate.mean_field.starts import synchronous, with_neurons
from macroprc.simulate.mean_field.stepper import Stepper
from macroprc.simulate.spiking.sampled import simulate_sampled
from macroprc.simulate.spiking.wiring import longest_step, require_wiring

# Rates and frequencies may differ by this part, since the original has the error of its step. Rates
# may differ by so many standard errors more.
ALLOWED, _ERRORS = 0.1, 3.0
_SILENT = 1e-4  # kHz
_WARMING = 200.0  # ms before our run
# Where one run has its peak, the other needs these parts of its own highest power and of that peak.
_AS_STRONG, _WEAKEST = 1 / 3, 0.1


def _power_near(activity: Activity, frequency: float) -> float:
    hertz, power = activity.spectrum
    return float(power[np.abs(hertz - frequency) <= ALLOWED * frequency + hertz[1] / 2].max())


def _has_peak_of(one: Activity, other: Activity) -> bool:
    """Whether one has a peak where the other has, if that has any."""
    if other.frequency is None:
        return True
    if one.frequency and one.is_sharp and other.is_sharp:
        return (
            abs(one.frequency - other.frequency)
            < ALLOWED * other.frequency + one.spectrum[0][1] / 4
        )
    own, theirs = (_power_near(each, other.frequency) for each in (one, other))
    return own > max(_AS_STRONG * one.spectrum[1][1:].max(), _WEAKEST * theirs)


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
        not (_has_peak_of(ours, theirs) and _has_peak_of(theirs, ours))
    )


def summary(names: tuple[str, ...], activity: Activity) -> str:
    """Its rates and its frequency."""
    rates = ", ".join(
        f"{name} {1e3 * A:.3g} Hz" for name, A in zip(names, activity.rates, strict=True)
    )
    if activity.frequency:
        return f"{rates}; a spectral peak at {activity.frequency:.3g} Hz"
    return f"{rates}; no clear peak above {activity.spectrum[0][SLOWEST]:.2g} Hz"
