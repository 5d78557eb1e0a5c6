"""Writes results as netCDF files or CSV tables, and reads netCDF files back."""

import csv
import errno
import hashlib
import io
import os
import tempfile
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from macroprc.arguments.names import user_path
from macroprc.errors import NetworkError
from macroprc.execution.files import unwritable, write_bytes
from macroprc.network.tables import read_rate_table, read_samples, read_waveform
from macroprc.results.caveats import Caveats, caveats_in
from macroprc.results.formats import FORMER_TIME_ATTRIBUTES, require_format

if TYPE_CHECKING:
    from xarray import Dataset

_NETCDF_ERRORS = OSError, RuntimeError, ValueError, KeyError, AttributeError  # at a damaged file
_LABEL = "_label"
_MISSING = 9.969209968386869e36  # netCDF's own default
# CF wants an epoch for any axis called time. In capitals it is valid CF, and xarray still leaves
# the values in ms instead of making dates of them.
_CF_TIME = {
    "units": "ms SINCE 1970-01-01",
    "standard_name": "time",
    "calendar": "noleap",  # a model's calendar, which has no leap seconds either
    "comment": "the epoch stands for the start of the simulation",
}
_SIDE_AXES = {"synapse", "age"}  # these never set the rows
# netCDF's own checksums leave out scalars and text, and damage to its index can crash the library.
# So a line with the SHA-256 of the file follows the end of its HDF5 content, where readers do not
# look. A program that saves the result anew, or edits it in place, drops that line. Its file is
# then read unchecked, as is one that never had a checksum.
_MARK = b"\nmacroprc sha256 "
_LINE_LENGTH = len(_MARK) + 64 + 1
_CONTENT_LENGTH = slice(28, 36)  # the "end of file address" in HDF5's superblock of version 2


def _checksum_line(content: bytes) -> bytes:
    """What follows the content in a file."""
    return _MARK + hashlib.sha256(content).hexdigest().encode() + b"\n"


def _is_damaged(file: bytes) -> bool:
    """Whether the bytes of a file were given a checksum, and no longer agree with it."""
    content, line = file[:-_LINE_LENGTH], file[-_LINE_LENGTH:]
    # Either sign will do, since the damage may have struck the other.
    has_room = int.from_bytes(file[_CONTENT_LENGTH], "little") == len(content)
    return (line.startswith(_MARK) or has_room) and line != _checksum_line(content)


def csv_bytes(
    header: Sequence[str], rows: Iterable[Sequence[Any]], caveats: Caveats | None = None
) -> bytes:
    """A CSV file, in which each caveat is a last column, so that any of its rows carries it.

    Text that a spreadsheet would run gets a leading quote; a gap stays empty.
    """

    def inert(cell: Any) -> Any:
        if isinstance(cell, str):
            return f"'{cell}" if cell.lstrip()[:1] in tuple("=+-@") else cell
        return cell if cell == cell else ""

    text, caveats = io.StringIO(), caveats or {}
    lines = [*header, *caveats], *([*row, *caveats.values()] for row in rows)
    csv.writer(text, lineterminator="\n").writerows(map(inert, line) for line in lines)
    return text.getvalue().encode()


def _table_bytes(result: "Dataset") -> bytes:
    """A row for each point of the main curves. Each synapse gets columns of its own."""
    import xarray as xr

    axes = {name: set(variable.dims) for name, variable in result.data_vars.items()}
    main = max(
        (
            variable.dims
            for variable in result.data_vars.values()
            if _SIDE_AXES.isdisjoint(variable.dims)
        ),
        key=lambda dims: (len(dims), sum(own <= set(dims) for own in axes.values())),
        default=tuple(result.dims),
    )
    columns = {axis: result[axis] for axis in main}
    for name, own in axes.items():
        if own <= set(main):
            columns[name] = result[name]
        elif own - {"synapse"} <= set(main):
            for label in result["synapse"].values:
                columns[f"{name} {label}"] = result[name].sel(synapse=label, drop=True)
    if left_out := [str(name) for name, own in axes.items() if own - {"synapse", *main}]:
        warnings.warn(
            f"a table has no place for {', '.join(left_out)}; a .nc file holds all", stacklevel=3
        )
    spread = (
        column.transpose(*main).values.ravel().tolist()
        for column in xr.broadcast(*columns.values())
    )
    return csv_bytes(list(map(str, columns)), zip(*spread, strict=True), caveats_in([result.attrs]))


def netcdf_bytes(result: "Dataset") -> bytes:
    """A result as a netCDF file with its checksum. The same result gives the same bytes."""
    result = result.drop_encoding()
    if "time" in result.coords and result["time"].attrs.get("units") == "ms":
        result = result.assign_coords(time=result["time"].assign_attrs(_CF_TIME))
    # CF wants labels in an auxiliary coordinate, under another name than their dimension's.
    # xarray selects only by that name, so they are stored under both.
    labelled = [name for name in result.dims if result[name].dtype.kind in "OUT"]
    result = result.assign_coords(
        {f"{name}{_LABEL}": (name, result[name].values, result[name].attrs) for name in labelled}
    )
    encoding: dict[Any, dict[str, Any]] = {}
    for name, variable in result.variables.items():
        has_gaps = variable.dtype.kind == "f" and bool(variable.isnull().any())
        encoding[name] = {"_FillValue": _MISSING if has_gaps else None}
        if variable.dtype.kind in "OUT":
            result[name], encoding[name] = variable.astype(str), {"dtype": "S1"}
        elif variable.ndim:  # netCDF's own checksum, which guards the arrays in any reader
            encoding[name]["fletcher32"] = True
        if variable.size > 10_000:
            encoding[name] |= {"zlib": True, "complevel": 1}
    try:
        with tempfile.TemporaryDirectory(prefix="macroprc-") as folder:
            result.to_netcdf(Path(folder, "result.nc"), engine="netcdf4", encoding=encoding)
            content = Path(folder, "result.nc").read_bytes()
    except (RuntimeError, OSError) as error:  # HDF5 hides the cause
        guess = OSError(errno.ENOSPC, f"the disk is probably full ({error})")
        raise unwritable(Path(tempfile.gettempdir()), guess) from None
    return content + _checksum_line(content)


def require_suffix(file: Path, suffixes: Sequence[str]) -> None:
    """Refuse to write any other kind of file."""
    if file.suffix.lower() not in suffixes:
        kinds = f"{', '.join(suffixes[:-1])} or {suffixes[-1]}"
        raise NetworkError(f"{file}: cannot write this kind of file; end it in {kinds}")


def require_no_input(file: Path) -> None:
    """Refuse to replace a table of rates or a waveform, which some network may read."""
    if os.path.isfile(file) and any(
        _can_read(read, file) for read in (read_rate_table, read_samples, read_waveform)
    ):
        raise NetworkError(
            f"{file}: holds a table or a waveform that a network can read; write to another file"
        )


def _can_read(read: Callable[[Path], object], file: Path) -> bool:
    try:
        read(file)
    except (NetworkError, *_NETCDF_ERRORS):
        return False
    return True


def write_result(result: "Dataset", path: str | PathLike[str]) -> None:
    """Write a result whole or not at all: as netCDF to a `.nc` path, or as a table to a `.csv`.

    A table holds what fits one row for each point of the main curves, and warns of what does not.
    Only netCDF can be read back. A write-protected file is never replaced, and neither is a table
    or a waveform that a network can read, unless it has the very columns that are being written.
    """
    import xarray as xr

    file = user_path(path)
    if not isinstance(result, xr.Dataset | xr.DataArray):
        raise NetworkError(f"a result is needed here, not a {type(result).__name__}")
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name=result.name or "value")
    require_suffix(file, (".nc", ".csv"))
    content = _table_bytes(result) if file.suffix.lower() == ".csv" else netcdf_bytes(result)
    if not _has_header_of(content, file):
        require_no_input(file)
    write_bytes(file, content)


def _has_header_of(table: bytes, file: Path) -> bool:
    """Whether a file is an earlier version of a table, which may itself look like a waveform."""
    if file.suffix.lower() != ".csv" or not os.path.isfile(file):
        return False
    with suppress(OSError), file.open("rb") as old:
        return old.readline() == table[: table.find(b"\n") + 1]
    return False


def read_result(path: str | PathLike[str]) -> "Dataset":
    """Read a result into memory. A damaged file, or one of a newer format, is refused."""
    import xarray as xr

    file = user_path(path)
    damaged = f"{path}: is truncated, damaged or not a netCDF file; delete it and compute it again"
    try:
        content = file.read_bytes()
    except FileNotFoundError:
        raise NetworkError(f"{path}: no such file; check the path") from None
    except OSError as error:
        raise NetworkError(f"{path}: cannot be read: {error.strerror}; check the path") from None
    if _is_damaged(content):
        raise NetworkError(damaged)
    try:
        result = xr.load_dataset(file, engine="netcdf4", decode_times=False, decode_timedelta=False)
    except _NETCDF_ERRORS:
        raise NetworkError(damaged) from None
    require_format(result.attrs, str(path))
    result = result.drop_vars([f"{name}{_LABEL}" for name in result.indexes], errors="ignore")
    if "time" in result.coords and result["time"].attrs.get("units") == _CF_TIME["units"]:
        for_cf = {*_CF_TIME, *FORMER_TIME_ATTRIBUTES}
        kept = {key: value for key, value in result["time"].attrs.items() if key not in for_cf}
        result["time"].attrs = kept | {"units": "ms"}
    return result
