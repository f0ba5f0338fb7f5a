"""Exhibits of the average effects, and of the units' paths beside the TWFE regressions."""

from typing import Any

import pandas as pd

from tvhte.display import figures, side_by_side
from tvhte.display.labels import METHOD_NAMES
from tvhte.display.meanings import DIRECT_AND_TOTAL, NO_AVERAGE
from tvhte.display.tables import Sheet, with_df
from tvhte.report.choices import ReportOutline
from tvhte.report.exhibit import DatasetExhibit, FigureAndNote, ModelExhibit, Section
from tvhte.report.subjects import Dataset, Model


class AverageEffects(ModelExhibit):
    name, section, requires = "average_effects", Section.effects, "average"
    title, caption, folded = "Direct and total effects", "Average effects", True
    unit_level = True  # A group in its figure may be a single unit.

    def table(self, model: Model) -> Sheet:
        frame = model.tables[self.name]
        return model.sheet(
            frame, _note(model, balanced=model.stored.questions.balanced), **_layout(frame, model)
        )

    def shows_table(self, model: Model) -> bool:
        return model.labels.has_direct  # The event study already shows the total effects.

    def figure(self, model: Model) -> FigureAndNote:
        if model.stored.relative:
            return figures.effects.statement(NO_AVERAGE), ""
        groups = [
            # The space keeps the grouping's name from clashing with another column's.
            rows.drop(columns="by").rename(columns={"group": f"{by} "})
            for by, rows in model.tables["group_effects"].groupby("by", sort=False)
        ]
        return figures.effects.averages([model.tables[self.name], *groups], model.labels), ""

    def shows_figure(self, model: Model) -> bool:
        """Show the figure only with groups. Otherwise it would repeat the event study."""
        return not model.tables["group_effects"].empty


class GroupEffects(ModelExhibit):
    name, section, folded, requires = "group_effects", Section.effects, True, "groups"
    title = "Average effects by group"
    unit_level = True  # A group may be a single unit.

    def table(self, model: Model) -> Sheet:
        frame, note = model.tables[self.name], _note(model)
        if frame.empty and not model.stored.relative:
            note = "There is one cohort, and no other grouping was asked for."
        return model.sheet(frame, note, **_layout(frame, model))


class UnitPaths(ModelExhibit):
    name, section = "event_study", Section.differences
    requires = "dynamics"
    caption = "Each unit's path of effects, beside the conventional regressions"
    unit_level = True

    def figure(self, model: Model) -> FigureAndNote:
        note = figures.paths.NOTE
        if model.stored.relative:
            note += " The regressions have no time effects, so their estimates are not deviations."
        twfe = model.tables["twfe"]
        return figures.paths.beside_twfe(model.shown_units, twfe, model.labels), note

    def shows_figure(self, model: Model) -> bool:
        return model.units_differ


class ConventionalRegressions(ModelExhibit):
    name, section, folded = "twfe", Section.effects, True
    requires = "dynamics"
    title = "Conventional event-study regressions"

    def table(self, model: Model) -> Sheet:
        frame = model.tables[self.name]
        note = (
            f"{model.scale_note} Standard errors are clustered, and lower and upper are the ends "
            f"of {model.labels.percent} intervals. TWFE+AR(1) adds the lagged outcome to the "
            "two-way fixed effects regression."
        )
        shown = frame.assign(estimator=frame["estimator"].map(METHOD_NAMES))
        return Sheet(frame, note, shown)


class EffectsByModel(DatasetExhibit):
    name, section, folded = "effects_by_model", Section.effects, True
    requires = "several_models"
    title, caption = "Average total effects, by model", "Average effects, by model"

    def table(self, dataset: Dataset) -> Sheet:
        means = {
            name: averages.set_index("event_time")[["total", "total_se"]]
            for name, averages in self._averages(dataset).items()
        }
        note = f"Standard errors are in parentheses. {self._note(dataset)}".strip()
        return side_by_side.sheet(means, side_by_side.with_errors(means), "event_time", note)

    def figure(self, dataset: Dataset) -> FigureAndNote:
        if not (means := self._averages(dataset)):
            return figures.effects.statement(NO_AVERAGE), ""
        rows = pd.concat(means, names=["model"]).reset_index("model")
        return figures.effects.averages([rows], dataset.labels), self._note(dataset)

    def is_ruled_out(self, outline: ReportOutline) -> bool:
        return all("average" not in outline.requirements(name) for name in outline.models)

    def has_content(self, dataset: Dataset) -> bool:
        return len(self._averages(dataset)) > 1

    def shows_figure(self, dataset: Dataset) -> bool:
        return False

    def _averages(self, dataset: Dataset) -> dict[str, pd.DataFrame]:
        models = dataset.models.items()
        return {
            name: model.tables["average_effects"]
            for name, model in models
            if not model.stored.relative
        }

    def _note(self, dataset: Dataset) -> str:
        notes = [f"Estimates are in {dataset.labels.effect_units}."]
        for name, model in dataset.models.items():
            if model.stored.relative:
                notes.append(f"In model {name}, the time effects absorb the average effect.")
            elif model.labels.dose:
                notes.append(f"In model {name}, effects are per unit of {model.labels.dose}.")
        return " ".join(notes)


def _layout(frame: pd.DataFrame, model: Model) -> dict[str, Any]:
    hidden = ["direct_df", *([] if model.labels.has_direct else ["direct", "direct_se"])]
    return with_df(frame.drop(columns=hidden))


def _note(model: Model, *, balanced: bool = False) -> str:
    if model.stored.relative:
        return NO_AVERAGE
    averaging = "Each is a mean over the treated units that reach that event time."
    if balanced:
        averaging = "Each is a mean over the units of the balanced event study."
    if not model.labels.has_direct:
        return f"{model.scale_note} {averaging}"
    return f"{model.scale_note} {averaging} {DIRECT_AND_TOTAL}"
