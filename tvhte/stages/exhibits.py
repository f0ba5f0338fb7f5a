"""The stage that makes those tables and figures of a model which share one requirement."""

from tvhte.report.choices import Requirement, Wording
from tvhte.report.presenting import present_model
from tvhte.stages.request import Request

MADE = {
    "nothing": "the tables and figures",
    "dynamics": "the exhibits of the paper's model",
    "forecasts": "the exhibits of the forecasts",
    "spells": "the exit study",
    "average": "the exhibits of the average effects",
    "groups": "the table by group",
    "traits": "the regression of the effects on unit characteristics",
    "predetermined": "the exhibits of the feedback",
}


class MakeExhibits(Request):
    name: str
    wording: Wording
    requirement: Requirement

    def run(self) -> str:
        present_model(self.folders, self.name, self.wording, self.requirement)
        return f"made {MADE[self.requirement]} of {self.name}"
