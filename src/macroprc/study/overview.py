"""The table with which a study ends. Snakemake prints it, so it imports no numerics."""

import csv
from itertools import groupby
from pathlib import Path

_MOST_RATES = 4


def overview_text(path: Path) -> str:
    """A line for each network of the study's table."""
    rows = list(csv.reader(path.read_text("utf-8-sig").splitlines()))[1:]
    table = [("Network", "Outcome", "Error", "Mean rates in Hz (PRC type)")]
    for (name, outcome, hertz, error), own in groupby(rows, lambda row: row[:4]):
        rates = [f"{who} {rate}" + f" ({kind})" * bool(kind) for *_, who, rate, kind in own if rate]
        shown = ", ".join(rates[:_MOST_RATES]) + ", ..." * (len(rates) > _MOST_RATES)
        table.append((name, f"rhythm of {float(hertz):.4g} Hz" if hertz else outcome, error, shown))
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in table)
    return "\n".join(["", *lines, f"Pictures and data are in {path.parent / 'networks'}/.", ""])
