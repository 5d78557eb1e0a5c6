"""Simulates the mean field in time."""

import math
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from macroprc.arguments import limits, numbers
from macroprc.cycle.origins import Start, origin_of
from macroprc.errors import AccuracyWarning, ConvergenceError, NetworkError, RunawayError
from macroprc.execution.blas import serial_algebra
from macroprc.execution.progress import progress_bar
from macroprc.mean_field.starts import time_scale
from macroprc.mean_field.stepper import State, Stepper, Trace
from macroprc.model.circuit import Circuit
from macroprc.network.circuit import circuit_of
from macroprc.network.file import Network
from macroprc.numerics.arrays import Floats
from macroprc.results.datasets import Variable, make_result
from macroprc.stimuli.signals import Signal, Stimuli, as_signals

if TYPE_CHECKING:
    from xarray import Dataset

_ACCURACY = 2e-3
# Twice the step tells a run's error only up to this gap, and this chance to fire within a step.
_COMPARABLE, _RESOLVED = 0.02, 0.5
_CHECKING_WORK = 3e8  # cohort updates that measuring the error of a longer step may always take
_WORK = 3e9  # cohort updates, past which the step is not halved again


def count_steps(circuit: Circuit, duration: float, step: float) -> int:
    """The equal steps of at most `step` that fill a duration, if their output fits the limit."""
    steps = math.ceil(min(duration / step * (1 - 1e-12), 1e18))
    if steps * len(circuit.synapses) > limits.OUTPUT_VALUES:
        raise NetworkError(
            f"a duration of {duration:g} ms in steps of {step:.3g} ms is past the limit of "
            f"{limits.OUTPUT_VALUES:,} values; shorten the duration or lengthen the step"
        )
    return steps


def time_series(
    circuit: Circuit, A: Floats, s: Floats, step: float
) -> tuple[dict[str, Variable], dict[str, Variable]]:
    """The variables and the coordinate of a simulation."""
    by_time = "population", "time"
    time = step * (np.arange(A.shape[1]) + 0.5)
    return (
        {
            "A": (by_time, A, "kHz", "population activity"),
            "I_s": (by_time, circuit.currents(s), "1", "synaptic current"),
            "s": (("synapse", "time"), s, "1", "output of the synapse"),
        },
        {"time": ("time", time, "ms", "middle of the step, since the start")},
    )


@serial_algebra
def simulate_mean_field(
    network: Network,
    duration: float,
    stimulus: Stimuli = None,
    *,
    dt: float | None = None,
    start: Start = None,
) -> "Dataset":
    """`A` in kHz, `I_s` and `s` over `duration` ms, as means over each step, to second order.

    `stimulus` is a `Pulse`, a `Stimulus` or a list of them. By default every neuron has just fired.
    A `start` is a `GaussianAges`, a cycle at its phase 0, one of `steady_states`, or a simulation
    to go on from. Its network may have other parameters. Without `dt`, the step is
    halved until `error_estimate`, which compares with twice the step, is under 2e-3. A `dt` that is
    too long for that comparison is held against shorter ones; if those would take too long, the
    estimate is infinite.
    """
    circuit, duration = (
        circuit_of(network),
        numbers.positive("duration", duration, limits.DURATION, "ms"),
    )
    signals = as_signals(circuit, stimulus)
    step = (
        min(time_scale(circuit) / 256, duration / 8)
        if dt is None
        else numbers.positive("dt", dt, unit="ms")
    )
    steps = count_steps(circuit, duration, step)
    begin = origin_of(circuit, start).state

    def run(steps: int) -> Trace | RunawayError:
        try:
            return _run(Stepper(circuit, duration / steps), begin, steps, signals)
        except RunawayError as error:
            return error

    coarse, fine, runaways = run(max(steps // 2, 1)), run(steps), 0
    while True:
        error = _difference(circuit, coarse, fine)
        if isinstance(fine, RunawayError):
            runaways += 1
            if dt is not None or runaways > 4:
                raise fine
        elif (
            dt is not None
            or error <= _ACCURACY
            or fine.work > _WORK
            or duration / steps < step / 50
        ):
            break
        if 2 * steps * len(circuit.synapses) > limits.OUTPUT_VALUES:
            break
        coarse, fine, steps = fine, run(2 * steps), 2 * steps
    if isinstance(fine, RunawayError):
        raise fine
    if dt is None and fine.chance > _RESOLVED:
        raise ConvergenceError(
            f"the firing is too sharp to resolve with steps of {duration / steps:.2g} ms"
        )
    if dt is None and error > _ACCURACY:
        message = f"the simulation is good to about {error:.1e} only; errors grow over a long run"
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    if dt is not None and (error > _COMPARABLE or fine.chance > _RESOLVED):
        error = _error_from_shorter_steps(circuit, run, fine, error)
    if circuit.has_classes:
        circuit, fine, of_classes = _with_enough_classes(circuit, begin, fine, duration, signals)
        error += of_classes
    circuit.require_synapses(fine.s)
    variables, time = time_series(circuit, fine.A, fine.s, duration / steps)
    stepper = Stepper(circuit, duration / steps)
    neurons = stepper.neurons(fine.state)
    variables["mass"] = "population", neurons, "1", "integral of the density at the end"
    variables["error_estimate"] = (
        (),
        error,
        "1",
        "estimated error of each curve, relative to its peak",
    )
    return make_result(
        "mean_field",
        "Simulated mean field",
        network,
        variables,
        time,
        dt=stepper.dt,
        duration=duration,
        end_state=stepper.checkpoint(fine.state).text(),
    )


def _run(
    stepper: Stepper, begin: Callable[[Stepper], State], steps: int, signals: tuple[Signal, ...]
) -> Trace:
    with progress_bar("mean field", steps, "step") as advance:
        return stepper.run(begin(stepper), steps, signals, progress=advance)


def _with_enough_classes(
    circuit: Circuit,
    begin: Callable[[Stepper], State],
    run: Trace,
    duration: float,
    signals: tuple[Signal, ...],
) -> tuple[Circuit, Trace, float]:
    """Repeat a run with ever finer classes of a spread I_ext, until two agree, to their gap."""
    steps = run.A.shape[1]
    while True:
        circuit, before = circuit.with_finer_classes(), run
        run = _run(Stepper(circuit, duration / steps), begin, steps, signals)
        if (gap := _difference(circuit, before, run)) < _ACCURACY / 4:
            return circuit, run, gap
        if run.work > _WORK:
            message = f"the classes of the spread of I_ext are good to about {gap:.1e} only"
            warnings.warn(message, AccuracyWarning, stacklevel=4)
            return circuit, run, gap


def _error_from_shorter_steps(
    circuit: Circuit, run: Callable[[int], Trace | RunawayError], kept: Trace, gap: float
) -> float:
    """Halve the step until the gaps fall as they do at second order, and compare with that run."""
    last, work = kept, 0.0
    while (
        work + 2 * last.work < max(_CHECKING_WORK, 7 * kept.work)
        and 2 * last.s.size <= limits.OUTPUT_VALUES
    ):
        if isinstance(finer := run(2 * last.A.shape[1]), RunawayError):
            raise finer
        before, gap, work = gap, _difference(circuit, last, finer), work + finer.work
        if finer.chance <= _RESOLVED and gap < max(min(before / 2.5, 0.1), _ACCURACY):
            return _difference(circuit, kept, finer) + gap
        last = finer
    message = "the error of this dt could not be measured, and may be as large as the curves"
    warnings.warn(message, AccuracyWarning, stacklevel=4)
    return np.inf


def _difference(
    circuit: Circuit, coarse: Trace | RunawayError, fine: Trace | RunawayError
) -> float:
    """The gap between two runs. At second order the finer is off by about a third of it."""
    if isinstance(coarse, RunawayError) or isinstance(fine, RunawayError):
        return 1.0
    worst = 0.0
    curves = ([*run.A, *run.s, *circuit.currents(run.s)] for run in (coarse, fine))
    for rough, exact in zip(*curves, strict=True):
        edges = np.linspace(0, len(exact), len(rough) + 1)
        running = np.interp(edges, np.arange(len(exact) + 1), np.append(0, np.cumsum(exact)))
        means = np.diff(running) / np.diff(edges)
        low, high = sorted([np.abs(means).max(), np.abs(rough).max()])
        worst = max(worst, np.abs(means - rough).max() / (max(low, 1e-3 * high) + 1e-300))
    return float(worst)
