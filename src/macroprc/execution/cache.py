"""Where work that outlasts a process is kept: outside the package, so a read-only install works."""

import os
import tempfile
from pathlib import Path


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
