"""What each population's neurons do alone: their rate by current, and their intervals."""

from typing import cast

import numpy as np

from macroprc.arguments import numbers
from macroprc.errors import BadRate, MacroPRCError, NetworkError
from macroprc.execution.blas import serial_algebra
from macroprc.network.assembly import circuit_of
from macroprc.network.file import Network
from macroprc.neurons.abilities import IrregularNeurons
from macroprc.neurons.at_rest import IntervalResponse
from macroprc.neurons.population import Population
from macroprc.numerics.arrays import Floats
from macroprc.results.datasets import Dataset, Variable, make_result
from macroprc.solve.steady.rates import steady_inputs

_POINTS, _BINS = 61, 200
_LEAST, _MOST = 1e-4, 0.2  # kHz: the rates that a curve spans, if the neurons reach them
_DAMPING = 8  # of the survival over twice the longest interval shown, so that no later one folds in


def _rate(population: Population, inputs: Floats, current: float) -> float:
    """NaN where the neuron is not defined."""
    own = np.append(current, inputs[1:])
    try:
        if population.require_inputs:
            population.require_inputs(own[:, None])
        return population.steady_rate(own)[0]
    except (BadRate, MacroPRCError):
        return np.nan


def _currents(population: Population, inputs: Floats) -> Floats:
    """Around the one that it has, until the rate is negligible, or high, or saturates."""
    rate, slopes = population.steady_rate(inputs)
    most = max(min(_MOST, 0.7 / max(population.T_ref, 1e-9)), rate)
    first, ends = float(np.clip(rate / (abs(slopes[0]) + 1e-300) / 8, 1e-3, 1)), []
    for sign in (-1, 1):
        for reach in first * 1.5 ** np.arange(24):
            there = _rate(population, inputs, inputs[0] + sign * reach)
            if not min(_LEAST, rate / 2) < there < most:
                break
        ends.append(inputs[0] + sign * reach)
    return np.linspace(ends[0], ends[1], _POINTS)


def _intervals(response: IntervalResponse, cv: float) -> tuple[Floats, Floats]:
    """Times, and the density there, from its transform. It is smoothed over about one of them."""
    longest = (1 + 4 * cv) / response.A
    step, damping = longest / _BINS, _DAMPING / (2 * longest)
    exponents = damping + 2j * np.pi * np.fft.rfftfreq(2 * _BINS, step)
    transform = (1 - exponents * response.survival(exponents)) * np.exp((exponents * step) ** 2 / 2)
    times = step * np.arange(_BINS)
    return times, np.maximum(np.fft.irfft(transform)[:_BINS] * np.exp(damping * times) / step, 0)


@serial_algebra
def neuron_curves(network: Network, *, state: int = 0) -> Dataset:
    """Each population's neurons at constant input, around a steady state, stable or not.

    `rate`, in kHz, is their steady rate at each total `current`, with any conductance as it is in
    that state. It is missing where they are not defined. `h` and `A` are the state's own current
    and rate, at which their intervals have the `density` over `interval`, and the coefficient of
    variation `cv`. `state` is an index in `steady_states`.
    """
    circuit = circuit_of(network)
    circuit.require(IrregularNeurons, "neuron_curves")
    if not (states := steady_inputs(circuit)):
        raise NetworkError(
            "the network has no steady state; weaken its connections to see its neurons"
        )
    h, rows = states[numbers.whole("state", state, 0, len(states) - 1)], []
    for population, own in zip(circuit.populations, circuit.inputs_of, strict=True):
        currents = _currents(population, h[own])
        response = cast(IntervalResponse, population.linear_response(h[own], 0.0))
        rates = [_rate(population, h[own], current) for current in currents]
        step = 1e-5 * response.A  # the survival's slope at 0 is half the mean square interval
        square = -2 * response.survival(np.array([1j * step]))[0].imag / step
        cv = np.sqrt(max(square * response.A**2 - 1, 0))
        rows.append((currents, rates, *_intervals(response, cv), response.A, cv))
    currents, rates_by_current, times, density, A, cvs = map(np.array, zip(*rows, strict=True))
    by_point, by_bin = ("population", "point"), ("population", "bin")
    variables: dict[str, Variable] = {
        "current": (by_point, currents, "1", "total current, I_ext included"),
        "rate": (by_point, rates_by_current, "kHz", "steady rate at that current"),
        "h": ("population", h[circuit.first_input], "1", "steady input"),
        "A": ("population", A, "kHz", "steady activity"),
        "interval": (by_bin, times, "ms", "time between two spikes"),
        "density": (by_bin, density, "ms-1", "density of intervals, smoothed over a bin"),
        "cv": ("population", cvs, "1", "deviation of the intervals over their mean"),
    }
    return make_result(
        "neuron_curves", "Rates and intervals of the neurons", network, variables, has_gaps=True
    )
