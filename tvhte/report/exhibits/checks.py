"""Exhibits of the hypothesis tests, the common parameters and the order of the effects' AR."""

from dataclasses import replace

from tvhte.display import side_by_side
from tvhte.display.meanings import parameter_meanings
from tvhte.display.rounding import number_text, p_text
from tvhte.display.tables import Sheet
from tvhte.display.verdicts import TESTS, not_reported, verdicts
from tvhte.errors import with_count
from tvhte.report.exhibit import DatasetExhibit, ModelExhibit, Section
from tvhte.report.subjects import Dataset, Model

TITLES = {name: wording.title for name, wording in TESTS.items()}
NULLS = {wording.title: f"Null: {wording.null}" for wording in TESTS.values()}


class Tests(ModelExhibit):
    name, section = "tests", Section.checks
    title = "Tests"

    def table(self, model: Model) -> Sheet:
        frame = model.tables[self.name]
        shown = frame.dropna(subset="statistic").drop(columns=["null", "note"])
        note = "The tests are robust chi-squared tests at the 5% level."
        if model.offer.dynamics:
            note += " Tests 1 to 3 are numbered as in Botosaru and Liu (2025)."
        return model.sheet(
            frame,
            note + not_reported(frame),
            shown=shown.assign(test=shown["test"].map(TITLES)),
            decimals={"statistic": 1, "critical_value": 2},
            after_source=("null", "note"),
            glosses=NULLS,
        )

    def remarks(self, model: Model) -> list[str]:
        # The findings give the result of the test of differences between units.
        return verdicts(model.tables[self.name].query("test != 'heterogeneity'"))


class Parameters(ModelExhibit):
    name, section = "params", Section.checks
    title = "Common parameters"

    def table(self, model: Model) -> Sheet:
        stored, frame = model.stored, model.tables[self.name]
        if not model.offer.dynamics:
            note = (
                f"Lower and upper are the ends of {model.labels.percent} intervals."
                if len(frame)
                else "The model has no covariates."
            )
            return model.sheet(frame, note, by_row=True, title="Coefficients of the covariates")
        clusters = ""
        if stored.n_clusters < stored.n_units:
            clusters = f" with {with_count(stored.n_clusters, 'cluster')}"
        return model.sheet(
            frame,
            f"The sample has {model.labels.count(stored.n_units)}, and the log-likelihood is "
            f"{number_text(stored.loglik, 2)}. Standard errors come from the sandwich "
            f"formula{clusters}, and lower and upper are the ends of {model.labels.percent} "
            "intervals.",
            by_row=True,
            glosses=parameter_meanings(frame["parameter"], stored.spec),
            title=f"{self.title} by {model.offer.title}",
        )

    def has_content(self, model: Model) -> bool:
        return not model.tables[self.name].empty


class OrderComparison(ModelExhibit):
    name, section, folded = "orders", Section.checks, True
    requires = "dynamics"
    title = "Choice of the effects' autoregressive order"

    def table(self, model: Model) -> Sheet:
        frame = model.tables[self.name]
        return model.sheet(
            frame,
            "All orders are fitted to the same sample. Lower AIC and BIC are better.",
            shown=frame.drop(columns="note") if (frame["note"] == "").all() else frame,
            decimals=dict.fromkeys(("loglik", "aic", "bic"), 1),
        )


class TestsByModel(DatasetExhibit):
    name, section, folded = "tests_by_model", Section.checks, True
    requires = "several_models"
    title = "The tests' p-values, by model"

    def table(self, dataset: Dataset) -> Sheet:
        tests = {
            name: model.tables["tests"].set_index("test")[["statistic", "df", "p_value"]]
            for name, model in dataset.models.items()
        }
        p_values = side_by_side.joined({name: table["p_value"] for name, table in tests.items()})
        note = "A blank means that the test does not apply to that model, or is not reported."
        cells = p_values.dropna(how="all").map(p_text).rename(index=TITLES)
        return replace(side_by_side.sheet(tests, cells, "test", note), glosses=NULLS)


class ParametersByModel(DatasetExhibit):
    name, section, folded = "params_by_model", Section.checks, True
    requires = "several_models"
    title = "Common parameters, by model"

    def table(self, dataset: Dataset) -> Sheet:
        params = {
            name: model.tables["params"].set_index("parameter")[["estimate", "std_error"]]
            for name, model in dataset.models.items()
        }
        cells = side_by_side.with_errors(params, by_row=True)
        note = "Standard errors are in parentheses."
        note += "".join(f" {name}: {model.description}." for name, model in dataset.models.items())
        return side_by_side.sheet(params, cells, "parameter", note)
