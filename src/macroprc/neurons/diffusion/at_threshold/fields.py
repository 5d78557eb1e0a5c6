"""The density and a neuron's costate at any voltage, as sums of the Gaussians of their sources."""

from collections.abc import Callable

import numpy as np

from macroprc.execution.cancellation import check_cancelled
from macroprc.neurons.diffusion.at_threshold.free_motion import FreeMotion, Lags
from macroprc.neurons.diffusion.kernels.gaussians import add_bells
from macroprc.neurons.diffusion.voltages import Voltages
from macroprc.numerics import fourier, periodic
from macroprc.numerics.arrays import Complexes, Floats
from macroprc.numerics.quadrature import Panels

ACCURACY = 1e-6  # of the sums over lags
FAR = 6.0  # standard deviations under every mean, where the voltages end
_ORDER, _WIDEST = 10, 3.0  # nodes to a panel of voltages, and its width in standard deviations
_NEAREST = 0.1  # of the first node's distance from a source: how near the lags resolve


def _panels(free: FreeMotion) -> Panels:
    """They narrow to the layers of the drift and of the highest harmonics."""
    drift = np.abs([free.drift, free.drift + free.leak * free.drop]).max(axis=0) + 1e-300
    layer = min((free.D / drift).min(), np.sqrt(free.D.min() / (free.omega * free.size / 4)))
    widest = _WIDEST * np.sqrt(free.variance.min())
    edges = Voltages.graded(free.neuron, free.lowest(FAR), widest, 4 * layer, _ORDER).edges
    return Panels(edges, _ORDER)


def _changes(harmonics: Complexes, phases: Floats, size: int) -> Callable[[Lags], Floats]:
    """f(t) - f(t - lag) of each function, as [function, phase, lag]."""
    turned = (harmonics[:, None] * periodic.advances(phases, size)).conj().view(float)
    return lambda lags: 2 * turned @ lags.differencing.view(float).T


def _at(panels: Panels, values: Floats, V: Floats) -> Floats:
    """Past an end of the panels, values keep that at the end."""
    return panels.interpolate(values, V.clip(panels.edges[0], np.nextafter(panels.end, -np.inf)))


def density(free: FreeMotion, A: Floats, phases: Floats, V: Floats) -> Floats:
    """P as [voltage, phase], which is 0 outside its range."""
    neuron, panels = free.neuron, _panels(free)
    sources = np.array([periodic.shift(A, -free.omega * neuron.T_ref), A])
    harmonics = np.vstack([free.harmonics, fourier.analyse(sources)])
    now = periodic.series(harmonics, phases)[..., None]
    changes = _changes(harmonics, phases, free.size)
    P, terms = np.zeros((len(phases), len(panels.x))), free.terms(ACCURACY)

    def add(depth: Floats, variance: Floats, amount: Floats) -> None:
        sharpness = 1 / np.sqrt(np.maximum(variance, 1e-100))
        heights = amount * sharpness / np.sqrt(2 * np.pi)
        add_bells(panels.x, neuron.threshold - depth, sharpness, heights, 0 * heights, P)

    present = 1 - fourier.interpolate(fourier.recent(A, free.omega, neuron.T_ref), phases)[:, None]
    roots = free.quadrature(ACCURACY, _NEAREST * (panels.end - panels.x[-1]))
    for lags in free.in_chunks(roots, len(phases)):
        change = changes(lags)
        gap, variance, _, returned, fired = now - change
        left = np.exp(-change[2] - free.leak.mean() * lags.lags)
        for ratio, weight, _ in terms:
            check_cancelled()
            kept, weights = ratio * left, weight * lags.weights
            depth, spread = change[0] + (1 - kept) * gap, change[1] + (1 - kept**2) * variance
            add(depth + kept * free.drop, spread, weights * returned)
            add(depth, spread, -weights * fired)
        present -= terms[:, 1].sum() * ((returned - fired) @ lags.weights)[:, None]
    add(now[0], now[1], present)
    return _at(panels, P.T, V) * ((panels.edges[0] < V) & (panels.end > V))[:, None]


def gradient(
    free: FreeMotion, multipliers: Floats, at_threshold: Floats, phases: Floats, V: Floats
) -> Floats:
    """Z as [voltage, phase]: its value at the threshold, less the integral of its slope.

    Z sums what a neuron's own Gaussian adds to each later equation, times that one's multiplier.
    """
    threshold, panels = free.neuron.threshold, _panels(free)
    harmonics = np.vstack([free.harmonics, fourier.analyse(multipliers[:-1])])
    now = periodic.series(harmonics, phases)[..., None]
    changes = _changes(harmonics, phases, free.size)
    slope = np.zeros((len(phases), len(panels.x)))
    terms = free.terms(ACCURACY, threshold - panels.edges[0])
    roots = free.quadrature(ACCURACY, _NEAREST * (panels.end - panels.x[-1]))
    for lags in free.in_chunks(roots, len(phases), ahead=True):
        change = changes(lags)
        left, later = np.exp(change[2] + free.leak.mean() * lags.lags), now[3] - change[3]
        for ratio, weight, _ in terms:
            check_cancelled()
            kept = ratio * left
            distance = (1 - kept) * now[0] - change[0]
            sharpness = 1 / np.sqrt(np.maximum((1 - kept**2) * now[1] - change[1], 1e-100))
            scale = weight * lags.weights * kept * sharpness / np.sqrt(2 * np.pi)
            heights, tilts = scale * multipliers[-1] / free.size, scale * later * sharpness
            add_bells(
                panels.x, threshold + distance / kept, kept * sharpness, heights, tilts, slope
            )
    risen, whole = panels.running(slope.T)
    return _at(panels, risen - whole + fourier.interpolate(at_threshold, phases), V)
