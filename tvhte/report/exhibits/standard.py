"""The standard exhibits: the overall effect, the event study, and the usual estimators."""

from dataclasses import replace

import pandas as pd

from tvhte.analysis.averages import INFERENCE
from tvhte.display import figures, side_by_side
from tvhte.display.labels import METHOD_NAMES
from tvhte.display.meanings import NO_AVERAGE
from tvhte.display.rounding import decimals_for, number_text
from tvhte.display.tables import Sheet, with_df
from tvhte.report.exhibit import FigureAndNote, ModelExhibit, Section
from tvhte.report.subjects import Model
from tvhte.report.trust import DOUBTS

SAMPLES = {
    "ours": "All estimators on the model's sample",
    "full": "The other estimators on the full sample",
}


def answer(model: Model) -> str:
    """Return the sentences that open the page."""
    if model.stored.relative:
        return NO_AVERAGE
    by_state, units = model.tables["by_state"], model.labels.effect_units
    row = (by_state if len(by_state) else model.tables["overall"]).iloc[0]
    places = decimals_for([row["estimate"]], [row["std_error"]])  # as in the main table
    size, low, high = (number_text(row[name], places) for name in ("estimate", "lower", "upper"))
    text = f"The overall effect is {size} {units}"
    if pd.isna(row["std_error"]):
        return f"{text}. Its standard error cannot be estimated."
    clustering = ", clustered by state" if len(by_state) else ""
    text += f" ({model.labels.percent} interval {low} to {high}{clustering})."
    if row["lower"] <= 0 <= row["upper"]:
        text += " The interval includes zero, so the data are consistent with no effect."
    return text


class TotalEffects(ModelExhibit):
    name, section, requires = "total_effects", Section.effects, "average"
    title = caption = "The event study: pre-event estimates and total effects"

    def table(self, model: Model) -> Sheet:
        note = (
            f"{model.scale_note} {self._note(model)} Lower and upper are the ends of pointwise "
            f"{model.labels.percent} intervals, and the band covers all event times at once."
        )
        note = NO_AVERAGE if model.stored.relative else note
        return model.sheet(model.tables[self.name], note, **with_df(model.tables[self.name]))

    def figure(self, model: Model) -> FigureAndNote:
        if model.stored.relative:
            return figures.effects.statement(NO_AVERAGE), ""
        figure = figures.event_studies.event_study(model.tables[self.name], model.labels)
        return figure, self._note(model)

    def shows_figure(self, model: Model) -> bool:
        return False  # The figure is already at the top of the page.

    def _note(self, model: Model) -> str:
        note = model.offer.pre_event
        if len(model.tables["by_state"]):
            note += (
                " The standard errors treat counties as independent, and are larger if clustered "
                "by state."
            )
        if model.stored.questions.balanced:
            count = model.labels.count(int(model.tables["headline"]["treated_units"][0]), "treated")
            note += f" The same {count} are used at every event time, and in the overall effect."
        return note


class OverallEffect(ModelExhibit):
    name, section, requires = "overall", Section.effects, "average"
    title = "The overall effect"

    def table(self, model: Model) -> Sheet:
        note = (
            f"{model.scale_note} The overall effect is the mean of the total effects over the "
            "treated units and periods."
        )
        if model.stored.questions.balanced:
            note += " It is for the units and event times of the balanced event study."
        frame, note = model.tables[self.name], NO_AVERAGE if model.stored.relative else note
        return model.sheet(frame, note, **with_df(frame.drop(columns="drift_p_value")))

    def finding(self, model: Model) -> str:
        if "drift" in model.stored.warning_kinds:
            return ""
        p_value = model.p_value("pre_trends")
        if pd.notna(p_value) and p_value < 0.05:
            return model.offer.pre_trend
        if model.tables[self.name]["drift_p_value"].iloc[0] < 0.05:
            return (
                "The treated units drifted before the event, away from the control group. The "
                "model interprets this as convergence to their long-run levels. If it is instead "
                "a trend that would have continued, the estimated effect is biased."
            )
        if pd.isna(p_value):
            return ""
        return f"There is no clear sign of a trend before the event (p = {p_value:.2f})."

    def doubt(self, model: Model) -> str:
        p_values = model.p_value("pre_trends"), model.tables[self.name]["drift_p_value"].iloc[0]
        return DOUBTS["drift"] if any(p_value < 0.05 for p_value in p_values) else ""

    def shows_table(self, model: Model) -> bool:
        return False  # The page's first sentence gives the overall effect.


class OverallByEstimator(ModelExhibit):
    name, section, requires = "overall_estimators", Section.effects, "average"
    title = "The overall effect, by estimator"

    def table(self, model: Model) -> Sheet:
        frame = model.tables[self.name]
        names = METHOD_NAMES | {"tvhte": model.offer.label, "twfe": "TWFE, one dummy"}
        note = (
            f"Estimates are in {model.labels.outcome_units}, and lower and upper are the ends of "
            f"{model.labels.percent} intervals. Only the standard errors of tvhte's own estimators "
            "are corrected for few clusters. TWFE here has one treatment dummy, and so differs "
            "from the mean of its event study's coefficients."
        )
        if model.stored.questions.balanced:
            note += " These effects are for all the treated units, and are not balanced."
        shown = frame.assign(estimator=frame["estimator"].map(names))
        return model.sheet(frame, NO_AVERAGE if frame.empty else note, **with_df(shown))

    def shows_table(self, model: Model) -> bool:
        """With no controls there is nothing to compare with, but a regression on one dummy."""
        return not model.tables[self.name]["estimator"].isin(["tvhte", "twfe"]).all()


class EventStudyCovariance(ModelExhibit):
    name, section, folded, requires = "covariance", Section.effects, True, "average"
    title = "Covariance of the event study's estimates"

    def table(self, model: Model) -> Sheet:
        frame = model.tables[self.name]
        near = frame[frame["event_time"].abs() <= 3]
        shown = near[["event_time", *near["event_time"].astype(str)]]
        return model.sheet(frame, "The CSV file has all event times.", shown=shown)


class EffectsByEstimator(ModelExhibit):
    name, section, folded, requires = "estimators", Section.effects, True, "average"
    title = caption = "Total effects, beside the usual estimators"

    def table(self, model: Model) -> Sheet:
        frame, shown = model.tables[self.name], []
        for sample, rows in frame.query("event_time >= 0").groupby("sample", sort=False):
            groups = rows.set_index("event_time").groupby("estimator", sort=False)
            cells = side_by_side.with_errors(
                {METHOD_NAMES[name]: estimates[INFERENCE] for name, estimates in groups}
            )
            shown.append(cells.reset_index(names="event_time"))
            if frame["sample"].nunique() > 1:
                shown[-1].insert(0, "Sample", "Model's" if sample == "ours" else "Full")
        note = f"Standard errors are in parentheses. {self._note(model)}"
        layout = pd.concat(shown).rename(columns={"event_time": "Event time"}) if shown else frame
        return model.sheet(
            frame,
            NO_AVERAGE if frame.empty else note,
            shown=layout,
            users_headers=True,
            after_source=("df",),
        )

    def figure(self, model: Model) -> FigureAndNote:
        if model.stored.relative:
            return figures.effects.statement(NO_AVERAGE), ""
        groups = model.tables[self.name].groupby("sample", sort=False)
        tables = {SAMPLES[sample]: rows for sample, rows in groups}
        return figures.event_studies.estimators(
            tables, replace(model.labels, dose=None)
        ), self._note(model)

    def _note(self, model: Model) -> str:
        frame, controls = model.tables[self.name], model.stored.questions.controls.replace("_", "-")
        samples = set(frame["sample"][frame["estimator"] == "callaway_santanna"])
        sentences = []
        if samples:
            sentences.append(
                f"Callaway and Sant'Anna's estimator uses {controls} units as controls, and no "
                "covariates."
            )
        if samples != set(frame["sample"]):
            # The cause is not known here, but the comparison has put it in the model's notes.
            sentences.append(
                f"An estimator is left out if the sample lacks what it needs, such as {controls} "
                "units as controls, or a treatment that never switches off. The notes on the "
                "report's page give the reason for each."
            )
        if model.stored.questions.balanced:
            sentences.append("These estimates are for all the treated units, and are not balanced.")
        if model.labels.dose:
            sentences.append(
                "All estimates are effects of the doses received, not per unit of dose."
            )
        return " ".join(sentences)
