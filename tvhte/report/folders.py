"""The paths of a dataset's files. The workflow's rules and its steps both take them from here."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tvhte.version import __version__


@dataclass(frozen=True)
class Folders:
    """`results` holds the files for the user, and `work` those that pass between steps."""

    results: Path
    work: Path

    @classmethod
    def of(cls, dataset: str, root: Path = Path()) -> "Folders":
        return cls(root / "results" / dataset, root / "resources" / "stages" / dataset)

    @property
    def source(self) -> Path:
        return self.results / "source.json"

    @property
    def panel_csv(self) -> Path:
        return self.results / "panel.csv"

    @property
    def page(self) -> Path:
        return self.results / "index.html"

    @property
    def version(self) -> Path:
        return self.results / "tvhte-version.txt"

    @property
    def bibliography(self) -> Path:
        """The BibTeX file, under a name that is unlikely to be that of the user's own."""
        return self.results / "tvhte.bib"

    @property
    def page_files(self) -> list[Path]:
        """The files of the last step. The version that it records holds for the whole folder."""
        return [self.bibliography, self.version, self.page]

    def record_version(self) -> None:
        self.version.write_text(f"{__version__}\n", encoding="utf-8")

    @property
    def panel(self) -> Path:
        return self.work / "panel.parquet"

    @property
    def roles(self) -> Path:
        return self.work / "roles.json"

    @property
    def left_out(self) -> Path:
        return self.work / "left_out.parquet"

    @property
    def panel_files(self) -> list[Path]:
        return [self.source, self.panel_csv, self.panel, self.roles, self.left_out]

    @property
    def annual(self) -> Path:
        return self.work / "annual.parquet"

    @property
    def attempt(self) -> Path:
        return self.work / "attempt.json"

    @property
    def puerto_rico(self) -> Path:
        return self.work / "puerto_rico.json"

    @property
    def paper(self) -> Path:
        """The folder of the paper's exhibits, which are named by their numbers."""
        return self.results / "paper"

    def pieces(self, model: str = "", part: str = "") -> Path:
        """Return the JSON file with what the page shows of a model, or else of the dataset."""
        return self.work / model / (f"pieces_{part}.json" if part else "pieces.json")

    def estimates(self, model: str) -> Path:
        return self.work / model / "fit.json"

    def units(self, model: str) -> Path:
        return self.work / model / "units.parquet"

    def tables(self, *names: str) -> list[Path]:
        return [
            self.results / "tables" / f"{name}.{form}" for name in names for form in ("csv", "tex")
        ]

    def figures(self, *names: str) -> list[Path]:
        return [self.figure(name, form) for name in names for form in ("png", "pdf")]

    def paper_files(self, *names: str) -> list[Path]:
        return [
            self.paper / f"{name}.{form}"
            for name in names
            for form in (("png", "pdf") if name.startswith("figure") else ("csv", "tex"))
        ]

    def figure(self, name: str, form: str = "png") -> Path:
        return self.results / "figures" / f"{name}.{form}"


def read_json(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8"))


def write_json(path: Path, content: Any, indent: int | None = None) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content, indent=indent, default=str) + "\n", encoding="utf-8")
