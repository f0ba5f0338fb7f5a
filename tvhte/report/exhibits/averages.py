"""The average effects, and the event study beside the conventional regressions."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from tvhte.display import figures, side_by_side
from tvhte.display.labels import METHOD_NAMES
from tvhte.display.meanings import NO_AVERAGE
from tvhte.display.tables import Sheet, figure_text
from tvhte.errors import IdentificationError
from tvhte.estimation.sandwich import Z_95
from tvhte.model.specification import Specification
from tvhte.report.choices import Outline
from tvhte.report.exhibit import DatasetExhibit, ModelExhibit, Section
from tvhte.report.subjects import Dataset, Fitted, Model
from tvhte.results.twfe import TwfeFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = ["event_time", "direct", "direct_se", "total", "total_se"]


class AverageEffects(ModelExhibit):
    name, section, bare = "average_effects", Section.effects, True
    title = caption = "Average effects"

    def compute(self, fitted: Fitted) -> pd.DataFrame:
        if fitted.fit.relative:
            return pd.DataFrame(columns=COLUMNS)
        return fitted.fit.average_effects().reset_index()

    def table(self, model: Model) -> Sheet:
        return model.sheet(model.tables[self.name], _note(model))

    def figure(self, model: Model) -> tuple["Figure", str]:
        if model.stored.relative:
            return figures.effects.statement(NO_AVERAGE), ""
        groups = [
            rows.drop(columns="by").rename(columns={"group": f"{by} "})  # the space avoids a clash
            for by, rows in model.tables["group_effects"].groupby("by", sort=False)
        ]
        return figures.effects.averages([model.tables[self.name], *groups], model.labels), ""

    def finding(self, model: Model) -> str:
        if model.stored.relative:
            return NO_AVERAGE
        means = model.tables[self.name].query("event_time >= 0").dropna(subset="total_se")
        if means.empty:
            return ""
        reach, places = Z_95 * means["total_se"], side_by_side.decimals_for(means["total"])
        ends = (means["total"] + sign * reach for sign in (0, -1, 1))
        first, *later = (
            "{} (95% interval {} to {})".format(*(figure_text(each, places) for each in row))
            for row in zip(*ends, strict=True)
        )
        text = f"The average total effect on the treated is {first} at the event"
        text += f", and {later[-1]} at event time {means['event_time'].iloc[-1]}" if later else ""
        clear = (means["total"].abs() > reach).sum()
        share = f"{clear} of the" if 0 < clear < len(means) else "all"
        verb = "excludes" if clear else "includes"
        verdict = f" The interval {verb} zero at {share} {len(means)} event times."
        if clear and 0 < (peak := means["total"].abs().argmax()) < len(later):
            time, value = means["event_time"].iloc[peak], means["total"].iloc[peak]
            verdict = f" It peaks at event time {time}, at {figure_text(value, places)}.{verdict}"
        return f"{text}, in {model.labels.effect_units}.{verdict if later else ''}"

    def is_shown(self, model: Model) -> bool:
        return not model.stored.relative


class GroupEffects(ModelExhibit):
    name, section, folded = "group_effects", Section.effects, True
    title = "Average effects by group"

    def compute(self, fitted: Fitted) -> pd.DataFrame:
        fit, columns = fitted.fit, ["by", "group", *COLUMNS]
        groupings = list(fitted.analysis.effects_by)
        if fitted.problem.spec.cohort_prior and (fit.cohorts.index != "untreated").sum() > 1:
            groupings.insert(0, "cohort")
        frames = [
            fit.average_effects(by)
            .rename_axis(["group", "event_time"])
            .reset_index()
            .astype({"group": str})
            .assign(by=by)[columns]
            for by in dict.fromkeys([] if fit.relative else groupings)
        ]
        return pd.concat(frames) if frames else pd.DataFrame(columns=columns)

    def table(self, model: Model) -> Sheet:
        frame, alone = model.tables[self.name], "There is one cohort, and no other grouping was"
        explained = len(frame) or model.stored.relative
        return model.sheet(frame, _note(model) if explained else f"{alone} asked for.")

    def is_shown(self, model: Model) -> bool:
        return not model.tables[self.name].empty


class Paths(ModelExhibit):
    name, section = "event_study", Section.effects
    caption = "Paths of the effects, beside the conventional regressions"

    def figure(self, model: Model) -> tuple["Figure", str]:
        estimators: dict[str, Any] = {
            name: figures.paths.thin(x.filter(regex="^path").to_numpy(), x["weight"].to_numpy())
            for name, x in model.shown_units.items()
        }
        for name, rows in model.tables["twfe"].groupby("estimator"):
            estimators[METHOD_NAMES[name]] = rows
        note = "Paths are direct effects, as in TWFE+AR(1); TWFE estimates the total effect."
        if model.stored.relative:
            note += " The regressions have no time effects, so theirs are not deviations."
        return figures.paths.event_study({"": estimators}, model.labels), note


class Regressions(ModelExhibit):
    name, section, folded = "twfe", Section.effects, True
    title = "Conventional event-study regressions"

    def compute(self, fitted: Fitted) -> pd.DataFrame:
        """Run both with the options that carry over to them."""
        spec, frames = fitted.problem.spec, []
        shared = ("window", "horizon", "dose", "weights", "cluster", "never_treated")
        options = {each: getattr(spec, each) for each in shared}
        for lags, name in enumerate(("twfe", "twfe_ar1")):
            plain = Specification(outcome_order=lags, covariates=spec.time_varying, **options)
            try:
                result = TwfeFit.of(replace(fitted.problem, spec=plain))
            except IdentificationError as error:
                fitted.notes.append(f"A regression for comparison is missing. {error}")
            else:
                frames.append(result.effects.reset_index().assign(estimator=name))
        columns = ["estimator", "event_time", "estimate", "std_error", "lower", "upper"]
        return pd.concat(frames)[columns] if frames else pd.DataFrame(columns=columns)

    def table(self, model: Model) -> Sheet:
        frame = model.tables[self.name]
        note = f"{model.measure} Clustered standard errors, and 95% intervals."
        shown = frame.assign(estimator=frame["estimator"].map(METHOD_NAMES))
        return Sheet(frame, note, shown, minor=("lower", "upper"))


class EffectsByModel(DatasetExhibit):
    name, section = "effects_by_model", Section.effects
    title, caption = "Average total effects, by model", "Average effects, by model"

    def applies(self, outline: Outline) -> bool:
        return len(outline.models) > 1

    def table(self, dataset: Dataset) -> Sheet:
        means = {
            name: each.set_index("event_time")[["total", "total_se"]]
            for name, each in self._averages(dataset).items()
        }
        note = f"Standard errors are in parentheses. {self._note(dataset)}".strip()
        return side_by_side.sheet(means, side_by_side.with_errors(means), "event_time", note)

    def figure(self, dataset: Dataset) -> tuple["Figure", str]:
        if not (means := self._averages(dataset)):
            return figures.effects.statement(NO_AVERAGE), ""
        return figures.effects.by_model(means, dataset.labels), self._note(dataset)

    def is_shown(self, dataset: Dataset) -> bool:
        return len(self._averages(dataset)) > 1

    def _averages(self, dataset: Dataset) -> dict[str, pd.DataFrame]:
        models = dataset.models.items()
        return {name: x.tables["average_effects"] for name, x in models if not x.stored.relative}

    def _note(self, dataset: Dataset) -> str:
        notes = [f"In {dataset.labels.effect_units}."]
        for name, model in dataset.models.items():
            if model.stored.relative:
                notes.append(f"In {name}, the time effects absorb the average.")
            elif model.labels.dose:
                notes.append(f"In {name}, effects are per unit of {model.labels.dose}.")
        return " ".join(notes)


def _note(model: Model) -> str:
    if model.stored.relative:
        return NO_AVERAGE
    return (
        f"{model.measure} Direct is the impulse in that period; total adds what the lags carry "
        "over. Each is over the treated units that reach that event time."
    )
