"""The steps that make tables, figures and the page from saved results. They fit no model."""

from typing import Literal

from tvhte.report.choices import ReportOutline, Requirement, Wording
from tvhte.report.page import make_page
from tvhte.report.paper.figures import copy_figures, draw_figures
from tvhte.report.paper.tables import make_tables
from tvhte.report.presenting import present_dataset, present_empty, present_model
from tvhte.report.quoting import write_numbers
from tvhte.report.subjects import Dataset, Model
from tvhte.stages.code import software
from tvhte.stages.step import Step
from tvhte.storage.files import Files, write_json
from tvhte.storage.source import Source

MADE = {
    "nothing": "the tables and figures",
    "dynamics": "the exhibits of the paper's model",
    "forecasts": "the exhibits of the forecasts",
    "spells": "the exit study",
    "average": "the exhibits of the average effects",
    "groups": "the table by group",
    "traits": "the regression of the effects on unit characteristics",
    "honest_did": "the intervals that allow for a trend",
    "predetermined": "the exhibits of the feedback",
}


class MakeExhibits(Step):
    name: str
    requirement: Requirement
    labels: Wording

    def run(self, inputs: Files, outputs: Files) -> str:
        source = Source.load(inputs["source"])
        model = Model(self.name, inputs["estimates"], inputs["units"], source, self.labels)
        present_model(model, self.requirement, outputs)
        return f"made {MADE[self.requirement]} of {self.name}"


class Overview(Step):
    name: str  # This tells the datasets' jobs apart, since their rules have no wildcard.
    outline: ReportOutline
    labels: Wording
    map: bool | Literal["auto"]

    def run(self, inputs: Files, outputs: Files) -> str:
        present_dataset(Dataset(inputs, self.outline, self.labels), self.map, outputs)
        return "made the overview"


class EmptyExhibits(Step):
    name: str
    outline: ReportOutline
    labels: Wording

    def run(self, inputs: Files, outputs: Files) -> str:
        present_empty(Dataset(inputs, self.outline, self.labels), outputs)
        return "wrote the files that have nothing to show"


class PaperTables(Step):
    def run(self, inputs: Files, outputs: Files) -> str:
        make_tables(inputs, outputs)
        return "made the paper's Tables 3 and 4"


class PaperFigures(Step):
    part: str
    labels: Wording

    def run(self, inputs: Files, outputs: Files) -> str:
        if "fit" in inputs:
            draw_figures(inputs, self.part, self.labels, outputs)
        else:  # A model of the config is the paper's, and its figures are the inputs.
            copy_figures(inputs, outputs)
        which = " for the closest specification" if self.part == "closest" else ""
        return f"made the paper's Figures 5 and 6{which}"


class NameNumbers(Step):
    name: str
    models: list[str]

    def run(self, inputs: Files, outputs: Files) -> str:
        rows = write_numbers(self.name, self.models, inputs, outputs)
        write_json(outputs["named"], {"software": software(), "numbers": rows})
        return "named the numbers"


class Page(Step):
    name: str
    outline: ReportOutline
    labels: Wording

    def run(self, inputs: Files, outputs: Files) -> str:
        make_page(inputs, self.outline, self.labels, self.name, outputs)
        return "wrote the page"
