"""The table of networks with which a study ends, as rows of a file and as text."""

import csv
from collections.abc import Mapping
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from macroprc.results.caveats import CAVEATS, caveat_lines, caveats_in
from macroprc.results.datasets import network_of
from macroprc.results.headlines import negative_share, prc_types, to_relative_error

if TYPE_CHECKING:
    from xarray import Dataset

HEADER = (
    *("network", "outcome", "frequency (Hz)", "error"),
    *("population", "rate (Hz)", "PRC type", "negative share"),
    *CAVEATS,
)
_MOST_RATES = 4  # in a line of text


def headline_rows(name: str, data: Mapping[str, "Dataset"]) -> list[tuple[Any, ...]]:
    """A row for each population. The type is that of the PRC through its first synapse."""
    if (adjoint := data.get("adjoint")) is not None:
        error, populations = float(adjoint["error_estimate"]), adjoint["population"].values
        of_period = (
            2 * float(adjoint["period_error"] / adjoint["period"])
            if "period_error" in adjoint
            else error
        )
        hertz = float(to_relative_error(1e3 / float(adjoint["period"]), of_period, 6))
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


def _rate(row: dict[str, str]) -> str:
    return f"{row['population']} {row['rate (Hz)']}" + f" ({row['PRC type']})" * bool(
        row["PRC type"]
    )


def overview_text(path: Path) -> str:
    """A line for each network of the study's table, and then what their results rest on."""
    rows = csv.DictReader(path.read_text("utf-8-sig").splitlines())
    table, notes = [("Network", "Outcome", "Error", "Mean rates in Hz (PRC type)")], []
    for name, (first, *others) in groupby(rows, lambda row: row["network"]):
        rates = [_rate(row) for row in (first, *others) if row["rate (Hz)"]]
        shown = ", ".join(rates[:_MOST_RATES]) + ", ..." * (len(rates) > _MOST_RATES)
        hertz = first["frequency (Hz)"]
        outcome = f"rhythm of {float(hertz):.4g} Hz" if hertz else first["outcome"]
        table.append((name, outcome, first["error"], shown))
        notes += [f"{name}: {line}" for line in caveat_lines(first)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in table)
    where = f"Pictures and data are in {path.parent / 'networks'}/."
    return "\n".join(["", *lines, *notes, where, ""])
