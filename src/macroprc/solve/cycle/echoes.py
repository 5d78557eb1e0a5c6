"""The circle on which a cycle's Floquet multipliers accumulate, if it has sparse connections.

The rate follows the variance σ² of its noise at once. So however brief a disturbance is, it comes
back a delay later: its relative size obeys x_a(t) = Σ weight A_b(t - d) / σ_a²(t) · x_b(t - d).
These *echoes* all fade alike, whatever their frequency, and by that much in one period.
"""

import numpy as np

from macroprc.neurons.abilities import TakesNoise
from macroprc.numerics import fourier, periodic
from macroprc.numerics.refinement import doublings, refine
from macroprc.solve.cycle.orbit import Orbit

_PHASES, _CYCLES = 512, 40  # which give about 1e-5
_SHORTEST = 1e-3  # of the period: a shorter delay counts as that long
_NEGLIGIBLE = 1e-6  # of an echo, left after one period


def echo_modulus(orbit: Orbit, fineness: int = 1) -> float:
    """The radius of that circle, from a run of the echoes with so many times the phases and cycles.

    Lines join the phases. Unlike a Fourier series they keep x positive, however deep a silence is.
    """
    circuit = orbit.circuit
    senders, fed, weights, delays = circuit.noise
    targets = circuit.owner[fed]
    if not set(senders) & set(targets):
        return 0.0
    delays = np.maximum(delays / orbit.period, _SHORTEST)
    size = fourier.fast_size(fineness * max(_PHASES, orbit.size, 1 / delays.min()))
    A, h = (fourier.resample(each, size) for each in (orbit.A, orbit.h))
    own = np.array([circuit.having(TakesNoise)[a].own_variance for a in targets])[:, None]
    sent = [periodic.shift(A[b], -fourier.TWO_PI * d) for b, d in zip(senders, delays, strict=True)]
    shares = weights[:, None] * np.maximum(sent, 0) / (own + np.maximum(h[fed], 0))
    lags, parts = np.divmod(delays * size, 1)
    links = list(zip(targets, senders, lags.astype(int), parts, shares, strict=True))
    past, block = int(lags.max()) + 1, max(int(lags.min()), 1)
    x, growths = np.ones((circuit.size, past + size)), []
    for _ in range(fineness * _CYCLES * (past // size + 1)):
        x[:, :past], x[:, past:] = x[:, size:] / x[:, size:].mean(), 0
        for first in range(0, size, block):
            now = past + np.arange(first, min(first + block, size))
            for a, b, lag, part, share in links:
                earlier = (1 - part) * x[b, now - lag] + part * x[b, now - lag - 1]
                x[a, now] += share[now - past] * earlier
        if (growth := x[:, size:].mean()) < _NEGLIGIBLE:
            return 0.0
        growths.append(np.log(growth))
    # A window that is smooth at both ends averages their beats with the period away.
    along = np.linspace(0, 1, len(growths) + 2)[1:-1]
    return float(np.exp(np.average(growths, weights=np.exp(-1 / (along * (1 - along))))))


def precise_echo_modulus(orbit: Orbit, tolerance: float) -> tuple[float, float]:
    """The radius from ever finer runs, until two agree or the last is done, and their gap."""
    radii = (echo_modulus(orbit, fineness) for fineness in doublings(2, 3))
    found = refine(radii, lambda coarse, fine: abs(fine - coarse), tolerance)
    return found.finest, found.error
