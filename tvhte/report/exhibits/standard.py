"""What a referee asks for: the overall effect, the event study, and the usual estimators."""

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from tvhte.display import figures, side_by_side
from tvhte.display.labels import METHOD_NAMES
from tvhte.display.meanings import NO_AVERAGE
from tvhte.display.tables import Sheet, figure_text
from tvhte.estimation.pre_trends import plain_drift
from tvhte.report.exhibit import ModelExhibit, Section
from tvhte.report.subjects import Fitted, Model
from tvhte.results import comparison

if TYPE_CHECKING:
    from matplotlib.figure import Figure

INFERENCE = ["estimate", "std_error", "lower", "upper"]
SAMPLES = {"ours": "All on our sample", "full": "The others on their full sample"}


class TotalEffects(ModelExhibit):
    name, section = "total_effects", Section.effects
    title = caption = "Total effects, and placebos before the event"

    def compute(self, fitted: Fitted) -> pd.DataFrame:
        if fitted.fit.relative:
            return pd.DataFrame(
                columns=["event_time", *INFERENCE, "band_lower", "band_upper", "p_value", "n_units"]
            )
        return fitted.fit.event_study(balanced=fitted.analysis.questions.balanced).reset_index()

    def table(self, model: Model) -> Sheet:
        note = NO_AVERAGE if model.stored.relative else f"{model.measure} {self._note(model)}"
        minor = ("lower", "upper", "band_lower", "band_upper")
        frame = model.tables[self.name]
        decimals = dict.fromkeys([*INFERENCE, *minor], side_by_side.decimals_for(frame["estimate"]))
        return model.sheet(frame, note, minor=minor, decimals=decimals)

    def figure(self, model: Model) -> tuple["Figure", str]:
        if model.stored.relative:
            return figures.effects.statement(NO_AVERAGE), ""
        return figures.answers.event_study(model.tables[self.name], model.labels), self._note(model)

    def is_shown(self, model: Model) -> bool:
        return not model.stored.relative

    def _note(self, model: Model) -> str:
        note = "Placebos are departures from the model's path to the last untreated period."
        return note + (" The same units throughout." if model.stored.questions.balanced else "")


class Overall(ModelExhibit):
    name, section, title = "overall", Section.effects, "The overall effect"

    def compute(self, fitted: Fitted) -> pd.DataFrame:
        fit, columns = fitted.fit, [*INFERENCE, "p_value", "drift_p_value"]
        rows = [] if fit.relative else [[*fit.overall_effect(), plain_drift(fit._estimate)]]
        return pd.DataFrame(rows, columns=columns, dtype=float)

    def table(self, model: Model) -> Sheet:
        note = f"{model.measure} The mean of the total effects over treated units and periods."
        frame, note = model.tables[self.name], NO_AVERAGE if model.stored.relative else note
        return model.sheet(frame, note, shown=frame.drop(columns="drift_p_value"))

    def finding(self, model: Model) -> str:
        if model.stored.relative or model.tables[self.name]["std_error"].isna().all():
            return ""
        row = model.tables[self.name].iloc[0][["estimate", "lower", "upper"]]
        value, lower, upper = (figure_text(x, side_by_side.decimals_for(row)) for x in row)
        text = f"The overall effect is {value} {model.labels.effect_units}"
        text += f" (95% interval {lower} to {upper})."
        p_value = model.tables["tests"].set_index("test")["p_value"].get("pre_trends")
        if pd.notna(p_value) and p_value < 0.05:
            return f"{text} But the treated drifted before the event too, so read it with care."
        if model.tables[self.name]["drift_p_value"].iloc[0] < 0.05:
            return (
                f"{text} The treated drifted before the event. The model takes that for a move "
                "towards their own long-run levels; if it is a lasting trend, this effect is off."
            )
        if pd.isna(p_value):
            return text
        return f"{text} There is no clear sign of a trend before the event (p = {p_value:.2f})."

    def is_shown(self, model: Model) -> bool:
        return not model.stored.relative


class Covariance(ModelExhibit):
    name, section, folded = "covariance", Section.effects, True
    title = "Covariance of the event study, as HonestDiD takes it"

    def compute(self, fitted: Fitted) -> pd.DataFrame:
        if fitted.fit.relative:
            return pd.DataFrame(columns=["event_time"])
        matrix = fitted.fit.event_study_covariance(balanced=fitted.analysis.questions.balanced)
        return matrix.rename(columns=str).rename_axis(columns=None).reset_index()

    def table(self, model: Model) -> Sheet:
        frame = model.tables[self.name]
        near = frame[frame["event_time"].abs() <= 3]
        shown = near[["event_time", *near["event_time"].astype(str)]]
        return model.sheet(frame, "The CSV file has all event times.", shown=shown)

    def is_shown(self, model: Model) -> bool:
        return not model.stored.relative


class Estimators(ModelExhibit):
    name, section = "estimators", Section.effects
    title, caption = "Four estimators' total effects", "Beside the usual estimators"

    def compute(self, fitted: Fitted) -> pd.DataFrame:
        fit, controls = fitted.fit, fitted.analysis.questions.controls
        if fit.relative:
            return pd.DataFrame(columns=["sample", "estimator", "event_time", *comparison.COLUMNS])
        with warnings.catch_warnings(record=True, action="always") as caught:
            tables = {"ours": fit.compare(controls=controls)}
            if len(fit.sample) or len(fit.trimmed):
                tables["full"] = fit.compare(controls=controls, sample="full")
        fitted.notes.extend(
            str(each.message) for each in caught if "comparison" in str(each.message)
        )
        if len(tables) > 1 and tables["full"]["n_units"].equals(tables["ours"]["n_units"]):
            del tables["full"]
        return pd.concat(tables, names=["sample"]).reset_index()

    def table(self, model: Model) -> Sheet:
        frame, shown = model.tables[self.name], []
        for sample, rows in frame.query("event_time >= 0").groupby("sample", sort=False):
            groups = rows.set_index("event_time").groupby("estimator", sort=False)
            cells = side_by_side.with_errors(
                {METHOD_NAMES[name]: x[INFERENCE] for name, x in groups}
            )
            shown.append(cells.reset_index(names="event_time"))
            if frame["sample"].nunique() > 1:
                shown[-1].insert(0, "Sample", sample)
        note = f"Standard errors are in parentheses. {self._note(model)}"
        layout = pd.concat(shown).rename(columns={"event_time": "Event time"}) if shown else frame
        return model.sheet(
            frame,
            NO_AVERAGE if frame.empty else note,
            shown=layout,
            named=True,
            minor=("Imputation", "TWFE"),
        )

    def figure(self, model: Model) -> tuple["Figure", str]:
        if model.stored.relative:
            return figures.effects.statement(NO_AVERAGE), ""
        groups = model.tables[self.name].groupby("sample", sort=False)
        tables = {SAMPLES[sample]: rows for sample, rows in groups}
        return figures.answers.estimators(tables, replace(model.labels, dose=None)), self._note(
            model
        )

    def is_shown(self, model: Model) -> bool:
        return not model.stored.relative

    def _note(self, model: Model) -> str:
        controls = model.stored.questions.controls.replace("_", "-")
        note = f"Callaway and Sant'Anna's has {controls} controls and no covariates."
        return note + (" All are effects of the doses received." if model.labels.dose else "")
