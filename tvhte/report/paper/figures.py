"""The paper's Figures 5 and 6, for the model as described and for the closest specification."""

import shutil
from dataclasses import asdict

import pandas as pd

from tvhte.analysis import application
from tvhte.display import figures
from tvhte.display.labels import METHOD_NAMES
from tvhte.display.meanings import describe
from tvhte.report import paper
from tvhte.report.choices import Wording
from tvhte.report.html import picture
from tvhte.report.subjects import Subject
from tvhte.storage.files import Files, frame_from_json, read_json, write_json
from tvhte.storage.source import Source


def copy_figures(files: Files, output: Files) -> None:
    """Copy the figures of a model in the config that is exactly the paper's."""
    for original, copy in zip(paper.REPEATED, paper.FIGURES["as_described"], strict=True):
        for pair in zip(files.figure(original), output.figure(copy), strict=True):
            shutil.copyfile(*pair)
    _save_pictures("as_described", output)


def draw_figures(files: Files, part: str, wording: Wording, output: Files) -> None:
    """Draw both figures. If the model could not be fitted, they say why and the page omits them."""
    subject, fit = Subject(Source.load(files["source"]), wording, "rate"), read_json(files["fit"])
    model = f"{describe(application.PARTS[part][1], False)}."
    if part == "closest":
        model = (
            "This is the closest specification, which we found by search. It includes Puerto "
            f"Rico. {model}"
        )
        sources = [subject.citation, fit["puerto_rico"]["description"]]
        subject.citation = "; ".join(filter(None, sources))
    if "failure" in fit:
        drawn = [(figures.effects.statement(fit["failure"]), "") for _ in range(2)]
    else:
        by_method = pd.read_parquet(files["units"]).groupby("method", sort=False)
        units = {METHOD_NAMES[method]: rows for method, rows in by_method}
        twfe = frame_from_json(fit["twfe"])
        drawn = [
            (figures.heatmaps.heatmaps(units, subject.labels), figures.heatmaps.NOTE),
            (figures.paths.beside_twfe(units, twfe, subject.labels), figures.paths.NOTE),
        ]
    for name, (figure, note) in zip(paper.FIGURES[part], drawn, strict=True):
        footnote = subject.footnote(f"{model} {note}".strip())
        figures.style.save(figures.style.annotate(figure, footnote), output.figure(name))
    if "failure" in fit:
        write_json(output["pieces"], {})
    else:
        _save_pictures(part, output)


def _save_pictures(part: str, output: Files) -> None:
    names = zip(paper.FIGURES["as_described"], paper.FIGURES[part], strict=True)
    pictures = {key: asdict(picture(output.figure(name)[0])) for key, name in names}
    write_json(output["pieces"], pictures)
