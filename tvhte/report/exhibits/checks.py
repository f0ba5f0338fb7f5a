"""The tests, the common parameters and the choice of order."""

import warnings
from dataclasses import replace
from typing import Any

import pandas as pd

from tvhte.display import side_by_side
from tvhte.display.meanings import parameter_meanings
from tvhte.display.rounding import figure_text, p_text
from tvhte.display.tables import Sheet
from tvhte.display.verdicts import TESTS, verdicts, withheld
from tvhte.errors import TvhteWarning
from tvhte.report.choices import Outline
from tvhte.report.exhibit import DatasetExhibit, ModelExhibit, Section
from tvhte.report.subjects import Dataset, Fitted, Model

TITLES = {name: meaning.title for name, meaning in TESTS.items()}
NULLS = {meaning.title: f"Null: {meaning.null}" for meaning in TESTS.values()}
MAX_FREE_HORIZON = 8  # a free path's parameters grow with the square of this


class Tests(ModelExhibit):
    name, section, bare = "tests", Section.checks, True
    title = "Tests"

    def compute(self, fitted: Fitted) -> pd.DataFrame:
        with warnings.catch_warnings(action="ignore", category=TvhteWarning):
            return fitted.fit.tests().reset_index()  # the table says why any is withheld

    def table(self, model: Model) -> Sheet:
        frame = model.tables[self.name]
        shown = frame.dropna(subset="statistic").drop(columns=["null", "note"])
        numbers = "" if model.stored.spec.forecasts else ", with the paper's numbers"
        return model.sheet(
            frame,
            f"Robust chi-squared tests at the 5% level{numbers}.{withheld(frame)}",
            shown=shown.assign(test=shown["test"].map(TITLES)),
            decimals={"statistic": 1, "critical_value": 2},
            after_source=("null", "note"),
            glosses=NULLS,
        )

    def remarks(self, model: Model) -> list[str]:
        return verdicts(model.tables[self.name])


class Parameters(ModelExhibit):
    name, section, bare = "params", Section.checks, True
    title = "Common parameters by QMLE"

    def compute(self, fitted: Fitted) -> pd.DataFrame:
        return fitted.fit.params.reset_index()

    def table(self, model: Model) -> Sheet:
        stored, frame = model.stored, model.tables[self.name]
        if stored.spec.forecasts:
            note = "With 95% intervals." if len(frame) else "The model has no covariates."
            return replace(model.sheet(frame, note, by_row=True), title="The covariates' slopes")
        clusters = f", clustered ({stored.n_clusters:,} clusters)"
        return model.sheet(
            frame,
            f"{stored.n_units:,} {model.labels.units}; log-likelihood "
            f"{figure_text(stored.loglik, 2)}. "
            f"Sandwich standard errors{clusters if stored.n_clusters < stored.n_units else ''}, "
            "and 95% intervals.",
            by_row=True,
            glosses=parameter_meanings(frame["parameter"], stored.spec),
        )

    def has_content(self, model: Model) -> bool:
        return not model.tables[self.name].empty


class Orders(ModelExhibit):
    name, section, folded = "orders", Section.checks, True
    requires = "dynamics"
    title = "Effect orders compared"

    def compute(self, fitted: Fitted) -> pd.DataFrame:
        orders: list[Any] = [1, 2, 3, fitted.problem.spec.effect_order]
        if fitted.fit.horizon <= MAX_FREE_HORIZON:
            orders.append("free")
        table = fitted.fit.compare_orders(list(dict.fromkeys(orders)))
        return table.reset_index().astype({"effect_order": str})

    def table(self, model: Model) -> Sheet:
        frame = model.tables[self.name]
        return model.sheet(
            frame,
            "The same sample throughout. Lower AIC and BIC are better.",
            shown=frame.drop(columns="note") if (frame["note"] == "").all() else frame,
            decimals=dict.fromkeys(("loglik", "aic", "bic"), 1),
        )


class TestsByModel(DatasetExhibit):
    name, section, folded = "tests_by_model", Section.checks, True
    title = "The tests' p-values, by model"

    def applies(self, outline: Outline) -> bool:
        return len(outline.models) > 1

    def table(self, dataset: Dataset) -> Sheet:
        tests = {
            name: model.tables["tests"].set_index("test")[["statistic", "df", "p_value"]]
            for name, model in dataset.models.items()
        }
        p_values = side_by_side.joined({name: each["p_value"] for name, each in tests.items()})
        note = "A blank is a test that does not apply, or is withheld."
        cells = p_values.dropna(how="all").map(p_text).rename(index=TITLES)
        return replace(side_by_side.sheet(tests, cells, "test", note), glosses=NULLS)


class ParametersByModel(DatasetExhibit):
    name, section, folded = "params_by_model", Section.checks, True
    title = "Common parameters, by model"

    def applies(self, outline: Outline) -> bool:
        return len(outline.models) > 1

    def table(self, dataset: Dataset) -> Sheet:
        params = {
            name: model.tables["params"].set_index("parameter")[["estimate", "std_error"]]
            for name, model in dataset.models.items()
        }
        cells = side_by_side.with_errors(params, by_row=True)
        note = "Standard errors are in parentheses."
        note += "".join(f" {name}: {each.description}." for name, each in dataset.models.items())
        return side_by_side.sheet(params, cells, "parameter", note)
