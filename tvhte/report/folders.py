"""Where a dataset's files go. The rules and the stages both take their paths from here."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

MODEL_FILES = (
    "params.csv",
    "tests.csv",
    "average_effects.csv",
    "effects.csv",
    "units.csv",
    "counterfactual.csv",
    "summary.txt",
)
MODEL_TABLES = ("params", "tests", "average_effects", "group_effects", "spread", "orders", "twfe")
MODEL_FIGURES = ("event_study", "distribution", "spread", "probability")
STANDIN_NOTICE = (
    "These results come from a simulated stand-in, not from real counties. Its point estimates "
    "equal those of the archived BLS data; its standard errors, tests and unit results do not. "
    "For the real data, run again with a network and `--config source=auto "
    "contact=you@example.org`, or set bls_location or archive_location to a folder with the files."
)


@dataclass(frozen=True)
class Folders:
    """`results` is for people; `work` holds what the stages hand to each other."""

    results: Path
    work: Path

    @classmethod
    def of(cls, dataset: str) -> "Folders":
        return cls(Path("results", dataset), Path("resources", "stages", dataset))

    @property
    def source(self) -> Path:
        return self.results / "source.json"

    @property
    def panel(self) -> list[Path]:
        """The panel, and the roles of its columns."""
        return [self.work / "panel.parquet", self.work / "panel.json"]

    @property
    def left_out(self) -> Path:
        return self.work / "left_out.parquet"

    @property
    def annual(self) -> Path:
        return self.work / "annual.parquet"

    @property
    def attempt(self) -> Path:
        return self.work / "attempt.json"

    @property
    def overview(self) -> Path:
        return self.work / "overview.json"

    @property
    def page(self) -> Path:
        return self.results / "index.html"

    def estimates(self, model: str) -> Path:
        return self.work / model / "estimates.json"

    def units(self, model: str) -> Path:
        return self.work / model / "units.parquet"

    def exhibits(self, model: str) -> Path:
        return self.work / model / "exhibits.json"

    def model_files(self, model: str) -> list[Path]:
        return [self.results / model / name for name in MODEL_FILES]

    def tables(self, *names: str) -> list[Path]:
        return [
            self.results / "tables" / f"{name}.{form}" for name in names for form in ("csv", "tex")
        ]

    def figure(self, name: str, form: str = "png") -> Path:
        return self.results / "figures" / f"{name}.{form}"


def read_json(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8"))


def write_json(path: Path, content: Any, indent: int | None = None) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content, indent=indent, default=str) + "\n", encoding="utf-8")
