"""Spiking runs that start on a cycle, and the phase that they keep."""

import threading
from copy import copy
from typing import Any

import numpy as np

from macroprc.errors import ConvergenceError
from macroprc.network.circuit import Sizes
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.simulate.mean_field.stepper import Stepper
from macroprc.simulate.spiking.exact import simulate_exactly
from macroprc.simulate.spiking.sparse import longest_step
from macroprc.solve.cycle.snapshots import Snapshots
from macroprc.solve.cycle.solved import Cycle
from macroprc.stimuli.closed_loop import Trigger
from macroprc.stimuli.signals import Signal

_BINS, _LEAST_STEPS = 32, 128  # per cycle
_FADED = 0.15  # of the mean field's first harmonic


class Trials:
    """Runs of one finite network, each from phase 0 of the mean field's cycle."""

    def __init__(self, cycle: Cycle, neurons: Sizes, paired: bool = False) -> None:
        self.orbit, self._paired, self._of_thread = cycle.orbit, paired, threading.local()
        self.circuit, self.clock = cycle.orbit.circuit, cycle.orbit.clock
        self.sizes = self.circuit.sizes(neurons)
        snapshots = Snapshots(self.orbit)
        step = self.orbit.period / max(snapshots.steps, _LEAST_STEPS)
        self.step = min(step, longest_step(self.circuit, self.sizes))
        self._stepper = Stepper(self.circuit, self.orbit.period / (4 * snapshots.steps), even=True)
        self._state = snapshots.state(self._stepper)
        # Where neurons skip cycles, twins' counts drift apart, so they start anew in each lull.
        period, lull = (
            self.orbit.period,
            fourier.recent(self.orbit.A, self.orbit.omega, self.orbit.period / 4),
        )
        starts = period * ((lull.argmin(axis=1) / self.orbit.size - 1 / 8) % 1)
        skips = np.abs(self.orbit.A.mean(axis=1) * period - 1) > 0.1
        self._laps = np.where(skips, starts, np.inf), period

    @property
    def attributes(self) -> dict[str, Any]:
        """What a result says of how they were run."""
        return (
            {"sampler": "stepped", "dt": self.step}
            if self.circuit.stepped
            else {"sampler": "exact"}
        )

    def at_twice_the_step(self) -> "Trials":
        """The same runs, by which the error of stepped neurons is measured."""
        coarse = copy(self)
        coarse.step = 2 * self.step
        return coarse

    def activity(
        self,
        bins: int,
        width: float,
        rng: np.random.Generator,
        signals: tuple[Signal, ...] = (),
        trigger: Trigger | None = None,
    ) -> Floats:
        """Of one run, in so many bins of `width` ms."""
        return simulate_exactly(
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
        """The same as a lead in rad."""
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


def standard_error(samples: Floats) -> Floats:
    """Of the mean over the first axis."""
    return samples.std(axis=0, ddof=1) / np.sqrt(len(samples))


def standard_error_of_angles(samples: Floats) -> Floats:
    """The same for angles, whose mean is less sure than that if they scatter round the circle."""
    resultant = np.exp(1j * samples).mean(axis=0)
    across = standard_error(np.sin(samples - np.angle(resultant))) / (np.abs(resultant) + 1e-300)
    return np.maximum(standard_error(samples), np.minimum(across, np.pi))
