"""The derivative of the period in every parameter, from the one adjoint."""

import numpy as np

from macroprc.execution.blas import serial_algebra
from macroprc.numerics import fourier
from macroprc.results.datasets import Dataset, Variable, curves, make_result, network_of
from macroprc.solve.adjoint.parameter_slopes import ParameterSlopes
from macroprc.solve.cycle.solved import orbit_in, outputs_in


@serial_algebra
def period_sensitivity(adjoint: Dataset) -> Dataset:
    """`sensitivity(parameter)`: the derivative of the period, in ms per unit of each parameter.

    No other cycle is solved for it. At a limit, such as a delay of 0, it is one-sided.
    """
    network = network_of(adjoint, "adjoint", "period", "A", "R", "mu", "Z_h")
    orbit, period = orbit_in(adjoint, network), float(adjoint["period"])
    R, Z_h, mu = outputs_in(adjoint, "R", "further_R"), curves(adjoint, "Z_h"), adjoint["mu"].values
    accuracy = 1e-14 if orbit.circuit.smooth else 1e-10
    derivatives = ParameterSlopes(network, orbit, R[None], mu[None], accuracy)
    rows = [
        (parameter.name, parameter.unit, parameter.value, found[0][0], found[1][0])
        for parameter in network.all_parameters()
        if (found := derivatives.of(parameter))
    ]
    names, units, values, slopes, doubts = (np.array(column) for column in zip(*rows, strict=True))
    factor = period**2 / fourier.TWO_PI
    error = factor * (
        doubts + float(adjoint["error_estimate"]) * np.abs(slopes).clip(np.abs(Z_h).max())
    )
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
