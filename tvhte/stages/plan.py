"""Translate one dataset's entry in the config into the files and settings of its steps."""

from functools import cached_property
from pathlib import Path

from tvhte.analysis import application
from tvhte.config.workflow import BUILT_IN
from tvhte.model.specification import Specification
from tvhte.report import contents, paper
from tvhte.report.choices import ReportOutline, Requirement, ruled_out_by_estimator
from tvhte.stages import sharing
from tvhte.stages.exhibits import EmptyExhibits, MakeExhibits, NameNumbers, Overview, Page
from tvhte.stages.fit import FitModel
from tvhte.stages.panel_plan import PanelContent, PanelPlan
from tvhte.stages.variant_plan import VariantPlan
from tvhte.storage.files import named


class Plan(PanelPlan):
    """One dataset's steps. Its paths are those that rules declare, without a module's prefix."""

    def __init__(self, name: str, downloads: sharing.Downloads) -> None:
        super().__init__(name, entry := downloads.config.datasets[name], downloads)
        self.config, self._downloads = downloads.config, downloads
        self.specs = {key: model.specification for key, model in entry.active_models.items()}
        self._of_model = {model: self.content([spec]) for model, spec in self.specs.items()}
        whole = self.content(self.specs.values())
        self._whole = PanelContent(whole.columns, tuple(entry.baseline), whole.never_treated)
        # The source is described from the panel that no model changes. That panel's event dates are
        # checked only if all the models read them alike.
        least, codes = self.content([]), whole.never_treated
        self._least = PanelContent(least.columns, least.baselines, codes if len(codes) == 1 else ())
        self.panels = {x.name: x for x in (self._least, self._whole, *self._of_model.values())}
        self.outline = self._outline()

    @property
    def results(self) -> list[Path]:
        return contents.everything(self.folders, self.outline)

    @cached_property
    def variants(self) -> VariantPlan:
        stored = {self._of_model[model] for model in (self.outline.main, self.entry.varied_model)}
        return VariantPlan(self, self.outline, sorted(stored, key=repr), self._downloads)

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

    def fit(self, model: str) -> FitModel:
        return FitModel(
            name=model,
            model=self.entry.active_models[model],
            methods=self.entry.methods,
            effects_by=self.entry.effects_by,
            questions=self.entry.questions,
            seed=self.config.seed,
        )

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
            and (entry.event, entry.methods, entry.questions.level)
            == (application.EVENT, None, 0.95),
            simulated=counties is not None and self.config.source == "standin",
            robustness=(settings := entry.robustness) is not None,
            placebos=bool(settings and settings.placebo_shifts),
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
            "honest_did": average and bool(entry.questions.sizes),
            "predetermined": average and bool(spec.predetermined),
        }
        ruled_out = [
            *ruled_out_by_estimator(spec, entry.timing.kind),
            *(requirement for requirement in possible if not possible[requirement]),
        ]
        return tuple(dict.fromkeys(ruled_out))
