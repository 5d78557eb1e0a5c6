"""Simulates the mean field in time."""

import math
from dataclasses import replace

import numpy as np

from macroprc.analyses.direct.checked_runs import (
    Simulation,
    at_given_step,
    with_enough_classes,
    with_enough_steps,
)
from macroprc.arguments import limits, numbers
from macroprc.errors import NetworkError
from macroprc.execution.blas import serial_algebra
from macroprc.network.assembly import circuit_of
from macroprc.network.circuit import Circuit
from macroprc.network.file import Network
from macroprc.numerics.arrays import Floats
from macroprc.results.datasets import Dataset, Variable, make_result, own_variables
from macroprc.simulate.mean_field.starts import time_scale
from macroprc.solve.cycle.origins import Start, origin_of
from macroprc.stimuli.closed_loop import ClosedLoop, split_loop
from macroprc.stimuli.piecewise import shortest_lobe, with_breaks
from macroprc.stimuli.shapes import Train
from macroprc.stimuli.signals import Stimuli, listed

_STEPS = 256  # in a time scale, at first
_FEW = 20  # stimuli in a list. More count as a train.
_WIDEST = 1 / 8  # of the time scale: the bins that a train may be given by default


def steps_in(duration: float, step: float) -> int:
    """The equal steps of at most `step`, but for rounding, that fill a duration."""
    return math.ceil(min(duration / step * (1 - 1e-12), 1e18))


def count_steps(circuit: Circuit, duration: float, step: float) -> int:
    """As `steps_in`, for steps whose output is kept, and so must fit the limit."""
    if (steps := steps_in(duration, step)) * len(circuit.synapses) > limits.OUTPUT_VALUES:
        raise NetworkError(
            f"a duration of {duration:g} ms in steps of {step:.3g} ms is past the limit of "
            f"{limits.OUTPUT_VALUES:,} values; shorten the duration or lengthen the step"
        )
    return steps


def time_series(
    circuit: Circuit, A: Floats, s: Floats, step: float
) -> tuple[dict[str, Variable], dict[str, Variable]]:
    """The variables and the coordinate of a simulation."""
    by_time, named = ("population", "time"), circuit.named_synapses
    time, (I_s, outputs) = step * (np.arange(A.shape[1]) + 0.5), circuit.shown(s)
    variables: dict[str, Variable] = {
        "A": (by_time, A[: circuit.size], "kHz", "population activity"),
        "I_s": (by_time, I_s, "1", "synaptic current"),
        "s": (("synapse", "time"), outputs, "1", "output of the synapse"),
        **own_variables(circuit.variable_names, ("variable", "time"), s[named:]),
    }
    return variables, {"time": ("time", time, "ms", "middle of the step, since the start")}


@serial_algebra
def simulate_mean_field(
    network: Network,
    duration: float,
    stimulus: Stimuli | ClosedLoop = None,
    *,
    dt: float | None = None,
    start: Start = None,
    bin_width: float | None = None,
) -> Dataset:
    """`A` in kHz, `I_s` and `s` over `duration` ms, as means over each step, to second order.

    `stimulus` is a `Pulse`, a `Waveform`, a `Train`, a `Stimulus`, a `ClosedLoop` or a list of
    them. With a `bin_width` in ms the means are over bins, which takes less memory and often fewer
    steps. A `Train`, a `ClosedLoop` or a list of over 20 stimuli has bins by default: the finest
    that its step resolves.

    By default all neurons have fired in one brief volley, a little before time 0. A `start` is a
    `GaussianAges`, a cycle at its phase 0, one of `steady_states`, or a simulation to go on from.
    Its network may have other parameters.

    `error_estimate` compares with twice the step. Without `dt`, the step is halved until that is
    under 2e-3 in a run of up to a hundred cycles or so. A longer run keeps such a step, so its
    estimate grows in proportion, up to 0.05, as its phase drifts. A `dt` that is too long for the
    comparison is held against shorter ones; if those would take too long, the estimate is infinite.
    """
    circuit = circuit_of(network)
    duration = numbers.positive("duration", duration, limits.DURATION, "ms")
    signals, loop = split_loop(circuit, stimulus := listed(stimulus))
    if dt is None:
        step = min(time_scale(circuit) / _STEPS, duration / 8)
    else:
        step = numbers.positive("dt", dt, unit="ms")
    signals = with_breaks(signals, duration, step)
    lobe = shortest_lobe(circuit, signals + (loop.pattern.parts if loop else ()))
    step = min(step, lobe) if dt is None else step
    fewest = None
    if bin_width is None:
        bins, steps = None, count_steps(circuit, duration, step)
        is_train = len(stimulus) > _FEW or any(isinstance(each, Train) for each in stimulus)
        if dt is None and (loop or is_train):
            fewest = max(count_steps(circuit, duration, _WIDEST * time_scale(circuit)), 4)
            steps = fewest << math.ceil(math.log2(steps / fewest) - 0.01)
    else:
        bins = count_steps(circuit, duration, numbers.positive("bin_width", bin_width, unit="ms"))
        steps = bins * steps_in(duration / bins, step)
        numbers.whole("the number of steps", steps, 1, limits.STEPS)
    simulation = Simulation(circuit, origin_of(circuit, start).state, duration, signals, loop, bins)
    if dt is None:
        run, error = with_enough_steps(simulation, steps, fewest)
    else:
        run, error = at_given_step(simulation, steps, lobe)
    if circuit.has_classes:
        run, of_classes = with_enough_classes(replace(simulation, bins=run.A.shape[1]), run)
        error += of_classes
    circuit.require_synapses(run.s)
    width, stepper = duration / run.A.shape[1], run.stepper
    variables, time = time_series(circuit, run.A, run.s, width)
    mass = stepper.neurons(run.state)
    variables["mass"] = "population", mass, "1", "integral of the density at the end"
    meaning = "estimated error of each curve, relative to its peak or to a millionth of the largest"
    variables["error_estimate"] = (), error, "1", meaning
    if run.trigger:
        variables["trigger_time"] = run.trigger.variable(duration)
    return make_result(
        "mean_field",
        "Simulated mean field",
        network,
        variables,
        time,
        dt=stepper.dt if bins or fewest else width,
        duration=duration,
        end_state=stepper.checkpoint(run.state).text(),
        **({"bin_width": width} if bins or fewest or run.steps > run.A.shape[1] else {}),
    )
