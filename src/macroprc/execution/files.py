"""Writes every file whole or not at all."""

import errno
import os
import secrets
import tempfile
from contextlib import suppress
from os import PathLike
from pathlib import Path

from macroprc.errors import StorageError

PARTIAL = ".partial"
# HDF5's locks fail on some cluster file systems, and no file is ever changed in place.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")


def write_bytes(path: str | PathLike[str], content: bytes) -> None:
    """Write a scratch file beside `path`, which takes its place only once it is complete."""
    path = Path(path)
    scratch = path.parent / f".{secrets.token_hex(6)}{PARTIAL}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with scratch.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(path)
    except OSError as error:
        raise unwritable(path, error) from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def require_writable(folder: Path) -> None:
    """Fail now if nothing can be written in a folder, which is made if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(buffering=0, dir=folder) as probe:
            probe.write(b"\0")
    except OSError as error:
        raise unwritable(folder, error) from None


def unwritable(path: Path, error: OSError) -> StorageError:
    """The error for a path that the system refused, with its remedy."""
    full = error.errno in (errno.ENOSPC, errno.EDQUOT)
    remedy = "free some space" if full else "check the path and its permissions"
    return StorageError(
        f"{path}: cannot be written: {error.strerror}; {remedy}, or write elsewhere"
    )
