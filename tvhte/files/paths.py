"""The files that a path, a pattern or a list of those stands for."""

import glob
import os
from pathlib import Path
from typing import Any

from tvhte.errors import DataError


def is_pattern(path: Path) -> bool:
    return any(each in str(path) for each in "*?[") and not os.path.lexists(path)


def expand(paths: Any, *, required: bool = True) -> list[Path]:
    found: list[Path] = []
    for each in paths if isinstance(paths, list | tuple) else [paths]:
        if not isinstance(each, str | os.PathLike):
            raise DataError(f"A path must be text or a Path, not {type(each).__name__}.")
        path = Path(os.path.expanduser(os.fsdecode(each)))  # noqa: PTH111  it never raises
        matched = sorted(glob.glob(str(path), recursive=True)) if is_pattern(path) else [path]  # noqa: PTH207
        # Excel leaves such a file beside each workbook that is open.
        matched = [x for x in map(Path, matched) if x == path or not x.name.startswith("~$")]
        if required and not matched:
            raise DataError(f"{path}: no file has this name or matches it. Check the path.")
        found += map(Path, matched)
    if required and not found:
        raise DataError("The list of files is empty. Name at least one.")
    return found
