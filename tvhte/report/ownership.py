"""Which files of a results folder are ours to replace.

Each step lists what it wrote, with checksums, in a file of its own under `.tvhte`, so parallel jobs
need no lock. While it writes, the checksums are null: what a killed step leaves is still ours.
"""

import logging
import os
import shutil
import stat
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from tvhte.errors import OverwriteError
from tvhte.files.checksum import checksum
from tvhte.report import unlisted
from tvhte.report.folders import read_json, write_json

LOG = logging.getLogger("tvhte")
WHOLE = "report"  # the step that writes a folder at once
FOREIGN, CHANGED = "tvhte did not write it", "it was changed after tvhte wrote it"


class Ownership:
    def __init__(self, folder: Path, *, by_workflow: bool = False) -> None:
        self.folder, self.records, self.by_workflow = folder, folder / ".tvhte", by_workflow

    def check(
        self, paths: Iterable[Path], inputs: Collection[Path] = (), *, forced: bool = False
    ) -> None:
        """Raise unless all these can be written with no loss. `forced` gives up edits of ours."""
        faults: dict[Path, str] = {}
        for path in (*paths, self._record(WHOLE)):
            holder = next(each for each in path.absolute().parents if os.path.lexists(each))
            if not holder.is_dir():
                faults[holder] = "it is a file, where a folder is needed"
            elif not os.access(holder, os.W_OK):
                faults[holder] = "you may not write to it"
            elif path.parent != self.records and (reason := self._objection(path, inputs)):
                faults[path] = reason
        faults = {path: why for path, why in faults.items() if not (forced and why == CHANGED)}
        if faults:
            listed = (f"- {path}: {reason}" for path, reason in faults.items())
            remedy = "Move these away, or choose another folder."
            if self.by_workflow and CHANGED in faults.values():
                remedy += " With --forceall, changes to our own files are given up."
            raise OverwriteError(
                "\n".join(["Nothing was written, since these are in the way:", *listed, remedy])
            )

    def keep_unlisted(self, paths: Iterable[Path]) -> None:
        """Copy aside what version 1 wrote. It kept no checksums, so an edit may not show."""
        old = [each for each in paths if each.is_file() and self._name(each) not in self._written]
        for path in old:
            copy = self.records / "earlier" / self._name(path)
            while copy.exists() and checksum(copy) != checksum(path):
                copy = copy.with_name(f"{copy.name}~")
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(path, copy)
        if old:
            place = self.records / "earlier"
            LOG.warning("Copies of %d files of an earlier version are in %s.", len(old), place)

    @contextmanager
    def writing(self, step: str, paths: Collection[Path]) -> Iterator[None]:
        """A file that this step wrote before, and now leaves alone, stays listed."""
        listed = self._load(self._record(step))
        earlier: dict[str, str | None] = {
            name: x for name, x in listed.items() if x and (self.folder / name).is_file()
        }
        self._save(step, earlier | {self._name(each): None for each in paths})
        try:
            yield
        finally:
            written = {self._name(each): checksum(each) for each in paths if each.is_file()}
            self._save(step, earlier | written)

    def receive(self, source: Path, files: Collection[Path]) -> None:
        """Take over the files of a finished report, and remove those of ours that it outdates."""
        targets = {self.folder / each.relative_to(source): each for each in files}
        self.keep_unlisted(targets)
        for name in self._load(self._record(WHOLE)):
            path = self.folder / name
            if path not in targets and not self._objection(path, ()):
                path.unlink(missing_ok=True)
        with self.writing(WHOLE, targets):
            for target, file in targets.items():
                target.parent.mkdir(exist_ok=True)
                if target.exists():
                    shutil.copymode(target, file)
                    target.unlink()  # rather than write through it, to any hard link
                shutil.copy(file, target)

    def _objection(self, path: Path, inputs: Collection[Path]) -> str | None:
        if not os.path.lexists(path):
            return None
        if path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
            return "it is the input"
        if path.is_symlink() or not path.is_file():
            return FOREIGN
        if not path.stat().st_mode & stat.S_IWUSR:
            return "it is read-only"
        if known := self._written.get(self._name(path)):
            return None if None in known or checksum(path) in known else CHANGED
        if self._record(WHOLE).exists() or not unlisted.looks_ours(self.folder, path):
            return FOREIGN
        later = not self.by_workflow and unlisted.postdates_page(self.folder, path)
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
        """A damaged record vouches for nothing, and none for a file outside the folder."""
        try:
            return {
                name: digest
                for name, digest in read_json(record).items()
                if not Path(name).is_absolute() and ".." not in Path(name).parts
            }
        except (OSError, ValueError, AttributeError):
            return {}
