"""Stage: the tables and figures of the whole dataset."""

from tvhte.report.choices import Outline, Wording
from tvhte.report.presenting import present_dataset
from tvhte.stages.request import Request


class Overview(Request):
    outline: Outline
    wording: Wording

    def run(self) -> str:
        present_dataset(self.folders, self.outline, self.wording)
        return "made the overview"
