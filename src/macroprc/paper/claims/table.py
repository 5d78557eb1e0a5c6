"""A claim, and its line in the table of claims."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from xarray import Dataset

Data = dict[str, "Dataset"]
HEADER = ("claim", "source", "quantity", "measured", "test", "tolerance", "expected", "verdict")


@dataclass(frozen=True)
class Claim:
    """A statement, and the number that decides it. An erratum is a claim that should not hold."""

    claim: str
    quantity: str
    measured: Any
    tolerance: float
    at_least: bool = False
    expected: bool = True

    def row(self, source: str, claimed: bool = True) -> tuple[Any, ...]:
        """Its line of the table. On a network for which it is not `claimed`, it cannot fail."""
        measured = float(self.measured)
        holds = measured >= self.tolerance if self.at_least else measured <= self.tolerance
        test, words = "at least" if self.at_least else "at most", {True: "pass", False: "fail"}
        expected = "pass" if self.expected else "erratum"
        verdict = "erratum" if not (self.expected or holds) else words[holds]
        if not claimed:
            expected, verdict = "nothing", "pass" if holds else "differs"
        return (
            self.claim,
            source,
            self.quantity,
            float(f"{measured:.4g}"),
            test,
            self.tolerance,
            expected,
            verdict,
        )
