"""The circle on which a cycle's Floquet multipliers accumulate, if it has sparse connections.

The rate follows the variance σ² of its noise at once. So however brief a disturbance is, it comes
back a delay later: its relative size obeys x_a(t) = Σ weight A_b(t - d) / σ_a²(t) · x_b(t - d).
These *echoes* all fade alike, whatever their frequency, and by that much in one period.
"""

from math import exp, log

import numpy as np

from macroprc.cycle.orbit import Orbit
from macroprc.numerics import fourier, periodic

_NEGLIGIBLE = 1e-3


def echo_modulus(orbit: Orbit, most_phases: int = 63) -> float:
    """The radius of that circle, or 0 if it is under a thousandth."""
    circuit, size = orbit.circuit, most_phases | 1
    senders, fed, weights, delays = circuit.noise
    looped = np.intersect1d(senders, circuit.owner[fed]).tolist()
    if not looped or not delays.any():
        return 0.0
    from scipy.optimize import brentq

    at, links = fourier.phases(size), []
    for b, k, weight, delay in zip(senders, fed, weights, delays, strict=True):
        if (a := circuit.owner[k]) in looped and b in looped:
            variance = circuit.populations[a].own_variance + fourier.interpolate(orbit.h[k], at)
            share = weight * fourier.interpolate(orbit.A[b], at - orbit.omega * delay) / variance
            earlier = periodic.shift(np.eye(size), -orbit.omega * delay).T
            links.append((looped.index(a), looped.index(b), delay, share[:, None] * earlier))

    def excess(growth: float) -> float:
        """The gain over 1 of echoes that grow at this rate."""
        matrix = np.zeros((len(looped), size, len(looped), size))
        for a, b, delay, block in links:
            matrix[a, :, b] += exp(min(-growth * delay, 300)) * block
        gains = np.linalg.eigvals(matrix.reshape(len(looped) * size, -1))
        return float(gains.real[np.abs(gains.imag) < 1e-9].max()) - 1

    slowest = log(_NEGLIGIBLE) / orbit.period
    if excess(slowest) <= 0:
        return 0.0
    return 1.0 if excess(0.0) >= 0 else exp(orbit.period * brentq(excess, slowest, 0.0, xtol=1e-10))
