"""The one rule of all predictions for weak input.

A prediction is linear in its input. A short simulation of the mean field measures how far that is
from true, over the size of the prediction. This *nonlinearity* sets the stated uncertainty. Past a
tenth, the input is outside the linear range: the curves remain, as the first order that they are,
but every verdict that would rest on them is withheld.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from macroprc.analyses.direct.linearity import LINEAR
from macroprc.errors import AccuracyWarning, MacroPRCError
from macroprc.numerics.arrays import Floats
from macroprc.results.caveats import caveat_lines
from macroprc.results.datasets import Variable

_MARGIN = 1.5  # a check sees the gap at a few phases only, and with a coarse step


@dataclass(frozen=True)
class Linearity:
    """The `nonlinearity` of one input, or of several strengths. It is None without a check."""

    nonlinearity: Any = None
    failure: str = ""  # why a check could not be made, which leaves its nonlinearity infinite
    sampling: Any = 0.0  # the error that a sampled adjoint adds, in the prediction's own unit

    def with_sampling(self, error: ArrayLike) -> Self:
        """With that error."""
        return replace(self, sampling=error)

    @property
    def has_error(self) -> bool:
        """Whether any was measured."""
        return self.nonlinearity is not None or bool(np.any(self.sampling))

    @classmethod
    def measured(cls, gap: Callable[[], float], check: bool) -> Self:
        """From the gap between a simulation and the prediction, over the prediction's size."""
        try:
            return cls(np.float64(gap()) if check else None)
        except MacroPRCError as error:
            return cls(np.float64(np.inf), str(error))

    @classmethod
    def along(cls, several: "list[Linearity]") -> Self:
        """One for several strengths of an input, from that of each."""
        if several[0].nonlinearity is None:
            return cls()
        failure = next((each.failure for each in several if each.failure), "")
        return cls(np.array([each.nonlinearity for each in several]), failure)

    @property
    def holds(self) -> Any:
        """Whether a verdict may be given. Who turns the check off takes the linear theory as is."""
        return np.True_ if self.nonlinearity is None else self.nonlinearity <= LINEAR

    def verdict(self, values: ArrayLike) -> Floats:
        """These values, with the strengths on their first axis; missing outside the range."""
        return np.where(self.holds, np.transpose(values), np.nan).T

    def error(self, size: ArrayLike) -> Floats:
        """Of a prediction of this size."""
        nonlinearity = 0.0 if self.nonlinearity is None else self.nonlinearity
        return _MARGIN * nonlinearity * np.maximum(size, 1e-300) + self.sampling

    def variables(
        self, dimensions: tuple[str, ...] = (), **sizes: tuple[ArrayLike, str, str]
    ) -> dict[str, Variable]:
        """The `nonlinearity`, and an uncertainty for each size with its unit and its subject."""
        found: dict[str, Variable] = {}
        causes = ["the sampling"] * bool(np.any(self.sampling))
        if self.nonlinearity is not None:
            meaning = "measured error of the linear prediction, over its size; infinite if unknown"
            found["nonlinearity"] = dimensions, self.nonlinearity, "1", meaning
            causes.append("the nonlinearity")
        for name, (size, unit, what) in sizes.items() if causes else ():
            found[name] = (
                dimensions,
                self.error(size),
                unit,
                f"error of {what} from {' and '.join(causes)}",
            )
        return found

    def caveat(self, subject: str, instead: str, withheld: str = "") -> dict[str, Any]:
        """The result's attribute, if it needs one. Outside the linear range that is also a warning.

        `instead` is the simulation that takes any strength, and `withheld` the missing verdict.
        """
        if self.nonlinearity is None:
            return {"linearity": f"it was not checked for {subject}"}
        if self.holds.all():
            return {}
        least = float(np.min(self.nonlinearity, where=~self.holds, initial=np.inf))
        gap = f"{100 * least:.0f}% of" if least < 2 else f"{float(f'{least:.1g}'):g} times"
        finding = (
            f"the input is too strong: for {subject} it is off by about {gap} its size"
            if least < np.inf
            else f"it may not hold for {subject}, since its check failed: {self.failure}"
        )
        lacking = f", so it gives no {withheld}" * bool(withheld)
        return with_warning(f"{finding}{lacking}; use {instead}", depth=1)


def with_warning(sentence: str, depth: int = 0) -> dict[str, Any]:
    """A caveat on a prediction's linearity, which is also a warning to the prediction's caller."""
    caveat = {"linearity": sentence}
    warnings.warn(caveat_lines(caveat)[0], AccuracyWarning, stacklevel=4 + depth)
    return caveat
