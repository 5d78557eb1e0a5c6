"""The derivative of the period in every parameter, from the one adjoint."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from macroprc.cycle.orbit import Orbit
from macroprc.errors import NetworkError
from macroprc.execution.blas import serial_algebra
from macroprc.network.circuit import circuit_of
from macroprc.network.parameters import Parameter
from macroprc.numerics import fourier
from macroprc.results.datasets import Variable, curves, make_result, network_of

if TYPE_CHECKING:
    from xarray import Dataset

_ADDITIVE = ("I_ext", "J", "delay", "T_ref")  # their effect has no scale in their own size
# Offsets, and the weights of a fourth-order and of a second-order derivative.
_CENTRED = (-2, -1, 1, 2), np.array([[1, -8, 8, -1], [0, -6, 6, 0]]) / 12
_ONE_SIDED = (0, 1, 2, 3, 4), np.array([[-25, 48, -36, 16, -3], [-18, 24, -6, 0, 0]]) / 12


@serial_algebra
def period_sensitivity(adjoint: "Dataset") -> "Dataset":
    """`sensitivity(parameter)`: the derivative of the period, in ms per unit of each parameter.

    The frequency changes by the cycle mean of R · spikes - μ · mass, so only those are differenced,
    on the fixed cycle; no other cycle is solved. At a limit, such as a delay of 0, it is one-sided.
    """
    network = network_of(adjoint, "adjoint", "period", "A", "R", "mu", "Z_h")
    circuit, period = circuit_of(network), float(adjoint["period"])
    orbit = Orbit(circuit, curves(adjoint, "A"), fourier.TWO_PI / period)
    R, Z_h, mu = curves(adjoint, "R"), curves(adjoint, "Z_h"), adjoint["mu"].values
    accuracy = 1e-14 if circuit.smooth else 1e-10
    grids = orbit.grids(accuracy, 16)
    parts = zip(orbit.responses(grids), R, mu, strict=True)
    in_inputs = np.vstack([part.worth(*own).in_inputs for part, *own in parts])

    def frequency(parameter: Parameter, value: float) -> float:
        """Up to a constant, and to first order."""
        varied = replace(
            orbit, circuit=circuit_of(network.with_parameters({parameter.name: value}))
        )
        if parameter.neuron_of is None:
            return float((in_inputs * (varied.h - orbit.h)).mean(axis=1).sum())
        a = circuit.index(parameter.neuron_of)
        population, wave = varied.circuit.populations[a], varied.waves[a]
        # A time constant that leaves 0 opens a layer in the density that needs a grid of its own.
        grid = grids[a] if parameter.value else population.grid(wave, accuracy, 16)
        part = population.periodic_response(wave, grid)
        return float((R[a] * (part.spikes - orbit.A[a])).mean() - mu[a] * (part.mass - 1))

    rows = []
    for parameter in network.all_parameters():
        value = parameter.value
        step = 2e-4 * (1.0 if parameter.key in _ADDITIVE or not value else min(abs(value), 1.0))
        for (offsets, weights), sign in ((_CENTRED, 1), (_ONE_SIDED, 1), (_ONE_SIDED, -1)):
            try:
                samples = [frequency(parameter, value + sign * k * step) for k in offsets]
            except NetworkError:
                continue
            fourth, second = weights @ samples / (sign * step)
            doubt = abs(fourth - second) / 10 + 1e-15 / step
            rows.append((parameter.name, parameter.unit, value, fourth, doubt))
            break
    names, units, values, slopes, doubts = (np.array(column) for column in zip(*rows, strict=True))
    factor = period**2 / fourier.TWO_PI
    error = factor * (
        doubts + float(adjoint["error_estimate"]) * np.abs(slopes).clip(np.abs(Z_h).max())
    )
    variables: dict[str, Variable] = {
        "value": ("parameter", values, "1", "value of the parameter, in its own unit"),
        "unit": (
            "parameter",
            units.astype(object),
            "",
            "unit of the parameter",
        ),
        "sensitivity": (
            "parameter",
            -factor * slopes,
            "ms",
            "derivative of the period, per unit of the parameter",
        ),
        "uncertainty": ("parameter", error, "ms", "estimated error of the derivative"),
        "period": ((), period, "ms", "period of the rhythm"),
    }
    axis = {"parameter": ("parameter", names.astype(object), "", "name of the parameter")}
    return make_result("sensitivity", "Sensitivity of the period", network, variables, axis)
