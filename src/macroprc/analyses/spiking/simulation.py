"""Simulates the spiking network, by either sampler."""

import math
from functools import partial
from typing import Any

import numpy as np

from macroprc.analyses.direct.simulation import (
    count_steps,
    simulate_mean_field,
    steps_in,
    time_series,
)
from macroprc.arguments import limits, numbers
from macroprc.errors import NetworkError
from macroprc.execution.blas import serial_algebra
from macroprc.execution.progress import progress_bar
from macroprc.network.assembly import spiking_circuit
from macroprc.network.circuit import Circuit, Sizes
from macroprc.network.fields import read_keyword
from macroprc.network.file import Network
from macroprc.neurons.abilities import AgeCohorts, SingleNeurons
from macroprc.neurons.in_time import UnstableStep, with_stable_step
from macroprc.numerics.arrays import Floats, Integers
from macroprc.results.datasets import Dataset, Variable, make_result, size_variable
from macroprc.simulate.mean_field.starts import time_scale
from macroprc.simulate.mean_field.stepper import Stepper, run_in_bins
from macroprc.simulate.spiking.exact import STIMULUS_STEP, Recording
from macroprc.simulate.spiking.sampled import spiking_simulator
from macroprc.simulate.spiking.wiring import longest_step, require_wiring
from macroprc.solve.cycle.origins import Start, origin_of
from macroprc.stimuli.closed_loop import SAMPLES, ClosedLoop, Trigger, split_loop
from macroprc.stimuli.piecewise import with_breaks
from macroprc.stimuli.signals import Stimuli

COHORTS_FROM = 1_000_000  # neurons in a population, from which the cohort sampler is the default
_STEPS = 128  # of stepped neurons in the circuit's time scale


def random_stream(seed: int, *identity: int) -> np.random.Generator:
    """The generator for one piece of work. It follows from the seed and that work's identity."""
    return np.random.default_rng(np.random.SeedSequence(numbers.seed(seed), spawn_key=identity))


def require_affordable(circuit: Circuit, sizes: Integers, duration: float, step: float) -> None:
    """Refuse single neurons that would not fit in memory, or would take days."""
    remedy = "use fewer neurons or a shorter run"
    remedy += ", or sampler='cohort'" * circuit.all_have(AgeCohorts)
    if sizes.sum() > limits.EXACT_NEURONS:
        raise NetworkError(
            f"{sizes.sum():,} neurons are past the limit of {limits.EXACT_NEURONS:,}; {remedy}"
        )
    if (expected := sizes.sum() * duration / time_scale(circuit)) > limits.SPIKES:
        raise NetworkError(
            f"about {expected:.1e} spikes are past the limit of {limits.SPIKES:g}; {remedy}"
        )
    if circuit.stepped and (updates := sizes.sum() * duration / step) > 10 * limits.SPIKES:
        raise NetworkError(
            f"{updates:.1e} steps of single neurons are past the limit of {10 * limits.SPIKES:g}; "
            f"{remedy}"
        )
    require_wiring(circuit, sizes, duration / time_scale(circuit), step)


def _chosen_sampler(given: object, circuit: Circuit, sizes: Integers) -> str:
    """Single neurons are exact where they can be, under either name."""
    sampler = read_keyword(given) if isinstance(given, str) else None
    if sampler not in ("exact", "stepped", "cohort", "auto"):
        raise NetworkError(
            f"sampler is {given!r}, but must be 'exact', 'stepped', 'cohort' or 'auto'"
        )
    are_many = sizes.max() >= COHORTS_FROM or sizes.sum() > limits.EXACT_NEURONS
    circuit.require(SingleNeurons, "a spiking network")
    if sampler == "cohort" or (sampler == "auto" and are_many and circuit.all_have(AgeCohorts)):
        circuit.require(AgeCohorts, "the cohort sampler")
        return "cohort"
    return "stepped" if circuit.stepped else "exact"


def _gap_in_counts(A: Floats, other: Floats) -> float:
    """The most by which two runs' counts of spikes so far differ, as a part of all spikes."""
    counts = np.cumsum([A, other], axis=2)
    gaps = np.abs(counts[0] - counts[1]).max(axis=1)
    return float((gaps / (counts[..., -1].max(axis=0) + 1e-300)).max())


@serial_algebra
def simulate_network(
    network: Network,
    duration: float,
    neurons: Sizes | None = None,
    seed: int = 0,
    *,
    stimulus: Stimuli | ClosedLoop = None,
    start: Start = None,
    bin_width: float = 0.1,
    sample: int = 100,
    sampler: str = "auto",
    dt: float | None = None,
) -> Dataset:
    """The spiking network's `A` in kHz, `I_s` and `s` in bins, and `sample` neurons' spikes each.

    `neurons` is one size for every population, or a size for each, in order or by name. By default
    it is each one's own `size`, or else 5,000. `stimulus` and `start` are as in
    `simulate_mean_field`. An attribute says which `sampler` ran:

    - "exact" has single neurons, and no time step.
    - "stepped" takes its place for all but hazards and `lif` with currents. Its `step_error` is
      the largest gap in the count of spikes so far from a run at twice the step `dt`, as a part of
      all spikes in the first cycles. `inputs` are wired from the seed.
    - "cohort", the default from a million neurons, records no single spikes. Its `step_error` is
      the mean field's at the step `dt`, and it has the mean field's closure. It takes no
      `noisy_lif`.
    """
    of_start = getattr(start, "attrs", {})
    circuit = spiking_circuit(network, of_start.get("method") == "sampled")
    if of_start.get("method") == "sampled":
        circuit = circuit.with_step(float(of_start.get("dt", circuit.step)))
    duration = numbers.positive("duration", duration, limits.DURATION, "ms")
    sizes, rng = circuit.sizes(network.sizes(neurons)), random_stream(seed)
    signals, loop = split_loop(circuit, stimulus)
    signals = with_breaks(signals, duration, STIMULUS_STEP)
    bins = count_steps(circuit, duration, numbers.positive("bin_width", bin_width, unit="ms"))
    sample, width = numbers.whole("sample", sample, 0, limits.EXACT_NEURONS), duration / bins
    sampler = _chosen_sampler(sampler, circuit, sizes)
    if sampler == "exact" and dt is not None:
        raise NetworkError(
            "the exact sampler has no step; drop dt, or set bin_width for the output"
        )
    begin, extra = origin_of(circuit, start).state, dict[str, Variable]()
    attributes: dict[str, Any] = {}
    with progress_bar("spiking", duration, "ms") as advance:
        if sampler != "cohort":
            scale = time_scale(circuit)
            step = min(
                circuit.step if circuit.sampled else scale / _STEPS, longest_step(circuit, sizes)
            )
            step = step if dt is None else numbers.positive("dt", dt, unit="ms")
            require_affordable(circuit, sizes, duration, step)
            stepper = Stepper(circuit, scale / (256 if circuit.has_classes else 1024), even=True)
            per_bin = math.ceil(SAMPLES * width / loop.period) if loop else 1
            fine, state = width / per_bin, begin(stepper)
            run = partial(spiking_simulator(circuit), stepper, state, sizes)
            count = numbers.whole(
                "the bins that the loop hears", bins * per_bin, 1, limits.OUTPUT_VALUES
            )
            if sampler == "stepped":
                first = min(count, math.ceil(10 * scale / fine))

                def at_twice(step: float) -> Recording:
                    twin = Trigger(loop, circuit, fine) if loop else None
                    return run(
                        first, fine, signals, random_stream(seed), step=2 * step, trigger=twin
                    )

                try:
                    coarse, step = (
                        with_stable_step(at_twice, step) if dt is None else (at_twice(step), step)
                    )
                except UnstableStep as cause:
                    raise UnstableStep(f"{cause}; dt is checked against twice itself") from None
            trigger = Trigger(loop, circuit, fine) if loop else None
            recording = run(count, fine, signals, rng, sample, advance, step=step, trigger=trigger)
            if sampler == "stepped":
                error = _gap_in_counts(recording.A[:, :first], coarse.A)
                meaning = "gap from twice the step in the count of spikes, over the first cycles"
                extra["step_error"], attributes["dt"] = ((), error, "1", meaning), step
        else:
            # The mean field over the first cycles chooses the step, and measures its error.
            trial = min(duration, 20 * time_scale(circuit))
            given: Any = [*signals, loop] if loop else signals
            if dt is None:
                dt = simulate_mean_field(network, trial, given, start=start).attrs["dt"]
            per_bin = steps_in(width, numbers.positive("dt", dt, unit="ms"))
            stepper = Stepper(circuit, width / per_bin, even=True)
            trace = simulate_mean_field(network, trial, given, start=start, dt=stepper.dt)
            error = float(trace["error_estimate"])
            meaning = "relative error of the step over the first cycles"
            extra["step_error"], attributes["dt"] = ((), error, "1", meaning), stepper.dt
            trigger = Trigger(loop, circuit, stepper.dt) if loop else None
            counted = run_in_bins(
                *stepper.sampled(begin(stepper), sizes, rng),
                bins,
                per_bin,
                signals,
                trigger,
                progress=lambda steps: advance(steps * stepper.dt),
            )
            circuit.require_synapses(counted.s)
            recording = Recording(counted.A, counted.s, np.zeros((0, 3)))
    A, s = (each.reshape(len(each), bins, -1).mean(axis=2) for each in (recording.A, recording.s))
    variables, time = time_series(circuit, A, s, width)
    variables = {name: variables[name] for name in ("A", "I_s", "s")}
    if trigger:
        variables["trigger_time"] = trigger.variable(duration)
    when, (population, label) = recording.spikes[:, 0], recording.spikes.T[1:].astype(np.int32)
    variables |= {
        "neurons": size_variable(sizes),
        "spike_time": ("spike", when, "ms", "time of the spike"),
        "spike_population": ("spike", population, "1", "index of its population"),
        "spike_neuron": ("spike", label, "1", "index of its neuron in the population"),
        **extra,
    }
    return make_result(
        "spiking",
        "Simulated spiking network",
        network,
        variables,
        time,
        seed=numbers.seed(seed),
        true_neurons=sampler != "cohort",
        sampler=sampler,
        **attributes,
    )
