"""Writes the whole report of one fit, by running the workflow's steps in this process."""

import logging
import os
import tempfile
from collections.abc import Collection
from pathlib import Path

from tvhte import memory
from tvhte.analysis.computing import result_files, save_results
from tvhte.analysis.fitted import Analysis
from tvhte.errors import SpecificationError
from tvhte.model.specification import Specification
from tvhte.options import check_single
from tvhte.progress import Task
from tvhte.report import contents
from tvhte.report.choices import ReportOutline, Requirement, Wording, ruled_out_by_estimator
from tvhte.report.page import make_page
from tvhte.report.presenting import present_dataset, present_model
from tvhte.report.quoting import write_numbers
from tvhte.report.subjects import Dataset
from tvhte.results.fit import FitResults
from tvhte.results.questions import ReportOptions
from tvhte.sample.problem import Problem
from tvhte.storage.files import Files
from tvhte.storage.folders import Folders
from tvhte.storage.ownership import Ownership
from tvhte.storage.panel import NeededColumns, StoredPanel

LOG = logging.getLogger("tvhte")


def outline_of(
    spec: Specification, event_kind: str, questions: ReportOptions | None = None
) -> ReportOutline:
    unasked: tuple[Requirement, ...] = () if questions and questions.sizes else ("honest_did",)
    ruled_out = (*ruled_out_by_estimator(spec, event_kind), *unasked)
    return ReportOutline(("main",), ruled_out={"main": ruled_out})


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
    outline = outline_of(problem.spec, problem.event.kind, analysis.questions)
    check_folder(target, inputs, outline)
    with (
        tempfile.TemporaryDirectory(prefix="tvhte-") as scratch,
        memory.infrequent_garbage_collection(),
    ):
        folders = Folders(Path(scratch, "results"), Path(scratch, "work"))
        needs = NeededColumns.of([problem.spec], analysis.traits)
        data = StoredPanel.of(problem.panel, problem.outcome, problem.event, unit_name, needs)
        LOG.info("Computing the results.")
        stored = _save_fit(folders, outline.main, fit, problem, analysis, data)
        LOG.info("Making tables and figures.")
        title = data.source.description if inputs else f"Event study of {problem.outcome}"
        _present(folders, stored, outline, wording, title)
        check_folder(target, inputs, outline)  # The folder may have changed in the meantime.
        Ownership(target).receive(folders.results, contents.everything(folders, outline))
    return Folders(target, target).page


def _save_fit(
    folders: Folders,
    name: str,
    fit: FitResults,
    problem: Problem,
    analysis: Analysis,
    data: StoredPanel,
) -> Files:
    """Save the panel and the model's results, and return the files from which exhibits are made."""
    stored = {"estimates": folders.estimates(name), "units": folders.units(name)}
    stored |= folders.panel(name) | {"source": folders.source}
    data.save(Files(stored))
    data.source.save(folders.source)
    data.write_csv(folders.panel_csv)
    output = Files(stored | result_files(folders, name))
    save_results(fit, problem, analysis, data, data.source, output)
    return Files(stored)


def _present(
    folders: Folders, stored: Files, outline: ReportOutline, wording: Wording, title: str
) -> None:
    dataset, name = Dataset(stored, outline, wording), outline.main
    for requirement in outline.requirements(name):
        files = contents.of_model(folders, name, requirement)
        output = Files(files | {"pieces": folders.pieces(name, requirement)})
        present_model(dataset.main, requirement, output)
    output = Files(contents.of_overview(folders, outline) | {"pieces": folders.pieces()})
    present_dataset(dataset, "auto", output)
    write_numbers("report", outline.models, stored, Files(folders.number_files))
    exhibits = contents.model_pieces(folders, outline)
    pieces = Files({"source": folders.source, "overview": folders.pieces(), "exhibits": exhibits})
    make_page(pieces, outline, wording, title, Files(folders.page_files))
