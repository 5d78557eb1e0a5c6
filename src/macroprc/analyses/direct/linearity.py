"""Measures how far the effect of a stimulus is from being in proportion to its strength."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from macroprc.analyses.direct.paired_runs import ControlRun, PerturbedRun
from macroprc.errors import ConvergenceError, NoRhythmError
from macroprc.numerics import fourier
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.results.datasets import Dataset
from macroprc.simulate.mean_field.stimulus_by_step import SharedEdges
from macroprc.solve.cycle.snapshots import Snapshots
from macroprc.solve.cycle.solved import Cycle
from macroprc.stimuli.pattern import Pattern
from macroprc.stimuli.piecewise import shortest_lobe
from macroprc.stimuli.prc_pulse import requested_pulse
from macroprc.stimuli.shapes import Shape
from macroprc.stimuli.signals import Pulse

LINEAR = 0.1  # the nonlinearity up to which a prediction is said to hold
_PHASES = 8  # at which it is measured
_WEAKER = 1e4  # times weaker, a stimulus shows only the linear part of its effect
_LOBE_STEPS = 3  # steps in each lobe of a stimulus that reverses
_MOST_REFINED = 64  # times the usual steps, however short those lobes are
_MOST_CUTS = 6  # of a default strength, each to a tenth at most
_AUDIBLE = 0.3  # rad: an effect beside which the noise of sampled neurons is small
_UNSEEN = 1e-6  # rad: rounding and the cohorts that are dropped blur a smaller effect


def nonlinearity(snapshots: Snapshots, pattern: Pattern) -> float:
    """The part of the effect that is not linear, over the peak of the part that is.

    The effect is on the phase and the size of the rhythm just after the stimulus, at eight phases.
    A much weaker stimulus shows its linear part.
    """
    if snapshots.orbit.circuit.sampled:
        return _of_sampled(snapshots, pattern)
    orbit, lobe = snapshots.orbit, shortest_lobe(snapshots.orbit.circuit, pattern.parts)
    steps = int(
        np.clip(_LOBE_STEPS * orbit.period / lobe, snapshots.steps, _MOST_REFINED * snapshots.steps)
    )
    control, effects = ControlRun(snapshots, steps, 1, 1e-14), []
    for own in (pattern, pattern.scaled(1 / _WEAKER)):
        stimulus = SharedEdges(orbit.circuit, control.stepper.dt, own.at(-own.start))
        onsets = fourier.phases(_PHASES) / orbit.omega
        runs = (PerturbedRun(control, stimulus, own.duration, onset) for onset in onsets)
        effects.append(np.array([run.first_response() for run in runs]))
    linear = _WEAKER * effects[1]
    rest = effects[0] - linear
    # The phase may answer far less than the size does, so it also counts alone.
    return max(
        float(np.abs(part(rest)).max() / max(np.abs(part(linear)).max(), _UNSEEN))
        for part in (np.imag, np.abs)
    )


def _of_sampled(snapshots: Snapshots, pattern: Pattern) -> float:
    """From the even part of the effect, at a strength that stands out from the neurons' noise."""
    orbit, factor = snapshots.orbit, 1.0
    control = ControlRun(snapshots, snapshots.steps, 1, 1e-8)

    def effects(own: Pattern, phases: int) -> Complexes:
        stimulus = SharedEdges(orbit.circuit, control.stepper.dt, own.at(-own.start))
        onsets = fourier.phases(phases) / orbit.omega
        return np.array(
            [PerturbedRun(control, stimulus, own.duration, t).first_response() for t in onsets]
        )

    for _ in range(_MOST_CUTS):
        up = effects(pattern.scaled(factor), _PHASES // 2)
        if (size := np.abs(up).max()) > _AUDIBLE / 2:
            break
        factor *= min(_AUDIBLE / (size + 1e-300), 30)
    down = effects(pattern.scaled(-factor), _PHASES // 2)
    return float(np.abs(up + down).max() / max(np.abs(up - down).max(), _UNSEEN) / factor)


def weak_enough(strength: float, nonlinearity_at: Callable[[float], float]) -> float:
    """A default strength: this one, or a rounded part of it that is well in the linear range."""
    for _ in range(_MOST_CUTS):
        try:
            if (found := nonlinearity_at(strength)) <= LINEAR / 2:
                break
        except (NoRhythmError, ConvergenceError):
            found = np.inf
        strength = float(f"{strength * max(LINEAR / 3 / found, 0.1):.1g}")
    return strength


def pulse_and_onsets(section: dict[str, Any] | None, cycle: Dataset) -> tuple[Shape, Floats]:
    """As `requested_pulse`, whose default is weakened until it is in the linear range."""
    pulse, phases = requested_pulse(section, cycle)
    if section is not None:
        return pulse, phases
    assert isinstance(pulse, Pulse)
    snapshots = Snapshots(orbit := Cycle.read(cycle, may_sample=True).orbit)

    def measured(amplitude: float) -> float:
        return nonlinearity(
            snapshots, Pattern.read(replace(pulse, amplitude=amplitude), orbit.circuit)
        )

    return replace(pulse, amplitude=weak_enough(pulse.amplitude, measured)), phases
