"""What exhibits are made from: a stored model, or a whole dataset."""

from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from tvhte.display.labels import METHOD_NAMES, Labels
from tvhte.display.meanings import describe
from tvhte.display.tables import Sheet
from tvhte.prose.paragraph import with_labels
from tvhte.report.choices import ReportOutline, Wording, ruled_out_by_estimator
from tvhte.results.questions import ReportOptions
from tvhte.storage.files import Files
from tvhte.storage.model import StoredModel
from tvhte.storage.panel import StoredPanel
from tvhte.storage.source import Source

DEFAULTS = ReportOptions()


class Subject:
    """What an exhibit is about. It holds the labels and the source that all exhibits share."""

    prefix = ""  # The names of its exhibits' files begin with this.

    def __init__(
        self, source: Source, wording: Wording, outcome: str, questions: ReportOptions = DEFAULTS
    ) -> None:
        self.source, self.digits = source, questions.digits
        units = "simulated units" if self.source.simulated else wording.units
        self.labels = Labels(
            wording.outcome or outcome,
            wording.measure,
            wording.period,
            units,
            level=questions.level,
        )
        # For the county data, the actual source is always named, even if the user gives a label.
        self.citation = "; ".join(filter(None, [wording.source, self.source.description]))
        if self.source.source == "file":
            self.citation = (wording.source or self.source.description).rstrip(".")

    def footnote(self, note: str) -> str:
        """Return the text below a figure."""
        return f"{note} Source: {self.citation}.".strip()


class Model(Subject):
    """One model's stored results, from which its exhibits are made."""

    def __init__(
        self, name: str, estimates: Path, units: Path, source: Source, wording: Wording
    ) -> None:
        self.name, self._units = name, units
        self.prefix = f"{name}_"
        self.stored = stored = StoredModel.load(estimates)
        super().__init__(source, wording, stored.outcome, stored.questions)
        self.labels = self.labels.for_model(stored.spec, stored.relative)
        self.offer = stored.spec.offer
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
        return dict(list(pd.read_parquet(self._units).groupby("method")))

    @property
    def paragraph(self) -> str:
        return with_labels(self.stored.paragraph, self.labels)

    @property
    def shown_units(self) -> dict[str, pd.DataFrame]:
        return {METHOD_NAMES[method]: self.units[method] for method in self.stored.methods}

    @property
    def units_differ(self) -> bool:
        """Whether any differences between the units' effects were found."""
        return bool(self.tables["spread"]["sd"].any())

    def p_value(self, test: str) -> float:
        """Return a test's p-value, or NaN if the test does not apply or was not computed."""
        return self.tables["tests"].set_index("test")["p_value"].get(test, float("nan"))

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

    def __init__(self, files: Files, outline: ReportOutline, wording: Wording) -> None:
        self.files, self.outline, self.data = files, outline, StoredPanel.load(files)
        source = Source.load(files["source"])
        stored = zip(files.several("estimates"), files.several("units"), strict=True)
        self.models = {
            name: Model(name, *paths, source, wording)
            for name, paths in zip(outline.models, stored, strict=True)
        }
        self.main = self.models[outline.main]
        super().__init__(source, wording, self.data.roles.outcome, self.main.stored.questions)


class Variants(Subject):
    """The results of a model's variants, with the model as it stands in the first row.

    `keys` names the table's columns of choices, and `scores` has the spread of the units' effects.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        keys: list[str],
        scores: dict[str, pd.DataFrame],
        model: str,
        source: Source,
        wording: Wording,
        questions: ReportOptions,
    ) -> None:
        self.table, self.keys, self.scores, self.model = table, keys, scores, model
        super().__init__(source, wording, table["scale"][0], questions)

    def units_of(self, scale: str) -> str:
        """Return what the effects on one scale are measured in. The labels are the baseline's."""
        base = self.table["scale"][0]
        if scale != base:
            return f"units of {scale}"
        _, per_dose, dose = base.partition(", per unit of ")
        if not self.labels.measure and self.labels.outcome == base:
            return f"units of {base}"
        return f"{self.labels.outcome_units}{per_dose}{dose}"
