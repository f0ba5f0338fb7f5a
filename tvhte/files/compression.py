"""Unpack compressed files, and refuse those that would not fit in memory."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from typing import IO, Any

from tvhte import memory
from tvhte.errors import DataError, listing

READING_FACTOR = 6  # Reading a file takes about this many times its unpacked size in memory.
MAX_RATIO, ANY_RATIO_UP_TO = 200, 2.5e8  # Real tables compress by a factor of 50 at most.
SMALLER = "Keep only the columns and rows that you need, or use a machine with more memory."
_OPENERS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}


def unpack(content: bytes, name: str) -> bytes:
    """Return the content of a compressed file, or the bytes unchanged if they are not one.

    A workbook is also a zip archive, but is returned as it is.
    """
    for magic, opener in _OPENERS.items():
        if re.match(magic, content):
            return _read_with_limit(opener(io.BytesIO(content)), len(content), name)
    if not content.startswith(b"PK\x03\x04"):
        return content
    archive = zipfile.ZipFile(io.BytesIO(content))
    members = [
        entry
        for entry in archive.namelist()
        if not entry.startswith("__MACOSX") and entry[-1] != "/"
    ]
    _check_size(sum(entry.file_size for entry in archive.infolist()), len(content), name)
    if len(members) == 1:
        return _read_with_limit(archive.open(members[0]), len(content), name)
    if not {"[Content_Types].xml", "mimetype"} & set(members):
        raise DataError(
            f"{name}: the archive holds {listing(members)}. Unpack it, and name the files."
        )
    return content


def _read_with_limit(stream: IO[bytes], packed_size: int, name: str) -> bytes:
    """Read a stream in blocks, and check its size after each block."""
    output = io.BytesIO()
    try:
        while output.write(stream.read(1 << 24)):
            _check_size(output.tell(), packed_size, name)
    except (EOFError, zlib.error):
        raise DataError(f"{name}: the file is cut off or damaged. Get it again.") from None
    return output.getvalue()


def _check_size(size: int, packed_size: int, name: str) -> None:
    if size > max(MAX_RATIO * packed_size, ANY_RATIO_UP_TO):
        raise DataError(
            f"{name} expands to over {size / 1e6:,.0f} MB, beyond the limit of {MAX_RATIO} "
            "times its size. If it is a real table, unpack it first."
        )
    what = f"{name} expands to {size / 1e6:,.0f} MB or more, and reading that"
    memory.require(READING_FACTOR * size, what, SMALLER)
