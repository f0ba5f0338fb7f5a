"""Compressed files, unpacked no further than memory allows."""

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

READING_FACTOR = 6  # memory that reading takes, in sizes of the unpacked file
MAX_RATIO, ANY_RATIO_UP_TO = 200, 2.5e8  # real tables shrink by a factor of 50 at most
SMALLER = "Keep only the columns and rows that you need, or use a machine with more memory."
_OPENERS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}


def unpack(content: bytes, name: str) -> bytes:
    """Return what a compressed file holds. A workbook is a zip file too, and stays one."""
    for magic, opener in _OPENERS.items():
        if re.match(magic, content):
            return _drain(opener(io.BytesIO(content)), len(content), name)
    if not content.startswith(b"PK\x03\x04"):
        return content
    archive = zipfile.ZipFile(io.BytesIO(content))
    members = [x for x in archive.namelist() if not x.startswith("__MACOSX") and x[-1] != "/"]
    _check_size(sum(each.file_size for each in archive.infolist()), len(content), name)
    if len(members) == 1:
        return _drain(archive.open(members[0]), len(content), name)
    if not {"[Content_Types].xml", "mimetype"} & set(members):
        raise DataError(
            f"{name}: the archive holds {listing(members)}. Unpack it, and name the files."
        )
    return content


def _drain(stream: IO[bytes], packed: int, name: str) -> bytes:
    output = io.BytesIO()
    try:
        while output.write(stream.read(1 << 24)):
            _check_size(output.tell(), packed, name)
    except (EOFError, zlib.error):
        raise DataError(f"{name}: the file is cut off or damaged. Get it again.") from None
    return output.getvalue()


def _check_size(size: int, packed: int, name: str) -> None:
    if size > max(MAX_RATIO * packed, ANY_RATIO_UP_TO):
        raise DataError(
            f"{name} expands to over {size / 1e6:,.0f} MB, beyond the limit of {MAX_RATIO} "
            "times its size. If it is a real table, unpack it first."
        )
    what = f"{name} expands to {size / 1e6:,.0f} MB or more, and reading that"
    memory.require(READING_FACTOR * size, what, SMALLER)
