"""The paper's quantitative claims, and the project's own, each measured on the study's results."""

from collections.abc import Callable, Iterator
from typing import Any

from macroprc.paper.claims import mean_field, prcs, predictions
from macroprc.paper.claims.table import HEADER, Claim, Data

__all__ = ["CHECKS", "HEADER", "Claim"]

# Each takes a figure's results by name, and the config of Figure 2.
CHECKS: dict[str, Callable[[Data, dict[str, Any]], Iterator[Claim]]] = {
    "figure1": mean_field.of_figure1,
    "figure2": mean_field.of_figure2,
    "figure3": prcs.of_figure3,
    "figure4": prcs.of_figure4,
    "figure5": predictions.of_figure5,
    "figure6": predictions.of_figure6,
    "figure7": predictions.of_figure7,
    "figure8": prcs.of_figure8,
    "figure9": prcs.of_figure9,
    "figure10": predictions.of_figure10,
    "figure11": prcs.of_figure11,
    "convergence": mean_field.of_convergence,
}
