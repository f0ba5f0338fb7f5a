"""Files that version 1 wrote, which listed none of them, told by their form."""

import re
from dataclasses import fields
from pathlib import Path

from tvhte.report.folders import Folders, read_json
from tvhte.report.stored_panel import Source

END = 1 << 16  # bytes that are looked at, at either end
# How each kind of file begins and ends.
FORMS = {
    ".html": (rb"<!doctype html>", rb"Made by tvhte .*</footer>\s*</body>\s*</html>\Z"),
    ".tex": (
        rb"\\begin\{table\}\[htbp\]\s+\\centering",
        rb"Source: [^\n]*\}\s+\\end\{table\}\s\s?\Z",
    ),
    ".txt": (rb"Event study of ", rb"\nSource: [^\n]*\n\Z"),
    ".csv": (rb'("([^"]|"")*",)+"([^"]|"")*"\n', rb'[,"][^\n\r]*\n\Z'),
    ".png": (rb"\x89PNG.{33}pHYs\0\0\x1e\xc2", rb"IEND.{4}\Z"),  # 200 dots an inch
    ".pdf": (rb"%PDF", rb"%%EOF\n\Z"),
    ".json": (rb'\{\s+"source": ', rb"\}\s\s?\Z"),
}


def looks_ours(folder: Path, path: Path) -> bool:
    if not _has_our_source(folder) or path.suffix not in FORMS:
        return False
    with path.open("rb") as file:
        head = file.read(END)
        file.seek(max(path.stat().st_size - END, 0))
        tail = file.read()
    begins, ends = FORMS[path.suffix]
    signed = path.suffix != ".pdf" or b"/Creator (tvhte)" in path.read_bytes()
    return signed and bool(re.match(begins, head, re.S) and re.search(ends, tail, re.S))


def postdates_page(folder: Path, path: Path) -> bool:
    """The command wrote the source first and the page last. In a copy, the times say nothing."""
    folders = Folders(folder, folder)
    if not folders.page.is_file():
        return False
    first, last, own = (each.stat().st_mtime for each in (folders.source, folders.page, path))
    figures = [each.stat().st_mtime for each in folder.glob("figures/*.pdf")]
    in_order = last - first > 0.5 and sum(each <= last for each in figures) > len(figures) / 2
    return in_order and own > last


def _has_our_source(folder: Path) -> bool:
    try:
        return list(read_json(Folders(folder, folder).source)) == [x.name for x in fields(Source)]
    except (OSError, ValueError, TypeError):
        return False
