"""Entrainment of the driven mean field.

At the edge of a tongue a simulation takes for ever to show whether it locks. So the drive's
frequency is steered until the rhythm holds a chosen phase against it. The drive is then periodic
and the rhythm locked to it, and the extreme frequencies over all phases are the tongue's edges.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from macroprc.errors import ConvergenceError
from macroprc.execution.blas import serial_algebra
from macroprc.execution.workers import run_each
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.results.datasets import Dataset, Variable, make_result
from macroprc.simulate.mean_field.stepper import Stepper
from macroprc.solve.cycle.snapshots import Snapshots
from macroprc.solve.cycle.solved import Cycle, cycles_to_fade
from macroprc.stimuli.pattern import Pattern
from macroprc.stimuli.periodic_drive import Drive, amplitude_axis, read_ratio, require_drive, tongue
from macroprc.stimuli.piecewise import Signal

_PHASES = 12  # that are held, evenly spaced
_REFINEMENTS = 3  # halvings of that spacing around each extreme frequency
# After each block of cycles the frequency is corrected in proportion to the error of the phase, and
# to the sum of all such errors. These are the two gains, in rad per rad and block.
_PROPORTIONAL, _INTEGRAL = 0.55, 0.13
_HELD = 5e-3  # rad: a phase is held once its error, and its drift in a block, are less
_FADED = 0.05  # of the undriven first harmonic: under this the rhythm is gone
_DETUNED = 0.5  # of the rhythm's frequency: a drive that is steered further has lost it
_MOST_STEPS = 2e7  # that settling at one phase may need

# The signals of a stimulus at an angular frequency, from its phase at a time up to a later time.
Driving = Callable[[float, float, float, float], tuple[Signal, ...]]


def by_drive(drive: Drive, amplitude: float) -> Driving:
    """A waveform that fills each period."""
    return lambda *timing: (drive.running(amplitude, *timing),)


def by_train(pattern: Pattern) -> Driving:
    """A stimulus that keeps its shape, and is timed from each phase 0."""

    def signals(frequency: float, phase: float, now: float, end: float) -> tuple[Signal, ...]:
        turns = np.arange(-2, frequency * (end - now) / fourier.TWO_PI + 2)
        onsets = now + (fourier.TWO_PI * turns - phase % fourier.TWO_PI) / frequency
        return tuple(part for onset in onsets for part in pattern.at(onset))

    return signals


def _undriven(*_: float) -> tuple[Signal, ...]:
    return ()


class _PhaseLockedLoop:
    """One driven simulation, steered from one locked phase to the next."""

    def __init__(
        self, snapshots: Snapshots, multiplier: float, driving: Driving, ratio: tuple[int, int]
    ) -> None:
        self.orbit, self.driving = snapshots.orbit, driving
        self.turns = ratio[0] / ratio[1]  # of the rhythm, per turn of the drive
        cycles = ratio[0] * -(-4 // ratio[0]) * (1 + (ratio[0] > 2))
        self.stepper = Stepper(self.orbit.circuit, self.orbit.period / (2 * snapshots.steps))
        self.state = snapshots.state(self.stepper)
        self.steps = 2 * snapshots.steps * cycles
        self.blocks = 20 + cycles_to_fade(multiplier, 100) // cycles
        if self.blocks * self.steps > _MOST_STEPS:
            raise ConvergenceError("this rhythm settles too slowly to be driven in a simulation")
        self.window = np.sin(np.pi * (np.arange(self.steps) + 0.5) / self.steps) ** 4
        self._clock = self.orbit.clock
        self.harmonic = fourier.analyse(self.orbit.A)[self._clock, 1] * self.window.sum()
        self.frequency, self.phase, self.held = self.orbit.omega / self.turns, 0.0, 0.0

    def hold(self, psi: float) -> float:
        """The drive's frequency at which the rhythm stays at this phase against it; NaN if none.

        A strong drive can make a locked state too unstable to hold. The run then goes back.
        """
        before = self.state, self.frequency, self.phase, self.held
        span = self.steps * self.stepper.dt * self.turns
        self.phase, self.held = self.phase - (psi - self.held) / self.turns, psi
        used, error = [], 0.0
        for block in range(4 * self.blocks):
            used.append(self.frequency + _PROPORTIONAL * error / span)
            lead = self._advance(used[-1])
            error = float(np.angle(lead))
            self.frequency += _INTEGRAL * error / span
            detuning = self.frequency * self.turns / self.orbit.omega - 1
            if abs(lead) < _FADED or abs(detuning) > _DETUNED:
                break
            if block >= self.blocks and abs(error) < _HELD and np.ptp(used[-4:]) * span < _HELD:
                return float(np.mean(used[-3:]))
        self.state, self.frequency, self.phase, self.held = before
        return np.nan

    def _advance(self, frequency: float) -> complex:
        """Drive for one block. Returns the first harmonic, relative to the phase that is held."""
        dt, now = self.stepper.dt, self.state.step * self.stepper.dt
        signals = self.driving(frequency, self.phase, now, now + self.steps * dt)
        trace = self.stepper.run(self.state, self.steps, signals)
        self.orbit.circuit.require_synapses(trace.s)
        phases = self.phase + frequency * dt * (np.arange(self.steps) + 0.5)
        angles = self.turns * phases + self.held
        self.state, self.phase = trace.state, self.phase + frequency * self.steps * dt
        return complex((self.window * trace.A[self._clock]) @ np.exp(-1j * angles) / self.harmonic)

    def scan(self, phases: Floats, amplitude: float) -> Floats:
        """The frequency at each phase, then the least and the greatest of all."""
        frequencies, edges = np.array([self.hold(psi) for psi in phases]), []
        for sign in (-1, 1):
            best, width = int(np.nan_to_num(sign * frequencies, nan=-np.inf).argmax()), phases[1]
            psi, values = phases[best], sign * frequencies[[best] * 3]
            for _ in range(_REFINEMENTS):
                width /= 2
                values[[0, 2]] = sign * self.hold(psi - width), sign * self.hold(psi + width)
                best = int(np.nan_to_num(values, nan=-np.inf).argmax())
                psi, values[1] = psi + (best - 1) * width, values[best]
            if np.isnan(values).any():
                raise ConvergenceError(
                    f"at amplitude {amplitude:g} the drive reshapes or ends the rhythm, and "
                    "the edge of the tongue cannot be held; use smaller amplitudes"
                )
            edges.append(sign * values[1])
        return np.append(frequencies, edges)


class Steering:
    """Driven simulations of one cycle, at one ratio."""

    def __init__(self, snapshots: Snapshots, multiplier: float, ratio: tuple[int, int]) -> None:
        self.loop = partial(_PhaseLockedLoop, snapshots, multiplier, ratio=ratio)
        self._natural = ratio[1] / ratio[0] * snapshots.orbit.omega

    @cached_property
    def offset(self) -> float:
        """The step shifts every frequency alike, and the undriven run measures by how much."""
        return self.loop(_undriven).hold(0.0) - self._natural

    def gap(self, driving: Driving, phases: Floats, predicted: Floats) -> float:
        """The most by which the frequencies that lock at these phases differ from a prediction."""
        held = np.array([self.loop(driving).hold(psi) for psi in phases]) - self.offset
        if np.isnan(held).any():
            raise ConvergenceError("the stimulus reshapes or ends the rhythm")
        return float(np.abs(held - predicted).max())


def drive_frequency(dimension: str, frequencies: Floats) -> Variable:
    """The frequencies across a tongue, by amplitude and along another dimension."""
    return ("amplitude", dimension), frequencies, "rad ms-1", "angular frequency of the drive"


def held_phase_axis(phases: Floats) -> Variable:
    """The coordinate of the phases at which a rhythm may lock to a drive."""
    return "phase", phases, "rad", "phase of the rhythm at the drive's phase 0"


@serial_algebra
def simulate_entrainment(
    cycle: Dataset,
    drive: Drive,
    amplitudes: ArrayLike,
    ratio: tuple[int, int] | str = (1, 1),
    *,
    threads: int = 1,
) -> Dataset:
    """The n:m Arnold tongue of the driven mean field, from `lower` to `upper` in rad/ms.

    `frequency` is that of the drive to which the rhythm locks at each `phase`. The locked state is
    stable where the frequency falls as the phase rises. One too unstable to hold is missing.
    """
    solved, (n, m) = Cycle.read(cycle), read_ratio(ratio)
    solved.orbit.circuit.entry(require_drive(drive).population, drive.route)
    values, coordinates = amplitude_axis(amplitudes)
    steering = Steering(Snapshots(solved.orbit), solved.multiplier, (n, m))
    phases = fourier.phases(_PHASES) / m

    def scan(amplitude: float) -> Floats:
        return steering.loop(by_drive(drive, amplitude)).scan(phases, amplitude)

    found = np.array(run_each(scan, list(values), threads, "entrainment")) - steering.offset
    variables = tongue(found[:, -2], found[:, -1], ("amplitude",))
    variables["frequency"] = drive_frequency("phase", found[:, :-2])
    coordinates["phase"] = held_phase_axis(phases)
    return make_result(
        "simulated_entrainment",
        "Entrainment of the mean field",
        solved.network,
        variables,
        coordinates,
        has_gaps=True,
        ratio=f"{n}:{m}",
        **drive.attributes(),
    )
