"""The derivative of the period in every parameter, from the one adjoint."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from macroprc.errors import NetworkError
from macroprc.execution.blas import serial_algebra
from macroprc.network.assembly import any_circuit, sampled_descriptions
from macroprc.network.file import Network
from macroprc.network.parameters import Parameter
from macroprc.numerics import fourier
from macroprc.results.datasets import Dataset, Variable, curves, make_result, network_of
from macroprc.solve.adjoint.parameter_slopes import ParameterSlopes
from macroprc.solve.cycle.solved import orbit_in, outputs_in

Slope = Callable[[Parameter], tuple[float, float] | None]  # of ω, with its error


def _exact(adjoint: Dataset, network: Network) -> Slope:
    orbit, peak = orbit_in(adjoint, network), np.abs(curves(adjoint, "Z_h")).max()
    R, mu = outputs_in(adjoint, "R", "further_R"), adjoint["mu"].values
    derivatives = ParameterSlopes(
        network, orbit, R[None], mu[None], 1e-14 if orbit.circuit.smooth else 1e-10
    )

    def slope(parameter: Parameter) -> tuple[float, float] | None:
        if not (found := derivatives.of(parameter)):
            return None
        value, doubt = float(found[0][0]), float(found[1][0])
        return value, doubt + float(adjoint["error_estimate"]) * max(abs(value), peak)

    return slope


def _measured(adjoint: Dataset, network: Network) -> Slope:
    orbit = orbit_in(adjoint, network, may_sample=True)
    Z, error = curves(adjoint, "Z_inputs"), float(adjoint["error_estimate"])
    neurons = sampled_descriptions(network)

    def slope(parameter: Parameter) -> tuple[float, float] | None:
        step = 1e-6 * (abs(parameter.value) or 1.0)
        try:
            other = network.with_parameters({parameter.name: parameter.value + step})
        except NetworkError:
            return None
        if parameter.neurons or sampled_descriptions(other) != neurons:
            return None
        change = (replace(orbit, circuit=any_circuit(other)).h - orbit.h) / (step * orbit.size)
        value = float(np.vdot(Z, change))
        if orbit.held:
            return value, error * float(np.vdot(np.abs(Z), np.abs(change)))
        errors = np.tensordot(curves(adjoint, "Z_inputs_draws"), change, 2)
        return value, math.hypot(2 * np.sqrt(np.square(errors).mean()), error / 3 * value)

    return slope


@serial_algebra
def period_sensitivity(adjoint: Dataset) -> Dataset:
    """`sensitivity(parameter)`: the derivative of the period, in ms per unit of each parameter.

    No other cycle is solved for it. At a limit, such as a delay of 0, it is one-sided.

    Of a sampled or stepped adjoint it has the parameters that act through the mean inputs:
    currents, and the weights, delays and times of connections. Those that change a neuron or its
    noise are left out.
    """
    attributes = getattr(adjoint, "attrs", {})
    is_measured = attributes.get("method") == "sampled" or "stepped" in attributes
    network = network_of(
        adjoint, "adjoint", "period", "A", "Z_h", *(("Z_inputs",) if is_measured else ("R", "mu"))
    )
    period, slope_of = (
        float(adjoint["period"]),
        (_measured if is_measured else _exact)(adjoint, network),
    )
    rows = [
        (parameter.name, parameter.unit, parameter.value, *found)
        for parameter in network.all_parameters()
        if (found := slope_of(parameter))
    ]
    names, units, values, slopes, doubts = (np.array(column) for column in zip(*rows, strict=True))
    factor = period**2 / fourier.TWO_PI
    error = factor * doubts
    meaning = "derivative of the period, per unit of the parameter"
    variables: dict[str, Variable] = {
        "value": ("parameter", values, "1", "value of the parameter, in its own unit"),
        "unit": ("parameter", units.astype(object), "", "unit of the parameter"),
        "sensitivity": ("parameter", -factor * slopes, "ms", meaning),
        "uncertainty": ("parameter", error, "ms", "estimated error of the derivative"),
        "period": ((), period, "ms", "period of the rhythm"),
    }
    axis = {"parameter": ("parameter", names.astype(object), "", "name of the parameter")}
    return make_result("sensitivity", "Sensitivity of the period", network, variables, axis)
