"""Writes the whole report of one fit, by running the workflow's steps in this process."""

import logging
import os
import tempfile
from collections.abc import Collection
from pathlib import Path

from tvhte import memory
from tvhte.errors import SpecificationError
from tvhte.model.specification import Specification
from tvhte.options import check_single
from tvhte.progress import Task
from tvhte.report import contents
from tvhte.report.choices import Analysis, ReportOutline, Wording, ruled_out_by_estimator
from tvhte.report.computing import save_results
from tvhte.report.folders import Folders
from tvhte.report.ownership import Ownership
from tvhte.report.page import make_page
from tvhte.report.presenting import present_dataset, present_model
from tvhte.report.stored_panel import NeededColumns, Source, save_users_panel
from tvhte.results.fit import FitResults
from tvhte.sample.problem import Problem

LOG = logging.getLogger("tvhte")


def outline_of(spec: Specification, event_kind: str) -> ReportOutline:
    return ReportOutline(("main",), ruled_out={"main": ruled_out_by_estimator(spec, event_kind)})


def check_folder(folder: Path, inputs: Collection[Path], outline: ReportOutline) -> None:
    """Refuse a folder in which the report would destroy something."""
    Ownership(folder).check(contents.everything(Folders(folder, folder), outline), inputs)


@Task("the report")
def write_report(
    fit: FitResults,
    problem: Problem,
    folder: str | os.PathLike[str],
    analysis: Analysis,
    wording: Wording,
    unit_name: str | None = None,
) -> Path:
    """Write the report, and return the path of its page.

    The work is done in a temporary folder, so that a failure leaves the user's folder unchanged.
    """
    if not isinstance(folder, str | os.PathLike):
        raise SpecificationError(f"The report's folder must be a path, not {folder!r}.")
    check_single("unit_name", unit_name)
    target, inputs = Path(folder).expanduser(), problem.panel.table.checksums
    outline = outline_of(problem.spec, problem.event.kind)
    check_folder(target, inputs, outline)
    with (
        tempfile.TemporaryDirectory(prefix="tvhte-") as scratch,
        memory.infrequent_garbage_collection(),
    ):
        folders = Folders(Path(scratch, "results"), Path(scratch, "work"))
        needs = NeededColumns.of([problem.spec], analysis.traits)
        save_users_panel(folders, problem.panel, problem.outcome, problem.event, unit_name, needs)
        LOG.info("Computing the results.")
        save_results(folders, outline.main, fit, problem, analysis, unit_name)
        LOG.info("Making tables and figures.")
        for requirement in outline.requirements(outline.main):
            present_model(folders, outline.main, wording, requirement)
        present_dataset(folders, outline, wording, "auto")
        title = Source.load(folders).description if inputs else f"Event study of {problem.outcome}"
        make_page(folders, outline, wording, title)
        check_folder(target, inputs, outline)  # The folder may have changed in the meantime.
        Ownership(target).receive(folders.results, contents.everything(folders, outline))
    return Folders(target, target).page
