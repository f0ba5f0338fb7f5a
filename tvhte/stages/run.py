"""The steps that come before and after the jobs in one run of the workflow."""

import json
import logging
import re
import sys
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from tvhte.config.bundle import PACKAGE
from tvhte.files.download import Downloader
from tvhte.report.folders import Folders
from tvhte.report.ownership import Ownership
from tvhte.report.stored_panel import STANDIN_NOTICE
from tvhte.stages import locks
from tvhte.stages.job import ERRORS
from tvhte.stages.plan import is_simulated

ROUTINE = r"Select jobs to execute|Execute \d+ jobs|Using shell|Conda environments: ignored"
COMMAND = r"(?s)Command '.*stages/__main__\.py.*' (returned|died)"


def program(python: str, downloader: Downloader | None = None) -> list[str]:
    """Return a job's command, up to its request."""
    fields = json.dumps(downloader and asdict(downloader), default=str)
    return [python, "-P", str(PACKAGE / "stages" / "__main__.py"), fields]


def check_overwrites(
    inputs: Mapping[Path, list[Path]], outputs: Iterable[Path], *, forced: bool
) -> None:
    """Refuse the run if it would overwrite a file that tvhte may not replace.

    This must come first, because Snakemake deletes a job's outputs before the job starts. `inputs`
    holds the data files behind each result folder.
    """
    outputs = list(outputs)
    owners = {
        Ownership(folder, by_workflow=True): [
            output for output in outputs if output.is_relative_to(folder)
        ]
        for folder in inputs
    }
    for owner, paths in owners.items():
        if paths:
            owner.check(paths, inputs[owner.folder], forced=forced)
    for owner, paths in owners.items():
        owner.keep_unlisted(paths)


def should_log(record: logging.LogRecord) -> bool:
    """Drop from Snakemake's log what `--quiet` cannot: routine lines and a job's command."""
    if isinstance(record.msg, str):
        record.msg = re.sub(COMMAND, r"The job \1", record.msg)
    return not re.match(ROUTINE, str(record.msg))


def print_closing_messages(working_folder: Path, outputs: Iterable[Path]) -> None:
    """Print any errors, or else the paths of the reports, after Snakemake's own last lines."""
    if (errors := working_folder / ERRORS).exists():
        lines = errors.read_text(encoding="utf-8").splitlines()
        print("", *dict.fromkeys(lines), sep="\n", file=sys.stderr)
        # Otherwise a run that is still going has yet to print these errors.
        if not locks.is_claimed(working_folder):
            errors.unlink(missing_ok=True)
        return
    for page in sorted(
        working_folder / path for path in outputs if path.match("results/*/index.html")
    ):
        if is_simulated(Folders(page.parent, page.parent)):
            print(f"\n{STANDIN_NOTICE}", file=sys.stderr)
            print(f"The page, from the simulated stand-in: {page}", file=sys.stderr)
        else:
            print(f"The page: {page}", file=sys.stderr)


def recover_from_killed_runs(workflow: Any, working_folder: Path) -> None:
    """Remove the locks and errors of killed runs, and let the next run do so for this one."""
    locks.claim_when_locking(workflow)
    locks.release_dead(working_folder)
    if not locks.is_claimed(working_folder):
        (working_folder / ERRORS).unlink(missing_ok=True)
