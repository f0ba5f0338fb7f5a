"""Stage: one family's figures, from the first draw of each design."""

from typing import Any

import numpy as np
import pandas as pd

from tvhte.display.figures import effects as effect_figures
from tvhte.display.figures import heatmaps, style
from tvhte.display.figures import paths as path_figures
from tvhte.display.labels import METHOD_NAMES, Labels
from tvhte.errors import ConvergenceError
from tvhte.monte_carlo.draws import Draw
from tvhte.monte_carlo.grid import FOLDERS, Cell
from tvhte.monte_carlo.oracle import oracle

LABELS = Labels("the outcome")


def run(family: str, orders: dict[str, list[str]], world: dict[str, Any]) -> None:
    for order, cases in orders.items():
        cells = [Cell.named(f"{family}-{case}") for case in cases]
        pictured = cells[cases.index("case3") if "case3" in cases else -1]  # as in the paper
        note = f"{pictured.description}; the first draw. Source: simulation, with our priors."
        try:
            results = {cell: _estimates(Draw(f"{family}-{cell.case}", 0, world)) for cell in cells}
            rows = {cell.case_label: paths for cell, (_, paths) in results.items()}
            figures = (
                heatmaps.heatmaps(results[pictured][0], LABELS),
                path_figures.event_study(rows, LABELS),
            )
        except ConvergenceError as error:
            figures = effect_figures.statement(str(error)), effect_figures.statement(str(error))
        notes = f"{pictured.case_label}. {note}", f"Rows give the effects' AR coefficients. {note}"
        for kind, figure, text in zip(("distribution", "event_study"), figures, notes, strict=True):
            style.save(style.annotate(figure, text), FOLDERS.figure(f"{family}_{order}_{kind}"))


def _estimates(draw: Draw) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    fit, best = draw.fit(), oracle(draw.simulation)
    posteriors = {
        METHOD_NAMES[each]: fit.posterior(each) for each in ("parametric", "kernel", "mixture")
    }
    units = {"Oracle": pd.DataFrame(best.coefficients, columns=posteriors["Mixture"].units.columns)}
    paths = {"Oracle": best.paths}
    for name, post in posteriors.items():
        units[name], paths[name] = (
            post.units,
            post.effects["estimate"].to_numpy().reshape(best.paths.shape),
        )
    thinned = {name: path_figures.thin(each, np.ones(len(each))) for name, each in paths.items()}
    regressions = {
        METHOD_NAMES[name]: each.reset_index() for name, each in draw.regressions().items()
    }
    return units, thinned | regressions
