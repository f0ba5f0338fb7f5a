"""Translate a dataset's keys into the files and settings of the steps that make its panel."""

import hashlib
from collections.abc import Iterable
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from typing import Any

from tvhte.config.datasets import CountyDataset, FileDataset, FileEntry, Preparation
from tvhte.files.paths import expand
from tvhte.model.specification import Specification
from tvhte.options import Names, Period
from tvhte.stages import sharing
from tvhte.stages.counties import AggregateMonths, CountyPanel
from tvhte.stages.file_panel import FilePanel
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

    def holds(self, other: "PanelContent") -> bool:
        """Return whether a panel with this content has every column of the other's."""
        pairs = zip(astuple(self.columns), astuple(other.columns), strict=True)
        return all(set(theirs) <= set(ours) for ours, theirs in pairs)


class PanelPlan:
    """`entry` is the dataset `name`, or a variant of it. The paths have no module's prefix."""

    def __init__(
        self, name: str, entry: CountyDataset | FileDataset, downloads: sharing.Downloads
    ) -> None:
        self.name, self.entry, self.folders = name, entry, Folders.of(name)
        self.counties = entry if isinstance(entry, CountyDataset) else None
        self.download = sharing.files_of(downloads.of_dataset[name]) if self.counties else {}
        data: dict[str, FileEntry] = {"data": entry} if isinstance(entry, FileDataset) else {}
        self.files = data | entry.second_files
        self.manifests = {
            key: sharing.files_of(downloads.of_file(file))["manifest"]
            for key, file in self.files.items()
            if file.address
        }

    @property
    def months(self) -> dict[str, Path]:
        """The files from which the counties' periods are made."""
        territories = self._county_entry.bls.selection.territories
        names = ["manifest", "monthly", *["puerto_rico"] * territories]
        return {name: self.download[name] for name in names}

    def local_files(self) -> dict[str, list[Path]]:
        """Return the user's files that are not downloaded, under their names in the rules."""
        return {
            key: expand(file.path, required=False)
            for key, file in self.files.items()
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

    def county_panel(self, content: PanelContent) -> CountyPanel:
        entry = self._county_entry
        keys = self._preparation(content)
        keys["filter"] = entry.conditions(joined=True)
        selection = entry.bls.selection
        return CountyPanel(
            min_months=selection.min_months, territories=selection.territories, **keys
        )

    def file_panel(self, content: PanelContent) -> FilePanel:
        entry = self.entry
        assert isinstance(entry, FileDataset)
        file = FileEntry(**{key: getattr(entry, key) for key in FileEntry.model_fields})
        return FilePanel(file=file, unit=entry.unit, time=entry.time, **self._preparation(content))

    @property
    def _county_entry(self) -> CountyDataset:
        assert self.counties is not None
        return self.counties

    def content(self, models: Iterable[Specification], labels: Names = ()) -> PanelContent:
        specs = list(models)
        columns = NeededColumns.of(
            specs, (*self.entry.effects_by, *self.entry.questions.explain_by)
        )
        columns = replace(columns, labels=tuple(sorted({*columns.labels, *labels}, key=str)))
        used = {str(name).casefold() for name in columns.names}
        baselines = tuple(name for name in self.entry.baseline if name.casefold() in used)
        codes = sorted({spec.never_treated for spec in specs}, key=str)
        return PanelContent(columns, baselines, tuple(codes))

    def _preparation(self, content: PanelContent) -> dict[str, Any]:
        keys = {key: getattr(self.entry, key) for key in Preparation.model_fields}
        keys["baseline"] = {name: self.entry.baseline[name] for name in content.baselines}
        return keys | {"columns": content.columns, "never_treated": content.never_treated}
