"""What each stage is given. A stage reruns when its arguments or its code change, and only then."""

import re
from functools import cache
from pathlib import Path
from typing import Any

from tvhte.config.datasets import CountyDataset, EventFile, FileData, FileDataset
from tvhte.config.workflow import BUILT_IN, Config
from tvhte.report.folders import MODEL_FIGURES, Folders, read_json

ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^( *)from (tvhte[\w.]*) import (\([^)]*\)|.*)", re.M)


class Plan:
    """One dataset's entry in the config, as arguments of the stages."""

    def __init__(self, config: Config, name: str) -> None:
        self.config, self.name = config, name
        self.entry = config.datasets[name]
        self.models = self.entry.active_models
        self.folders = Folders.of(name)
        self.wording = self.entry.labels.model_dump()
        self.compared = (
            "ar2" if name == BUILT_IN and "ar2" in self.models and self.counties else None
        )

    @property
    def counties(self) -> dict[str, Any] | None:
        return self.entry.bls.model_dump() if isinstance(self.entry, CountyDataset) else None

    @property
    def request(self) -> dict[str, Any]:
        shared = self.config.model_dump(
            include={"source", "bls_location", "archive_location", "seed"}
        )
        return shared | (self.counties or {})

    def county_panel(self) -> dict[str, Any]:
        return {"request": self.request, "event": self.entry.event, "attempt": self._attempt()}

    def file_panel(self) -> dict[str, Any]:
        assert isinstance(self.entry, FileDataset)
        models = self.models.values()
        needs = {
            "numbers": sorted({name for each in models for name in each.number_columns}),
            "traits": sorted(
                {name for each in models for name in each.prior_covariates}
                | set(self.entry.effects_by) - {"cohort"}
            ),
            "labels": sorted({each.cluster for each in models if each.cluster}),
            "never_treated": sorted({each.never_treated for each in models}, key=str),
        }
        return {"data": self.entry.model_dump(include=set(FileData.model_fields)), "needs": needs}

    def fit(self, model: str) -> dict[str, Any]:
        return {
            "name": model,
            "options": self.models[model].model_dump(),
            "methods": self.entry.methods_of(model),
            "effects_by": self.entry.effects_by if isinstance(self.entry, FileDataset) else [],
            "seed": self.config.seed,
        }

    def exhibits(self, model: str) -> dict[str, Any]:
        return {
            "name": model,
            "wording": self.wording,
            "methods": self.entry.methods_of(model),
            "with_map": self.entry.map,
        }

    def overview(self) -> dict[str, Any]:
        models = {name: each.model_dump() for name, each in self.models.items()}
        return {
            "wording": self.wording,
            "models": models,
            "counties": self.counties,
            "compared": self.compared,
            "averaged": self.averaged,
        }

    def page(self) -> dict[str, Any]:
        return {
            "title": self.name,
            "wording": self.wording,
            "figures": {name: self.figures(name) for name in self.models},
        }

    @property
    def averaged(self) -> list[str]:
        """The models with an average to draw: time effects with one date for all leave none."""
        one_date = isinstance(self.entry.event, int)
        return [
            name
            for name, each in self.models.items()
            if not (one_date and each.time_effects is True and not each.dose)
        ]

    def figures(self, model: str) -> list[str]:
        return [*MODEL_FIGURES, *["average_effects"] * (model in self.averaged)]

    def overview_tables(self) -> list[str]:
        return [
            "sample",
            "left_out",
            *["sensitivity"] * bool(self.counties),
            *(["comparison", "state_clusters", "invented_event"] if self.compared else []),
        ]

    def file_stamps(self) -> list[tuple[str, int, int]]:
        """Return the size and time of each local data file, so that a change reruns the panel.

        They are no inputs of the rule, because Snakemake reads { } and < > in those as patterns.
        """
        if isinstance(self.entry, FileDataset):
            event = self.entry.event
            places = [
                Path(each)
                for each in (self.entry.path, isinstance(event, EventFile) and event.path)
                if each
            ]
        else:
            folders = {
                "bls": (self.config.bls_location, "la.*"),
                "archive": (self.config.archive_location, "*.csv"),
            }
            used = [
                each for source, each in folders.items() if self.config.source in (source, "auto")
            ]
            places = [
                file
                for folder, pattern in used
                if folder
                for file in sorted(Path(folder).glob(pattern))
            ]
        return [
            (each.name, each.stat().st_size, each.stat().st_mtime_ns)
            for each in places
            if each.is_file()
        ]

    def used_standin(self, folder: Path = Path()) -> bool:
        source = folder / self.folders.source
        return source.exists() and read_json(source)["source"] == "standin"

    def _attempt(self) -> int:
        """Count up when real data come within reach of a run that fell back on the stand-in."""
        attempt = read_json(self.folders.attempt) if self.folders.attempt.exists() else 0
        if self.config.source == "auto" and self.used_standin():
            from tvhte.counties.sources import Request, real_data_in_reach
            from tvhte.stages.jobs import downloader

            attempt += real_data_in_reach(
                Request(**self.request), downloader(self.config.model_dump())
            )
        return int(attempt)


@cache
def code(module: str) -> list[str]:
    """Return the library files that a stage runs, following its imports."""
    found: set[Path] = set()
    pending = [module]
    while pending:
        name = pending.pop()
        path = ROOT.joinpath(*name.split(".")).with_suffix(".py")
        if path in found or not path.is_file():
            continue
        found.add(path)
        for indent, package, names in _IMPORT.findall(path.read_text(encoding="utf-8")):
            # The results' plot methods import the figures, but no stage calls those methods.
            if not (indent and name.startswith("tvhte.api") and package.startswith("tvhte.report")):
                pending += [package, *(f"{package}.{each}" for each in re.findall(r"\w+", names))]
    data = {"tvhte.stages.county_panel": "data/counties/*.json"}.get(module)
    if module.endswith(".page"):
        data = "report/templates/*"
    return sorted(map(str, [*found, *(ROOT.glob(f"tvhte/{data}") if data else ())]))
