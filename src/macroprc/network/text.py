"""Reads a text file, however it was saved."""

import unicodedata
from pathlib import Path

from charset_normalizer import from_bytes

from macroprc.errors import NetworkError

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_MOST_MESS = 0.5  # the library's own 0.2 is for prose, and rejects short tables with a few symbols
# Odd spaces become plain, and unseen marks go.
_TIDY = str.maketrans("\u00a0\u202f\u2009", "   ", "\u200b\ufeff\x1a")


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise NetworkError(f"{path}: cannot be read: {error.strerror}; check the path") from None
    if len(content) > limit:
        raise NetworkError(f"{path}: the file is past the limit of {limit:,} bytes")
    return content


def read_lines(path: Path, limit: int) -> list[str]:
    """The lines of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with plain spaces."""
    readings = from_bytes(
        read_bytes(path, limit),
        cp_isolation=_ENCODINGS,
        threshold=_MOST_MESS,
        preemptive_behaviour=False,
    )
    # `best()` goes by language, and takes some short files of UTF-8 for Windows-1252.
    reading = max(readings, key=lambda each: each.multi_byte_usage, default=None)
    if reading is None or "\0" in str(reading):
        raise NetworkError(f"{path}: this is not a text file; save it as plain text, in UTF-8")
    text = unicodedata.normalize("NFC", str(reading))  # an é may be one character, or two
    return text.translate(_TIDY).replace("\r\r\n", "\n").splitlines()
