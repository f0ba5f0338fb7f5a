"""Files on disk: which ones a path or a pattern names, their checksums, and where we may write."""

import glob
import hashlib
import os
from pathlib import Path
from typing import Any

from tvhte.errors import DataError, OverwriteError


def is_pattern(path: Path) -> bool:
    return any(wildcard in str(path) for wildcard in "*?[") and not os.path.lexists(path)


def expand(paths: Any, *, required: bool = True) -> list[Path]:
    """Return the files in order. With `required`, a pattern that matches nothing is an error."""
    files: list[Path] = []
    for given in paths if isinstance(paths, list | tuple) else [paths]:
        if not isinstance(given, str | os.PathLike):
            raise DataError(f"A path must be text or a Path, not {type(given).__name__}.")
        path = Path(os.path.expanduser(os.fsdecode(given)))  # noqa: PTH111  Path's may raise.
        matched = sorted(glob.glob(str(path), recursive=True)) if is_pattern(path) else [path]  # noqa: PTH207
        # Excel puts a lock file that starts with ~$ beside each open workbook.
        matched = [
            match
            for match in map(Path, matched)
            if match == path or not match.name.startswith("~$")
        ]
        if required and not matched:
            raise DataError(f"{path}: no file has this name or matches it. Check the path.")
        files += map(Path, matched)
    if required and not files:
        raise DataError("The list of files is empty. Name at least one.")
    return files


def nearest_existing(folder: Path) -> Path:
    """Return the folder if it exists, or else what stands nearest above it."""
    return next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))


def may_write_to(folder: Path) -> bool:
    return os.access(folder, os.W_OK | os.X_OK)


def require_writable(folder: Path) -> None:
    """Refuse a folder in which files cannot be written, or which cannot be created."""
    if not (existing := nearest_existing(folder)).is_dir():
        raise OverwriteError(f"{existing} is a file, where a folder is needed. Move it away.")
    if not may_write_to(existing):
        raise OverwriteError(
            f"You may not write to {existing.absolute()}, so nothing was written. Make it "
            "writable, or work in another folder."
        )


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
