"""What the exhibits need of a fitted model, stored as JSON. Unit-level results are stored apart."""

from collections import UserDict
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

import pandas as pd

from tvhte.model.specification import MethodName, Specification
from tvhte.results.questions import ReportOptions
from tvhte.storage.files import frame_as_json, frame_from_json, read_json, write_json
from tvhte.storage.look_up import LookUp


class _Tables(UserDict[str, Any]):
    """Tables that are built from their JSON only when they are used, as most steps use few."""

    def __getitem__(self, name: str) -> pd.DataFrame:
        if isinstance(self.data[name], dict):
            self.data[name] = frame_from_json(self.data[name])
        return self.data[name]


@dataclass(frozen=True)
class StoredModel:
    spec: Specification
    questions: ReportOptions
    outcome: str
    n_units: int
    n_treated: int
    n_clusters: int
    loglik: float
    time_effects: bool
    relative: bool
    methods: list[MethodName]
    main_method: MethodName
    warnings: list[str]
    warning_kinds: list[str]  # The kind of each warning, which may be empty.
    notes: list[str]
    tables: Mapping[str, pd.DataFrame]  # `analysis.computing` lists these.
    look_up: LookUp
    paragraph: str  # The methods paragraph, with blanks for the user's labels.

    def save(self, path: Path) -> None:
        tables = {name: frame_as_json(frame) for name, frame in self.tables.items()}
        plain = {"spec": asdict(self.spec), "tables": tables, "look_up": vars(self.look_up)}
        write_json(path, vars(self) | plain | {"questions": asdict(self.questions)})

    @classmethod
    def load(cls, path: Path) -> Self:
        content = read_json(path)
        tables = _Tables(content["tables"])
        typed = {"spec": Specification(**content["spec"]), "look_up": LookUp(**content["look_up"])}
        return cls(
            **content
            | typed
            | {"questions": ReportOptions(**content["questions"]), "tables": tables}
        )
