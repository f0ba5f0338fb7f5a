"""What stages hand to each other, as Parquet and JSON."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from tvhte.display.spreadsheet import write_csv
from tvhte.files.table import Table
from tvhte.panel.panel import Panel
from tvhte.report.folders import Folders, read_json, write_json


@dataclass(frozen=True)
class Roles:
    """What the columns of a stored panel are."""

    file: str
    unit: str
    time: str
    outcome: str
    event: Any
    unit_name: str | None = None
    day_first: bool | None = None


@dataclass(frozen=True)
class Source:
    source: str
    description: str
    vintage: str | None
    checksums: dict[str, str]
    skipped: dict[str, str]
    notes: list[str]


def save_panel(
    folders: Folders, frame: pd.DataFrame, roles: Roles, source: Source, left_out: pd.DataFrame
) -> None:
    write_json(folders.panel[1], asdict(roles))
    frame.to_parquet(folders.panel[0])
    left_out.to_parquet(folders.left_out)
    write_json(folders.source, asdict(source), indent=2)
    write_csv(frame, folders.results / "panel.csv")


def load_panel(folders: Folders) -> tuple[Panel, Roles]:
    roles = Roles(**read_json(folders.panel[1]))
    table = Table(pd.read_parquet(folders.panel[0]), roles.file, day_first=roles.day_first)
    return Panel.of(table, roles.unit, roles.time), roles


@dataclass(frozen=True)
class Estimates:
    """All of a fitted model that the exhibits need, apart from each unit's results."""

    description: str
    n_units: int
    n_clusters: int
    loglik: float
    relative: bool
    dose: str | None
    outcome: str
    main_method: str
    warnings: list[str]
    notes: list[str]
    tables: dict[str, pd.DataFrame]
    look_up: list[dict[str, Any]]

    def save(self, path: Path) -> None:
        tables = {
            name: {"types": frame.dtypes.astype(str).to_dict(), "columns": frame.to_dict("list")}
            for name, frame in self.tables.items()
        }
        write_json(path, vars(self) | {"tables": tables})

    @classmethod
    def load(cls, path: Path) -> "Estimates":
        content = read_json(path)
        tables = {
            name: pd.DataFrame(each["columns"]).astype(each["types"])
            for name, each in content["tables"].items()
        }
        return cls(**content | {"tables": tables})
