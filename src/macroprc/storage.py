"""Writes every file whole or not at all, and reads results back."""

import os
import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from macroprc.errors import NetworkError, StorageError

if TYPE_CHECKING:
    from xarray import Dataset

PARTIAL = ".partial"
_MISSING = 9.969209968386869e36  # netCDF's own default
# HDF5's locks fail on some cluster file systems, and no file is ever changed in place.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")


@contextmanager
def replacing(path: str | PathLike[str]) -> Iterator[Path]:
    """A scratch file beside `path`, which takes its place only once it is complete."""
    path = Path(path)
    scratch = path.with_name(f".{secrets.token_hex(6)}{PARTIAL}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch.touch()
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    except OSError as error:
        cause = error.strerror or error
        raise StorageError(
            f"{path}: cannot be written: {cause}; free space, or write elsewhere"
        ) from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_bytes(path: str | PathLike[str], content: bytes) -> None:
    """Write a file."""
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def write_result(result: "Dataset", path: str | PathLike[str]) -> None:
    """Write a result as netCDF. The same result gives the same bytes."""
    result = result.drop_encoding()
    encoding: dict[Any, dict[str, Any]] = {}
    for name, variable in result.variables.items():
        encoding[name] = {"_FillValue": None}
        if variable.dtype.kind in "OUT":
            encoding[name] = {"dtype": "S1"}
        elif variable.dtype.kind == "f" and variable.isnull().any():
            encoding[name] = {"_FillValue": _MISSING}
        if variable.size > 10_000:
            encoding[name] |= {"zlib": True, "complevel": 1}
    with replacing(path) as scratch:
        try:
            result.to_netcdf(scratch, engine="netcdf4", encoding=encoding)
        except (RuntimeError, PermissionError) as error:  # HDF5 hides the cause
            raise OSError(f"the disk is probably full ({error})") from None


def read_result(path: str | PathLike[str]) -> "Dataset":
    """Read a result into memory. A damaged file, or one of a newer format, is refused."""
    import xarray as xr

    from macroprc.results import require_format

    try:
        result = xr.load_dataset(path, engine="netcdf4", decode_times=False, decode_timedelta=False)
    except FileNotFoundError:
        raise NetworkError(f"{path}: no such file; check the path") from None
    except (OSError, RuntimeError, ValueError, KeyError):
        raise NetworkError(
            f"{path}: is truncated, damaged or not a netCDF file; delete it and compute it again"
        ) from None
    require_format(result.attrs, str(path))
    return result


def write_table(
    path: str | PathLike[str], header: Sequence[str], rows: Iterable[Sequence[Any]]
) -> None:
    """Write a CSV file. Text that a spreadsheet would run as a formula gets a leading quote."""
    import csv

    def inert(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@") else cell

    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(map(inert, row) for row in (header, *rows))
