"""A stable steady state under weak input: a current of one frequency, or its neurons' own noise."""

import warnings
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from macroprc.arguments import numbers
from macroprc.errors import AccuracyWarning, NetworkError
from macroprc.execution.blas import serial_algebra
from macroprc.model.circuit import Sizes
from macroprc.network.circuit import circuit_of
from macroprc.network.file import Network
from macroprc.numerics.arrays import Complexes, Floats, Integers
from macroprc.results.datasets import Variable, labels, make_result, size_variable
from macroprc.steady.characteristic import Characteristic
from macroprc.steady.modes import SteadyState
from macroprc.steady.rest import stable_state

if TYPE_CHECKING:
    from xarray import Dataset

_HIGHEST = 1e5  # Hz
_AS_ZERO = 1e-5  # of the lowest rate: a spectrum is flat to rounding under this frequency
_LINEAR = 0.3  # the deviation of a ringing activity, over its mean, past which it is not small


def _read_frequencies(frequencies: ArrayLike) -> tuple[Floats, dict[str, Variable]]:
    """In rad/ms, and as a coordinate."""
    hertz = numbers.several("frequencies", frequencies, "Hz")
    if hertz.min() < 0 or hertz.max() > _HIGHEST:
        raise NetworkError(f"frequencies must be from 0 to {_HIGHEST:,.0f} Hz")
    return np.pi / 500 * hertz, {"frequency": ("frequency", hertz, "Hz", "frequency")}


def _closed_loop(function: Characteristic, omegas: Floats) -> tuple[Complexes, Complexes]:
    """G and M = (1 - G K)⁻¹, for all populations. A silent one has neither."""
    size, active = function.circuit.size, function.active
    G, M = np.zeros((len(omegas), size), complex), np.zeros((len(omegas), size, size), complex)
    if len(active):
        G[:, active], loops = function.open_loop(1j * omegas)
        M[:, active[:, None], active] = np.linalg.inv(np.eye(len(active)) - loops)
    return G, M


def _rate_variable(rest: SteadyState) -> Variable:
    return "population", rest.A, "kHz", "steady activity"


@serial_algebra
def linear_response(
    network: Network, frequencies: ArrayLike, *, state: int | None = None
) -> "Dataset":
    """How a network at a stable rest follows a weak current, at `frequencies` in Hz.

    A current ε cos(2π f t) to one `population` adds ε `gain` cos(2π f t - `phase_lag`) kHz to the
    activity of each `observed` one. If several steady states are stable, `state` is the index of
    one in `steady_states`.
    """
    circuit, (omegas, axis) = circuit_of(network), _read_frequencies(frequencies)
    index, rest = stable_state(circuit, state)
    G, M = _closed_loop(Characteristic(circuit, rest.h), omegas)
    response, dimensions = (
        np.moveaxis(M * G[:, None], 0, 2),
        ("observed", "population", "frequency"),
    )
    variables: dict[str, Variable] = {
        "gain": (dimensions, np.abs(response), "kHz", "swing of the activity per unit current"),
        "phase_lag": (dimensions, -np.angle(response), "rad", "by which the activity follows"),
        "A": _rate_variable(rest),
    }
    axis["observed"] = labels("observed", network.names, "population whose activity is meant")
    title = "Linear response of a steady state"
    return make_result("linear_response", title, network, variables, axis, state=index)


def _powers(function: Characteristic, sizes: Integers, omegas: Floats) -> tuple[Floats, Floats]:
    """[frequency, population], with the connections and without."""
    alone = np.zeros((len(omegas), len(sizes)))
    for a, response in zip(function.active, function.responses, strict=True):
        alone[:, a] = response.spectrum(np.maximum(omegas, _AS_ZERO * response.A)) / sizes[a]
    return np.matvec(np.abs(_closed_loop(function, omegas)[1]) ** 2, alone), alone


def _warn_unless_small(function: Characteristic, sizes: Integers, rest: SteadyState) -> None:
    """A mode's peak has about the area of its height times its rate of decay."""
    for mode in rest.modes[:1]:
        coupled, alone = _powers(function, sizes, np.array([mode.imag]))
        swings = np.sqrt(-mode.real * np.maximum(coupled - alone, 0)[0]) / (rest.A + 1e-100)
        if swings.max() > _LINEAR:
            message = (
                f"the activity of {function.circuit.names[swings.argmax()]!r} would ring by about "
                f"{100 * swings.max():.0f}% of its mean, which is too much for a linear spectrum; "
                "use more neurons, or simulate_network"
            )
            warnings.warn(message, AccuracyWarning, stacklevel=4)


@serial_algebra
def power_spectrum(
    network: Network, neurons: Sizes, frequencies: ArrayLike, *, state: int | None = None
) -> "Dataset":
    """The `power` with which a finite network at a stable rest rings in its own noise.

    It is the two-sided spectral density of each activity, in kHz² per kHz, at `frequencies` in Hz.
    It tends to A / N. `uncoupled_power` is that of the same neurons at constant input. `neurons`
    is as for `simulate_network`, and `state` as for `linear_response`.

    It is of first order in 1 / N, and warns if the ringing is too large for that. Neurons that
    carry a variable, such as adaptation, and connections with `inputs` are refused.
    """
    circuit, (omegas, axis) = circuit_of(network), _read_frequencies(frequencies)
    sizes = circuit.sizes(neurons)
    if len(circuit.sparse.connection):
        raise NetworkError(
            "the spectrum is not predicted where a connection has `inputs`: such neurons share "
            "their noise, and it is not white; take it from simulate_network"
        )
    index, rest = stable_state(circuit, state)
    function = Characteristic(circuit, rest.h)
    coupled, alone = _powers(function, sizes, omegas)
    _warn_unless_small(function, sizes, rest)
    dimensions = "population", "frequency"
    variables: dict[str, Variable] = {
        "power": (dimensions, coupled.T, "kHz", "two-sided spectral density of the activity"),
        "uncoupled_power": (dimensions, alone.T, "kHz", "that density at constant input"),
        "A": _rate_variable(rest),
        "neurons": size_variable(sizes),
    }
    title = "Spectrum of a steady state"
    return make_result("power_spectrum", title, network, variables, axis, state=index)
