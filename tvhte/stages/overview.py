"""The stages that make the tables and figures of the whole dataset."""

from typing import Literal

from tvhte.report.choices import ReportOutline, Wording
from tvhte.report.presenting import present_dataset, present_empty
from tvhte.stages.request import Request


class Overview(Request):
    outline: ReportOutline
    wording: Wording
    map: bool | Literal["auto"]

    def run(self) -> str:
        present_dataset(self.folders, self.outline, self.wording, self.map)
        return "made the overview"


class EmptyExhibits(Request):
    outline: ReportOutline
    wording: Wording

    def run(self) -> str:
        present_empty(self.folders, self.outline, self.wording)
        return "wrote the files that have nothing to show"
