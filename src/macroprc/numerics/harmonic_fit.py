"""Least squares on the harmonics of an angle, with errors that assume nothing of the noise."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import fdtrc

from macroprc.numerics.arrays import Floats, Integers

_MOST_LEVERAGE = 0.9


def waves(angles: Floats, harmonics: int) -> Floats:
    """[angle, wave]: a 1, and then the cosine and the sine of each harmonic."""
    turns = np.exp(1j * np.outer(angles, np.arange(1, harmonics + 1)))
    return np.column_stack([np.ones(len(angles)), turns.view(float)])


class HarmonicFit:
    """Of real or complex values. Those of one `cluster` may depend on each other."""

    def __init__(
        self, angles: Floats, values: Any, harmonics: int, cluster: Integers | None = None
    ) -> None:
        design, self.harmonics = waves(angles, harmonics), harmonics
        inverse = np.linalg.pinv(design)
        self.coefficients = inverse @ values
        leverage = np.vecdot(design, inverse.T).clip(max=_MOST_LEVERAGE)
        own = (inverse * ((values - design @ self.coefficients) / (1 - leverage) ** 0.5)).T
        if cluster is not None:
            own = np.add.reduceat(own, np.flatnonzero(np.diff(cluster, prepend=cluster[0] - 1)))
        self.influences = own  # of each cluster on the coefficients
        self.freedom = max(len(own) - design.shape[1], 3)

    def at(self, angles: Floats) -> Any:
        """The fitted curve."""
        return waves(angles, self.harmonics) @ self.coefficients

    @cached_property
    def _errors(self) -> Any:
        rng, draws = np.random.default_rng(len(self.influences)), 2000
        spreads = np.sqrt(self.freedom / rng.chisquare(self.freedom, (draws, 1)))  # as Student's
        return spreads * (rng.standard_normal((draws, len(self.influences))) @ self.influences)

    def errors_at(self, angles: Floats) -> Any:
        """[draw, angle]: random errors that the curve may have."""
        return self._errors @ waves(angles, self.harmonics).T

    def p_value(self, waves: slice, others: Floats | None = None) -> float:
        """Wald's test that some coefficients of a real fit are 0. `others` are more influences."""
        own = self.influences if others is None else np.vstack([self.influences, others])
        found, own = self.coefficients[waves], own[:, waves]
        statistic, count = found @ np.linalg.pinv(own.T @ own) @ found, len(found)
        freedom = max(self.freedom - count + 1, 1)  # as for Hotelling's
        return float(fdtrc(count, freedom, statistic / count * freedom / self.freedom))
