"""The steps that fit models, and save every number that the exhibits show."""

from tvhte.analysis import application
from tvhte.analysis.computing import save_results
from tvhte.analysis.fitted import Analysis
from tvhte.config.datasets import ModelEntry
from tvhte.counties.puerto_rico import PuertoRico
from tvhte.errors import ConvergenceError
from tvhte.model.specification import MethodName
from tvhte.results.fit import FitResults
from tvhte.results.questions import ReportOptions
from tvhte.stages.counties import annual_rates
from tvhte.stages.step import Step
from tvhte.storage.files import Files, write_json
from tvhte.storage.panel import StoredPanel
from tvhte.storage.source import Source


class FitModel(Step):
    name: str
    model: ModelEntry
    methods: list[MethodName] | None
    effects_by: list[str]
    questions: ReportOptions
    seed: int

    def run(self, inputs: Files, outputs: Files) -> str:
        data, spec = StoredPanel.load(inputs), self.model.specification
        analysis = Analysis.of(spec, self.methods, self.effects_by, self.seed, self.questions)
        fit = FitResults(problem := data.problem(spec))
        if not fit.converged:
            raise ConvergenceError(f"Model {self.name}: {fit.warnings[0]}")
        save_results(fit, problem, analysis, data, Source.load(inputs["source"]), outputs)
        caution = "; see its warnings on the page" if fit.warnings else ""
        return f"fitted {self.name} to {fit.n_units:,} units{caution}"


class FitSpecifications(Step):
    def run(self, inputs: Files, outputs: Files) -> str:
        annual, puerto_rico = annual_rates(inputs)
        fits = {"specifications": application.four_specifications(annual)}
        write_json(outputs["fits"], fits | _about(puerto_rico))
        return "fitted the four specifications of the paper's tables"


class FitUnitEffects(Step):
    part: str
    seed: int

    def run(self, inputs: Files, outputs: Files) -> str:
        annual, puerto_rico = annual_rates(inputs)
        units, fit = application.unit_effects(annual, self.part, self.seed)
        units.to_parquet(outputs["units"])
        write_json(outputs["fit"], fit | _about(puerto_rico))
        which = "closest specification" if self.part == "closest" else "model as described"
        return f"estimated the counties' effects under the {which}"


def _about(puerto_rico: PuertoRico) -> dict[str, object]:
    keys = ("description", "checksums", "missing")
    return {"puerto_rico": {key: getattr(puerto_rico, key) for key in keys}}
