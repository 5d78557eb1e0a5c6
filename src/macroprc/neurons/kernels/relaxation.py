"""The exact step of a synapse under a constant drive."""

import math

from macroprc.execution.compiler import also_in_python


@also_in_python
def loss(z: float) -> float:
    """1 - e^-z. Between two spikes z is tiny, and there the series is exact and quicker."""
    if z < 1e-3:
        return z * (1 - z * (1 / 2 - z * (1 / 6 - z * (1 / 24 - z * (1 / 120)))))
    return -math.expm1(-z)


@also_in_python
def relaxation(z: float, z_rise: float) -> tuple[float, float, float]:
    """What becomes of the stages' excess over the drive, in a time of z τ = z_rise τ_rise.

    Returns the part that the first stage loses, the part that the second loses, and the part of the
    first's that the second gains. No formula divides by τ - τ_rise, so they may be equal.
    """
    gap = abs(z - z_rise)
    slow, apart = loss(min(z, z_rise)), loss(gap)
    fast = slow + (1 - slow) * apart
    gained = z_rise * (1 - slow) * (apart / gap if gap else 1.0)
    return (slow, fast, gained) if z < z_rise else (fast, slow, gained)


@also_in_python
def through_two_stages(z: float, z_rise: float, z_last: float) -> float:
    """The part of the first stage's excess that reaches a third stage, such as a membrane.

    That is z_rise z_last times the second divided difference of e^-z at the three.
    """
    least, most = min(z, z_rise, z_last), max(z, z_rise, z_last)
    a, b = max(min(z, z_rise), min(max(z, z_rise), z_last)) - least, most - least
    if b > 0.02:
        near, far = loss(a) / a if a else 1.0, loss(b - a) / (b - a) if b > a else 1.0
        difference = (near - (1 - loss(a)) * far) / b
    else:
        term, power, weight, difference = 1.0, 1.0, 0.5, 0.5
        for n in range(1, 7):
            power *= a
            term, weight = term * b + power, -weight / (n + 2)
            difference += term * weight
    return z_rise * z_last * (1 - loss(least)) * difference


def exact_step(tau: float, tau_rise: float, dt: float) -> list[tuple[float, float]]:
    """The first stage and the output at a step's end, and the output's mean over it.

    Each exceeds a constant drive by these multiples of what the two stages did at the start.
    """
    z = dt / tau if tau else math.inf
    lost, lost_second, gained = (
        relaxation(z, dt / tau_rise) if tau_rise else (loss(z), 1.0, 1 - loss(z))
    )
    mean = (tau * lost - tau_rise * gained) / dt, tau_rise * lost_second / dt
    return [(1 - lost, 0.0), (gained, 1 - lost_second), mean]
