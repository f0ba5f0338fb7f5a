"""Lists the result files of each step, from the declarations of the exhibits."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tvhte.analysis.computing import result_files
from tvhte.report import paper
from tvhte.report.choices import ReportOutline, Requirement
from tvhte.report.exhibit import DatasetExhibit, Exhibit, ModelExhibit, VariantExhibit
from tvhte.report.exhibits import OF_DATASETS, OF_MODELS, OF_VARIANTS
from tvhte.storage.files import named
from tvhte.storage.folders import Folders


def model_exhibits(requirement: Requirement) -> list[ModelExhibit]:
    return [exhibit for exhibit in OF_MODELS if exhibit.requires == requirement]


def dataset_exhibits(outline: ReportOutline, *, ruled_out: bool = False) -> list[DatasetExhibit]:
    return [
        exhibit
        for exhibit in OF_DATASETS
        if exhibit.applies(outline) and exhibit.is_ruled_out(outline) == ruled_out
    ]


def variant_exhibits(outline: ReportOutline) -> list[VariantExhibit]:
    return [exhibit for exhibit in OF_VARIANTS if exhibit.applies(outline)]


def of_variants(folders: Folders, outline: ReportOutline) -> dict[str, Path]:
    return files_of(folders, variant_exhibits(outline), "")


def of_model(folders: Folders, model: str, requirement: Requirement) -> dict[str, Path]:
    files = files_of(folders, model_exhibits(requirement), f"{model}_")
    # The paragraph has the user's labels, and so is written with the exhibits, not with the fit.
    return files | named([folders.methods(model)] * (requirement == "nothing"))


def of_overview(
    folders: Folders, outline: ReportOutline, *, ruled_out: bool = False
) -> dict[str, Path]:
    return files_of(folders, dataset_exhibits(outline, ruled_out=ruled_out), "")


def all_of_model(folders: Folders, outline: ReportOutline, model: str) -> list[Path]:
    """Return the files of a model's fit, and those of its exhibits."""
    groups = [of_model(folders, model, requirement) for requirement in outline.requirements(model)]
    return [path for group in (result_files(folders, model), *groups) for path in group.values()]


def model_pieces(folders: Folders, outline: ReportOutline) -> list[Path]:
    """Return the JSON files from which the page takes the models' exhibits."""
    return [
        folders.pieces(model, requirement)
        for model in outline.models
        for requirement in outline.requirements(model)
    ]


def reproducible(folders: Folders, outline: ReportOutline) -> list[Path]:
    """Return the files that must have the same bytes in every run."""
    files = [
        folders.panel_csv,
        *folders.number_files.values(),
        *of_overview(folders, outline).values(),
    ]
    files += [path for model in outline.models for path in all_of_model(folders, outline, model)]
    files += of_variants(folders, outline).values()
    return files + (paper.files(folders) if outline.compared else [])


def everything(folders: Folders, outline: ReportOutline) -> list[Path]:
    return [folders.source, *reproducible(folders, outline), *folders.page_files.values()]


def files_of(folders: Folders, exhibits: Sequence[Exhibit[Any]], prefix: str) -> dict[str, Path]:
    tables = folders.tables(*(prefix + exhibit.name for exhibit in exhibits if exhibit.title))
    figures = folders.figures(*(prefix + exhibit.name for exhibit in exhibits if exhibit.caption))
    return named(tables + figures, prefix)
