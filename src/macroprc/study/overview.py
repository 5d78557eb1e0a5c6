"""The table with which a study ends. Snakemake prints it, so it imports no numerics."""

import csv
from itertools import groupby
from pathlib import Path

from macroprc.results.caveats import caveat_lines

_MOST_RATES = 4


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
