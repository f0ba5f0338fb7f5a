"""Translate one dataset's entry in the config into the files and settings of its steps."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tvhte.analysis import application
from tvhte.config.datasets import CountyDataset, FileDataset, FileEntry, Preparation
from tvhte.config.workflow import BUILT_IN
from tvhte.files.paths import expand
from tvhte.model.specification import Specification
from tvhte.options import Period
from tvhte.report import contents, paper
from tvhte.report.choices import ReportOutline, Requirement, ruled_out_by_estimator
from tvhte.stages import sharing
from tvhte.stages.counties import AggregateMonths, CountyPanel
from tvhte.stages.exhibits import EmptyExhibits, MakeExhibits, NameNumbers, Overview, Page
from tvhte.stages.file_panel import FilePanel
from tvhte.stages.fit import FitModel, FitSensitivity
from tvhte.storage.files import named
from tvhte.storage.folders import Folders
from tvhte.storage.panel import NeededColumns


@dataclass(frozen=True)
class PanelContent:
    """What some models need of a panel, beyond the outcome and the event.

    Models that need the same share a panel. A new model that needs more gets another one, and so
    the panels and fits of the others stay as they are.
    """

    columns: NeededColumns
    baselines: tuple[str, ...]
    never_treated: tuple[Period | None, ...]

    @property
    def name(self) -> str:
        if self == PanelContent(NeededColumns(), (), (None,)):
            return "plain"
        return hashlib.sha256(repr(self).encode()).hexdigest()[:8]


class Plan:
    """One dataset's steps. Its paths are those that rules declare, without a module's prefix."""

    def __init__(self, name: str, downloads: sharing.Downloads) -> None:
        self.name, self.config, self.folders = name, downloads.config, Folders.of(name)
        self.entry = entry = self.config.datasets[name]
        self.specs = {key: model.specification for key, model in entry.active_models.items()}
        self.counties = entry if isinstance(entry, CountyDataset) else None
        self.download = sharing.files_of(downloads.of_dataset[name]) if self.counties else {}

        data: dict[str, FileEntry] = {"data": entry} if isinstance(entry, FileDataset) else {}
        self._files = data | entry.second_files
        self.manifests = {
            key: sharing.files_of(downloads.of_file(file))["manifest"]
            for key, file in self._files.items()
            if file.address
        }

        self._of_model = {model: self._content([spec]) for model, spec in self.specs.items()}
        whole = self._content(self.specs.values())
        self._whole = PanelContent(whole.columns, tuple(entry.baseline), whole.never_treated)
        # The source is described from the panel that no model changes. That panel's event dates are
        # checked only if all the models read them alike.
        least, codes = self._content([]), whole.never_treated
        self._least = PanelContent(least.columns, least.baselines, codes if len(codes) == 1 else ())
        self.panels = {x.name: x for x in (self._least, self._whole, *self._of_model.values())}
        self.outline = self._outline()

    @property
    def results(self) -> list[Path]:
        return contents.everything(self.folders, self.outline)

    @property
    def months(self) -> dict[str, Path]:
        """The files from which the counties' periods are made."""
        territories = self._county_entry.bls.selection.territories
        names = ["manifest", "monthly", *["puerto_rico"] * territories]
        return {name: self.download[name] for name in names}

    @property
    def main_estimates(self) -> Path:
        return self.folders.estimates(self.outline.main)

    @property
    def described_panel(self) -> Path:
        return self.folders.panel(self._least.name)["description"]

    @property
    def whole_panel(self) -> dict[str, Path]:
        """The files of the panel that has the columns of all the models."""
        return self.folders.panel(self._whole.name)

    def panel_of(self, model: str) -> dict[str, Path]:
        return self.folders.panel(self._of_model[model].name)

    def behind_paper_figures(self, part: str) -> dict[str, Path]:
        """Return the fit from which Figures 5 and 6 are drawn, or a model's copies of them."""
        if part == "as_described" and self.outline.as_described:
            prefix = f"{self.outline.main}_"
            return named(self.folders.figures(*(prefix + name for name in paper.REPEATED)), prefix)
        return {"source": self.folders.source, **self.folders.paper_effects(part)}

    def local_files(self) -> dict[str, list[Path]]:
        """Return the user's files that are not downloaded, under their names in the rules."""
        return {
            key: expand(file.path, required=False)
            for key, file in self._files.items()
            if not file.address
        }

    def aggregate(self) -> AggregateMonths:
        entry = self._county_entry
        selection, measures = entry.bls.selection, entry.measures
        outcome = [name.lower() for name in entry.outcome.columns if name.lower() in measures]
        return AggregateMonths(
            first_year=selection.first_year,
            last_year=selection.last_year,
            territories=selection.territories,
            measures=measures,
            outcome=outcome or measures[:1],
            filter=entry.conditions(joined=False),
            aggregate=entry.aggregate,
        )

    def county_panel(self, panel: str) -> CountyPanel:
        entry = self._county_entry
        keys = self._preparation(panel)
        keys["filter"] = entry.conditions(joined=True)
        selection = entry.bls.selection
        return CountyPanel(
            min_months=selection.min_months, territories=selection.territories, **keys
        )

    def file_panel(self, panel: str) -> FilePanel:
        entry = self.entry
        assert isinstance(entry, FileDataset)
        file = FileEntry(**{key: getattr(entry, key) for key in FileEntry.model_fields})
        return FilePanel(file=file, unit=entry.unit, time=entry.time, **self._preparation(panel))

    def fit(self, model: str) -> FitModel:
        return FitModel(
            name=model,
            model=self.entry.active_models[model],
            methods=self.entry.methods,
            effects_by=self.entry.effects_by,
            questions=self.entry.questions,
            seed=self.config.seed,
        )

    def sensitivity(self) -> FitSensitivity:
        entry = self._county_entry
        assert isinstance(entry.event, int)
        return FitSensitivity(bls=entry.bls.selection, event=entry.event)

    def exhibits(self, model: str, requirement: Requirement) -> MakeExhibits:
        return MakeExhibits(name=model, requirement=requirement, labels=self.entry.wording)

    def overview(self) -> Overview:
        return Overview(
            name=self.name, outline=self.outline, labels=self.entry.wording, map=self.entry.map
        )

    def empty_exhibits(self) -> EmptyExhibits:
        return EmptyExhibits(name=self.name, outline=self.outline, labels=self.entry.wording)

    def numbers(self) -> NameNumbers:
        return NameNumbers(name=self.name, models=list(self.specs))

    def page(self) -> Page:
        return Page(name=self.name, outline=self.outline, labels=self.entry.wording)

    @property
    def _county_entry(self) -> CountyDataset:
        assert self.counties is not None
        return self.counties

    def _content(self, models: Iterable[Specification]) -> PanelContent:
        specs = list(models)
        columns = NeededColumns.of(
            specs, (*self.entry.effects_by, *self.entry.questions.explain_by)
        )
        used = {str(name).casefold() for name in columns.names}
        baselines = tuple(name for name in self.entry.baseline if name.casefold() in used)
        codes = sorted({spec.never_treated for spec in specs}, key=str)
        return PanelContent(columns, baselines, tuple(codes))

    def _preparation(self, panel: str) -> dict[str, Any]:
        content = self.panels[panel]
        keys = {key: getattr(self.entry, key) for key in Preparation.model_fields}
        keys["baseline"] = {name: self.entry.baseline[name] for name in content.baselines}
        return keys | {"columns": content.columns, "never_treated": content.never_treated}

    def _outline(self) -> ReportOutline:
        entry, counties = self.entry, self.counties
        annual_rates = counties is not None and counties.has_annual_rates
        has_ar2 = "ar2" in self.specs and self.specs["ar2"].offer.dynamics
        compared = "ar2" if self.name == BUILT_IN and has_ar2 and annual_rates else None
        return ReportOutline(
            tuple(self.specs),
            annual_rates,
            compared,
            as_described=bool(compared and counties)
            and (counties and counties.bls.selection, self.specs["ar2"]) == application.AS_DESCRIBED
            and (entry.event, entry.methods) == (application.EVENT, None),
            simulated=counties is not None and self.config.source == "standin",
            ruled_out={key: self._ruled_out(spec) for key, spec in self.specs.items()},
        )

    def _ruled_out(self, spec: Specification) -> tuple[Requirement, ...]:
        """Return the requirements of exhibits that this model cannot meet, judging by the config.

        The rules must know their outputs before the data are read.
        """
        entry = self.entry
        # In a file, a text may name a column. Counties have such a column only if it is joined.
        written_date = (
            self.counties and isinstance(entry.event, str) and not entry.is_joined(entry.event)
        )
        one_date = isinstance(entry.event, int | float) or written_date
        average = not (one_date and spec.time_effects is True and spec.dose is None)
        cohorts = spec.cohort_prior and not one_date
        possible: dict[Requirement, bool] = {
            "average": average,
            "groups": average and bool(cohorts or entry.effects_by),
            "traits": average and bool(entry.questions.explain_by),
            "predetermined": average and bool(spec.predetermined),
        }
        ruled_out = [
            *ruled_out_by_estimator(spec, entry.timing.kind),
            *(requirement for requirement in possible if not possible[requirement]),
        ]
        return tuple(dict.fromkeys(ruled_out))
