"""Reads tables of numbers as spreadsheets and people write them: rates, and waveforms."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from macroprc.arguments import limits
from macroprc.arguments.numbers import DASHES, unit_in_label, unit_label
from macroprc.errors import NetworkError
from macroprc.network.document import read_bytes, read_lines
from macroprc.network.headings import (
    Column,
    Heading,
    Stated,
    ecsv_units,
    headings_in,
    is_column_unit,
    read_heading,
)
from macroprc.numerics.arrays import Floats

# A time that falls by less than both of these has only been rounded.
_PART_OF_TIME = 2e-7  # of the largest time: the spacing of single-precision numbers
_PART_OF_STEP = 1e-3  # of the usual step


def rising_times(
    times: Sequence[float] | Floats, values: Sequence[float] | Floats, lines: Sequence[int] = ()
) -> Floats:
    """The times, with both of each jump made equal. Raises ValueError.

    The message names the sample that is at fault, or its line if the samples' `lines` are given.
    """
    if len(times) != len(values) or len(times) < 2:
        raise ValueError("samples need two or more times and as many values, or else a file")

    def place(index: int) -> str:
        return f"line {lines[index]}" if lines else f"sample {index + 1}"

    rising = np.maximum.accumulate(np.array(times, float))
    gaps = np.diff(rising)
    step = np.median(gaps[gaps > 0]) if gaps.any() else 0.0
    rounding = min(_PART_OF_TIME * np.abs(rising).max(), _PART_OF_STEP * step)
    for index in np.flatnonzero(rising - times > rounding)[:1]:
        raise ValueError(
            f"{place(index)}: the time falls from {rising[index]:.12g} to {times[index]:.12g}, "
            "but times must rise; repeat one only for a jump"
        )
    if not gaps.any():
        raise ValueError(f"{place(1)}: all times are equal, but they must rise")
    for index in np.flatnonzero(gaps[1:] + gaps[:-1] == 0)[:1]:
        raise ValueError(
            f"{place(index + 2)}: a time is given three times; give a jump as its two values"
        )
    return rising


_ROW = re.compile(r"""[\s"',;|]*[-+−–]?[.,]?\d""")  # a line that starts with a number
_NUMBER = re.compile(r"[-+−–]?[.,]?\d[-+\d.,eE]*")
_NOTE = re.compile(r"#(?![A-Z/0]+[!?]?$)|%|```")  # a spreadsheet's #N/A is a bad number instead
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


class _Header(NamedTuple):
    line: int
    delimiter: str
    headings: list[Heading]


def read_columns(path: Path, columns: list[Column]) -> tuple[Floats, list[int]]:
    """The wanted columns of a CSV file in the project's units, a row each, and the rows' lines."""
    return columns_in(path, read_lines(path, limits.TABLE_BYTES), columns)


def columns_in(path: Path, lines: list[str], columns: list[Column]) -> tuple[Floats, list[int]]:
    """The same from its lines, or from the first of them."""
    lines, declared = list(lines), {}
    if lines and lines[0].startswith("# %ECSV"):
        preamble = list(takewhile(lambda line: line.startswith("#"), lines))
        declared, lines[: len(preamble)] = ecsv_units(path, preamble), [""] * len(preamble)
    header = _find_header(path, lines, columns)
    places = []
    for column in columns:
        if len(found := column.places(header.headings)) > 1:
            raise NetworkError(f"{path}, line {header.line}: two columns are {column.names[0]}")
        places += found
    rows, notes = _rows_and_notes(path, lines, header, max(places))
    factors = []
    for column, place in zip(columns, places, strict=True):
        name, unit = header.headings[place]
        stated = [Stated(1, declared.get(name, "")), Stated(header.line, unit)]
        stated += _units_in_notes(notes, header, column, place)
        factors.append(column.agreed_factor(path, stated, notes))
    cells = [[(row[place], line) for place in places] for line, row in rows.items()]
    return _numbers(path, cells, header.delimiter).T * np.array(factors)[:, None], list(rows)


def _rows_and_notes(
    path: Path, lines: list[str], header: _Header, last_place: int
) -> tuple[dict[int, list[str]], dict[int, str]]:
    """By line: the cells of each row of data, and each title, comment or row of units."""
    if sum(1 for line in lines[header.line :] if _ROW.match(line)) > limits.TABLE_VALUES:
        raise NetworkError(f"{path}: the table is past the limit of {limits.TABLE_VALUES:,} rows")
    rows: dict[int, list[str]] = {}
    notes, width = dict(enumerate(lines[: header.line - 1], 1)), len(header.headings)
    for number, line in enumerate(lines[header.line :], header.line + 1):
        cells = _cells(line, header.delimiter)
        if not any(cells) or (not _ROW.match(line) and _headings(cells) == header.headings):
            continue
        if _NOTE.match(cells[0]) or (not rows and _row_of_units(number, line, header)):
            notes[number] = line
        elif len(cells) <= last_place or any(cells[width:]):
            raise NetworkError(
                f"{path}, line {number}: has {len(cells)} cells under {width} headings; "
                "with decimal commas, separate the cells by semicolons"
            )
        else:
            rows[number] = cells
    if len(rows) < 2:
        raise NetworkError(f"{path}: needs at least two rows of numbers under its header")
    return rows, notes


def _row_of_units(number: int, line: str, header: _Header) -> list[str]:
    """The unit under each heading, if a line is a row of them, commented or not."""
    text = re.sub(r"^[#% ]*(units?\s*[:=]\s*)?|[()\[\]]", "", line, flags=re.IGNORECASE)
    words = _cells(text, header.delimiter)
    # Beside a real unit, a 1 marks a column that has none. Any other number is data.
    has_unit = any(is_column_unit(word) and unit_in_label(word) for word in words)
    marks = ("", "1") if has_unit else ("",)
    named = [word for word in words if word not in marks]
    if len(words) != len(header.headings) or any(map(_NUMBER.fullmatch, named)):
        return []
    found = [is_column_unit(word) for word in named]
    # The words of a title or a comment can stand under the headings by chance.
    may_be_prose = number < header.line or (header.delimiter == " " and _NOTE.match(line))
    return words if any(found) and (all(found) or not may_be_prose) else []


def _units_in_notes(
    notes: dict[int, str], header: _Header, column: Column, place: int
) -> Iterator[Stated]:
    for number, note in notes.items():
        if words := _row_of_units(number, note, header):
            yield Stated(number, words[place])
        for name, unit in headings_in(note):
            if name in (header.headings[place].name, *column.names) and column.may_be_in(unit):
                yield Stated(number, unit)


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return re.sub(r"\s+(?=[(\[])", "", line).split()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def _headings(cells: list[str]) -> list[Heading]:
    return [read_heading(cell) for cell in cells]


def _find_header(path: Path, lines: list[str], columns: list[Column]) -> _Header:
    """The last line above the numbers that names every column. Earlier ones are notes."""
    header = None
    for number, line in enumerate(lines[:100], 1):
        if header and _ROW.match(line):
            break
        if header and _NOTE.match(line):  # a comment never takes the place of a header
            continue
        below = list(islice(filter(_ROW.match, lines[number:]), 3))
        for delimiter in "\t;,| ":
            headings = _headings(_cells(line.lstrip("#%"), delimiter))
            if all(column.places(headings) for column in columns) and _fits(
                headings, delimiter, below
            ):
                header = _Header(number, delimiter, headings)
                break
    if header is None:
        wanted = ", ".join(column.names[0] for column in columns)
        raise NetworkError(
            f"{path}: no header was found; add a line that names the columns {wanted}"
        )
    return header


def _fits(headings: list[Heading], delimiter: str, rows: list[str]) -> bool:
    """Whether these are the headings of some rows, and not the words of a title."""
    if delimiter == " ":
        return any(len(row.split()) == len(headings) for row in rows)
    return not rows or any(delimiter in row for row in rows)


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
        (h, r, rates), _ = read_columns(path, _RATE_COLUMNS)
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
                table[next(names[h] for h in column.names if h in names)]
                for column in _RATE_COLUMNS
            ]
            if found[0].size * found[1].size > limits.TABLE_VALUES or found[2].ndim != 2:
                raise ValueError
            factors = [
                column.factor(unit_label(values.attrs), str(path))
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


_TIME = Column(("time", "t"), "ms", other_names=("times",))
_VALUE = Column(
    ("value", "amplitude", "current"),
    other_names=("values", "i", "v", "voltage", "input", "stimulus", "signal", "waveform"),
)


def read_samples(path: Path, time: Column = _TIME) -> tuple[Floats, Floats]:
    """The times in ms and the values of a stimulus's CSV file."""
    (times, values), lines = read_columns(path, [time, _VALUE])
    try:
        return rising_times(times, values, lines), values
    except ValueError as error:
        raise NetworkError(f"{path}, {error}") from None


def read_waveform(path: Path) -> tuple[Floats, Floats]:
    """As `read_samples`, for one period of a drive, whose times may be in any unit."""
    return read_samples(path, replace(_TIME, names=(*_TIME.names, "phase"), any_unit=True))
