"""The main table, with a column for each model, and the intervals that allow for a trend."""

import pandas as pd

from tvhte.analysis.headline import RIVAL
from tvhte.display import figures
from tvhte.display.rounding import decimals_for, number_text
from tvhte.display.tables import Sheet
from tvhte.errors import capitalised
from tvhte.report.exhibit import DatasetExhibit, FigureAndNote, ModelExhibit, Section
from tvhte.report.subjects import Dataset, Model

RIVAL_ROW, MEAN_ROW = "Callaway and Sant'Anna", "Mean of the treated before the event"
NO_HONEST_DID = "HonestDiD has no result for this model. The notes on the page say why."


class MainTable(DatasetExhibit):
    name, section = "main", Section.effects
    title = "The overall effect"

    def table(self, dataset: Dataset) -> Sheet:
        models = dataset.models
        frame = pd.DataFrame(
            {
                name: model.tables["headline"].astype(object).iloc[0]
                for name, model in models.items()
            }
        )
        cells = pd.DataFrame({name: _cells(model) for name, model in models.items()})
        cells = cells[(cells != "").any(axis=1)].rename(index=lambda row: row.partition("|")[0])
        # The CSV file's own columns keep their names.
        frame = frame.rename(columns={name: f"model {name}" for name in ("statistic", "source")})
        return Sheet(
            frame.reset_index(names="statistic"),
            self._note(dataset),
            cells.reset_index(names=" "),
            users_headers=True,
            centred=True,
            rules=tuple(
                k for k, row in enumerate(cells.index) if k and row in (RIVAL_ROW, MEAN_ROW)
            ),
            title=f"The overall effect on {dataset.labels.outcome}",
        )

    def _note(self, dataset: Dataset) -> str:
        labels, questions = dataset.labels, dataset.main.stored.questions
        sentences = [
            f"The overall effect is the mean effect over the treated {labels.units} and "
            f"{labels.period}, in {labels.outcome_units}. Standard errors are in parentheses."
        ]
        rows = (model.tables["headline"].iloc[0] for model in dataset.models.values())
        if any(pd.notna(row[f"{RIVAL}_estimate"]) for row in rows):
            sentences.append(
                f"Callaway and Sant'Anna's estimator uses {questions.controls.replace('_', '-')} "
                f"{labels.units} as controls, with the model's sample, weights and clusters. Its "
                "standard error is not corrected for few clusters."
            )
        if questions.balanced:
            sentences.append(
                f"Our effect is for the treated {labels.units} of the balanced event study, and "
                "any other estimator's is for all of them."
            )
        for name, model in dataset.models.items():
            sentences.append(f"Model {name}: {model.description}.")
            if model.stored.relative:
                sentences.append("Its time effects absorb the overall effect.")
            elif model.labels.dose:
                sentences.append(f"Its effect is per unit of {model.labels.dose}.")
            if len(model.tables["by_state"]):
                sentences.append("Here its errors are clustered by state.")
        return " ".join(sentences)


def _cells(model: Model) -> dict[str, str]:
    row, labels = model.tables["headline"].iloc[0], model.labels
    places = decimals_for([row["estimate"]], [row["std_error"]])

    def text(name: str, form: str = "{}") -> str:
        return "" if pd.isna(row[name]) else form.format(number_text(row[name], places))

    has_effect = pd.notna(row["estimate"])
    mean_places = places if has_effect and not labels.dose else decimals_for([row["mean_before"]])
    return {
        "Overall effect": text("estimate"),
        "|ours": text("std_error", "({})"),
        f"{labels.percent} interval": text("lower", "[{}, ") + text("upper", "{}]"),
        RIVAL_ROW: text(f"{RIVAL}_estimate"),
        "|theirs": text(f"{RIVAL}_std_error", "({})"),
        MEAN_ROW: number_text(row["mean_before"], mean_places),
        capitalised(labels.units): number_text(row["units"], 0),
        f"Treated {labels.units}": number_text(row["treated_units"], 0),
        "Clusters|": number_text(row["clusters"], 0),
    }


class HonestIntervals(ModelExhibit):
    name, section, requires = "honest_did", Section.checks, "honest_did"
    title = caption = "Intervals that allow for a violation of parallel trends"

    def table(self, model: Model) -> Sheet:
        frame = model.tables[self.name]
        places = decimals_for(frame["estimate"], (frame["upper"] - frame["lower"]).head(1) / 4)
        shown = frame.assign(M=[f"{size:g}" for size in frame["M"]])
        decimals = dict.fromkeys(("estimate", "lower", "upper"), places)
        return Sheet(frame, self._note(model), shown, decimals)

    def figure(self, model: Model) -> FigureAndNote:
        if not self.has_content(model):
            return figures.effects.statement(NO_HONEST_DID), ""
        return figures.answers.honest(model.tables[self.name], model.labels), self._note(model)

    def finding(self, model: Model) -> str:
        frame = model.tables[self.name].sort_values("M")
        including = frame["M"][(frame["lower"] <= 0) & (frame["upper"] >= 0)]
        if including.empty:
            return (
                "HonestDiD's interval excludes zero for every bound tried, up to M = "
                f"{frame['M'].max():g}."
            )
        if not including.min():
            return "HonestDiD's interval includes zero even if trends are parallel."
        return (
            "The smallest bound tried at which HonestDiD's interval includes zero is M = "
            f"{including.min():g}."
        )

    def _note(self, model: Model) -> str:
        if not self.has_content(model):
            return NO_HONEST_DID
        return (
            f"These are {model.labels.percent} intervals for Callaway and Sant'Anna's overall "
            f"effect, in {model.labels.outcome_units}, under the restriction on relative "
            "magnitudes of Rambachan and Roth (2023). From one period to the next, the violation "
            "may change by M times its largest change before the event."
        )
