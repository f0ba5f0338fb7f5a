"""What every Snakemake script shares: a log, and errors as short messages."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tvhte.errors import TvhteError
from tvhte.report.folders import Folders

if TYPE_CHECKING:
    from tvhte.files.download import Downloader

LOG = logging.getLogger("tvhte")
ERRORS = Path("logs", "errors.log")


@contextmanager
def job(snakemake: Any) -> Iterator[Folders]:
    """Log to the rule's file and to the terminal; yield the folders of the job's dataset."""
    log = logging.FileHandler(snakemake.log[0], "w", "utf-8")
    logging.basicConfig(format="%(message)s", handlers=[log, logging.StreamHandler()], force=True)
    logging.captureWarnings(True)
    LOG.setLevel(logging.INFO)
    try:
        yield Folders.of(snakemake.wildcards.get("dataset") or snakemake.params.get("dataset", ""))
    except TvhteError as error:
        LOG.error("Error: %s", error)
        with ERRORS.open("a", encoding="utf-8") as file:  # repeated as the run's last lines
            print(f"Error: {error}", file=file)
        sys.exit(1)
    except Exception:
        LOG.exception("This is a fault in tvhte.")
        sys.exit(1)
    print(f"Rule {snakemake.rule} finished.", file=log.stream)


def downloader(config: dict[str, Any]) -> "Downloader":
    from tvhte.files.download import Downloader  # only stages that read data need it

    options = config["download"]
    return Downloader(**options | {"cache": Path(options["cache"]), "contact": config["contact"]})


def clear_stale_locks() -> object:
    """Let a run start after one that was killed, without `snakemake --unlock`.

    Snakemake's locks are files that outlive a killed process. The system frees ours, so if we get
    it, no other run is alive here. The caller must keep the result until it exits.
    """
    from filelock import FileLock, Timeout

    lock = FileLock(Path(".snakemake", "tvhte.lock").resolve())
    with suppress(Timeout):
        lock.acquire(blocking=False)
        for stale in Path(".snakemake", "locks").glob("*.lock"):
            stale.unlink()
    return lock
