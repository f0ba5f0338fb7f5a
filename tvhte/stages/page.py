"""The stage that writes a dataset's HTML report."""

from tvhte.report.choices import ReportOutline, Wording
from tvhte.report.page import make_page
from tvhte.stages.request import Request


class Page(Request):
    outline: ReportOutline
    wording: Wording
    title: str

    def run(self) -> str:
        make_page(self.folders, self.outline, self.wording, self.title)
        return "wrote the page"
