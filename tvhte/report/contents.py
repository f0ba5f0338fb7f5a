"""Lists the result files of each step, from the declarations of the exhibits."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tvhte.report import paper, unit_files
from tvhte.report.choices import ReportOutline, Requirement
from tvhte.report.exhibit import DatasetExhibit, Exhibit, ModelExhibit
from tvhte.report.exhibits import OF_DATASETS, OF_MODELS
from tvhte.report.folders import Folders


def model_exhibits(requirement: Requirement) -> list[ModelExhibit]:
    return [exhibit for exhibit in OF_MODELS if exhibit.requires == requirement]


def dataset_exhibits(outline: ReportOutline, *, ruled_out: bool = False) -> list[DatasetExhibit]:
    return [
        exhibit
        for exhibit in OF_DATASETS
        if exhibit.applies(outline) and exhibit.is_ruled_out(outline) == ruled_out
    ]


def of_fit(folders: Folders, model: str) -> list[Path]:
    tables = (f"{exhibit.name}.csv" for exhibit in OF_MODELS if exhibit.saves_csv)
    texts = ("summary.txt", "methods.txt")
    return [folders.results / model / name for name in (*tables, *unit_files.NAMES, *texts)]


def of_model(folders: Folders, model: str, requirement: Requirement) -> list[Path]:
    return _files(folders, model_exhibits(requirement), f"{model}_")


def of_overview(folders: Folders, outline: ReportOutline, *, ruled_out: bool = False) -> list[Path]:
    return _files(folders, dataset_exhibits(outline, ruled_out=ruled_out), "")


def pieces(folders: Folders, outline: ReportOutline) -> list[Path]:
    """Return the JSON files from which the page is assembled."""
    files = [folders.pieces()]
    for model in outline.models:
        files += [folders.pieces(model, requirement) for requirement in outline.requirements(model)]
    return files + ([folders.pieces(part=part) for part in paper.PARTS] if outline.compared else [])


def reproducible(folders: Folders, outline: ReportOutline) -> list[Path]:
    """Return the files that must have the same bytes in every run."""
    files = [folders.panel_csv, *of_overview(folders, outline)]
    for model in outline.models:
        files += of_fit(folders, model)
        for requirement in outline.requirements(model):
            files += of_model(folders, model, requirement)
    return files + (paper.files(folders) if outline.compared else [])


def everything(folders: Folders, outline: ReportOutline) -> list[Path]:
    return [folders.source, *reproducible(folders, outline), *folders.page_files]


def _files(folders: Folders, exhibits: Sequence[Exhibit[Any]], prefix: str) -> list[Path]:
    return [
        *folders.tables(*(prefix + exhibit.name for exhibit in exhibits if exhibit.title)),
        *folders.figures(*(prefix + exhibit.name for exhibit in exhibits if exhibit.caption)),
    ]
