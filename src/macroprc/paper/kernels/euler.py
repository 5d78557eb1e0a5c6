"""The paper's own first-order scheme, as printed, for one population with S = e^h g(r)."""

import math
from typing import Any

from macroprc.execution.compiler import allocating_kernel, kernel, summing_kernel
from macroprc.numerics.arrays import Floats


@summing_kernel
def _transport(q: Floats, new: Floats, g: Floats, loss: float) -> float:
    """q[j + 1] = q[j] - Δt S[j] q[j] into `new`. Returns Σ g q over the new density."""
    total, older, next_g = 0.0, new[1:], g[1:]
    for j in range(len(older)):
        older[j] = q[j] - loss * g[j] * q[j]
        total += next_g[j] * older[j]
    return total


@kernel
def forward(
    g: Floats, dt: float, I_ext: float, tau_s: float, J: float, q: Floats, A: Floats, I_s: Floats
) -> None:
    """Fill A and I_s from their first entries. Step n's density is row n of q, modulo its rows."""
    for n in range(len(A) - 1):
        old, new = q[n % len(q)], q[(n + 1) % len(q)]
        I_s[n + 1] = I_s[n] + dt * (J * A[n] - I_s[n]) / tau_s
        total = _transport(old, new, g, dt * math.exp(I_ext + I_s[n]))
        A[n + 1] = new[0] = dt * math.exp(I_ext + I_s[n + 1]) * total


@summing_kernel
def _transport_back(Z: Floats, new: Floats, q: Floats, g: Floats, loss: float, R: float) -> float:
    """Z[j - 1] = Z[j] - Δt S[j] (Z[j] - R) into `new`. Returns Σ g (Z - R) q."""
    total, older, older_q, older_g = 0.0, Z[1:], q[1:], g[1:]
    for j in range(len(older)):
        cost = older_g[j] * (older[j] - R)
        new[j] = older[j] - loss * cost
        total += cost * older_q[j]
    new[-1] = new[-2]
    return total


@kernel
def backward(
    g: Floats, dt: float, h: Floats, tau_s: float, J: float, q: Floats, Z_q: Floats, Z_I: Floats
) -> None:
    """One cycle of the adjoint, back from `Z_I[-1]` and `Z_q[0]` to `Z_I[0]` and `Z_q[0]`."""
    steps = len(Z_I) - 1
    for n in range(steps, 0, -1):
        old, new = Z_q[(steps - n) % 2], Z_q[(steps - n + 1) % 2]
        loss = dt * math.exp(h[n])
        total = _transport_back(old, new, q[n], g, loss, old[0] + J * Z_I[n] / tau_s)
        Z_I[n - 1] = Z_I[n] - dt * (Z_I[n] / tau_s + loss * total)
    if steps % 2:
        for j in range(len(g)):
            Z_q[0, j] = Z_q[1, j]


@allocating_kernel
def spiking(
    g: Floats, dt: float, I_ext: float, tau_s: float, J: float, ages: Any, A: Floats, generator: Any
) -> None:
    """In each step, each neuron fires with probability S Δt. Ages are in steps."""
    I_s = 0.0
    for n in range(len(A)):
        chance, fired = dt * math.exp(I_ext + I_s), 0
        for i in range(len(ages)):
            recovery = g[min(ages[i], len(g) - 1)]
            if recovery > 0.0 and generator.random() < chance * recovery:
                ages[i], fired = 0, fired + 1
            else:
                ages[i] += 1
        A[n] = fired / (len(ages) * dt)
        I_s += dt * (J * A[n] - I_s) / tau_s
