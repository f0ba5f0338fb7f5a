"""What a report adds for the forecast estimator."""

import warnings
from contextlib import suppress
from typing import TYPE_CHECKING

import pandas as pd

from tvhte.display import figures, side_by_side
from tvhte.display.labels import METHOD_NAMES
from tvhte.display.tables import Sheet, with_df
from tvhte.errors import IdentificationError, TvhteError, TvhteWarning
from tvhte.report.exhibit import ModelExhibit, Section
from tvhte.report.subjects import Fitted, Model
from tvhte.results import overviews

if TYPE_CHECKING:
    from matplotlib.figure import Figure

N_INVENTED = 20  # draws


class Outcomes(ModelExhibit):
    name, section, requires = "outcomes", Section.effects, "forecasts"
    caption = "The treated's outcomes, and their counterfactual"

    def compute(self, fitted: Fitted) -> pd.DataFrame:
        return overviews.outcome_table(fitted.fit._estimation)

    def figure(self, model: Model) -> tuple["Figure", str]:
        table, note = (
            model.tables[self.name],
            "Before the event, each forecast is one period ahead.",
        )
        if "period" not in table:
            note += " The units in the means change with the event time."
        return figures.data.outcomes(table, model.labels), note


class OverallByEstimator(ModelExhibit):
    name, section, requires = "overall_estimators", Section.effects, "forecasts"
    title = "The overall effect, beside other estimators'"

    def compute(self, fitted: Fitted) -> pd.DataFrame:
        controls = fitted.analysis.questions.controls
        with warnings.catch_warnings(action="ignore", category=TvhteWarning):  # as by event time
            return fitted.fit.compare_overall(
                controls=controls, estimators=fitted.rivals
            ).reset_index()

    def table(self, model: Model) -> Sheet:
        frame, names = model.tables[self.name], METHOD_NAMES | {"tvhte": "Forecast"}
        note = (
            f"In {model.labels.outcome_units}, with 95% intervals. Only the forecast "
            "estimator's and the QMLE's errors allow for few clusters. TWFE has one indicator of "
            "treatment."
        )
        return model.sheet(frame, note, shown=frame.assign(estimator=frame["estimator"].map(names)))


class Scales(ModelExhibit):
    name, section, folded, requires = "scales", Section.effects, True, "forecasts"
    title = "The effects in percent, and cumulated"

    def compute(self, fitted: Fitted) -> pd.DataFrame:
        fit, tables = fitted.fit, {}
        for scale in ("percent", "cumulative"):
            with suppress(IdentificationError):  # the counterfactual is not above zero
                table = fit.event_study((0, None), scale=scale).rename(index=str)
                if scale == "percent":
                    table.loc["overall"] = fit.overall_effect(scale=scale)
                tables[scale] = table[["estimate", "std_error", "lower", "upper"]]
        return pd.concat(tables, names=["scale"]).reset_index()

    def table(self, model: Model) -> Sheet:
        frame = model.tables[self.name]
        groups = frame.set_index("event_time").groupby("scale", sort=False)
        columns = {
            str(scale).capitalize(): rows[["estimate", "std_error"]] for scale, rows in groups
        }
        shown = side_by_side.with_errors(columns).reset_index(names="Event time")
        percent = "Percentages are of the mean counterfactual."
        if "Percent" not in columns:
            percent = "There are no percentages, since the counterfactual is not always above zero."
        note = f"{percent} Sums are in {model.labels.effect_units}."
        note += " Standard errors are in parentheses."
        return model.sheet(frame, note, shown=shown, named=True)


class Exits(ModelExhibit):
    name, section, requires = "exit_study", Section.checks, "spells"
    title = "The exit study: effects after a spell has ended"

    def compute(self, fitted: Fitted) -> pd.DataFrame:
        with suppress(TvhteError):  # no spell ends, or none that can be forecast
            return fitted.fit.exit_study().reset_index()
        return fitted.fit.event_study((0, 0)).head(0).reset_index()

    def table(self, model: Model) -> Sheet:
        frame = model.tables[self.name]
        note = (
            f"{model.measure} Time 0 is the first period after a spell. These periods are held out."
        )
        return model.sheet(frame, note if len(frame) else "No spell ends.", **with_df(frame))

    def finding(self, model: Model) -> str:
        beyond = model.tables[self.name].query(f"event_time >= {model.stored.spec.carryover}")
        if not ((beyond["band_lower"] > 0) | (beyond["band_upper"] < 0)).any():
            return ""
        return "The effect outlasts the spells and their carryover, so raise carryover."


class InventedEvents(ModelExhibit):
    name, section, folded, requires = "invented_events", Section.checks, True, "forecasts"
    title = "Invented events, where there is no effect"

    def compute(self, fitted: Fitted) -> pd.DataFrame:
        columns = ["event_time", "average", "average_covers", "draws"]
        try:
            table = fitted.fit._placebo(N_INVENTED, fitted.analysis.seed, False, of_units=False)
        except TvhteError as error:
            fitted.notes.append(f"No events could be invented as a check. {error}")
            return pd.DataFrame(columns=columns)
        return table.reset_index()[columns]

    def table(self, model: Model) -> Sheet:
        frame, covering = model.tables[self.name], "share of intervals covering 0"
        note = (
            f"{model.measure} The same model, on untreated outcomes with events like the real ones."
        )
        shown = frame.rename(columns={"average": "mean estimate", "average_covers": covering})
        return model.sheet(frame, note, shown=shown, decimals={covering: 2})


class Treatment(ModelExhibit):
    name, section, requires = "treatment", Section.data, "forecasts"
    caption = "Who is treated, missing or left out, and when"

    def compute(self, fitted: Fitted) -> pd.DataFrame:
        table = overviews.treatment_table(fitted.problem, fitted.fit._estimation.sample)
        cells = table.rename(columns=str).rename_axis(index="unit", columns="period").stack()
        return cells.rename("status").reset_index().assign(total=len(fitted.problem.panel.units))

    def figure(self, model: Model) -> tuple["Figure", str]:
        cells = model.tables[self.name]
        periods = pd.Index(cells["period"].unique(), name="Period")
        statuses = cells["status"].to_numpy().reshape(-1, len(periods))
        table = pd.DataFrame(statuses, cells["unit"][:: len(periods)], periods)
        return figures.data.treatment(
            table, overviews.STATUSES, cells["total"][0], model.labels
        ), ""
