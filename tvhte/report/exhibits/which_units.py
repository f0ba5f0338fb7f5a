"""Exhibits of the ranked units, of the effects' regression on characteristics, and of feedback."""

import numpy as np
import pandas as pd

from tvhte.analysis.units import N_TOP
from tvhte.display import figures
from tvhte.display.meanings import NO_AVERAGE
from tvhte.display.rounding import decimals_for
from tvhte.display.tables import Sheet, with_df
from tvhte.report.exhibit import FigureAndNote, ModelExhibit, Section
from tvhte.report.subjects import Model

TIED = "The units with the largest effects are tied, so they cannot be ranked."
NO_TRAITS = "No characteristics were named in explain_by."
NO_FEEDBACK = "The model has no predetermined covariate, or no average effect."


class Ranks(ModelExhibit):
    name, section = "ranks", Section.units
    title, caption = (
        "The {units} with the largest effects",
        "The treated units, ranked by their effects",
    )
    unit_level = True

    def table(self, model: Model) -> Sheet:
        frame = self._in_order(model).head(N_TOP).drop(columns=["discoveries", "affected"])
        top = frame.head(self._n_ranked(model))
        names = {unit: name for unit, name, _ in model.stored.look_up.treated if name}
        shown = top[["rank"]].assign(unit=[names.get(unit, unit) for unit in top["unit"]])
        shown["estimate"] = top["estimate"]
        shown[f"rank, {model.labels.percent} interval"] = [
            f"{lower:,} to {upper:,}"
            for lower, upper in top[["rank_lower", "rank_upper"]].to_numpy()
        ]
        shown["selected"] = top["selected"]
        note = f"{model.scale_note} {self._note(model)} All units are in {model.name}/ranks.csv."
        title = ""
        if model.stored.questions.direction == "below":
            title = f"The {model.labels.units} with the lowest effects"
            note += " Rank 1 is the highest effect, so these have the last ranks."
        if len(top) < len(frame):
            note += " The units that follow are tied, so they are not listed."
        places = decimals_for(top["estimate"], (top["upper"] - top["lower"]) / 2)
        return model.sheet(
            frame,
            note if len(top) else TIED,
            shown=shown,
            decimals={"estimate": places},
            title=title,
        )

    def figure(self, model: Model) -> FigureAndNote:
        if not self.has_content(model):
            return figures.effects.statement(TIED), ""
        return figures.answers.ranked(model.tables[self.name], model.labels), self._note(model)

    def finding(self, model: Model) -> str:
        frame, stored = model.tables[self.name], model.stored
        n_selected = frame["discoveries"][0]
        text = (
            f"{n_selected:,} of {model.labels.count(stored.n_treated, 'treated')} "
            f"{'is' if n_selected == 1 else 'are'} selected as having {self._criterion(model)}."
        )
        if not self._n_ranked(model):
            text += f" {TIED}"
        if pd.isna(affected := frame["affected"][0]):
            return text
        return (
            f"{text} An estimated {affected:.0%} were affected at all, meaning that their effect "
            "is not zero."
        )

    def has_content(self, model: Model) -> bool:
        return model.units_differ

    def shows_table(self, model: Model) -> bool:
        return self._n_ranked(model) > 0

    def shows_figure(self, model: Model) -> bool:
        return self.shows_table(model)

    def _in_order(self, model: Model) -> pd.DataFrame:
        """Return the units, from those whose effects go furthest in the direction that is asked."""
        return model.tables[self.name][:: -1 if model.stored.questions.direction == "below" else 1]

    def _criterion(self, model: Model) -> str:
        effect = "a deviation from the average unit" if model.stored.relative else "an effect"
        return f"{effect} {model.stored.questions.criterion}"

    def _n_ranked(self, model: Model) -> int:
        """Count the units before the first tie."""
        first = self._in_order(model)["estimate"].to_numpy()[: N_TOP + 1]
        tied = np.flatnonzero(np.isclose(first[:-1], first[1:], rtol=1e-9, atol=0))
        return int(tied.min(initial=N_TOP)) if self.has_content(model) else 0

    def _note(self, model: Model) -> str:
        return (
            "Each estimate is a unit's mean total effect over its event times, and intervals are "
            f"at the {model.labels.percent} level. Units are selected as having "
            f"{self._criterion(model)}."
        )


class Explanation(ModelExhibit):
    name, section, requires = "explanation", Section.differences, "traits"
    title = caption = "Regression of the effects on unit characteristics"

    def table(self, model: Model) -> Sheet:
        frame = model.tables[self.name]
        shown = frame.drop(columns=["share_explained", "n_units"])
        return model.sheet(frame, self._note(model), by_row=True, **with_df(shown))

    def figure(self, model: Model) -> FigureAndNote:
        if not self.has_content(model):
            return figures.effects.statement(self._note(model)), ""
        return figures.answers.slopes(model.tables[self.name][1:], model.labels), self._note(model)

    def _note(self, model: Model) -> str:
        if not self.has_content(model):
            return NO_AVERAGE if model.stored.questions.explain_by else NO_TRAITS
        share = model.tables[self.name]["share_explained"][0]
        note = (
            "The units' total effects are regressed on their characteristics, allowing for the "
            "noise in the estimated effects."
        )
        return (
            note
            if pd.isna(share)
            else f"{note} The characteristics explain {share:.0%} of the variance of the effects."
        )


class FeedbackEffects(ModelExhibit):
    name, section, requires = "feedback", Section.channels, "predetermined"
    title = caption = "Indirect effects through the covariates"

    def table(self, model: Model) -> Sheet:
        frame = model.tables[self.name]
        shown = frame.drop(columns=["total_df", "indirect_df"]).rename(
            columns={"combined_df": "df"}
        )
        return model.sheet(frame, self._note(model), **with_df(shown))

    def figure(self, model: Model) -> FigureAndNote:
        if not self.has_content(model):
            return figures.effects.statement(NO_FEEDBACK), ""
        return figures.answers.feedback(model.tables[self.name], model.labels), self._note(model)

    def _note(self, model: Model) -> str:
        names = " and ".join(map(str, model.stored.spec.predetermined))
        note = (
            f"The total effect holds {names} fixed. The indirect effect arises because the event "
            f"changes {names}, and the combined effect is the sum of the two."
        )
        return note if self.has_content(model) else NO_FEEDBACK
