"""Where work that outlasts a process is kept: outside the package, so a read-only install works.

A cache that is damaged, full or read-only costs time, and nothing else.
"""

import hashlib
import os
import tempfile
from contextlib import suppress
from pathlib import Path

from macroprc.execution.files import write_own_file

_CHECKSUM_LENGTH = hashlib.sha256().digest_size


def writable_cache(name: str) -> Path | None:
    """A folder of the user's cache, or None if nowhere can be written."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (os.environ.get("NUMBA_CACHE_DIR"), home):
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
