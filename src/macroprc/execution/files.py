"""Writes every file whole or not at all, and never over one that is protected."""

import errno
import os
import secrets
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import BinaryIO

from macroprc.errors import StorageError

PARTIAL = ".partial"
# HDF5's locks fail on some cluster file systems, and no file is ever changed in place.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")


def write_bytes(path: str | PathLike[str], content: bytes) -> None:
    """Write a user's file. A link is followed, and a file that is there keeps its permissions."""
    target = require_replaceable(Path(path))
    with _replacing(target) as file:
        # There may be no file yet, and not everyone may give one away.
        with suppress(OSError):
            old = target.stat()
            os.fchmod(file.fileno(), stat.S_IMODE(old.st_mode))
            os.fchown(file.fileno(), -1, old.st_gid)
            os.fchown(file.fileno(), old.st_uid, -1)
        file.write(content)


def write_own_file(path: Path, content: bytes) -> None:
    """Write a file that the package itself manages, in place of whatever has its name."""
    with _replacing(path) as file:
        file.write(content)


@contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    """A scratch file beside `path`, which takes its place only once it is complete."""
    scratch = path.parent / f".{secrets.token_hex(6)}{PARTIAL}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with scratch.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(path)
    except OSError as error:
        raise unwritable(path, error) from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def is_protected(path: Path) -> bool:
    """Whether a file is there and is read-only. Its mode counts too, since root may write all."""
    return os.path.exists(path) and not (
        path.stat().st_mode & stat.S_IWUSR and os.access(path, os.W_OK)
    )


def require_replaceable(path: Path) -> Path:
    """The file that writing to a path would make or replace. Fails if it must stay as it is."""
    target = Path(os.path.realpath(path)) if os.path.islink(path) else path
    if target.suffix.lower() != path.suffix.lower():
        raise StorageError(f"{path}: is a link to {target}, another kind of file; write elsewhere")
    if os.path.lexists(target) and not target.is_file():
        raise StorageError(f"{path}: is there already, and is no ordinary file; write elsewhere")
    if is_protected(target):
        raise StorageError(f"{path}: is write-protected; make it writable, or write elsewhere")
    return target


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
