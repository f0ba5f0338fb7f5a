"""Exhibits that compare the county application with the paper, and vary its specification."""

import numpy as np
import pandas as pd

from tvhte.display.rounding import number_text, with_error
from tvhte.display.tables import Sheet
from tvhte.report import published
from tvhte.report.exhibit import DatasetExhibit, Section
from tvhte.report.subjects import Dataset
from tvhte.storage.files import frame_from_json, read_json


class PublishedComparison(DatasetExhibit):
    name, section = "comparison", Section.checks
    requires = "compared"
    title = "Published and replicated values"

    def model_of(self, dataset: Dataset) -> str:
        return dataset.main.name

    def table(self, dataset: Dataset) -> Sheet:
        model = dataset.main
        params = model.tables["params"].set_index("parameter").reindex(list(published.ESTIMATES))
        statistics = model.tables["tests"].set_index("test")["statistic"]
        rows = [
            (name, value, error, *params.loc[name, ["estimate", "std_error"]])
            for name, (value, error) in published.ESTIMATES.items()
        ]
        rows += [
            (name, value, np.nan, statistics.get(name, np.nan), np.nan)
            for name, value in published.WALD.items()
        ]
        rows += [("units", published.N_COUNTIES, np.nan, model.stored.n_units, np.nan)]
        frame = pd.DataFrame(
            rows, columns=["quantity", "published", "published_se", "replicated", "replicated_se"]
        )
        frame["difference"] = frame["replicated"] - frame["published"]
        frame["difference_in_published_se"] = frame["difference"] / frame["published_se"]

        digits = [3] * len(params) + [1] * len(published.WALD) + [0]
        shown, scaled_difference = frame[["quantity"]].copy(), "in published s.e."
        for column in ("published", "replicated"):
            shown[column] = list(map(with_error, frame[column], frame[f"{column}_se"], digits))
        shown["difference"] = list(map(number_text, frame["difference"], digits))
        shown[scaled_difference] = frame["difference_in_published_se"]
        note = (
            f"{model.description}. Standard errors are in parentheses, and the rows of the three "
            "tests give Wald statistics. The published values are from Botosaru and Liu (2025), "
            "for 2003 to 2013 and an event in 2008."
        )
        return Sheet(frame, note, shown, {scaled_difference: 1})

    def shows_table(self, dataset: Dataset) -> bool:
        return False  # The paper's tables at the top of the page have these numbers.


class Sensitivity(DatasetExhibit):
    name, section, folded = "sensitivity", Section.checks, True
    requires = "annual_rates"
    title = "Sensitivity to the sample and the specification"

    def model_of(self, dataset: Dataset) -> str:
        return dataset.main.name

    def table(self, dataset: Dataset) -> Sheet:
        frame = frame_from_json(read_json(dataset.files["sensitivity"]))
        tests = {test: f"Test {k + 1}" for k, test in enumerate(published.WALD)}
        note = (
            f"Each row after the first changes one thing in model {dataset.main.name}. Tests 1 to "
            "3 give the Wald statistics for random coefficients, independence and state "
            "dependence."
        )
        note += "".join(
            f" {variant}: {reason}."
            for variant, reason in frame[["variant", "note"]].to_numpy()
            if reason
        )
        shown = frame.drop(columns=["note", "loglik"], errors="ignore").rename(columns=tests)
        places = dict.fromkeys(shown.columns, 3) | dict.fromkeys(tests.values(), 1)
        return Sheet(frame, note, shown, places)
