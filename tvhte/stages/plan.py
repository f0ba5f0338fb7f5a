"""One dataset's entry in the config, as the requests of its stages."""

from pathlib import Path

from tvhte.config.datasets import CountyDataset, FileData, FileDataset
from tvhte.config.workflow import BUILT_IN, Config
from tvhte.counties.sources import Wanted, real_data_in_reach
from tvhte.files.download import Downloader
from tvhte.report import contents
from tvhte.report.choices import Analysis, Outline
from tvhte.report.folders import Folders, read_json
from tvhte.report.stored_panel import Needs, Source
from tvhte.stages.county_panel import CountyPanel
from tvhte.stages.exhibits import Exhibits
from tvhte.stages.file_panel import FilePanel
from tvhte.stages.fit import FitModel
from tvhte.stages.overview import Overview
from tvhte.stages.page import Page


def downloader_of(config: Config) -> Downloader:
    options = config.download
    return Downloader(
        Path(options.cache), config.contact, options.timeout, options.attempts, options.backoff
    )


class Plan:
    """`root` is the prefix under which another workflow puts ours."""

    def __init__(self, config: Config, name: str, root: Path = Path()) -> None:
        self.config, self.name, self.entry = config, name, config.datasets[name]
        self.specs = {key: each.specification for key, each in self.entry.active_models.items()}
        self.declared, self.folders = Folders.of(name), Folders.of(name, root)
        self.wording = self.entry.labels.wording
        counties = self.entry.bls.selection if isinstance(self.entry, CountyDataset) else None
        compared = "ar2" if name == BUILT_IN and "ar2" in self.specs and counties else None
        self.outline = Outline(tuple(self.specs), counties, compared)
        self.effects_by = self.entry.effects_by if isinstance(self.entry, FileDataset) else []

    @property
    def results(self) -> list[Path]:
        """The result files as the rules name them, to which Snakemake adds the prefix."""
        return contents.everything(self.declared, self.outline)

    def county_panel(self) -> CountyPanel:
        config, entry = self.config, self.entry
        assert isinstance(entry, CountyDataset)
        places = config.bls_location, config.archive_location
        wanted = Wanted(config.source, *places, entry.bls.selection, config.seed)
        attempt = read_json(self.folders.attempt) if self.folders.attempt.exists() else 0
        if config.source == "auto" and self.used_standin():
            attempt += real_data_in_reach(wanted, downloader_of(config))
        return CountyPanel(folders=self.folders, wanted=wanted, event=entry.event, attempt=attempt)

    def file_panel(self) -> FilePanel:
        assert isinstance(self.entry, FileDataset)
        return FilePanel(
            folders=self.folders,
            data=FileData(**self.entry.model_dump(include=set(FileData.model_fields))),
            needs=Needs.of(
                self.specs.values(), (*self.effects_by, *self.entry.questions.explain_by)
            ),
            never_treated=sorted({each.never_treated for each in self.specs.values()}, key=str),
        )

    def fit(self, model: str) -> FitModel:
        spec = self.specs[model]
        analysis = Analysis.of(
            spec, self.entry.methods, self.effects_by, self.config.seed, self.entry.questions
        )
        return FitModel(folders=self.folders, name=model, spec=spec, analysis=analysis)

    def exhibits(self, model: str) -> Exhibits:
        return Exhibits(folders=self.folders, name=model, wording=self.wording, map=self.entry.map)

    def overview(self) -> Overview:
        return Overview(folders=self.folders, outline=self.outline, wording=self.wording)

    def page(self) -> Page:
        return Page(
            folders=self.folders, outline=self.outline, wording=self.wording, title=self.name
        )

    def local_files(self) -> list[Path]:
        if isinstance(self.entry, FileDataset):
            return [each for each in self.entry.local_files if each.is_file()]
        patterns = {
            "bls": (self.config.bls_location, "la.*"),
            "archive": (self.config.archive_location, "*.csv"),
        }
        return [
            file
            for source, (folder, pattern) in patterns.items()
            if folder and self.config.source in (source, "auto")
            for file in sorted(Path(folder).glob(pattern))
            if file.is_file()
        ]

    def file_stamps(self) -> list[tuple[str, int, int]]:
        """Return the size and time of each local data file, so that a change reruns the panel.

        They are no inputs of the rule, because Snakemake reads { } and < > in those as patterns.
        """
        return [(x.name, x.stat().st_size, x.stat().st_mtime_ns) for x in self.local_files()]

    def used_standin(self) -> bool:
        return is_simulated(self.folders)


def is_simulated(folders: Folders) -> bool:
    try:
        return Source.load(folders).simulated
    except (OSError, ValueError, TypeError):  # not there yet, or not ours
        return False
