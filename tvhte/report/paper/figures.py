"""The paper's Figures 5 and 6, for the model as described and for the closest specification."""

import shutil
import warnings
from dataclasses import asdict
from typing import TYPE_CHECKING

import pandas as pd

from tvhte.display import figures
from tvhte.display.labels import METHOD_NAMES, Labels
from tvhte.display.meanings import describe
from tvhte.errors import TvhteError, TvhteWarning
from tvhte.model.specification import PRESETS
from tvhte.report import paper
from tvhte.report.choices import Wording
from tvhte.report.folders import Folders, write_json
from tvhte.report.html import picture
from tvhte.report.path_figure import PATHS_NOTE, paths_figure, regressions
from tvhte.report.refits import PuertoRico, county_problem, with_puerto_rico
from tvhte.report.subjects import Subject
from tvhte.report.unit_files import by_unit
from tvhte.results.fit import FitResults
from tvhte.sample.problem import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def copy_figures(folders: Folders, model: str) -> None:
    """Copy the figures of a model in the config that is exactly the paper's."""
    folders.paper.mkdir(parents=True, exist_ok=True)
    originals = folders.figures(*(f"{model}_{name}" for name in paper.REPEATED))
    copies = folders.paper_files(*paper.FIGURES["as_described"])
    for original, copy in zip(originals, copies, strict=True):
        shutil.copyfile(original, copy)
    _save_pictures(folders, "as_described")


def draw_figures(folders: Folders, part: str, wording: Wording, seed: int) -> None:
    """Fit the model and draw both figures.

    If it cannot be fitted, the files say why, and the page omits them.
    """
    selection, spec = paper.CLOSEST if part == "closest" else paper.AS_DESCRIBED
    subject, model = Subject(folders, wording, "rate"), f"{describe(spec, False)}."
    if part == "closest":
        model = (
            "This is the closest specification, which we found by search. It includes Puerto "
            f"Rico. {model}"
        )
        sources = [subject.citation, PuertoRico.load(folders).description]
        subject.citation = "; ".join(filter(None, sources))
    try:
        problem = county_problem(with_puerto_rico(folders), selection, paper.EVENT, spec)
        drawn, fitted = _draw(problem, subject.labels, seed), True
    except TvhteError as error:
        drawn, fitted = [(figures.effects.statement(str(error)), "") for _ in range(2)], False
    for name, (figure, note) in zip(paper.FIGURES[part], drawn, strict=True):
        footnote = subject.footnote(f"{model} {note}".strip())
        figures.style.save(figures.style.annotate(figure, footnote), folders.paper / name)
    if fitted:
        _save_pictures(folders, part)
    else:
        write_json(folders.pieces(part=part), {})


def _draw(problem: Problem, labels: Labels, seed: int) -> list[tuple["Figure", str]]:
    fit, units = FitResults(problem), {}
    weights = pd.Series(1.0, index=problem.panel.units)
    # The page already shows these warnings.
    with warnings.catch_warnings(action="ignore", category=TvhteWarning):
        for method in PRESETS["paper"].reported:
            post = fit.posterior(method, seed=seed)
            units[METHOD_NAMES[method]] = by_unit(post.effects, post.units, weights)
    return [
        (
            figures.heatmaps.heatmaps(units, labels),
            "The coefficients are the treated units' posterior means.",
        ),
        (paths_figure(units, regressions(problem, []), labels), PATHS_NOTE),
    ]


def _save_pictures(folders: Folders, part: str) -> None:
    names = zip(paper.FIGURES["as_described"], paper.FIGURES[part], strict=True)
    pictures = {key: asdict(picture(folders.paper / f"{name}.png")) for key, name in names}
    write_json(folders.pieces(part=part), pictures)
