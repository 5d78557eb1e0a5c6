"""Synapses: linear filters of unit area, from a drive u to an output s.

    τ x' = u - x          τ_rise s' = x - s

A spike makes the first stage x jump. Without a rise time s is x, and with neither time s is u.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from macroprc.neurons.kernels.relaxation import exact_step
from macroprc.numerics.arrays import Complexes, Floats, Integers


@dataclass(frozen=True, eq=False)
class Synapses:
    """The times of each synapse, in ms. Functions of exponents λ give [λ, synapse]."""

    tau: Floats
    tau_rise: Floats

    def __len__(self) -> int:
        return len(self.tau)

    def stages(self, exponents: Complexes) -> tuple[Complexes, Complexes]:
        """The factors from u to x, and from x to s, on a signal e^{λt}."""
        column = exponents[:, None]
        return 1 / (1 + column * self.tau), 1 / (1 + column * self.tau_rise)

    def transfer(self, exponents: Complexes) -> Complexes:
        """The factor from u to s."""
        first, second = self.stages(exponents)
        return first * second

    def lag(self, exponents: Complexes) -> Complexes:
        """Minus the derivative in λ of the transfer function's logarithm, in ms."""
        first, second = self.stages(exponents)
        return self.tau * first + self.tau_rise * second

    def bound(self, frequencies: Floats, depth: float) -> Floats:
        """The transfer function's largest modulus where Re λ >= -depth and |Im λ| >= frequency."""
        first, second = (
            np.hypot(np.maximum(1 - depth * times, 0), frequencies[:, None] * times)
            for times in (self.tau, self.tau_rise)
        )
        return 1 / (first * second)

    def poles(self, chosen: Iterable[int]) -> list[float]:
        """The poles of any weighted sum of these synapses, each as often as its order."""
        orders: Counter[float] = Counter()
        for k in chosen:
            orders |= Counter(-1 / time for time in (self.tau[k], self.tau_rise[k]) if time)
        return list(orders.elements())

    def step(self, dt: float) -> Floats:
        """The `exact_step` of each, as [synapse, result, stage]."""
        times = zip(self.tau.tolist(), self.tau_rise.tolist(), strict=True)
        return np.array([exact_step(*each, dt) for each in times])

    def heard_states(self, feeds: Integers) -> Floats:
        """Orthonormal rows that span what the inputs hear of the state [every x, then every s].

        `feeds` is the input that each synapse adds to. Left alone, an input is a sum of terms
        t^power e^{-t/time}, and only their sizes matter. So synapses that share an input and a time
        have fewer modes than stages: nothing hears the difference between two equal ones.
        """
        return _heard_states(
            tuple(zip(feeds.tolist(), self.tau.tolist(), self.tau_rise.tolist(), strict=True))
        )


@lru_cache(maxsize=8)  # most sweeps keep their synapses
def _heard_states(synapses: tuple[tuple[int, float, float], ...]) -> Floats:
    count = len(synapses)
    sizes: dict[tuple[int, float, int], Floats] = defaultdict(lambda: np.zeros(2 * count))
    for k, (fed, tau, rise) in enumerate(synapses):
        if rise:
            sizes[fed, rise, 0][count + k] = 1
        if tau and tau == rise:
            sizes[fed, tau, 1][k] = 1
        elif tau:
            sizes[fed, tau, 0][k] = tau / (tau - rise)
            if rise:
                sizes[fed, rise, 0][k] = -tau / (tau - rise)
    if not sizes:
        return np.zeros((0, 2 * count))
    return np.linalg.qr(np.reshape(list(sizes.values()), (-1, 2 * count)).T)[0].T
