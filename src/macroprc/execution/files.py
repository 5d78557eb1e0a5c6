"""Writes files whole or not at all, never over a protected one, and keeps the user's cache."""

import errno
import hashlib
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


_CHECKSUM_LENGTH = hashlib.sha256().digest_size


def writable_cache(name: str) -> Path | None:
    """A folder of the user's cache, or None if nowhere can be written.

    It lies outside the package, so that a read-only install works. A cache that is damaged, full
    or read-only costs time, and nothing else.
    """
    from platformdirs import user_cache_dir

    for root in (os.environ.get("NUMBA_CACHE_DIR"), user_cache_dir()):
        if root:
            folder = Path(root) / "macroprc" / name
            try:
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
            except OSError:
                continue
            return folder
    return None


def keep(file: Path, content: bytes) -> None:
    """Store something behind its checksum, if the disk allows."""
    with suppress(OSError):
        write_own_file(file, hashlib.sha256(content).digest() + content)


def recall(file: Path) -> bytes | None:
    """What was kept in a file, or None if that is absent or damaged."""
    try:
        stored = file.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_LENGTH], stored[_CHECKSUM_LENGTH:]
    return content if hashlib.sha256(content).digest() == checksum else None
