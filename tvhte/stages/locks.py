"""Let a run start after one that was killed, without `snakemake --unlock`.

Snakemake's locks are files that name no owner, and they outlive a killed process. So each run
writes a claim, which is a file that lists the Snakemake locks it made. It also holds an
operating-system lock beside the claim, which is released when the process ends. A Snakemake lock is
removed only if a dead run claims it and nobody has rewritten it since.
"""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

from filelock import FileLock, Timeout

from tvhte.files.checksum import checksum

LOCKS, CLAIMS = Path(".snakemake", "locks"), Path(".snakemake", "tvhte-runs")


def release_dead(folder: Path) -> None:
    """Remove the locks that killed runs of ours left in a working directory."""
    for claim in (folder / CLAIMS).glob("*.json"):
        with suppress(Timeout, PermissionError):  # The run is alive, or is another user's.
            with _liveness_lock(claim):
                _release(folder, claim)
            claim.with_suffix(".alive").unlink(missing_ok=True)


def is_claimed(folder: Path) -> bool:
    """Return whether a working directory has a claim of a tvhte run that has not been released."""
    return any((folder / CLAIMS).glob("*.json"))


def claim_when_locking(workflow: Any) -> None:
    """Make a Snakemake workflow claim its locks as soon as it creates them.

    Snakemake has no hook for this. `onstart` comes too late, after any conda environment is built,
    and is skipped in a module. So we wrap the step that creates the object which manages the locks.
    """
    prepare = getattr(workflow, "_prepare_dag", None)
    if prepare is not None and not isinstance(prepare, _Claiming):  # A module may be used twice.
        workflow._prepare_dag = _Claiming(workflow, prepare)


@dataclass(frozen=True)
class _Claiming:
    workflow: Any
    prepare: Callable[..., None]

    def __call__(self, *arguments: Any, **options: Any) -> None:
        self.prepare(*arguments, **options)
        persistence = self.workflow.persistence
        persistence.lock = partial(_lock_and_claim, persistence, persistence.lock)


@contextmanager
def _lock_and_claim(
    persistence: Any, lock: Callable[[], AbstractContextManager[None]]
) -> Iterator[None]:
    with lock():
        # There are none in a dry run, under --nolock, or where a database keeps the locks.
        paths = [Path(path) for path in getattr(persistence, "_lockfile", {}).values()]
        if not paths:
            yield
            return
        with _claimed(Path.cwd(), paths):
            # Snakemake's own unlock would empty the folder, including other workflows' locks.
            persistence.unlock = lambda: None
            yield


@contextmanager
def _claimed(folder: Path, paths: Iterable[Path]) -> Iterator[None]:
    claim = folder / CLAIMS / f"{uuid4().hex}.json"
    claim.parent.mkdir(parents=True, exist_ok=True)
    try:
        with _liveness_lock(claim):
            stamps = {path.name: _stamp(path) for path in paths}
            claim.write_text(json.dumps(stamps), encoding="utf-8")
            try:
                yield
            finally:
                _release(folder, claim)
    finally:
        claim.with_suffix(".alive").unlink(missing_ok=True)


def _liveness_lock(claim: Path) -> FileLock:
    """Return the operating-system lock that a run holds for as long as it is alive."""
    return FileLock(claim.with_suffix(".alive"), timeout=0)


def _release(folder: Path, claim: Path) -> None:
    try:
        stamps = json.loads(claim.read_text(encoding="utf-8"))
    # The claim was already released, or its run was killed while writing it.
    except (FileNotFoundError, ValueError):
        stamps = {}
    for path in (folder / LOCKS).glob("*.lock"):
        if (stamp := stamps.get(path.name)) and stamp == _stamp(path):
            path.unlink(missing_ok=True)
    claim.unlink(missing_ok=True)


def _stamp(path: Path) -> str | None:
    """Return a lock's modification time and checksum, or None if the lock is gone.

    The name alone does not identify a lock, because Snakemake reuses the first free name.
    """
    with suppress(FileNotFoundError):
        return f"{path.stat().st_mtime_ns} {checksum(path)}"
    return None
