"""Divide a dataset's variants among jobs, and plan the panels that they need."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import ceil
from pathlib import Path

from tvhte.analysis.fitted import Analysis
from tvhte.config.variants import Variant, of_placebo_table, of_sensitivity_table, variants_of
from tvhte.counties.extract import spanning
from tvhte.report.choices import ReportOutline
from tvhte.results.questions import ReportOptions
from tvhte.stages import sharing
from tvhte.stages.panel_plan import PanelContent, PanelPlan
from tvhte.stages.robustness import SensitivityTable
from tvhte.stages.variant_panel import VariantPanel
from tvhte.stages.variants import FitVariants, VariantFit, earlier_batches

N_JOBS = 8  # The variants make about this many jobs, and so do the groups of each `leave_out`.
SMALLEST_BATCH, LARGEST_BATCH = 4, 25


@dataclass(frozen=True)
class VariantBatch:
    """The variants that one job fits. Of the groups to leave out, it takes one `part`."""

    variants: tuple[Variant, ...]
    part: int = 0
    seed: int = 0

    @property
    def name(self) -> str:
        keys = [variant.key for variant in self.variants]
        return hashlib.sha256(repr([keys, self.part, self.seed]).encode()).hexdigest()[:12]


class VariantPlan:
    """`stored` describes those of the dataset's own panels that variants may use."""

    def __init__(
        self,
        plan: PanelPlan,
        outline: ReportOutline,
        stored: Sequence[PanelContent],
        downloads: sharing.Downloads,
    ) -> None:
        self._plan, self._stored, self._downloads = plan, stored, downloads
        self._base = base = Variant.of(plan.entry, outline.main)
        self.tables = {
            "robustness": variants_of(plan.entry),
            "sensitivity": of_sensitivity_table(base) if outline.annual_rates else [],
            "placebo": of_placebo_table(base) if outline.compared else [],
        }
        self._of_table = {name: list(self._batches(name)) for name in self.tables}
        self.batches = {x.name: x for batches in self._of_table.values() for x in batches}
        self.panels: dict[str, tuple[PanelPlan, PanelContent]] = {}
        self._steps: dict[str, FitVariants] = {}
        self._files = {name: self._panels_of(batch) for name, batch in self.batches.items()}

    def results(self, table: str) -> list[Path]:
        return [self._plan.folders.batch(batch.name) for batch in self._of_table[table]]

    def keys(self, table: str) -> dict[str, str]:
        return {variant.name: variant.key for variant in self.tables[table]}

    def sensitivity(self) -> SensitivityTable:
        refusals = {x.name: x.refusal for x in self.tables["sensitivity"] if x.refusal}
        return SensitivityTable(variants=self.keys("sensitivity"), refusals=refusals)

    def inputs_of_batch(self, name: str) -> dict[str, list[Path]]:
        panels = self._files[name].values()
        return {key: [files[key] for files in panels] for key in ("panel", "description")}

    def fit(self, name: str) -> FitVariants:
        if name not in self._steps:  # Snakemake asks a dozen times for each job.
            self._steps[name] = self._fit(name)
        return self._steps[name]

    def _fit(self, name: str) -> FitVariants:
        batch, places = self.batches[name], list(self._files[name])
        own = batch in self._of_table["robustness"]
        methods = self._plan.entry.methods if own else None
        fits = [
            VariantFit(
                key=x.key,
                panel=places.index(x.panel_key),
                model=x.model,
                leave_out=x.leave_out,
                shift=x.shift,
                wanted=x.wanted,
                method=Analysis.of(x.model.specification, methods).main
                if x.wanted == "spread"
                else None,
            )
            for x in batch.variants
        ]
        asked = self._plan.entry.questions if own else ReportOptions()
        # Only these choices bear on the overall effect, and so only they rerun the variants.
        times = asked.event_times if asked.balanced else None
        questions = ReportOptions(balanced=asked.balanced, event_times=times, level=asked.level)
        return FitVariants(
            fits=fits, part=(batch.part, N_JOBS), questions=questions, seed=batch.seed
        )

    def months_of_panel(self, name: str) -> dict[str, Path]:
        """Return the counties' files from which a variant's panel is made."""
        plan = self.panels[name][0]
        if not plan.counties:
            return {}
        return self._plan.folders.periods if self._has_periods_of(plan) else plan.months

    def panel(self, name: str) -> VariantPanel:
        plan, content = self.panels[name]
        if not plan.counties:
            return VariantPanel(file=plan.file_panel(content))
        counties, step, config = (
            plan.county_panel(content),
            plan.aggregate(),
            self._downloads.config,
        )
        if self._has_periods_of(plan):
            return VariantPanel(counties=counties)
        extract = spanning(step.measures, step.first_year, step.last_year)
        own = self._downloads.jobs[self._downloads.of_dataset[plan.name]]
        download, seed = (
            own.model_copy(update={"extract": extract}),
            config.seed if config.source in ("standin", "auto") else 0,
        )
        return VariantPanel(download=download, seed=seed, aggregate=step, counties=counties)

    def _has_periods_of(self, plan: PanelPlan) -> bool:
        """Return whether the dataset's own periods are those that a variant needs."""
        ours, wanted = self._plan.aggregate(), plan.aggregate()
        alike = ours == wanted.model_copy(update={"measures": ours.measures})
        return alike and set(wanted.measures) <= set(ours.measures)

    def _batches(self, table: str) -> Iterator[VariantBatch]:
        """Yield the batches of earlier runs that are still wanted, and then new ones for the rest.

        So a new value reruns no other variant. On a cluster each job plans again, and sees the
        batches that have started by then. It finds the same ones, since the size stays fixed.
        """
        seed = self._downloads.config.seed if table == "robustness" else 0
        waiting = {x.key: x for x in self.tables[table] if not x.refusal}
        for key in [key for key, variant in waiting.items() if variant.leave_out]:
            variant = waiting.pop(key)
            yield from (VariantBatch((variant,), part) for part in range(N_JOBS))
        size = min(max(ceil(len(waiting) / N_JOBS), SMALLEST_BATCH), LARGEST_BATCH)
        if table == "robustness" and (settings := self._plan.entry.robustness):
            size = settings.batch_size or size
        folder = self._downloads.root / self._plan.folders.variants
        for keys in earlier_batches(folder) if waiting else ():
            if waiting.keys() >= set(keys):
                yield VariantBatch(tuple(map(waiting.pop, keys)), seed=seed)
        order = {
            key: k for k, key in enumerate(dict.fromkeys(x.panel_key for x in self.tables[table]))
        }
        rest = sorted(waiting.values(), key=lambda variant: order[variant.panel_key])
        for start in range(0, len(rest), size):
            yield VariantBatch(tuple(rest[start : start + size]), seed=seed)

    def _panels_of(self, batch: VariantBatch) -> dict[str, dict[str, Path]]:
        """Return the files of a panel for each set of dataset keys, with all the columns in use."""
        files, folders = {}, self._plan.folders
        for key in dict.fromkeys(variant.panel_key for variant in batch.variants):
            variants = [variant for variant in batch.variants if variant.panel_key == key]
            models = {variant.key: variant.model for variant in variants}
            entry = variants[0].entry.model_copy(update={"models": models})
            plan = PanelPlan(self._plan.name, entry, self._downloads)
            labels = tuple(variant.leave_out for variant in variants if variant.leave_out)
            content = plan.content([model.specification for model in models.values()], labels)
            stored = [x for x in self._stored if key == self._base.panel_key and x.holds(content)]
            if stored:
                files[key] = folders.panel(stored[0].name)
            else:
                content = replace(content, never_treated=())  # Each fit checks its own dates.
                self.panels[name := f"{key}{content.name}"] = plan, content
                files[key] = folders.variant_panel(name)
        return files
