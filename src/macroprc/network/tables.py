"""Reads tables of numbers as spreadsheets and people write them."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from macroprc.arguments import limits, units
from macroprc.arguments.numbers import DASHES
from macroprc.errors import NetworkError
from macroprc.network.text import read_bytes, read_lines
from macroprc.numerics.arrays import Floats

_ROW = re.compile(r"""[\s"',;|]*[-+−–]?[.,]?\d""")  # a line that starts with a number
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_HEADING = re.compile(r"\s*(.*?)\s*(?:[(\[]\s*(.*?)\s*[)\]])?\s*", re.DOTALL)


@dataclass(frozen=True)
class Column:
    """A column to look for: the headings that it may have, and the unit to convert it to."""

    headings: tuple[str, ...]
    unit: str = ""
    any_unit: bool = False  # only its proportions count, so a unit of another kind is left as it is

    def factor(self, given: str, path: Path) -> float:
        """What converts from the unit that the file names."""
        factor = units.factor(given.translate(DASHES), self.unit)
        if factor is None and self.unit and not self.any_unit:
            raise NetworkError(f"{path}: {self.headings[0]} is in {given!r}; give {self.unit}")
        return float(factor or 1)


def read_columns(path: Path, columns: list[Column]) -> Floats:
    """The wanted columns of a CSV file, a row each. Titles, blank rows and notes are skipped."""
    lines = read_lines(path, limits.TABLE_BYTES)
    start, delimiter, headings = _find_header(path, lines, columns)
    names = [name for name, _ in headings]
    places = []
    for column in columns:
        found = [place for place, name in enumerate(names) if name in column.headings]
        if len(found) > 1:
            raise NetworkError(f"{path}, line {start + 1}: two columns are {column.headings[0]}")
        places += found
    if sum(1 for line in lines[start + 1 :] if _ROW.match(line)) > limits.TABLE_VALUES:
        raise NetworkError(f"{path}: the table is past the limit of {limits.TABLE_VALUES:,} rows")
    rows: list[list[tuple[str, int]]] = []
    for number, line in enumerate(lines[start + 1 :], start + 2):
        cells = _cells(line, delimiter)
        # A spreadsheet's #N/A is a bad number, not a note.
        is_note = bool(cells) and re.match(r"#(?![A-Z/0]+[!?]?$)|```", cells[0])
        if not any(cells) or is_note or _headings(cells) == headings:
            continue
        words = [] if rows else [cell.strip("()[]") for cell in cells]
        if len(words) == len(headings) and any(map(units.is_unit, words)):
            headings = [(name, word.strip("-")) for name, word in zip(names, words, strict=True)]
            continue
        if len(cells) <= max(places) or any(cells[len(headings) :]):
            raise NetworkError(
                f"{path}, line {number}: has {len(cells)} cells under {len(headings)} headings; "
                "with decimal commas, separate the cells by semicolons"
            )
        rows.append([(cells[place], number) for place in places])
    if len(rows) < 2:
        raise NetworkError(f"{path}: needs at least two rows of numbers under its header")
    factors = [c.factor(headings[at][1], path) for c, at in zip(columns, places, strict=True)]
    return _numbers(path, rows, delimiter).T * np.array(factors)[:, None]


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return re.sub(r"\s+(?=[(\[])", "", line).split()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def _headings(cells: list[str]) -> list[tuple[str, str]]:
    """Each heading's name and unit, as in `r (ms)`."""
    matches = [_HEADING.fullmatch(cell[:100].lstrip("# ")) for cell in cells]
    return [(match[1].lower(), match[2] or "") for match in matches if match]


def _find_header(
    path: Path, lines: list[str], columns: list[Column]
) -> tuple[int, str, list[tuple[str, str]]]:
    for index, line in enumerate(lines[:100]):
        for delimiter in "\t;,| ":
            headings = _headings(_cells(line.lstrip("#%"), delimiter))
            names = {name for name, _ in headings}
            below = next((row for row in lines[index + 1 :] if re.search(r"\d", row)), "")
            is_title = delimiter == " " and len(below.split()) != len(headings)
            if all(names & set(column.headings) for column in columns) and not is_title:
                return index, delimiter, headings
    wanted = ", ".join(column.headings[0] for column in columns)
    raise NetworkError(f"{path}: no header was found; add a line that names the columns {wanted}")


def _numbers(path: Path, rows: list[list[tuple[str, int]]], delimiter: str) -> Floats:
    """Commas are decimal commas, unless they may group thousands.

    They may beside decimal points, or if every one is like `1,200`. Semicolons between the cells
    are themselves a sign of decimal commas.
    """
    commas = [(text, line) for row in rows for text, line in row if "," in text]
    if (
        commas
        and delimiter != ";"
        and all(_GROUPED.fullmatch(text.translate(DASHES)) for text, _ in commas)
    ):
        text, line = commas[0]
        raise NetworkError(
            f"{path}, line {line}: the comma in {text!r} is ambiguous: it may be a decimal mark or "
            f"group thousands; write {text.replace(',', '.')} or {text.replace(',', '')}"
        )
    points = any("." in text for row in rows for text, _ in row)
    values = np.empty((len(rows), len(rows[0])))
    for i, row in enumerate(rows):
        for j, (text, line) in enumerate(row):
            if points and "," in text:
                raise NetworkError(
                    f"{path}, line {line}: the comma in {text!r} is ambiguous beside decimal "
                    "points; use one decimal mark, and no thousands separator"
                )
            try:
                values[i, j] = float(text.translate(DASHES).replace(",", "."))
            except ValueError:
                values[i, j] = np.nan
            if not np.isfinite(values[i, j]):
                raise NetworkError(f"{path}, line {line}: {text[:40]!r} is not a finite number")
    return values


_RATE_COLUMNS = [Column(("h",)), Column(("r", "age"), "ms"), Column(("s", "rate", "hazard"), "kHz")]


def read_rate_table(path: Path) -> tuple[Floats, Floats, Floats]:
    """Rising inputs, rising ages and the rates `S[h, r]`, from a CSV or netCDF file."""
    if read_bytes(path, limits.TABLE_BYTES).startswith((b"\x89HDF", b"CDF")):
        h, r, rates = _netcdf_columns(path)
    else:
        h, r, rates = read_columns(path, _RATE_COLUMNS)
    (inputs, i), (ages, j) = np.unique(h, return_inverse=True), np.unique(r, return_inverse=True)
    if len(inputs) * len(ages) > limits.TABLE_VALUES:
        raise NetworkError(f"{path}: the grid is past the limit of {limits.TABLE_VALUES:,} values")
    counts = np.zeros((len(inputs), len(ages)), int)
    np.add.at(counts, (i, j), 1)
    if (counts != 1).any():
        a, b = np.argwhere(counts != 1)[0]
        raise NetworkError(
            f"{path}: has {counts[a, b]} rows for h = {inputs[a]:g}, r = {ages[b]:g}; "
            "give one row for every pair of an h and an r"
        )
    grid = np.empty(counts.shape)
    grid[i, j] = rates
    return inputs, ages, grid


def _netcdf_columns(path: Path) -> list[Floats]:
    import xarray as xr

    try:
        with xr.open_dataset(path, decode_times=False, decode_timedelta=False) as table:
            names = {str(name).lower(): name for name in table.variables}
            found = [
                table[next(names[h] for h in column.headings if h in names)]
                for column in _RATE_COLUMNS
            ]
            if found[0].size * found[1].size > limits.TABLE_VALUES or found[2].ndim != 2:
                raise ValueError
            factors = [
                column.factor(values.attrs.get("units", ""), path)
                for column, values in zip(_RATE_COLUMNS, found, strict=True)
            ]
            arrays = zip(xr.broadcast(*found), factors, strict=True)
            return [values.to_numpy().astype(float).ravel() * factor for values, factor in arrays]
    except NetworkError:
        raise
    except (OSError, StopIteration, ValueError):
        raise NetworkError(
            f"{path}: needs to be a whole netCDF file with a variable S on coordinates h and r, "
            f"of at most {limits.TABLE_VALUES:,} values"
        ) from None


def read_samples(path: Path) -> tuple[Floats, Floats]:
    """The times in ms and the values of a stimulus's CSV file."""
    columns = [Column(("time", "t"), "ms"), Column(("value", "amplitude", "current"))]
    times, values = read_columns(path, columns)
    return times, values


def read_waveform(path: Path) -> tuple[Floats, Floats]:
    """The same for one period of a drive, whose times may be in any unit."""
    times, values = read_columns(
        path,
        [
            Column(("time", "t", "phase"), "ms", any_unit=True),
            Column(("value", "amplitude", "current")),
        ],
    )
    return times, values
