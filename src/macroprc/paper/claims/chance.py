"""Claims on random measurements, with bounds that a right program almost never exceeds by chance.

Each holds a mean over independent trials against its standard error, by Student's t. An *allowance*
is a gap that is no fault, such as that of a finite network from its mean field.
"""

import numpy as np
from numpy.typing import ArrayLike

from macroprc.paper.claims.table import Claim

# That one such claim fails. The study has under 33, so its table fails less than once in 1,000 runs.
CHANCE = 3e-5


def at_each_point(
    claim: str, gaps: ArrayLike, errors: ArrayLike, trials: float, allowance: float
) -> Claim:
    """The worst of several gaps. They share the claim's chance, however they are correlated."""
    from scipy.special import stdtrit

    excess = np.maximum(np.abs(gaps) - allowance, 0) / np.asarray(errors)
    bound = -stdtrit(trials - 1, CHANCE / 2 / excess.size)
    quantity = f"largest gap beyond {allowance:.2g}, in standard errors"
    return Claim(claim, quantity, excess.max(), float(np.ceil(100 * bound) / 100))


def on_average(
    claim: str, gaps: ArrayLike, errors: ArrayLike, trials: ArrayLike, allowance: float
) -> Claim:
    """The mean of independent gaps, which shows a common error far sooner than any one does."""
    variances = np.square(errors)
    freedom = variances.sum() ** 2 / (variances**2 / np.subtract(trials, 1)).sum()  # Welch's
    error = np.sqrt(variances.sum()) / variances.size
    return at_each_point(claim, np.mean(np.asarray(gaps)), error, freedom + 1, allowance)
