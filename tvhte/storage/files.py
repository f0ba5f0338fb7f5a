"""The files that one step reads or writes, by name, and the JSON in which steps pass results."""

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tvhte.errors import ConfigError


class Files:
    """A step's input or output. In the workflow, these are the named files of its rule."""

    def __init__(self, paths: Mapping[str, Path | Sequence[Path]], role: str = "file") -> None:
        self._role = role
        self._paths = {
            name: [given] if isinstance(given, Path) else list(given)
            for name, given in paths.items()
        }

    def __contains__(self, name: str) -> bool:
        return bool(self._paths.get(name))

    def __getitem__(self, name: str) -> Path:
        if len(paths := self.several(name)) != 1:
            raise ConfigError(
                f"The rule needs one {self._role} that is named `{name}`, and it has {len(paths)}. "
                f"`use rule ... with` replaces all of a rule's {self._role}s, so name every one."
            )
        return paths[0]

    def __or__(self, others: Mapping[str, Path]) -> "Files":
        return Files({**self._paths, **others}, self._role)

    def several(self, name: str) -> list[Path]:
        return self._paths.get(name, [])

    def table(self, name: str) -> tuple[Path, Path]:
        return self[f"{name}_csv"], self[f"{name}_tex"]

    def figure(self, name: str) -> tuple[Path, Path]:
        return self[f"{name}_png"], self[f"{name}_pdf"]


def named(paths: Iterable[Path], prefix: str = "") -> dict[str, Path]:
    """Name result files as the rules do: without the prefix, and with tests_csv for tests.csv."""
    return {path.name.removeprefix(prefix).replace(".", "_"): path for path in paths}


def read_json(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8"))


def write_json(path: Path, content: Any, indent: int | None = None) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content, indent=indent, default=str) + "\n", encoding="utf-8")


def frame_as_json(frame: pd.DataFrame) -> dict[str, Any]:
    columns = {
        name: cells.to_numpy(object, na_value=None).tolist() for name, cells in frame.items()
    }
    return {"types": frame.dtypes.astype(str).to_dict(), "columns": columns}


def frame_from_json(table: dict[str, Any]) -> pd.DataFrame:
    columns = {
        name: _column(values, table["types"][name]) for name, values in table["columns"].items()
    }
    return pd.DataFrame(columns, copy=False)


def _column(values: list[object], dtype: str) -> Any:
    plain = dtype in ("float64", "int64", "bool")  # NumPy builds these many times faster.
    return np.array(values, dtype) if plain else pd.Series(values).astype(dtype)
