"""The stage that fits one model and saves all the results that follow from the fit."""

from tvhte.errors import ConvergenceError
from tvhte.model.specification import Specification
from tvhte.report.choices import Analysis
from tvhte.report.computing import save_results
from tvhte.report.stored_panel import load_panel
from tvhte.results.fit import FitResults
from tvhte.stages.request import Request


class FitModel(Request):
    name: str
    spec: Specification
    analysis: Analysis

    def run(self) -> str:
        panel, roles = load_panel(self.folders)
        problem = roles.problem(panel, self.spec)
        fit = FitResults(problem)
        if not fit.converged:
            raise ConvergenceError(f"Model {self.name}: {fit.warnings[0]}")
        save_results(self.folders, self.name, fit, problem, self.analysis, roles.unit_name)
        caution = "; see its warnings on the page" if fit.warnings else ""
        return f"fitted {self.name} to {fit.n_units:,} units{caution}"
