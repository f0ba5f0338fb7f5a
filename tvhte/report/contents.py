"""The result files of each step, from the exhibits' declarations."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tvhte.report import paper, unit_files
from tvhte.report.choices import Outline, Requirement
from tvhte.report.exhibit import DatasetExhibit, Exhibit, ModelExhibit
from tvhte.report.exhibits import OF_DATASETS, OF_MODELS
from tvhte.report.folders import Folders


def model_exhibits(requirement: Requirement) -> list[ModelExhibit]:
    return [each for each in OF_MODELS if each.requires == requirement]


def dataset_exhibits(outline: Outline, *, ruled_out: bool = False) -> list[DatasetExhibit]:
    return [x for x in OF_DATASETS if x.applies(outline) and x.is_ruled_out(outline) == ruled_out]


def of_fit(folders: Folders, model: str) -> list[Path]:
    bare = (f"{each.name}.csv" for each in OF_MODELS if each.bare)
    texts = ("summary.txt", "methods.txt")
    return [folders.results / model / name for name in (*bare, *unit_files.NAMES, *texts)]


def of_model(folders: Folders, model: str, requirement: Requirement) -> list[Path]:
    return _files(folders, model_exhibits(requirement), f"{model}_")


def of_overview(folders: Folders, outline: Outline, *, ruled_out: bool = False) -> list[Path]:
    return _files(folders, dataset_exhibits(outline, ruled_out=ruled_out), "")


def pieces(folders: Folders, outline: Outline) -> list[Path]:
    """Return what the page is made from."""
    files = [folders.pieces()]
    for model in outline.models:
        files += [folders.pieces(model, each) for each in outline.requirements(model)]
    return files + ([folders.pieces(part=each) for each in paper.PARTS] if outline.compared else [])


def reproducible(folders: Folders, outline: Outline) -> list[Path]:
    """Return the files that must have the same bytes in every run."""
    files = [folders.panel_csv, *of_overview(folders, outline)]
    for model in outline.models:
        files += of_fit(folders, model)
        files += [x for each in outline.requirements(model) for x in of_model(folders, model, each)]
    return files + (paper.files(folders) if outline.compared else [])


def everything(folders: Folders, outline: Outline) -> list[Path]:
    return [folders.source, *reproducible(folders, outline), *folders.page_files]


def _files(folders: Folders, exhibits: Sequence[Exhibit[Any]], prefix: str) -> list[Path]:
    return [
        *folders.tables(*(prefix + each.name for each in exhibits if each.title)),
        *folders.figures(*(prefix + each.name for each in exhibits if each.caption)),
    ]
