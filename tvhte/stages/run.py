"""What one run of the workflow does before its first job and after its last."""

import os
import re
import sys
import threading
from collections.abc import Collection, Iterable, Mapping
from contextlib import chdir, suppress
from functools import cache
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from tvhte.errors import OverwriteError
from tvhte.files import manifest
from tvhte.files.paths import require_writable
from tvhte.stages.engine import Engine
from tvhte.stages.fork_server import Server
from tvhte.stages.job import ERRORS
from tvhte.stages.leftovers import Leftovers
from tvhte.stages.plan import Plan
from tvhte.stages.sharing import SOURCES, Downloads
from tvhte.storage.folders import PACKAGE_NAME
from tvhte.storage.ownership import Ownership, by_folder
from tvhte.storage.source import STANDIN_NOTICE, Source

LOCK = Path(".snakemake", "tvhte.lock")
PATTERN = re.compile(r"[{}<>]")  # Snakemake would read these in an input as wildcards or variables.


class Run:
    """`others` lists the files of each result folder that is no dataset's."""

    def __init__(
        self,
        engine: Engine,
        downloads: Downloads,
        plans: Mapping[str, Plan],
        others: Mapping[str, Collection[Path]],
        server: Server | None,
    ) -> None:
        self.engine, self.downloads, self.plans, self.server = engine, downloads, plans, server
        self.leftovers = Leftovers(engine.prefix, plans, others)
        self.folder, self.results = Path.cwd(), self.leftovers.results
        self._planned: set[Path] | None = None  # The outputs that were pending at the start.
        self._refusal = ""

    def declare(self, paths: list[Path], results: Path | None = None) -> dict[str, bool]:
        """Return the names under which data files are inputs, and whether a rule makes each.

        There are none if Snakemake cannot be given them all: if a name looks like a pattern, or a
        file is missing or among the `results` that are made from it. The job then opens the files
        itself, or says what is wrong. Snakemake would ignore a missing input if results exist.
        """
        declared = {}
        for path in paths:
            spellings = [path, path.absolute()]
            if path.is_relative_to(self.folder):
                spellings.append(path.relative_to(self.folder))
            made = [spelling for spelling in spellings if self.engine.can_make(spelling)]
            circular = results and path.absolute().is_relative_to(
                self.folder / self.engine.prefix / results
            )
            if PATTERN.search(str(path)) or circular or not (made or path.is_file()):
                return {}
            declared[str(made[0] if made else path)] = bool(made)
        return declared

    def start(self) -> None:
        """Take the folder, and stop the run if it would replace a file that tvhte must keep.

        This must come before the first job, because Snakemake deletes a job's outputs as it starts.
        """
        if self._planned is not None or not self.engine.has_planned:
            return
        self._planned = set()  # Listing the jobs asks for their commands, which leads here again.
        pending = self.engine.pending()
        try:
            _take(self.folder)
            self._check_overwrites(pending)
        except OverwriteError as error:
            self._refusal = str(error)
            sys.exit(1)
        self._planned = set(pending)
        self.leftovers.expect(pending)
        if self.server:
            usable = self.engine.runs_locally and not self.engine.in_conda
            (self.server.offer if usable else self.server.stop)()

    def must_redo(self, job: str) -> bool:
        """Return, while the jobs are being planned, whether a run that failed had yet to redo one.

        Snakemake deletes a failed job's outputs and forgets why it ran. It would then take the
        results that were made from the old outputs to be up to date.
        """
        return not self.engine.has_planned and job in self.leftovers.unfinished_jobs

    def removable(self) -> list[str]:
        """Return the results that are not current, apart from those that this run will make."""
        wanted = self.engine.outputs() if self.engine.has_planned else set()
        return [str(path) for path in self.leftovers.find(wanted) if path not in wanted]

    def finish(self) -> None:
        """Name the results that are not current, and end with any errors or else with the pages.

        This runs at exit, because Snakemake calls no handler when there was nothing to do.
        """
        if self._refusal:
            _say("", self._refusal)
        elif self.engine.has_planned:
            with chdir(self.folder):
                self._finish(self.engine.outputs(), set(self.engine.pending()))

    def _finish(self, outputs: set[Path], pending: set[Path]) -> None:
        errors, alone = [], False
        with suppress(OverwriteError):  # The files are another run's, which is still writing them.
            _take(self.folder)
            alone = True
        if alone:
            self.leftovers.confirm(outputs - pending)
            if lines := self.leftovers.describe(self.leftovers.find(outputs)):
                heading = "These results are not current. They are left from an earlier run:"
                advice = "The target remove_leftovers removes those that you have not edited."
                _say("", heading, *lines, advice)
            if ERRORS.exists():
                errors = ERRORS.read_text(encoding="utf-8").splitlines()
                ERRORS.unlink()
        if errors:
            _say("", *dict.fromkeys(errors))
        elif not pending:
            self._name_an_old_package(outputs)
            self._name_pages(outputs)
        if alone and (errors or not pending):  # An interrupted run must not start again.
            self._go_on_if_data_are_reachable(outputs - (self._planned or set()))

    def _check_overwrites(self, pending: Collection[Path]) -> None:
        owners = {
            Ownership(folder, by_workflow=True): paths
            for folder, paths in by_folder(self.results, sorted(pending)).items()
        }
        for owner, paths in owners.items():
            plan = self.plans.get(owner.folder.name)
            inputs = (
                [path for files in plan.local_files().values() for path in files] if plan else []
            )
            owner.check(paths, inputs, forced=self.engine.forces_all)
        ours = (self.engine.prefix / folder for folder in ("resources", "logs"))
        for folder in ours:
            for parent in {path.parent for path in pending if path.is_relative_to(folder)}:
                require_writable(parent)
        for owner, paths in owners.items():
            owner.keep_unlisted(paths)

    def _name_an_old_package(self, outputs: Iterable[Path]) -> None:
        if (package := self.results / PACKAGE_NAME).is_file():
            results = (path for path in outputs if path.is_relative_to(self.results))
            if any(x.is_file() and x.stat().st_mtime > package.stat().st_mtime for x in results):
                _say("", f"{package} is older than these results. The target package renews it.")

    def _name_pages(self, outputs: Iterable[Path]) -> None:
        pages = (path for path in outputs if path.name == "index.html")
        for page in sorted(page for page in pages if page.parent.parent == self.results):
            source = page.with_name("source.json")
            if source.exists() and Source.load(source).simulated:
                _say(
                    "",
                    STANDIN_NOTICE,
                    f"The page, from the simulated stand-in: {self.folder / page}",
                )
            else:
                _say(f"The page: {self.folder / page}")

    def _go_on_if_data_are_reachable(self, untouched: Iterable[Path]) -> None:
        """Start again if an earlier run did without data that can now be downloaded.

        Snakemake decides what to rerun before any job has run, and planning must not use the
        network. So the question is put only now, and the answer takes a second plan.
        """
        names, sources = (manifest.FILE_NAME, "puerto_rico.json"), self.engine.prefix / SOURCES
        records = [
            path for path in untouched if path.name in names and path.is_relative_to(sources)
        ]
        if not self.downloads.mark_reachable([path for path in records if path.is_file()]):
            return
        news = "Data that an earlier run could not download can now be reached"
        if "snakemake" not in {Path(sys.argv[0]).stem, Path(sys.argv[0]).parent.name}:
            _say("", f"{news}. Run again to use them.")
            return
        _say("", f"{news}, so the run starts again.")
        if self.server:
            self.server.stop()
        os.chdir(self.engine.starting_folder)
        sys.stdout.flush()
        os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])


def cancel_timers() -> None:
    """Spare a finished run the second that Python would wait for the scheduler's last timer."""
    for thread in threading.enumerate():
        if isinstance(thread, threading.Timer):
            thread.cancel()


@cache
def _take(folder: Path) -> BaseFileLock:
    """Lock the folder until this process ends, however it ends, and clear a killed run's errors."""
    lock = FileLock(folder / LOCK, timeout=0, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        raise OverwriteError(
            f"Another run of tvhte is working in {folder}. Wait for it, or use another folder."
        ) from None
    (folder / ERRORS).unlink(missing_ok=True)
    return lock


def _say(*lines: str) -> None:
    print(*lines, sep="\n", file=sys.stderr, flush=True)
