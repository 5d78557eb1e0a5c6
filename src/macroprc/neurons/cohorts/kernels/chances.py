"""The chance to fire within a step."""

from macroprc.execution.compiler import inlined
from macroprc.numerics.kernels.elementary import expm1


@inlined
def newest_chance(z: float) -> float:
    """The chance to fire of a cohort that joins evenly through a step with the exposure z."""
    return z * (0.5 - z * (1 / 6 - z * (1 / 24))) if z < 1e-4 else 1.0 + expm1(-z) / z
