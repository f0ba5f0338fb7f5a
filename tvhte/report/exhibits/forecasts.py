"""The exhibits of an estimator that has counterfactual outcomes."""

import pandas as pd

from tvhte.display import figures, side_by_side
from tvhte.display.tables import Sheet, with_df
from tvhte.report.exhibit import FigureAndNote, ModelExhibit, Section
from tvhte.report.subjects import Model
from tvhte.results import overviews


class ObservedAndCounterfactual(ModelExhibit):
    name, section, requires = "outcomes", Section.effects, "forecasts"
    caption = "Mean outcomes of the treated units, and their counterfactual"
    unit_level = True  # A mean may be of a single unit.

    def figure(self, model: Model) -> FigureAndNote:
        table = model.tables[self.name]
        note = "Before the event, the counterfactual is a forecast made one period ahead."
        if "period" not in table:
            note += " The set of units behind each mean changes with the event time."
        return figures.data.outcomes(table, model.labels), note


class RescaledEffects(ModelExhibit):
    name, section, folded, requires = "scales", Section.effects, True, "forecasts"
    title = "Percentage and cumulative effects"

    def table(self, model: Model) -> Sheet:
        frame = model.tables[self.name]
        groups = frame.set_index("event_time").groupby("scale", sort=False)
        columns = {
            str(scale).capitalize(): rows[["estimate", "std_error"]] for scale, rows in groups
        }
        shown = side_by_side.with_errors(columns).reset_index(names="Event time")
        percent = "Percentages are relative to the mean counterfactual outcome."
        if "Percent" not in columns:
            percent = "There are no percentages, since the counterfactual is not always above zero."
        note = (
            f"{percent} Cumulative effects are sums from event time 0, in "
            f"{model.labels.effect_units}."
        )
        note += " Standard errors are in parentheses."
        return model.sheet(frame, note, shown=shown, users_headers=True)


class ExitStudy(ModelExhibit):
    name, section, requires = "exit_study", Section.checks, "spells"
    title = "Effects after a spell of treatment has ended"

    def table(self, model: Model) -> Sheet:
        frame = model.tables[self.name]
        note = (
            f"{model.scale_note} Event time 0 is the first period after a spell. These periods "
            "are not used to fit the forecasts."
        )
        return model.sheet(
            frame, note if len(frame) else "No spell of treatment ends.", **with_df(frame)
        )

    def finding(self, model: Model) -> str:
        beyond = model.tables[self.name].query(f"event_time >= {model.stored.spec.carryover}")
        if not ((beyond["band_lower"] > 0) | (beyond["band_upper"] < 0)).any():
            return ""
        return (
            "After a spell of treatment ends, its effect lasts for longer than the option "
            "carryover allows, so raise carryover."
        )

    def doubt(self, model: Model) -> str:
        return "the effects outlast the spells of treatment" if self.finding(model) else ""


class PlaceboEvents(ModelExhibit):
    name, section, folded, requires = "invented_events", Section.checks, True, "forecasts"
    title = "Placebo test: invented events with no effect"

    def table(self, model: Model) -> Sheet:
        frame, covering = model.tables[self.name], "share of intervals covering 0"
        note = (
            f"{model.scale_note} The same model is fitted to untreated outcomes, with placebo "
            "events that mimic the real ones. The estimates should be near zero, and about 95% "
            "of the intervals should cover zero."
        )
        shown = frame.rename(columns={"average": "mean estimate", "average_covers": covering})
        return model.sheet(frame, note, shown=shown, decimals={covering: 2})


class TreatmentStatus(ModelExhibit):
    name, section, requires = "treatment", Section.data, "forecasts"
    caption = "Treatment status of the units in each period"
    unit_level = True

    def figure(self, model: Model) -> FigureAndNote:
        cells = model.tables[self.name]
        periods = pd.Index(cells["period"].unique(), name="Period")
        statuses = cells["status"].to_numpy().reshape(-1, len(periods))
        table = pd.DataFrame(statuses, cells["unit"][:: len(periods)], periods)
        return figures.data.treatment(
            table, overviews.STATUSES, cells["total"][0], model.labels
        ), ""
