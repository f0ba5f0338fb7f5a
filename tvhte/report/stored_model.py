"""What the exhibits need of a fitted model, stored as JSON. Unit-level results are stored apart."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from tvhte.model.specification import MethodName, Specification
from tvhte.report.folders import read_json, write_json
from tvhte.report.look_up import LookUp
from tvhte.report.questions import ReportOptions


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
    notes: list[str]
    # What each exhibit computed, and also `left_out`, `by_state` and `trimmed`.
    tables: dict[str, pd.DataFrame]
    look_up: LookUp
    paragraph: str = ""  # The methods paragraph. Files from earlier versions have none.

    def save(self, path: Path) -> None:
        tables = {
            name: {"types": frame.dtypes.astype(str).to_dict(), "columns": _columns(frame)}
            for name, frame in self.tables.items()
        }
        plain = {"spec": asdict(self.spec), "tables": tables, "look_up": vars(self.look_up)}
        write_json(path, vars(self) | plain | {"questions": asdict(self.questions)})

    @classmethod
    def load(cls, path: Path) -> Self:
        content = read_json(path)
        tables = {
            name: pd.DataFrame(
                {
                    key: _column(values, table["types"][key])
                    for key, values in table["columns"].items()
                },
                copy=False,
            )
            for name, table in content["tables"].items()
        }
        typed = {"spec": Specification(**content["spec"]), "look_up": LookUp(**content["look_up"])}
        return cls(
            **content
            | typed
            | {"questions": ReportOptions(**content["questions"]), "tables": tables}
        )


def _columns(frame: pd.DataFrame) -> dict[str, list[object]]:
    return {name: column.to_numpy(object, na_value=None).tolist() for name, column in frame.items()}


def _column(values: list[object], dtype: str) -> Any:
    plain = dtype in ("float64", "int64", "bool")  # NumPy builds these many times faster.
    return np.array(values, dtype) if plain else pd.Series(values).astype(dtype)
