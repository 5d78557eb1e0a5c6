"""Gathers what each kind of neuron stores of a cycle or an adjoint into a result's variables."""

from collections.abc import Callable

import numpy as np

from macroprc.cycle.orbit import Orbit
from macroprc.model.circuit import Kind
from macroprc.model.on_cycle import Field, Wave
from macroprc.numerics import fourier
from macroprc.results.datasets import Variable, phase_axis


def field_variables(
    orbit: Orbit, fields_of: Callable[[Kind, list[Wave]], list[Field]]
) -> tuple[dict[str, Variable], dict[str, Variable]]:
    """The variables and their coordinates. A population of another kind has missing values."""
    variables: dict[str, Variable] = {}
    coordinates = {"phase": phase_axis(fourier.phases(orbit.size))}
    for kind in orbit.circuit.kinds:
        for name, values, units, meaning, axis in fields_of(
            kind, [orbit.waves[a] for a in kind.places]
        ):
            if len(kind.places) < orbit.circuit.size:
                values, own = np.full((orbit.circuit.size, *values.shape[1:]), np.nan), values
                values[kind.places] = own
            variables[name] = ("population", "phase", axis.name), values, units, meaning
            coordinates[axis.name] = axis
    return variables, coordinates
