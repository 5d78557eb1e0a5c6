"""Claims on random measurements, with bounds that a right program almost never exceeds by chance.

Each holds a mean over independent trials against its standard error, by Student's t. An *allowance*
is a gap that is no fault, such as that of a finite network from its mean field.
"""

import numpy as np
from numpy.typing import ArrayLike

from macroprc.paper.claims.table import Claim

# That one such claim fails. The study has under 33, so it fails less than once in 1,000 runs.
CHANCE = 3e-5


def within_chance(
    claim: str, gaps: ArrayLike, errors: ArrayLike, trials: int, allowance: float
) -> Claim:
    """The worst of several gaps. They share the claim's chance, however they are correlated."""
    from scipy.special import stdtrit

    excess = np.maximum(np.abs(gaps) - allowance, 0) / np.asarray(errors)
    bound = -stdtrit(trials - 1, CHANCE / 2 / excess.size)
    quantity = f"largest gap beyond {allowance:.2g}, in standard errors"
    return Claim(claim, quantity, excess.max(), float(np.ceil(100 * bound) / 100))
