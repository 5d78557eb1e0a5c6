"""The direct PRC of the spiking network, from paired trials. It never uses the adjoint."""

import math
from itertools import starmap

import numpy as np
from numpy.typing import ArrayLike

from macroprc.analyses.spiking.trials import (
    Trials,
    standard_error,
    standard_error_of_angles,
    step_error,
)
from macroprc.arguments import limits, numbers
from macroprc.execution.blas import serial_algebra
from macroprc.execution.workers import run_each
from macroprc.network.circuit import Sizes
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.results.datasets import Dataset, Variable, origin_in
from macroprc.solve.cycle.solved import Cycle
from macroprc.stimuli.pattern import Pattern
from macroprc.stimuli.prc_pulse import onset_axis, onsets
from macroprc.stimuli.shapes import Shape


@serial_algebra
def spiking_prc(
    cycle: Dataset,
    pulse: Shape,
    phases: int | ArrayLike = 8,
    neurons: Sizes | None = None,
    trials: int = 8,
    seed: int = 0,
    *,
    paired: bool = True,
    threads: int = 1,
    wait: int | None = None,
) -> Dataset:
    """The asymptotic `phase_shift` in rad of the spiking network, and its standard `uncertainty`.

    `pulse` is as for `direct_prc`. Each trial runs the network without it, and with it at each
    phase, on the same random numbers unless `paired` is off. The shift is read once transients have
    faded a hundredfold. The unperturbed runs give the network's `period` and `period_uncertainty`.

    A noisy network's phase can wander off before that. `wait` then reads the shift over two cycles,
    which begin so many whole cycles after the latest pulse, with whatever transient is left.
    The result's attribute `read_out` then says so.

    Of stepped neurons, half of the trials are run at twice the step too. `step_error` and
    `period_step_error` are a third of the difference, which includes its noise.
    """
    solved, at = Cycle.read(cycle, may_sample=True), onsets(phases)
    pattern = Pattern.read(pulse, solved.orbit.circuit)
    attributes = dict(pattern.attributes)
    runs = Trials(solved, neurons, trials, seed, paired)
    period, starts = solved.orbit.period, (at + solved.orbit.omega * pattern.start) % fourier.TWO_PI
    settled = solved.cycles_to_fade(50) + math.ceil(pattern.duration / period) + 2
    # Paired runs of neurons with state drift apart sooner, so a long average would only add noise.
    drifts_soon = runs.circuit.stepped or runs.circuit.lags.any()
    cycles = settled + max(solved.cycles_to_fade(4), 3 if drifts_soon else 12)
    if wait is not None:
        attributes["wait"] = wait = numbers.whole("wait", wait, 0, limits.TRIALS)
        attributes["read_out"] = (
            f"the spiking network's shift was read {wait} cycle{'s' * (wait != 1)} after the "
            f"pulse, when up to {100 * solved.multiplier**wait:.0f}% of its transient is left, so "
            "it is not the asymptotic one"
        )
        settled = math.ceil(pattern.duration / period + starts.max() / fourier.TWO_PI)
        settled, cycles = settled + wait, max(settled + wait, 1) + 2
    runs.require_affordable(cycles * (len(at) + 1))
    pulses = [pattern.at(start / solved.orbit.omega - pattern.start) for start in starts]

    def measure(runs: Trials) -> tuple[Floats, Floats]:
        """The shifts as [trial, phase], and each trial's period."""
        read = runs.phase_lead if wait is None else runs.harmonics

        def lead(trial: int, index: int) -> Floats:
            stream = runs.stream(trial, 0 if paired else index)
            return read(cycles, stream, pulses[index - 1] if index else ())

        jobs = [(trial, index) for trial in range(runs.count) for index in range(len(at) + 1)]
        # Wiring costs as much as a run, so a wired trial stays on the thread that wired it.
        size = len(at) + 1 if paired and len(runs.circuit.sparse.connection) else 1
        batches = [jobs[first : first + size] for first in range(0, len(jobs), size)]
        found = run_each(lambda batch: [*starmap(lead, batch)], batches, threads, "spiking PRC")
        leads: Floats = np.concatenate(found).reshape(runs.count, len(at) + 1, -1)
        if wait is not None:  # so short a run may fade by chance, and the uncertainty allows for it
            runs.require_rhythm(np.median(np.abs(leads[..., -1]), axis=0))
            leads = np.unwrap(np.angle(leads))
        shifts = (leads[:, 1:, settled:] - leads[:, :1, settled:]).mean(axis=2)
        centre = np.angle(np.exp(1j * shifts).mean(axis=0))
        drift = (leads[:, 0, -1] - leads[:, 0, settled // 4]) / (cycles - 2 - settled // 4)
        return centre + fourier.wrap(shifts - centre), period / (1 + drift / fourier.TWO_PI)

    shifts, periods = measure(runs)
    errors = standard_error_of_angles(shifts)
    meaning = "asymptotic phase advance" if wait is None else "phase advance at an early read-out"
    variables: dict[str, Variable] = {
        "phase_shift": ("phase", fourier.wrap(shifts.mean(axis=0)), "rad", meaning),
        "uncertainty": ("phase", errors, "rad", "standard error of the phase advance"),
        "trial_shift": (("trial", "phase"), shifts, "rad", "phase advance in one trial"),
        "period": ((), periods.mean(), "ms", "period of the spiking network"),
        "period_uncertainty": ((), standard_error(periods), "ms", "standard error of the period"),
    }
    if runs.circuit.stepped:
        rough_shifts, rough_periods = measure(runs.at_twice_the_step(math.ceil(runs.count / 2)))
        of_shift = step_error(rough_shifts, shifts, are_angles=True)
        of_period = step_error(rough_periods, periods)
        variables["step_error"] = "phase", of_shift, "rad", "error of the advance from the step"
        variables["period_step_error"] = (), of_period, "ms", "error of the period from the step"
    return runs.result(
        "spiking_prc",
        "Direct PRC of the spiking network",
        variables,
        onset_axis(at),
        cycles=cycles,
        **attributes,
        **origin_in(cycle),
    )
