"""A stable steady state under weak input: a current of one frequency, or its neurons' own noise."""

import sys
import warnings
from functools import lru_cache
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from macroprc.arguments import numbers
from macroprc.errors import AccuracyWarning, NetworkError
from macroprc.execution.blas import serial_algebra
from macroprc.network.assembly import circuit_of
from macroprc.network.circuit import Sizes
from macroprc.network.file import Network
from macroprc.neurons.abilities import IrregularNeurons
from macroprc.neurons.at_rest import IntervalResponse
from macroprc.numerics.arrays import Complexes, Floats, Integers
from macroprc.results.datasets import Dataset, Variable, labels, make_result, size_variable
from macroprc.solve.steady.characteristic import Characteristic
from macroprc.solve.steady.modes import SteadyState
from macroprc.solve.steady.states import stable_state

_HIGHEST = 1e5  # Hz
_AS_ZERO = 1e-5  # of the lowest rate: a spectrum is flat to rounding under this frequency
_SUMMED = np.append(0, np.geomspace(0.003, 6, 80))  # rad/ms, over which a swing is summed
LINEAR_SWING = 0.15  # of a rate, over its mean; there a band of a spectrum can be a sixth off


def _read_frequencies(frequencies: ArrayLike) -> tuple[Floats, dict[str, Variable]]:
    """In rad/ms, and as a coordinate."""
    hertz = numbers.several("frequencies", frequencies, "Hz")
    if hertz.min() < 0 or hertz.max() > _HIGHEST:
        raise NetworkError(f"frequencies must be from 0 to {_HIGHEST:,.0f} Hz")
    return np.pi / 500 * hertz, {"frequency": ("frequency", hertz, "Hz", "frequency")}


def _read_state(state: object) -> int | None:
    return None if state is None else numbers.whole("state", state, 0, sys.maxsize)


@lru_cache(maxsize=4)
def _rest(network: Network, state: int | None) -> tuple[int, SteadyState]:
    """Proving a state stable is most of the work, and one network is often asked twice."""
    return stable_state(circuit_of(network), state)


def _closed_loop(function: Characteristic, omegas: Floats) -> tuple[Complexes, Complexes]:
    """[frequency, observed, population]: the response to a current, and M = (1 - G K)⁻¹.

    A silent population has neither.
    """
    circuit, rows = function.circuit, function.rows
    G = np.zeros((len(omegas), len(circuit.sender), circuit.size), complex)
    M = np.zeros((len(omegas), *[len(circuit.sender)] * 2), complex)
    if len(rows):
        G[:, rows, circuit.sender[rows]], loops = function.open_loop(1j * omegas)
        M[:, rows[:, None], rows] = np.linalg.inv(np.eye(len(rows)) - loops)
    return (M @ G)[:, : circuit.size], M[:, : circuit.size, : circuit.size]


@serial_algebra
def linear_response(
    network: Network, frequencies: ArrayLike, *, state: int | None = None
) -> Dataset:
    """How a network at a stable rest follows a weak current, at `frequencies` in Hz.

    A current ε cos(2π f t) to one `population` adds ε `gain` cos(2π f t - `phase_lag`) kHz to the
    activity of each `observed` one. If several steady states are stable, `state` is the index of
    one in `steady_states`.
    """
    circuit, (omegas, axis) = circuit_of(network), _read_frequencies(frequencies)
    index, rest = _rest(network, _read_state(state))
    response = np.moveaxis(_closed_loop(Characteristic(circuit, rest.h), omegas)[0], 0, 2)
    dimensions = "observed", "population", "frequency"
    variables: dict[str, Variable] = {
        "gain": (dimensions, np.abs(response), "kHz", "swing of the activity per unit current"),
        "phase_lag": (dimensions, -np.angle(response), "rad", "by which the activity follows"),
        "A": ("population", rest.A[: circuit.size].copy(), "kHz", "steady activity"),
    }
    axis["observed"] = labels("observed", network.names, "population whose activity is meant")
    title = "Linear response of a steady state"
    return make_result("linear_response", title, network, variables, axis, state=index)


def _noises(function: Characteristic, sizes: Integers, omegas: Floats) -> Floats:
    """[frequency, population]: the spectrum of each at constant input."""
    noises = np.zeros((len(omegas), len(sizes)))
    responses = cast(list[IntervalResponse], function.responses)
    for a, response in zip(function.active, responses, strict=True):
        noises[:, a] = response.spectrum(np.maximum(omegas, _AS_ZERO * response.A)) / sizes[a]
    return noises


def _swings(function: Characteristic, sizes: Integers, rest: SteadyState) -> Floats:
    """The deviation of each activity that its inputs cause, over its mean."""
    peaks = [mode.imag - mode.real * np.tan(np.linspace(-1.5, 1.5, 21)) for mode in rest.modes[:3]]
    omegas = np.unique(np.concatenate([_SUMMED, *peaks]).clip(0, _SUMMED[-1]))
    echoes = _closed_loop(function, omegas)[1] - np.eye(len(sizes))
    power = np.matvec(np.abs(echoes) ** 2, _noises(function, sizes, omegas))
    return np.sqrt(np.trapezoid(power, omegas, axis=0) / np.pi) / (rest.A + 1e-100)


@serial_algebra
def power_spectrum(
    network: Network, neurons: Sizes, frequencies: ArrayLike, *, state: int | None = None
) -> Dataset:
    """The `power` with which a finite network at a stable rest rings in its own noise.

    It is the two-sided spectral density of each activity, in kHz² per kHz, at `frequencies` in Hz.
    It tends to A / N. `uncoupled_power` is that of the same neurons at constant input. `neurons`
    is as for `simulate_network`, and `state` as for `linear_response`.

    It is of first order in 1 / N, and warns if the `swing` of a rate is too large for that. Neurons
    that carry a variable, such as adaptation, and connections with `inputs` are refused.
    """
    circuit, (omegas, axis) = circuit_of(network), _read_frequencies(frequencies)
    circuit.require(IrregularNeurons, "a predicted spectrum")
    sizes = circuit.sizes(neurons)
    if len(circuit.sparse.connection):
        raise NetworkError(
            "the spectrum is not predicted where a connection has `inputs`: such neurons share "
            "their noise, and it is not white; take it from simulate_network"
        )
    index, rest = _rest(network, _read_state(state))
    function = Characteristic(circuit, rest.h)
    alone, swings = _noises(function, sizes, omegas), _swings(function, sizes, rest)
    coupled = np.matvec(np.abs(_closed_loop(function, omegas)[1]) ** 2, alone)
    caveats: dict[str, Any] = {}
    if swings.max() > LINEAR_SWING:
        caveats["linearity"] = message = (
            f"the noise would swing the rate of {circuit.names[swings.argmax()]!r} by "
            f"{100 * swings.max():.0f}% of its mean, which is too much for a linear spectrum; use "
            f"{(swings.max() / LINEAR_SWING) ** 2:.2g} times the neurons, or simulate_network"
        )
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    dimensions = "population", "frequency"
    variables: dict[str, Variable] = {
        "power": (dimensions, coupled.T, "kHz", "two-sided spectral density of the activity"),
        "uncoupled_power": (dimensions, alone.T, "kHz", "that density at constant input"),
        "A": ("population", rest.A[: circuit.size].copy(), "kHz", "steady activity"),
        "swing": (
            "population",
            swings,
            "1",
            "deviation of the rate that its inputs cause, over its mean",
        ),
        "neurons": size_variable(sizes),
    }
    title = "Spectrum of a steady state"
    return make_result("power_spectrum", title, network, variables, axis, state=index, **caveats)
