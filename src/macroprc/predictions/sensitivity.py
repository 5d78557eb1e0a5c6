"""The derivative of the period in every parameter, from the one adjoint."""

from typing import TYPE_CHECKING

import numpy as np

from macroprc.cycle.orbit import Orbit
from macroprc.errors import NetworkError
from macroprc.execution.blas import serial_algebra
from macroprc.model.circuit import Circuit
from macroprc.model.renewal.periodic_response import Renewal, panels_for
from macroprc.network import parameters
from macroprc.numerics import fourier
from macroprc.results.datasets import Variable, curves, make_result, network_of

if TYPE_CHECKING:
    from xarray import Dataset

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
    circuit, period = Circuit.of(network), float(adjoint["period"])
    orbit = Orbit(circuit, curves(adjoint, "A"), fourier.TWO_PI / period)
    R, Z_h, mu = curves(adjoint, "R"), curves(adjoint, "Z_h"), adjoint["mu"].values
    accuracy = 1e-14 if circuit.smooth else 1e-10
    panels = [panels_for(orbit, a, accuracy, 16) for a in range(circuit.size)]

    def frequency(name: str, value: float, from_zero: bool) -> float:
        """Up to a constant, and to first order."""
        varied = Orbit(Circuit.of(network.with_parameters({name: value})), orbit.A, orbit.omega)
        owner = [a for a, own in enumerate(network.names) if name.startswith(f"{own}.hazard.")]
        if not owner:
            return float((Z_h * (varied.h - orbit.h)).mean(axis=1).sum())
        a = owner[-1]
        # A time constant that leaves 0 opens a layer of ages that needs panels of its own.
        part = Renewal(varied, a, panels_for(varied, a, accuracy, 16) if from_zero else panels[a])
        return float((R[a] * (part.spikes - orbit.A[a])).mean() - mu[a] * (part.mass - 1))

    rows = []
    for name, value in network.parameters().items():
        additive = name.endswith((".I_ext", ".J", ".delay", ".T_ref")) or not value
        step = 2e-4 * (1.0 if additive else min(abs(value), 1.0))
        for (offsets, weights), sign in ((_CENTRED, 1), (_ONE_SIDED, 1), (_ONE_SIDED, -1)):
            try:
                samples = [frequency(name, value + sign * k * step, not value) for k in offsets]
            except NetworkError:
                continue
            fourth, second = weights @ samples / (sign * step)
            rows.append((name, value, fourth, abs(fourth - second) / 10 + 1e-15 / step))
            break
    names, values, slopes, doubts = (np.array(column) for column in zip(*rows, strict=True))
    factor = period**2 / fourier.TWO_PI
    error = factor * (
        doubts + float(adjoint["error_estimate"]) * np.abs(slopes).clip(np.abs(Z_h).max())
    )
    variables: dict[str, Variable] = {
        "value": ("parameter", values, "1", "value of the parameter, in its own unit"),
        "unit": (
            "parameter",
            np.array([parameters.unit(name) for name in names], object),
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
