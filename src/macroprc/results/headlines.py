"""The few numbers that say what a network does."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from macroprc.numerics import fourier
from macroprc.numerics.arrays import Floats

if TYPE_CHECKING:
    from xarray import Dataset

HEADER = ("network", "outcome", "frequency (Hz)", "error", "population", "rate (Hz)", "PRC type")
_UNHEARD = 1e-7  # of the largest PRC: a smaller one is rounding


def prc_range(curve: Floats) -> tuple[float, float]:
    """Its least and greatest value, also between its phases."""
    dense = fourier.resample(curve, 16 * len(curve))
    return float(dense.min()), float(dense.max())


def changes_sign(low: float, high: float, error: float) -> bool:
    """Whether a PRC with this range is of type II, beyond its error relative to its peak."""
    return min(-low, high) > error * max(-low, high)


def prc_types(Z: Floats, error: float) -> list[str]:
    """For each row: I if it keeps its sign, to within its error, and II if not; none if it is 0."""
    types = []
    for low, high in map(prc_range, Z):
        if max(-low, high) <= max(_UNHEARD, error / 100) * np.abs(Z).max():
            types.append("none")
        else:
            types.append("II" if changes_sign(low, high, error) else "I")
    return types


def headline_rows(name: str, data: Mapping[str, "Dataset"]) -> list[tuple[Any, ...]]:
    """A row for each population. The type is that of the PRC through its first synapse."""
    if (adjoint := data.get("adjoint")) is not None:
        error, populations = float(adjoint["error_estimate"]), adjoint["population"].values
        synapses = adjoint["synapse"].values
        firsts = [
            next(k for k, each in enumerate(synapses) if each.startswith(f"{own}."))
            for own in populations
        ]
        whole = (
            name,
            "rhythm",
            float(f"{1e3 / float(adjoint['period']):.6g}"),
            float(f"{error:.1g}"),
        )
        rates, types = (
            adjoint["A"].values.mean(axis=1),
            prc_types(adjoint["Z_p"].values[firsts], error),
        )
    else:
        outcome, steady = str(data["rhythms"]["behaviour"].values[0]), data["steady"]
        whole, populations = (name, outcome, np.nan, np.nan), steady["population"].values
        stable, types = steady["A"].values[steady["stable"].values], [""] * len(populations)
        rates = stable[0] if outcome == "rest" and len(stable) == 1 else np.full(len(types), np.nan)
    rows = zip(populations, rates, types, strict=True)
    return [(*whole, own, float(f"{1e3 * rate:.4g}"), kind) for own, rate, kind in rows]
