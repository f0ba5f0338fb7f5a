"""One fit's whole report: the workflow's steps, run in this process."""

import logging
import os
import tempfile
from collections.abc import Collection
from pathlib import Path

from tvhte import memory
from tvhte.errors import SpecificationError
from tvhte.options import check_single
from tvhte.progress import Task
from tvhte.report import contents
from tvhte.report.choices import Analysis, Outline, Wording
from tvhte.report.computing import save_results
from tvhte.report.folders import Folders
from tvhte.report.ownership import Ownership
from tvhte.report.page import make_page
from tvhte.report.presenting import present_dataset, present_model
from tvhte.report.stored_panel import Needs, Source, save_users_panel
from tvhte.results.fit import FitResults
from tvhte.sample.problem import Problem

LOG = logging.getLogger("tvhte")
OUTLINE = Outline(("main",))


def check_folder(folder: Path, inputs: Collection[Path]) -> None:
    """Refuse a folder in which the report would destroy something."""
    Ownership(folder).check(contents.everything(Folders(folder, folder), OUTLINE), inputs)


@Task("the report")
def write_report(
    fit: FitResults,
    problem: Problem,
    folder: str | os.PathLike[str],
    analysis: Analysis,
    wording: Wording,
    unit_name: str | None = None,
) -> Path:
    """Work in a scratch folder, so that a failure leaves the user's as it was."""
    if not isinstance(folder, str | os.PathLike):
        raise SpecificationError(f"The report's folder must be a path, not {folder!r}.")
    check_single("unit_name", unit_name)
    target, inputs = Path(folder).expanduser(), problem.panel.table.checksums
    check_folder(target, inputs)
    with tempfile.TemporaryDirectory(prefix="tvhte-") as scratch, memory.seldom_collected():
        folders = Folders(Path(scratch, "results"), Path(scratch, "work"))
        needs = Needs.of([problem.spec], analysis.traits)
        save_users_panel(folders, problem.panel, problem.outcome, problem.event, unit_name, needs)
        LOG.info("Estimating the units' effects.")
        save_results(folders, OUTLINE.main, fit, problem, analysis, unit_name)
        LOG.info("Making tables and figures.")
        for requirement in OUTLINE.requirements(OUTLINE.main):
            present_model(folders, OUTLINE.main, wording, requirement)
        present_dataset(folders, OUTLINE, wording, "auto")
        title = Source.load(folders).description if inputs else f"Event study of {problem.outcome}"
        make_page(folders, OUTLINE, wording, title)
        check_folder(target, inputs)  # again, since the work took time
        Ownership(target).receive(folders.results, contents.everything(folders, OUTLINE))
    return Folders(target, target).page
