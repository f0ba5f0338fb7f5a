"""What an exhibit is made from: a fit, a stored model, or a whole dataset."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from tvhte.display.labels import METHOD_NAMES, Labels
from tvhte.display.meanings import describe
from tvhte.display.tables import Sheet
from tvhte.model.specification import MethodName
from tvhte.report.choices import Analysis, Outline, Wording, ruled_out_by_estimator
from tvhte.report.folders import Folders
from tvhte.report.stored_model import StoredModel
from tvhte.report.stored_panel import Source, load_panel
from tvhte.results.comparison import usual_rivals
from tvhte.results.estimators import other_is_slow
from tvhte.results.fit import FitResults
from tvhte.results.posterior import Posterior
from tvhte.sample.problem import Problem


@dataclass(frozen=True)
class Fitted:
    """A model while its fit is at hand."""

    fit: FitResults
    problem: Problem
    analysis: Analysis
    posteriors: dict[MethodName, Posterior]
    notes: list[str]  # an exhibit may add to these
    counties: bool  # the panel is that of real counties, which have states

    @property
    def posterior(self) -> Posterior:
        return self.posteriors[self.analysis.main]

    @cached_property
    def rivals(self) -> list[str]:
        """The estimators to compare with."""
        names = list(usual_rivals(self.problem.spec))
        if other_is_slow(self.fit._estimation):
            names.remove("qmle")
        return names + ["synthetic_did"] * self.analysis.questions.synthetic_did

    @cached_property
    def selection(self) -> pd.DataFrame:
        """Each treated unit's mean total effect, its rank, and whether it is discovered."""
        asked, post = self.analysis.questions, self.posterior
        return post._selection(post.discoveries(asked.threshold, asked.fdr, None, asked.direction))

    @property
    def has_feedback(self) -> bool:
        return bool(self.problem.spec.predetermined) and not self.fit.relative


class Subject:
    """Knows the words and the source that a dataset's exhibits share."""

    prefix = ""  # of the files' names

    def __init__(self, folders: Folders, wording: Wording, outcome: str) -> None:
        self.folders, self.source = folders, Source.load(folders)
        units = "simulated units" if self.source.simulated else wording.units
        self.labels = Labels(wording.outcome or outcome, wording.measure, wording.period, units)
        # A user's label never hides which county source was used.
        self.citation = "; ".join(filter(None, [wording.source, self.source.description]))
        if self.source.source == "file":
            self.citation = (wording.source or self.source.description).rstrip(".")

    def footnote(self, note: str) -> str:
        """Return the text below a figure."""
        return f"{note} Source: {self.citation}.".strip()


class Model(Subject):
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
        self.measure = f"In {self.labels.effect_units}."
        self.prior = f"{METHOD_NAMES[stored.main_method]} prior."

    @cached_property
    def units(self) -> dict[str, pd.DataFrame]:
        """Each treated unit's estimates, by method."""
        return dict(list(pd.read_parquet(self.folders.units(self.name)).groupby("method")))

    @property
    def shown_units(self) -> dict[str, pd.DataFrame]:
        return {METHOD_NAMES[each]: self.units[each] for each in self.stored.methods}

    def footnote(self, note: str) -> str:
        return super().footnote(f"{self._preamble} {note}".strip())

    def sheet(self, frame: pd.DataFrame, note: str, **layout: Any) -> Sheet:
        """Lay out a table so that it says which model it is from."""
        layout.setdefault("shown", frame)
        if self.stored.relative:
            frame = frame.assign(effects_are="deviations from the average unit")
        return Sheet(frame, f"{self._preamble} {note}", **layout)

    @property
    def _preamble(self) -> str:
        caveat = " Effects are deviations from the average unit." if self.stored.relative else ""
        return f"{self.description}.{caveat}"


class Dataset(Subject):
    def __init__(self, folders: Folders, outline: Outline, wording: Wording) -> None:
        self.outline, (self.panel, self.roles) = outline, load_panel(folders)
        super().__init__(folders, wording, self.roles.outcome)
        self.models = {name: Model(folders, name, wording) for name in outline.models}
        self.main = self.models[outline.main]

    @property
    def problem(self) -> Problem:
        """That of the main model."""
        return self.roles.problem(self.panel, self.main.stored.spec)
