"""How near a steady state is to oscillating, from what its loops do to a wave.

A wave of activity comes back through the connections and the neurons as G K times itself. Where an
eigenvalue of that is 1, a mode neither grows nor decays: a Hopf point. So the logarithm of the
eigenvalue, the *gap*, says how far that is. Unlike a mode that decays fast, it is always in reach.
"""

from typing import NamedTuple

import numpy as np

from macroprc.errors import BadRate, ConvergenceError
from macroprc.network.circuit import Circuit
from macroprc.neurons.at_rest import IntervalResponse
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.solve.steady.characteristic import Characteristic

_HERTZ = np.geomspace(0.5, 1000, 240)  # the frequencies at which a rhythm is looked for
_PEAK_SAMPLES, _PEAKS = 13, 6  # around each of the first harmonics of regular neurons
_WORK = 2e7
_FAINT = 1e-3  # the least gain of a loop that counts as one


class Resonance(NamedTuple):
    """A frequency in rad/ms at which a loop comes nearest to sustaining a wave."""

    omega: float
    gap: complex


def gaps(circuit: Circuit, h: Floats, omegas: Floats) -> Complexes:
    """[frequency, loop], around constant inputs. Raises ConvergenceError or BadRate."""
    return _gaps(Characteristic(circuit, h, budget=_WORK), omegas)


def _gaps(function: Characteristic, omegas: Floats) -> Complexes:
    if not len(function.active):
        raise ConvergenceError("its populations are silent or saturated, so they follow no input")
    return np.log(np.linalg.eigvals(function.open_loop(1j * omegas)[1]) + 1e-300)


def _sampled(circuit: Circuit, h: Floats) -> tuple[Floats, Complexes]:
    function, omegas = Characteristic(circuit, h, budget=_WORK), [np.pi / 500 * _HERTZ]
    for response in (each for each in function.responses if isinstance(each, IntervalResponse)):
        for n in range(1, _PEAKS + 1):
            if (width := n**2 * response.decay) < 0.05 * n * response.A * 2 * np.pi:
                omegas.append(
                    2 * np.pi * n * response.A + 3 * width * np.linspace(-1, 1, _PEAK_SAMPLES)
                )
    at = np.unique(np.concatenate(omegas))
    return at, _gaps(function, at)


def resonances(circuit: Circuit, h: Floats) -> list[Resonance]:
    """Each local minimum of the gap, the nearest first."""
    omegas, found = _sampled(circuit, h)
    nearest = found[np.arange(len(found)), np.abs(found).argmin(axis=1)]
    size = np.abs(nearest)
    dips = 1 + np.flatnonzero((size[1:-1] < size[:-2]) & (size[1:-1] <= size[2:]))
    dips = dips[nearest.real[dips] > np.log(_FAINT)]
    return [Resonance(float(omegas[k]), complex(nearest[k])) for k in dips[np.argsort(size[dips])]]


def margin(circuit: Circuit, h: Floats) -> tuple[float, float] | None:
    """The most that a loop returns of a wave in phase, and that wave's frequency in rad/ms."""
    omegas, found = _sampled(circuit, h)
    best = None
    for k in range(len(omegas) - 1):
        for here in found[k][(np.abs(found[k].imag) < 1) & (found[k].real > np.log(_FAINT))]:
            there = found[k + 1][np.abs(found[k + 1] - here).argmin()]
            if here.imag * there.imag < 0:
                part = here.imag / (here.imag - there.imag)
                gain = float(np.exp(here.real + part * (there.real - here.real)))
                crossing = gain, float(omegas[k] + part * (omegas[k + 1] - omegas[k]))
                best = max(best or crossing, crossing) if gain < 1 else best
    return best


def nearness(circuit: Circuit, rates: Floats) -> str:
    """A line for the verdict on a network that rests at these rates."""
    try:
        found = margin(circuit, circuit.resting + circuit.W @ rates)
    except (ConvergenceError, BadRate) as error:
        return f"How near it is to oscillating is unknown: {error}"
    if not found:
        return (
            "No loop returns a wave in phase, so stronger connections alone would bring no rhythm"
        )
    return (
        f"It is nearest to oscillating at {500 * found[1] / np.pi:.3g} Hz, where its loops "
        f"return {np.floor(1e3 * found[0]) / 10:.3g}% of a wave; a rhythm needs 100%"
    )
