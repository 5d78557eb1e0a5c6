"""Reads a text file, however it was saved."""

import json
from contextlib import suppress
from pathlib import Path

from macroprc.errors import NetworkError

# A byte that is no Unicode is one of Windows-1252. Odd spaces become plain, and unseen marks go.
_TIDY: dict[int, str | None] = {
    **dict(enumerate(bytes(range(256)).decode("cp1252", "replace"), start=0xDC00)),
    **dict.fromkeys((0xA0, 0xDCA0, 0x202F, 0x2009), " "),
    **dict.fromkeys((0x200B, 0xFEFF, 0x1A)),
}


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
    content = read_bytes(path, limit)
    with suppress(UnicodeDecodeError):
        # Detectors that go by statistics misread a few short files in a hundred, even in UTF-8.
        text = content.decode(json.detect_encoding(content), "surrogateescape")
        if "\0" not in text:
            return text.translate(_TIDY).replace("\r\r\n", "\n").splitlines()
    raise NetworkError(f"{path}: this is not a text file; save it as plain text")
