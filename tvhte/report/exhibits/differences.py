"""Exhibits of heterogeneity: whether the effects differ between units, and by how much."""

import pandas as pd

from tvhte.display import figures, side_by_side
from tvhte.display.rounding import decimals_for, number_text
from tvhte.display.tables import Sheet
from tvhte.errors import capitalised
from tvhte.report.exhibit import DatasetExhibit, FigureAndNote, ModelExhibit, Section
from tvhte.report.subjects import Dataset, Model

NO_DIFFERENCES = "No differences between the units' effects were found."


class Spread(ModelExhibit):
    name, section = "spread", Section.differences
    title, caption = (
        "Estimated distribution of the direct effects",
        "Distribution of the effects across units",
    )

    def table(self, model: Model) -> Sheet:
        return model.sheet(
            model.tables[self.name],
            f"{model.scale_note} {model.method_note}",
            after_source=("sd_lower", "sd_upper"),
            title=self.title.replace("direct", model.labels.effect_type(total=False)),
        )

    def figure(self, model: Model) -> FigureAndNote:
        return figures.effects.spread(model.tables[self.name], model.labels), model.method_note

    def shows_table(self, model: Model) -> bool:
        return False  # The figure shows the same numbers.

    def shows_figure(self, model: Model) -> bool:
        return model.units_differ

    def finding(self, model: Model) -> str:
        spread, units = model.tables[self.name], model.labels.units
        p_value = model.p_value("heterogeneity")
        if (estimated := spread.dropna(subset="sd")).empty:
            return ""
        first = estimated.iloc[0]
        when = f"at event time {first['event_time']:.0f}" if first["event_time"] else "at the event"
        places = max(decimals_for(first.filter(["sd", "sd_upper"])) - 1, 0)
        estimate = (
            f"Their standard deviation {when} is estimated at {number_text(first['sd'], places)}"
        )
        if not model.units_differ:
            evidence = "" if pd.isna(p_value) else f" (p = {p_value:.2f})"
            return (
                f"The data do not show that the effects differ between {units}{evidence}. Each "
                "unit's estimate is therefore the average, and the page has no ranking, map or "
                f"distribution of them. {_bound(first, places, when)}"
            ).strip()
        if pd.isna(p_value):
            return (
                f"The effects may differ between {units}. {estimate}, but this could not be "
                "tested against untreated units, so it may reflect only noise."
            )
        if p_value < 0.05:
            evidence = "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"
            return f"The effects differ between {units} ({evidence}). {estimate}."
        text = f"There is no clear evidence that the effects differ between {units}"
        rest = _bound(first, places, when) or f"{estimate}, which may reflect only noise."
        return f"{text} (p = {p_value:.2f}). {rest}"


def _bound(spread: pd.Series, places: int, when: str) -> str:
    if pd.isna(upper := spread.get("sd_upper")):
        return ""
    bound = number_text(upper, places)
    return f"The data do not rule out a standard deviation of up to {bound} {when}."


class JointDistribution(ModelExhibit):
    name, section = "distribution", Section.differences
    requires = "dynamics"
    caption = "Joint distribution of the estimated coefficients"
    unit_level = True

    def figure(self, model: Model) -> FigureAndNote:
        return figures.heatmaps.heatmaps(model.shown_units, model.labels), figures.heatmaps.NOTE

    def shows_figure(self, model: Model) -> bool:
        return model.units_differ


class SignProbability(ModelExhibit):
    name, section = "probability", Section.units
    caption = "Posterior probabilities that the units' effects are positive"

    def figure(self, model: Model) -> FigureAndNote:
        if not self.has_content(model):
            return figures.effects.statement(NO_DIFFERENCES), ""
        note = model.method_note
        if model.stored.main_method == "calibrated":
            note += " A low probability means that the effect is negative or zero."
        return figures.effects.probability(model.tables[self.name], model.labels), note

    def has_content(self, model: Model) -> bool:
        return model.units_differ


class SpreadByModel(DatasetExhibit):
    name, section, folded = "spread_by_model", Section.differences, True
    requires = "several_models"
    title = "Estimated standard deviation of the direct effects, by model"

    def table(self, dataset: Dataset) -> Sheet:
        spreads = {
            name: model.tables["spread"].set_index("event_time")[["sd"]]
            for name, model in dataset.models.items()
        }
        cells = side_by_side.joined({name: spread["sd"] for name, spread in spreads.items()})
        note = "Each column is on the scale of that model's effects."
        nouns = (x.offer.noun for x in dataset.models.values() if not x.labels.has_direct)
        note += "".join(
            f" {capitalised(x)}'s effects are total effects." for x in dict.fromkeys(nouns)
        )
        return side_by_side.sheet(spreads, cells, "event_time", note)
