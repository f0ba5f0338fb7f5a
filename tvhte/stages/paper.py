"""The stages that make the application's exhibits under the paper's numbers."""

from tvhte.report.choices import Wording
from tvhte.report.paper.figures import copy_figures, draw_figures
from tvhte.report.paper.tables import make_tables
from tvhte.stages.request import Request


class PaperTables(Request):
    def run(self) -> str:
        make_tables(self.folders)
        return "made the paper's Tables 3 and 4"


class PaperFigures(Request):
    part: str
    wording: Wording
    seed: int
    model: str | None  # If this model has already drawn the figures, they are copied.

    def run(self) -> str:
        if self.model:
            copy_figures(self.folders, self.model)
        else:
            draw_figures(self.folders, self.part, self.wording, self.seed)
        which = " for the closest specification" if self.part == "closest" else ""
        return f"made the paper's Figures 5 and 6{which}"
