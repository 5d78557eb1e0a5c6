"""What one simulation of the search has shown so far."""

from dataclasses import dataclass, field

import numpy as np

from macroprc.errors import MacroPRCError


@dataclass
class History:
    """`mismatch` and `spread` say for each stretch how irregular it was, and how large."""

    mismatch: list[float] = field(default_factory=list)
    spread: list[float] = field(default_factory=list)
    failed: list[tuple[float, float, float]] = field(default_factory=list)  # lag, mismatch, spread
    nudges: int = 0
    failure: MacroPRCError | None = None

    def is_aperiodic(self) -> bool:
        """Whether neither the size nor the irregularity has fallen over an eightfold time."""
        mismatch, spread = np.array(self.mismatch[-4:]), np.array(self.spread[-4:])
        if len(spread) < 4:
            return False
        persists = mismatch[-1] > 0.6 * mismatch[:-1].min() and spread[-1] > 0.85 * spread.max()
        return bool(persists and mismatch[-1] > 1e-4 and spread[-1] > 1e-3)
