"""Stage: one family's figures, from the first draw of each design."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tvhte.display import figures
from tvhte.display.labels import METHOD_NAMES, Labels
from tvhte.errors import ConvergenceError
from tvhte.monte_carlo.draws import Draw
from tvhte.monte_carlo.grid import Cell, World
from tvhte.monte_carlo.oracle import oracle
from tvhte.stages.request import Request

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LABELS = Labels("the outcome")


class StudyFigures(Request):
    family: str
    orders: dict[str, list[str]]
    world: World

    def run(self) -> str:
        for order, cases in self.orders.items():
            cells = [Cell.named(f"{self.family}-{case}") for case in cases]
            pictured = cells[cases.index("case3") if "case3" in cases else -1]  # as in the paper
            note = f"{pictured.description}; the first draw. Source: simulation, with our priors."
            notes = {
                "distribution": f"{pictured.case_label}. {note}",
                "event_study": f"Rows give the effects' AR coefficients. {note}",
            }
            for (kind, text), figure in zip(
                notes.items(), self._draw(cells, pictured), strict=True
            ):
                stem = self.folders.figure(f"{self.family}_{order}_{kind}")
                figures.style.save(figures.style.annotate(figure, text), stem)
        return f"drew {self.family}"

    def _draw(self, cells: list[Cell], pictured: Cell) -> list["Figure"]:
        try:
            results = {x: _estimates(Draw(f"{x.family}-{x.case}", 0, self.world)) for x in cells}
        except ConvergenceError as error:
            return [figures.effects.statement(str(error)) for _ in range(2)]
        rows = {cell.case_label: paths for cell, (_, paths) in results.items()}
        return [
            figures.heatmaps.heatmaps(results[pictured][0], LABELS),
            figures.paths.event_study(rows, LABELS),
        ]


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
    thinned = {name: figures.paths.thin(each, np.ones(len(each))) for name, each in paths.items()}
    regressions = {
        METHOD_NAMES[name]: each.reset_index() for name, each in draw.regressions().items()
    }
    return units, thinned | regressions
