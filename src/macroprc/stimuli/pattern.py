"""A stimulus that is given at a phase of a rhythm, in the one form that all its users take."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from macroprc.network.circuit import Circuit
from macroprc.stimuli.piecewise import Polyline, in_steps, levels_and_widths
from macroprc.stimuli.shapes import PULSE_FIELDS, Shape, Train, Waveform, polylines
from macroprc.stimuli.signals import Pulse, listed


@dataclass(frozen=True, eq=False)
class Pattern:
    """Its `parts` are timed from the phase. `attributes` are how a result records it."""

    parts: tuple[Polyline, ...]
    attributes: dict[str, Any]

    @classmethod
    def read(cls, stimulus: Shape, circuit: Circuit) -> "Pattern":
        """From an argument, which is checked against the circuit."""
        given = listed(replace(stimulus, onset=0.0) if isinstance(stimulus, Pulse) else stimulus)
        pattern = cls(polylines(given), {})
        for part in pattern.parts:
            circuit.entry(part.population, part.route)
        if len(given) == 1 and isinstance(given[0], Pulse) and not given[0].onset:
            pattern.attributes.update({f"pulse_{k}": getattr(given[0], k) for k in PULSE_FIELDS})
        else:
            targets = ", ".join(dict.fromkeys(part.population for part in pattern.parts))
            pattern.attributes.update(
                stimulus=json.dumps(given, default=_plain, ensure_ascii=False),
                stimulus_duration=pattern.duration,
                stimulus_label=f"{_label(given)} over {pattern.duration:.4g} ms to {targets}",
            )
        return pattern

    @cached_property
    def start(self) -> float:
        """In ms from the phase."""
        return float(min(part.times[0] for part in self.parts))

    @cached_property
    def duration(self) -> float:
        """From its start to its end."""
        return max(part.end for part in self.parts) - self.start

    @cached_property
    def area(self) -> float:
        """The integral of its absolute value, over all routes."""
        pieces = map(levels_and_widths, in_steps(self.parts, math.inf))
        return sum(float(np.abs(levels) @ widths) for levels, widths in pieces)

    def at(self, time: float) -> tuple[Polyline, ...]:
        """Its signals, if the phase comes at this time."""
        return tuple(part.moved(time) for part in self.parts)

    def scaled(self, factor: float) -> "Pattern":
        """So many times as strong."""
        return Pattern(tuple(part.moved(0.0, factor) for part in self.parts), {})


def stimulus_name(attributes: Mapping[Any, Any]) -> str:
    """The stimulus that a result's attributes record, as a sentence speaks of it."""
    if "stimulus_label" in attributes:
        return str(attributes["stimulus_label"])
    words = "a pulse of {pulse_amplitude:g} for {pulse_duration:g} ms to {pulse_population}"
    return words.format(**attributes)


def recorded_stimulus(attributes: Mapping[Any, Any]) -> Shape:
    """The stimulus that a result's attributes record."""
    if "stimulus" not in attributes:
        return Pulse(*(attributes[f"pulse_{name}"] for name in PULSE_FIELDS))
    kinds = {kind.__name__: kind for kind in (Pulse, Waveform, Train)}
    return json.loads(attributes["stimulus"], object_hook=lambda own: kinds[own.pop("kind")](**own))


def _plain(stimulus: Any) -> dict[str, Any]:
    assert is_dataclass(stimulus)
    own = {field.name: getattr(stimulus, field.name) for field in fields(stimulus)}
    return {"kind": type(stimulus).__name__, **own}


def _label(given: tuple[Any, ...]) -> str:
    first = given[0]
    if len(given) > 1:
        are_pulses = all(isinstance(each, Pulse) for each in given)
        return f"{len(given)} {'pulses' if are_pulses else 'stimuli'}"
    if isinstance(first, Train):
        return f"a train at {first.frequency:g} Hz"
    if isinstance(first, Waveform):
        return "a waveform"
    return f"a pulse of {first.amplitude:g}, after {first.onset:g} ms,"
