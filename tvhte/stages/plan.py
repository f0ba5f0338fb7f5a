"""Translate one dataset's entry in the config into the requests of its stages."""

from contextlib import suppress
from pathlib import Path

from tvhte.config.datasets import CountyDataset, FileData, FileDataset
from tvhte.config.workflow import BUILT_IN, Config
from tvhte.counties import archive
from tvhte.counties.sources import CountyQuery, real_data_are_reachable
from tvhte.files.download import Downloader, is_url
from tvhte.model.specification import Specification
from tvhte.report import contents, paper
from tvhte.report.choices import Analysis, ReportOutline, Requirement, ruled_out_by_estimator
from tvhte.report.folders import Folders, read_json
from tvhte.report.refits import PuertoRico
from tvhte.report.stored_panel import NeededColumns, Source
from tvhte.stages.county_panel import CountyPanel
from tvhte.stages.exhibits import MakeExhibits
from tvhte.stages.file_panel import FilePanel
from tvhte.stages.fit import FitModel
from tvhte.stages.overview import EmptyExhibits, Overview
from tvhte.stages.page import Page
from tvhte.stages.paper import PaperFigures
from tvhte.stages.puerto_rico import GetPuertoRico


def downloader_of(config: Config) -> Downloader:
    options = config.download
    return Downloader(
        Path(options.cache), config.contact, options.timeout, options.attempts, options.backoff
    )


class Plan:
    """The requests and result files of one dataset.

    `root` is the prefix under which another workflow puts this one. The paths in `folders` include
    it, while those in `declared` do not, because Snakemake adds it to the paths that rules declare.
    """

    def __init__(self, config: Config, name: str, root: Path = Path()) -> None:
        self.config, self.name, self.entry = config, name, config.datasets[name]
        self.specs = {key: model.specification for key, model in self.entry.active_models.items()}
        self.declared, self.folders = Folders.of(name), Folders.of(name, root)
        self.wording = self.entry.labels.wording
        self.effects_by = self.entry.effects_by if isinstance(self.entry, FileDataset) else []
        counties = self.entry.bls.selection if isinstance(self.entry, CountyDataset) else None
        has_ar2 = "ar2" in self.specs and not self.specs["ar2"].forecasts
        compared = "ar2" if name == BUILT_IN and has_ar2 and counties else None
        self.outline = ReportOutline(
            tuple(self.specs),
            counties,
            compared,
            as_described=bool(compared)
            and (counties, self.specs["ar2"]) == paper.AS_DESCRIBED
            and (self.entry.event, self.entry.methods) == (paper.EVENT, None),
            simulated=counties is not None and config.source == "standin",
            ruled_out={key: self._ruled_out(spec) for key, spec in self.specs.items()},
        )

    def _ruled_out(self, spec: Specification) -> tuple[Requirement, ...]:
        """Return the requirements of exhibits that this model cannot meet, judging by the config.

        The rules must know their outputs before the data are read.
        """
        one_date = isinstance(self.entry.event, int | float)
        average = not (one_date and spec.time_effects is True and spec.dose is None)
        cohorts = spec.cohort_prior and not one_date
        possible: dict[Requirement, bool] = {
            "average": average,
            "groups": average and bool(cohorts or self.effects_by),
            "traits": average and bool(self.entry.questions.explain_by),
            "predetermined": average and bool(spec.predetermined),
        }
        kind = self.entry.timing.kind if isinstance(self.entry, FileDataset) else "event"
        ruled_out = [
            *ruled_out_by_estimator(spec, kind),
            *(requirement for requirement in possible if not possible[requirement]),
        ]
        return tuple(dict.fromkeys(ruled_out))

    @property
    def results(self) -> list[Path]:
        """The result files as the rules name them, to which Snakemake adds the prefix."""
        return contents.everything(self.declared, self.outline)

    def county_panel(self) -> CountyPanel:
        """Return the request. After a stand-in, it changes once real data become available."""
        config, entry = self.config, self.entry
        assert isinstance(entry, CountyDataset)
        places = config.bls_location, config.archive_location
        query = CountyQuery(config.source, *places, entry.bls.selection, config.seed)
        attempt = read_json(self.folders.attempt) if self.folders.attempt.exists() else 0
        if config.source == "auto" and self.used_standin():
            attempt += real_data_are_reachable(query, downloader_of(config))
        return CountyPanel(folders=self.folders, query=query, event=entry.event, attempt=attempt)

    def puerto_rico(self) -> GetPuertoRico:
        """Return the request. After a failure, it changes once the workbook is available."""
        config, attempt = self.config, 0
        place = archive.workbook_place(config.archive_location)
        with suppress(OSError, ValueError, TypeError):  # There has been no attempt yet.
            last, source = PuertoRico.load(self.folders), Source.load(self.folders).source
            attempt, downloader = last.attempt, downloader_of(config)
            if last.missing and source == "archive" and is_url(place):
                attempt += downloader.cached(place).exists() or downloader.is_reachable(place)
        return GetPuertoRico(
            folders=self.folders,
            location=config.archive_location,
            seed=config.seed,
            attempt=attempt,
        )

    def file_panel(self) -> FilePanel:
        assert isinstance(self.entry, FileDataset)
        return FilePanel(
            folders=self.folders,
            data=FileData(**self.entry.model_dump(include=set(FileData.model_fields))),
            needs=NeededColumns.of(
                self.specs.values(), (*self.effects_by, *self.entry.questions.explain_by)
            ),
            never_treated=sorted({spec.never_treated for spec in self.specs.values()}, key=str),
        )

    def fit(self, model: str) -> FitModel:
        spec = self.specs[model]
        analysis = Analysis.of(
            spec, self.entry.methods, self.effects_by, self.config.seed, self.entry.questions
        )
        return FitModel(folders=self.folders, name=model, spec=spec, analysis=analysis)

    def exhibits(self, model: str, requirement: Requirement) -> MakeExhibits:
        return MakeExhibits(
            folders=self.folders, name=model, wording=self.wording, requirement=requirement
        )

    def overview(self) -> Overview:
        return Overview(
            folders=self.folders, outline=self.outline, wording=self.wording, map=self.entry.map
        )

    def empty_exhibits(self) -> EmptyExhibits:
        return EmptyExhibits(folders=self.folders, outline=self.outline, wording=self.wording)

    def paper_figures(self, part: str) -> PaperFigures:
        drawn = part == "as_described" and self.outline.as_described
        return PaperFigures(
            folders=self.folders,
            part=part,
            wording=self.wording,
            seed=self.config.seed,
            model=self.outline.compared if drawn else None,
        )

    def page(self) -> Page:
        return Page(
            folders=self.folders, outline=self.outline, wording=self.wording, title=self.name
        )

    def local_files(self) -> list[Path]:
        if isinstance(self.entry, FileDataset):
            return [file for file in self.entry.local_files if file.is_file()]
        patterns = {
            "bls": (self.config.bls_location, "la.*"),
            "archive": (self.config.archive_location, "*.csv"),
        }
        workbook = self.local_workbook() if self.entry.bls.selection.territories else []
        return workbook + [
            file
            for source, (folder, pattern) in patterns.items()
            if folder and self.config.source in (source, "auto")
            for file in sorted(Path(folder).glob(pattern))
            if file.is_file()
        ]

    def local_workbook(self) -> list[Path]:
        path = Path(archive.workbook_place(self.config.archive_location))
        return [path] if self.config.source in ("archive", "auto") and path.is_file() else []

    def used_standin(self) -> bool:
        return is_simulated(self.folders)


def file_signatures(files: list[Path]) -> list[tuple[str, int, int]]:
    """Return the name, size and time of local data files, so that a change reruns their rule.

    The files are not the rule's inputs, because Snakemake reads { } and < > in inputs as patterns.
    """
    return [(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in files]


def is_simulated(folders: Folders) -> bool:
    try:
        return Source.load(folders).simulated
    # The file does not exist yet, or tvhte did not write it.
    except (OSError, ValueError, TypeError):
        return False
