"""The pulse that a study gives a network whose file names none."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from macroprc.analyses.direct.linearity import nonlinearity, weak_enough
from macroprc.numerics.arrays import Floats
from macroprc.solve.cycle.snapshots import Snapshots
from macroprc.solve.cycle.solved import Cycle
from macroprc.stimuli.pattern import Pattern
from macroprc.stimuli.prc_pulse import requested_pulse
from macroprc.stimuli.shapes import Shape
from macroprc.stimuli.signals import Pulse

if TYPE_CHECKING:
    from xarray import Dataset


def pulse_and_onsets(section: dict[str, Any] | None, cycle: "Dataset") -> tuple[Shape, Floats]:
    """As `requested_pulse`, whose default is weakened until it is in the linear range."""
    pulse, phases = requested_pulse(section, cycle)
    if section is not None:
        return pulse, phases
    assert isinstance(pulse, Pulse)
    snapshots = Snapshots(orbit := Cycle.read(cycle).orbit)

    def measured(amplitude: float) -> float:
        return nonlinearity(
            snapshots, Pattern.read(replace(pulse, amplitude=amplitude), orbit.circuit)
        )

    return replace(pulse, amplitude=weak_enough(pulse.amplitude, measured)), phases
