"""Spiking runs that start on a cycle, and the phase that they keep."""

import threading
from collections.abc import Mapping
from copy import copy
from typing import Any

import numpy as np

from macroprc.analyses.spiking.simulation import random_stream, require_affordable
from macroprc.arguments import limits, numbers
from macroprc.errors import ConvergenceError
from macroprc.network.assembly import spiking_circuit
from macroprc.network.circuit import Sizes
from macroprc.neurons.abilities import SingleNeurons
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.numerics.refinement import (
    SECOND_ORDER,
    error_left,
)
from macroprc.results.datasets import Dataset, Variable, make_result, size_variable
from macroprc.simulate.mean_field.stepper import Stepper
from macroprc.simulate.spiking.sampled import spiking_simulator
from macroprc.simulate.spiking.wiring import longest_step
from macroprc.solve.cycle.origins import sampled_like
from macroprc.solve.cycle.snapshots import Snapshots
from macroprc.solve.cycle.solved import Cycle
from macroprc.stimuli.closed_loop import Trigger
from macroprc.stimuli.piecewise import Signal

_BINS, _LEAST_STEPS = 32, 128  # per cycle
_FADED = 0.15  # of the mean field's first harmonic: under this a run has no phase


class Trials:
    """`count` trials of one finite network, each from phase 0 of the mean field's cycle."""

    def __init__(
        self, cycle: Cycle, neurons: Sizes | None, count: int, seed: int, paired: bool = False
    ) -> None:
        cycle.orbit.circuit.require(SingleNeurons, "a spiking network")
        self.count, self.seed = numbers.whole("trials", count, 2, limits.TRIALS), numbers.seed(seed)
        self.network, self.orbit = cycle.network, cycle.orbit
        if (circuit := spiking_circuit(cycle.network, bool(cycle.sampling))).sampled:
            self.orbit = sampled_like(cycle.orbit, circuit)
        self._paired, self._of_thread = paired, threading.local()
        self.circuit, self.clock = self.orbit.circuit, self.orbit.clock
        self.sizes = self.circuit.sizes(self.network.sizes(neurons))
        snapshots = Snapshots(self.orbit)
        step = self.orbit.period / max(snapshots.steps, _LEAST_STEPS)
        self.step = min(step, longest_step(self.circuit, self.sizes))
        self._stepper = Stepper(self.circuit, self.orbit.period / (4 * snapshots.steps), even=True)
        self._state = snapshots.state(self._stepper)
        # Paired runs give the same random numbers to the spike at the same place in their counts.
        # Where neurons skip cycles the counts drift apart, so they restart at the lowest activity.
        period = self.orbit.period
        lull = fourier.recent(self.orbit.activity, self.orbit.omega, period / 4)
        starts = period * ((lull.argmin(axis=1) / self.orbit.size - 1 / 8) % 1)
        skips = np.abs(self.orbit.activity.mean(axis=1) * period - 1) > 0.1
        self._laps = np.where(skips, starts, np.inf), period

    def require_affordable(self, cycles: int) -> None:
        """Refuse trials that would take days, if the runs of each have so many cycles in all."""
        duration = self.count * cycles * self.orbit.period
        require_affordable(self.circuit, self.sizes, duration, self.step)

    def stream(self, *identity: int) -> np.random.Generator:
        """The random numbers of one run."""
        return random_stream(self.seed, *identity)

    def at_twice_the_step(self, count: int | None = None) -> "Trials":
        """The same trials, or the first `count` of them, for `step_error`."""
        coarse = copy(self)
        coarse.step, coarse.count = 2 * self.step, count or self.count
        return coarse

    def result(
        self,
        kind: str,
        title: str,
        variables: Mapping[str, Variable],
        coordinates: Mapping[str, Variable],
        **attributes: Any,
    ) -> Dataset:
        """As `make_result`, with the sizes and with how the trials were run."""
        variables = {**variables, "neurons": size_variable(self.sizes)}
        attributes |= {"seed": self.seed, "sampler": "exact"}
        if self.circuit.stepped:
            attributes |= {"sampler": "stepped", "dt": self.step}
        return make_result(
            kind, title, self.network, variables, coordinates, true_neurons=True, **attributes
        )

    def activity(
        self,
        bins: int,
        width: float,
        rng: np.random.Generator,
        signals: tuple[Signal, ...] = (),
        trigger: Trigger | None = None,
    ) -> Floats:
        """Of one run, in so many bins of `width` ms."""
        return spiking_simulator(self.circuit)(
            self._stepper,
            self._state,
            self.sizes,
            bins,
            width,
            signals,
            rng,
            paired=self._paired,
            step=self.step,
            laps=self._laps,
            kept=vars(self._of_thread),
            trigger=trigger,
        ).A

    def harmonics(
        self, cycles: int, rng: np.random.Generator, signals: tuple[Signal, ...] = ()
    ) -> Complexes:
        """In each cycle, the activity's first harmonic over the mean field's."""
        A = self.activity(cycles * _BINS, self.orbit.period / _BINS, rng, signals)
        # Hann windows of two cycles, so that a burst at a window's edge makes no jump.
        angles = fourier.phases(_BINS) + np.pi / _BINS
        signal = (A[self.clock].reshape(cycles, _BINS) * np.exp(-1j * angles)) / _BINS
        rising = np.sin(angles / 4) ** 2
        first = signal[:-1] @ rising + signal[1:] @ (1 - rising)
        return first / fourier.analyse(self.orbit.A)[self.clock, 1]

    def phase_lead(
        self, cycles: int, rng: np.random.Generator, signals: tuple[Signal, ...] = ()
    ) -> Floats:
        """In each cycle, the lead in rad over the mean field."""
        first = self.harmonics(cycles, rng, signals)
        self.require_rhythm(np.abs(first[len(first) // 4 :]))
        return np.unwrap(np.angle(first))

    def require_rhythm(self, sizes: Floats) -> None:
        """Refuse to read a phase off harmonics of these relative sizes, if any is too small."""
        if sizes.min() < _FADED:
            raise ConvergenceError(
                f"with {self.sizes.min():,} neurons the rhythm fades or is lost in the noise, so "
                "it has no phase to measure; use more neurons, or a weaker pulse"
            )


def step_error(coarse: Floats, fine: Floats, are_angles: bool = False) -> Floats:
    """What the step adds to a mean over trials, from the first of them at twice the step."""
    gap = (coarse - fine[: len(coarse)]).mean(axis=0)
    return error_left(fourier.wrap(gap) if are_angles else gap, SECOND_ORDER)


def standard_error(samples: Floats) -> Floats:
    """Of the mean over the first axis."""
    return samples.std(axis=0, ddof=1) / np.sqrt(len(samples))


def standard_error_of_angles(samples: Floats) -> Floats:
    """As `standard_error`, but larger if the angles scatter round the circle."""
    resultant = np.exp(1j * samples).mean(axis=0)
    across = standard_error(np.sin(samples - np.angle(resultant))) / (np.abs(resultant) + 1e-300)
    return np.maximum(standard_error(samples), np.minimum(across, np.pi))
