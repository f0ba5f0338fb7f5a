"""The result files of each step, from the exhibits' declarations."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tvhte.report import unit_files
from tvhte.report.choices import Outline
from tvhte.report.exhibit import DatasetExhibit, Exhibit
from tvhte.report.exhibits import OF_DATASETS, OF_MODELS
from tvhte.report.folders import Folders


def dataset_exhibits(outline: Outline) -> list[DatasetExhibit]:
    return [each for each in OF_DATASETS if each.applies(outline)]


def of_fit(folders: Folders, model: str) -> list[Path]:
    bare = (f"{each.name}.csv" for each in OF_MODELS if each.bare)
    return [folders.results / model / name for name in (*bare, *unit_files.NAMES, "summary.txt")]


def of_model(folders: Folders, model: str) -> list[Path]:
    return _files(folders, OF_MODELS, f"{model}_")


def of_overview(folders: Folders, outline: Outline) -> list[Path]:
    return _files(folders, dataset_exhibits(outline), "")


def reproducible(folders: Folders, outline: Outline) -> list[Path]:
    """Return the files that must have the same bytes in every run."""
    files = [folders.panel_csv, *of_overview(folders, outline)]
    for model in outline.models:
        files += [*of_fit(folders, model), *of_model(folders, model)]
    return files


def everything(folders: Folders, outline: Outline) -> list[Path]:
    return [folders.source, *reproducible(folders, outline), folders.page]


def _files(folders: Folders, exhibits: Sequence[Exhibit[Any]], prefix: str) -> list[Path]:
    return [
        *folders.tables(*(prefix + each.name for each in exhibits if each.title)),
        *folders.figures(*(prefix + each.name for each in exhibits if each.caption)),
    ]
