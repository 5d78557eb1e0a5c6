"""Gathers what each kind of neuron stores of a cycle or an adjoint into a result's variables."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from macroprc.errors import AccuracyWarning, BadRate, ConvergenceError
from macroprc.network.circuit import Kind
from macroprc.neurons.on_cycle import Axis, Field, Wave
from macroprc.numerics import fourier
from macroprc.results.datasets import Variable, phase_axis
from macroprc.solve.cycle.orbit import Orbit


def field_variables(
    orbit: Orbit, fields_of: Callable[[Kind, list[Wave]], list[Field]]
) -> tuple[dict[str, Variable], dict[str, Variable], dict[str, Any]]:
    """The variables, their coordinates, and an attribute that says why some are left out, if any.

    Where a population has no such field, it is missing.
    """
    found, lacking = [], {}
    for kind in orbit.circuit.kinds:
        try:
            found += [
                (kind.places, f) for f in fields_of(kind, [orbit.waves[a] for a in kind.places])
            ]
        except (ConvergenceError, BadRate, MemoryError) as error:
            lacking["left_out"] = f"the fields by age or voltage are left out: {error}"
            warnings.warn(lacking["left_out"], AccuracyWarning, stacklevel=2)
            found = []
            break
    variables: dict[str, Variable] = {}
    coordinates = {"phase": phase_axis(fourier.phases(orbit.size))}
    for places, (name, values, units, meaning, axis) in found:
        shared = _shared([field.axis for _, field in found if field.axis.name == axis.name], orbit)
        if len(places) < orbit.circuit.size:
            stride = 1 if shared is axis else round(shared.values[1] / axis.values[1])
            own = values[..., ::stride][..., : len(shared.values)]
            shape = orbit.circuit.size, orbit.size, len(shared.values)
            values = variables[name][1] if name in variables else np.full(shape, np.nan)
            values[places, :, : own.shape[-1]] = own
        variables[name] = ("population", "phase", axis.name), values, units, meaning
        coordinates[axis.name] = shared
    return variables, coordinates, lacking


def have_gaps(orbit: Orbit, fields: Mapping[str, Variable]) -> bool:
    """Whether a population may lack one of these fields."""
    return orbit.circuit.size > 1 and len(fields) + len(orbit.circuit.kinds) > 2


def _shared(axes: Sequence[Axis], orbit: Orbit) -> Axis:
    """One axis for several kinds. Those of age start at 0, in whole steps of the phases."""
    if all(axis is axes[0] for axis in axes):
        return axes[0]
    unit = orbit.period / orbit.size
    step = unit * np.lcm.reduce([round(axis.values[1] / unit) for axis in axes])
    count = int(max(axis.values[-1] for axis in axes) / step + 1e-6) + 1
    return axes[0]._replace(values=step * np.arange(count))
