"""Stage: one model's tables and figures."""

from typing import Literal

from tvhte.report.choices import Wording
from tvhte.report.presenting import present_model
from tvhte.stages.request import Request


class Exhibits(Request):
    name: str
    wording: Wording
    map: bool | Literal["auto"]

    def run(self) -> str:
        present_model(self.folders, self.name, self.wording, self.map)
        return f"made the tables and figures of {self.name}"
