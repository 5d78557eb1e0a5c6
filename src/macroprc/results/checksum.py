"""The checksum of a whole netCDF file.

netCDF's own checksums leave out scalars and text, and damage to its index can crash the library.
So a line with the SHA-256 of the file follows the end of its HDF5 content, where readers do not
look. A program that saves the result anew, or edits it in place, drops that line. Its file is then
read unchecked, as is one that never had a checksum.
"""

import hashlib

_MARK = b"\nmacroprc sha256 "
_LINE_LENGTH = len(_MARK) + 64 + 1
_CONTENT_LENGTH = slice(28, 36)  # the "end of file address" in HDF5's superblock of version 2


def checksum_line(content: bytes) -> bytes:
    """What follows the content in a file."""
    return _MARK + hashlib.sha256(content).hexdigest().encode() + b"\n"


def is_damaged(file: bytes) -> bool:
    """Whether the bytes of a file were given a checksum, and no longer agree with it."""
    content, line = file[:-_LINE_LENGTH], file[-_LINE_LENGTH:]
    # Either sign will do, since the damage may have struck the other.
    has_room = int.from_bytes(file[_CONTENT_LENGTH], "little") == len(content)
    return (line.startswith(_MARK) or has_room) and line != checksum_line(content)
