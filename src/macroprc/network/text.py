"""Reads a text file, however it was saved."""

import codecs
from pathlib import Path

from macroprc.errors import NetworkError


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
    text = _decode(read_bytes(path, limit))
    if "\0" in text:
        raise NetworkError(f"{path}: this is not a text file; save it as plain text")
    tidy = {0xA0: " ", 0x202F: " ", 0x2009: " ", 0x200B: None, 0xFEFF: None, 0x1A: None}
    return text.translate(tidy).replace("\r\r\n", "\n").splitlines()


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")
