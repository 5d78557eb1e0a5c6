"""Writes results to files, and reads netCDF files back."""

import errno
import tempfile
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from macroprc.arguments.paths import user_path
from macroprc.errors import NetworkError
from macroprc.execution.files import unwritable, write_bytes
from macroprc.results.datasets import require_format
from macroprc.results.tables import table_bytes

if TYPE_CHECKING:
    from xarray import Dataset

_OTHER_FORMATS = (
    ".png",
    ".pdf",
    ".svg",
    ".xls",
    ".xlsx",
    ".tsv",
    ".txt",
    ".json",
    ".npy",
    ".npz",
    ".mat",
)
_LABEL = "_label"
_MISSING = 9.969209968386869e36  # netCDF's own default
# CF wants an epoch for any axis called time. In capitals it is valid CF, and xarray still leaves
# the values in ms instead of making dates of them.
_CF_TIME = {
    "units": "ms SINCE 1970-01-01",
    "standard_name": "time",
    "calendar": "standard",
    "units_metadata": "leap_seconds: none",
    "comment": "the epoch stands for the start of the simulation",
}


def netcdf_bytes(result: "Dataset") -> bytes:
    """A result as a netCDF file. The same result gives the same bytes."""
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
        if variable.size > 10_000:
            encoding[name] |= {"zlib": True, "complevel": 1}
    try:
        with tempfile.TemporaryDirectory(prefix="macroprc-") as folder:
            result.to_netcdf(Path(folder, "result.nc"), engine="netcdf4", encoding=encoding)
            return Path(folder, "result.nc").read_bytes()
    except (RuntimeError, OSError) as error:  # HDF5 hides the cause
        guess = OSError(errno.ENOSPC, f"the disk is probably full ({error})")
        raise unwritable(Path(tempfile.gettempdir()), guess) from None


def write_result(result: "Dataset", path: str | PathLike[str]) -> None:
    """Write a result whole or not at all: as netCDF, or as a table if the path ends in `.csv`.

    A table holds what fits one row for each point of the main curves, and warns of what does not.
    Only netCDF can be read back.
    """
    import xarray as xr

    file = user_path(path)
    if not isinstance(result, xr.Dataset | xr.DataArray):
        raise NetworkError(f"a result is needed here, not a {type(result).__name__}")
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name=result.name or "value")
    if file.suffix.lower() in _OTHER_FORMATS:
        raise NetworkError(f"{path}: cannot write this kind of file; end it in .nc or .csv")
    write_bytes(
        file, table_bytes(result) if file.suffix.lower() == ".csv" else netcdf_bytes(result)
    )


def read_result(path: str | PathLike[str]) -> "Dataset":
    """Read a result into memory. A damaged file, or one of a newer format, is refused."""
    import xarray as xr

    file = user_path(path)
    try:
        result = xr.load_dataset(file, engine="netcdf4", decode_times=False, decode_timedelta=False)
    except FileNotFoundError:
        raise NetworkError(f"{path}: no such file; check the path") from None
    except (OSError, RuntimeError, ValueError, KeyError):
        raise NetworkError(
            f"{path}: is truncated, damaged or not a netCDF file; delete it and compute it again"
        ) from None
    require_format(result.attrs, str(path))
    result = result.drop_vars([f"{name}{_LABEL}" for name in result.indexes], errors="ignore")
    if "time" in result.coords and result["time"].attrs.get("units") == _CF_TIME["units"]:
        kept = {key: value for key, value in result["time"].attrs.items() if key not in _CF_TIME}
        result["time"].attrs = kept | {"units": "ms"}
    return result
