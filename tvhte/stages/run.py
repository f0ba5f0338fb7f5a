"""What happens around the jobs of one run of the workflow."""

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


def guard(inputs: Mapping[Path, list[Path]], outputs: Iterable[Path], *, forced: bool) -> None:
    """Snakemake deletes a job's outputs before it starts, so look first at whose they are.

    `inputs` holds the data files behind each results folder.
    """
    outputs = list(outputs)
    owners = {
        Ownership(folder, by_workflow=True): [x for x in outputs if x.is_relative_to(folder)]
        for folder in inputs
    }
    for owner, paths in owners.items():
        if paths:
            owner.check(paths, inputs[owner.folder], forced=forced)
    for owner, paths in owners.items():
        owner.keep_unlisted(paths)


def is_news(record: logging.LogRecord) -> bool:
    """Leave out what no `--quiet` turns off: routine lines, and a failed job's whole command."""
    if isinstance(record.msg, str):
        record.msg = re.sub(COMMAND, r"The job \1", record.msg)
    return not re.match(ROUTINE, str(record.msg))


def last_words(here: Path, made: Iterable[Path]) -> None:
    """Say what matters after Snakemake's own last lines: any errors, or where the pages are."""
    if (errors := here / ERRORS).exists():
        lines = errors.read_text(encoding="utf-8").splitlines()
        print("", *dict.fromkeys(lines), sep="\n", file=sys.stderr)
        if not locks.is_claimed(here):  # or a run that is still going has yet to repeat them
            errors.unlink(missing_ok=True)
        return
    for page in sorted(here / each for each in made if each.match("results/*/index.html")):
        if is_simulated(Folders(page.parent, page.parent)):
            print(f"\n{STANDIN_NOTICE}", file=sys.stderr)
            print(f"The page, from the simulated stand-in: {page}", file=sys.stderr)
        else:
            print(f"The page: {page}", file=sys.stderr)


def take_over(workflow: Any, here: Path) -> None:
    """Remove killed runs' locks and errors, and let the next run do the same for this one."""
    locks.claim_when_locking(workflow)
    locks.release_dead(here)
    if not locks.is_claimed(here):
        (here / ERRORS).unlink(missing_ok=True)
