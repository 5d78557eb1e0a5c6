"""The few numbers that say what a network does."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats
from macroprc.results.caveats import CAVEATS, caveats_in
from macroprc.results.datasets import network_of
from macroprc.results.digits import to_relative_error

if TYPE_CHECKING:
    from xarray import Dataset

HEADER = (
    *("network", "outcome", "frequency (Hz)", "error"),
    *("population", "rate (Hz)", "PRC type", "negative share"),
    *CAVEATS,
)
_UNHEARD = 1e-7  # of the largest PRC: a smaller one is rounding
# Of a PRC's area. Behaviour of type II, such as locking on both sides of the own frequency to a
# stimulus of one sign, needs a lobe that can be measured, and not a mere change of sign.
_LOBE = 0.05


def prc_range(curve: Floats) -> tuple[float, float]:
    """Its least and greatest value, also between its phases."""
    dense = fourier.resample(curve, 16 * len(curve))
    return float(dense.min()), float(dense.max())


def negative_share(curve: Floats) -> float:
    """The part of the area between a PRC and 0 in which it delays the rhythm."""
    dense = fourier.resample(curve, 16 * len(curve))
    return float(np.maximum(-dense, 0).sum() / (np.abs(dense).sum() + 1e-300))


def is_type_II(curve: Floats) -> bool:
    """Whether a PRC both advances and delays, each in a lobe that matters."""
    return _LOBE <= negative_share(curve) <= 1 - _LOBE


def prc_types(Z: Floats, error: float) -> list[str]:
    """For each row: I, II, or none if it is 0 to within its error."""
    least = max(_UNHEARD, error / 100) * np.abs(Z).max()
    return ["none" if np.abs(own).max() <= least else "II" if is_type_II(own) else "I" for own in Z]


def headline_rows(name: str, data: Mapping[str, "Dataset"]) -> list[tuple[Any, ...]]:
    """A row for each population. The type is that of the PRC through its first synapse."""
    if (adjoint := data.get("adjoint")) is not None:
        error, populations = float(adjoint["error_estimate"]), adjoint["population"].values
        hertz = float(to_relative_error(1e3 / float(adjoint["period"]), error, 6))
        whole, rates = (name, "rhythm", hertz, float(f"{error:.1g}")), adjoint["A"].values.mean(1)
        counts = [len(each.synapses) for each in network_of(adjoint).populations.values()]
        Z = adjoint["Z_p"].values[np.cumsum([0, *counts[:-1]])]
        types = [
            (kind, np.nan if kind == "none" else round(negative_share(own), 3))
            for kind, own in zip(prc_types(Z, error), Z, strict=True)
        ]
    else:
        outcome, steady, error = str(data["rhythms"]["behaviour"].values[0]), data["steady"], 0.0
        whole, populations = (name, outcome, np.nan, np.nan), steady["population"].values
        stable, types = (
            steady["A"].values[steady["stable"].values],
            [("", np.nan)] * len(populations),
        )
        rates = stable[0] if outcome == "rest" and len(stable) == 1 else np.full(len(types), np.nan)
    shown = [
        rate if np.isnan(rate) else float(to_relative_error(1e3 * rate, error, 4)) for rate in rates
    ]
    caveats = caveats_in(each.attrs for each in data.values())
    notes = [caveats.get(each, "") for each in CAVEATS]
    return [
        (*whole, *row, *kind, *notes) for *row, kind in zip(populations, shown, types, strict=True)
    ]
