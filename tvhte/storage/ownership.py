"""Decides which files of a results folder tvhte may replace.

Each step lists the files that it wrote, with their checksums, in a separate record under `.tvhte`,
so parallel jobs need no lock. While a step is writing, its checksums are null, so that the files
left by a killed step are still recognised as ours. The first release kept no such list, so its
files are recognised by their content.
"""

import logging
import os
import re
import shutil
import stat
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path

from tvhte.errors import OverwriteError
from tvhte.files.paths import checksum, may_write_to, nearest_existing
from tvhte.storage.files import read_json, write_json
from tvhte.storage.folders import Folders

LOG = logging.getLogger("tvhte")
# This step writes a whole folder at once, for the command or `fit.report()`.
REPORT_STEP = "report"
FOREIGN, CHANGED = "tvhte did not write it", "it was changed after tvhte wrote it"

# The remaining constants serve to recognise the files of the first release.
N_BYTES_READ = 1 << 16  # This many bytes are examined at each end of a file.
SOURCE_KEYS = ["source", "description", "vintage", "checksums", "skipped", "notes"]
# These patterns match the beginning and the end of each type of file.
FORMS = {
    ".html": (rb"<!doctype html>", rb"Made by tvhte .*</footer>\s*</body>\s*</html>\Z"),
    ".tex": (
        rb"\\begin\{table\}\[htbp\]\s+\\centering",
        rb"Source: [^\n]*\}\s+\\end\{table\}\s\s?\Z",
    ),
    ".txt": (rb"Event study of ", rb"\nSource: [^\n]*\n\Z"),
    ".csv": (rb'("([^"]|"")*",)+"([^"]|"")*"\n', rb'[,"][^\n\r]*\n\Z'),
    ".png": (rb"\x89PNG.{33}pHYs\0\0\x1e\xc2", rb"IEND.{4}\Z"),  # The resolution is 200 dpi.
    ".pdf": (rb"%PDF", rb"%%EOF\n\Z"),
    ".json": (rb'\{\s+"source": ', rb"\}\s\s?\Z"),
}


def by_folder(results: Path, paths: Iterable[Path]) -> dict[Path, list[Path]]:
    """Group paths by the subfolder of `results` that holds them, and ignore all others."""
    groups: dict[Path, list[Path]] = {}
    for path in paths:
        if path.parent != results and path.is_relative_to(results):
            groups.setdefault(results / path.relative_to(results).parts[0], []).append(path)
    return groups


class Ownership:
    def __init__(self, folder: Path, *, by_workflow: bool = False) -> None:
        self.folder, self.records, self.by_workflow = folder, folder / ".tvhte", by_workflow

    def check(
        self, paths: Iterable[Path], inputs: Collection[Path] = (), *, forced: bool = False
    ) -> None:
        """Raise an error if writing these paths would destroy a file, or is not possible.

        With `forced`, files that we wrote and the user has since edited may be replaced.
        """
        faults: dict[Path, str] = {}
        for path in (*paths, self._record(REPORT_STEP)):
            ancestor = nearest_existing(path.absolute().parent)
            if not ancestor.is_dir():
                faults[ancestor] = "it is a file, where a folder is needed"
            elif not may_write_to(ancestor):
                faults[ancestor] = "you may not write to it"
            elif path.parent != self.records and (reason := self._reason_to_keep(path, inputs)):
                faults[path] = reason
        faults = {
            path: reason for path, reason in faults.items() if not (forced and reason == CHANGED)
        }
        if faults:
            listed = (f"- {path}: {reason}" for path, reason in faults.items())
            remedy = "Move these away, or choose another folder."
            if self.by_workflow and CHANGED in faults.values():
                remedy += " With --forceall, edited files that tvhte wrote are overwritten."
            raise OverwriteError(
                "\n".join(["Nothing was written, since these are in the way:", *listed, remedy])
            )

    def keep_unlisted(self, paths: Iterable[Path]) -> None:
        """Back up the files of the first release, whose edits cannot always be detected.

        That release recorded no checksums.
        """
        old = [path for path in paths if path.is_file() and self._name(path) not in self._written]
        for path in old:
            copy = self.records / "earlier" / self._name(path)
            while copy.exists() and checksum(copy) != checksum(path):
                copy = copy.with_name(f"{copy.name}~")
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(path, copy)
        if old:
            place = self.records / "earlier"
            count = "1 file" if len(old) == 1 else f"{len(old):,} files"
            LOG.warning("Copied %s of an earlier version to %s.", count, place)

    @contextmanager
    def writing(self, step: str, paths: Collection[Path]) -> Iterator[None]:
        """Record that a step writes these paths. Files that it wrote before stay in its record."""
        listed = self._load(self._record(step))
        earlier: dict[str, str | None] = {
            name: digest
            for name, digest in listed.items()
            if digest and (self.folder / name).is_file()
        }
        self._save(step, earlier | {self._name(path): None for path in paths})
        try:
            yield
        finally:
            written = {self._name(path): checksum(path) for path in paths if path.is_file()}
            self._save(step, earlier | written)

    def receive(self, source: Path, files: Collection[Path]) -> None:
        """Copy in the files of a finished report, and remove our earlier files that it lacks."""
        targets = {self.folder / file.relative_to(source): file for file in files}
        self.keep_unlisted(targets)
        for name in self._load(self._record(REPORT_STEP)):
            path = self.folder / name
            if path not in targets and not self._reason_to_keep(path, ()):
                path.unlink(missing_ok=True)
        with self.writing(REPORT_STEP, targets):
            for target, file in targets.items():
                target.parent.mkdir(exist_ok=True)
                if target.exists():
                    shutil.copymode(target, file)
                    target.unlink()  # Writing in place would also change any hard link to it.
                shutil.copy(file, target)

    def written_by_workflow(self) -> list[Path]:
        """Return the files that the workflow wrote and that still exist, edited or not."""
        names = self._written.keys() - self._load(self._record(REPORT_STEP)).keys()
        return [path for name in sorted(names) if (path := self.folder / name).is_file()]

    def edited(self, paths: Iterable[Path]) -> list[Path]:
        """Return those of these files that are not as tvhte wrote them."""
        return [x for x in paths if checksum(x) not in self._written.get(self._name(x), ())]

    def remove(self, paths: Iterable[Path]) -> list[tuple[Path, str]]:
        """Remove those of our files that nobody has changed. Return the others, with reasons."""
        kept, emptied = [], set[Path]()
        for path in paths:
            if reason := self._reason_to_keep(path, ()):
                kept.append((path, reason))
            else:
                path.unlink(missing_ok=True)
                emptied.add(path.parent)
        if not any((self.folder / name).exists() for name in self._written):
            for record in self.records.glob("*.json"):
                record.unlink()
        for folder in (*emptied - {self.folder}, self.records, self.folder):
            with suppress(OSError):  # The folder holds something else.
                folder.rmdir()
        return kept

    def _reason_to_keep(self, path: Path, inputs: Collection[Path]) -> str | None:
        """Return why a path must not be overwritten, or None if it may be."""
        if not os.path.lexists(path):
            return None
        if path.exists() and any(file.exists() and path.samefile(file) for file in inputs):
            return "it is the input"
        if path.is_symlink() or not path.is_file():
            return FOREIGN
        if not path.stat().st_mode & stat.S_IWUSR:
            return "it is read-only"
        if digests := self._written.get(self._name(path)):
            return None if None in digests or checksum(path) in digests else CHANGED
        if self._record(REPORT_STEP).exists() or not _looks_ours(self.folder, path):
            return FOREIGN
        later = not self.by_workflow and _postdates_page(self.folder, path)
        return CHANGED if later else None

    @cached_property
    def _written(self) -> dict[str, set[str | None]]:
        written: dict[str, set[str | None]] = {}
        for record in self.records.glob("*.json"):
            for name, digest in self._load(record).items():
                written.setdefault(name, set()).add(digest)
        return written

    def _name(self, path: Path) -> str:
        return path.relative_to(self.folder).as_posix()

    def _record(self, step: str) -> Path:
        return self.records / f"{step}.json"

    def _save(self, step: str, files: dict[str, str | None]) -> None:
        draft = self._record(step).with_suffix(".part")
        write_json(draft, dict(sorted(files.items())), indent=1)
        draft.replace(self._record(step))

    def _load(self, record: Path) -> dict[str, str | None]:
        """Read a record, which counts as empty if damaged. Ignore paths outside the folder."""
        try:
            return {
                name: digest
                for name, digest in read_json(record).items()
                if not Path(name).anchor and ".." not in Path(name).parts
            }
        except (OSError, ValueError, AttributeError):
            return {}


def _looks_ours(folder: Path, path: Path) -> bool:
    """Return whether a file begins and ends like one that the first release wrote."""
    if not _has_our_source(folder) or path.suffix not in FORMS:
        return False
    with path.open("rb") as file:
        head = file.read(N_BYTES_READ)
        file.seek(max(path.stat().st_size - N_BYTES_READ, 0))
        tail = file.read()
    begins, ends = FORMS[path.suffix]
    signed = path.suffix != ".pdf" or b"/Creator (tvhte)" in path.read_bytes()
    return signed and bool(re.match(begins, head, re.S) and re.search(ends, tail, re.S))


def _postdates_page(folder: Path, path: Path) -> bool:
    """Return whether a file was modified after the page, which suggests that it was edited.

    The command wrote source.json first and the page last. If the modification times do not show
    that order, as in a copied folder, they are not used.
    """
    folders = Folders(folder, folder)
    if not folders.page.is_file():
        return False
    first, last, modified = (file.stat().st_mtime for file in (folders.source, folders.page, path))
    figures = [file.stat().st_mtime for file in folder.glob("figures/*.pdf")]
    in_order = last - first > 0.5 and sum(time <= last for time in figures) > len(figures) / 2
    return in_order and modified > last


def _has_our_source(folder: Path) -> bool:
    try:
        return list(read_json(Folders(folder, folder).source))[:6] == SOURCE_KEYS
    except (OSError, ValueError, TypeError):
        return False
