"""The inputs of exhibits: a fit in memory, a stored model, or a whole dataset."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from tvhte.display.labels import METHOD_NAMES, Labels
from tvhte.display.meanings import describe
from tvhte.display.tables import Sheet
from tvhte.model.specification import MethodName
from tvhte.report.choices import Analysis, ReportOutline, Wording, ruled_out_by_estimator
from tvhte.report.folders import Folders
from tvhte.report.stored_model import StoredModel
from tvhte.report.stored_panel import Source, load_panel
from tvhte.results.comparison import default_comparisons
from tvhte.results.estimators import other_is_slow
from tvhte.results.fit import FitResults
from tvhte.results.posterior import Posterior
from tvhte.sample.problem import Problem


@dataclass(frozen=True)
class Fitted:
    """A model whose fit is still in memory. Exhibits compute their tables from it."""

    fit: FitResults
    problem: Problem
    analysis: Analysis
    posteriors: dict[MethodName, Posterior]
    notes: list[str]  # An exhibit may append to these.
    counties: bool  # The units are real US counties, so they can be clustered by state.

    @property
    def posterior(self) -> Posterior:
        return self.posteriors[self.analysis.main]

    @cached_property
    def compared_estimators(self) -> list[str]:
        """The names of the estimators that the fit is compared with."""
        names = list(default_comparisons(self.problem.spec))
        if other_is_slow(self.fit._estimation):
            names.remove("qmle")
        return names + ["synthetic_did"] * self.analysis.questions.synthetic_did

    @cached_property
    def selection(self) -> pd.DataFrame:
        """Each treated unit's mean total effect, its rank, and whether `discoveries` selects it."""
        questions, post = self.analysis.questions, self.posterior
        return post._selection(
            post.discoveries(questions.threshold, questions.fdr, None, questions.direction)
        )

    @property
    def has_feedback(self) -> bool:
        return bool(self.problem.spec.predetermined) and not self.fit.relative


class Subject:
    """What an exhibit is about. It holds the labels and the source that all exhibits share."""

    prefix = ""  # The names of the exhibits' files begin with this.

    def __init__(self, folders: Folders, wording: Wording, outcome: str) -> None:
        self.folders, self.source = folders, Source.load(folders)
        units = "simulated units" if self.source.simulated else wording.units
        self.labels = Labels(wording.outcome or outcome, wording.measure, wording.period, units)
        # For the county data, the actual source is always named, even if the user gives a label.
        self.citation = "; ".join(filter(None, [wording.source, self.source.description]))
        if self.source.source == "file":
            self.citation = (wording.source or self.source.description).rstrip(".")

    def footnote(self, note: str) -> str:
        """Return the text below a figure."""
        return f"{note} Source: {self.citation}.".strip()


class Model(Subject):
    """One model's stored results, from which its exhibits are made."""

    def __init__(self, folders: Folders, name: str, wording: Wording) -> None:
        self.name, self.prefix = name, f"{name}_"
        self.stored = stored = StoredModel.load(folders.estimates(name))
        super().__init__(folders, wording, stored.outcome)
        self.labels = replace(
            self.labels,
            relative=stored.relative,
            dose=stored.spec.dose,
            forecasts=stored.spec.forecasts,
        )
        self.ruled_out = ruled_out_by_estimator(stored.spec, "treatment")
        self.tables, self.description = stored.tables, describe(stored.spec, stored.time_effects)
        self.scale_note = f"Estimates are in {self.labels.effect_units}."
        method = f"with a {stored.main_method} prior"
        if stored.main_method == "calibrated":
            method = "by tvhte's calibrated method"
        self.method_note = f"Unit-level effects are empirical Bayes estimates {method}."

    @cached_property
    def units(self) -> dict[str, pd.DataFrame]:
        """Each treated unit's estimates, by method."""
        return dict(list(pd.read_parquet(self.folders.units(self.name)).groupby("method")))

    @property
    def shown_units(self) -> dict[str, pd.DataFrame]:
        return {METHOD_NAMES[method]: self.units[method] for method in self.stored.methods}

    def footnote(self, note: str) -> str:
        return super().footnote(f"{self._preamble} {note}".strip())

    def sheet(self, frame: pd.DataFrame, note: str, **layout: Any) -> Sheet:
        """Return a table whose note begins by describing the model."""
        layout.setdefault("shown", frame)
        if self.stored.relative:
            frame = frame.assign(effects_are="deviations from the average unit")
        return Sheet(frame, f"{self._preamble} {note}", **layout)

    @property
    def _preamble(self) -> str:
        caveat = " Effects are deviations from the average unit." if self.stored.relative else ""
        return f"{self.description}.{caveat}"


class Dataset(Subject):
    """A dataset's panel and the stored results of all its models."""

    def __init__(self, folders: Folders, outline: ReportOutline, wording: Wording) -> None:
        self.outline, (self.panel, self.roles) = outline, load_panel(folders)
        super().__init__(folders, wording, self.roles.outcome)
        self.models = {name: Model(folders, name, wording) for name in outline.models}
        self.main = self.models[outline.main]

    @property
    def problem(self) -> Problem:
        """The data and specification of the main model."""
        return self.roles.problem(self.panel, self.main.stored.spec)
