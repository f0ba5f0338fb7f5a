"""The workflow's whole configuration. `workflow/schemas` is generated from it."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, ValidationError, model_validator

from tvhte.config.as_typed import as_typed
from tvhte.config.datasets import RESERVED, CountyDataset, FileDataset
from tvhte.config.keys import Name, Strict, Texts, explain
from tvhte.config.names import OPTIONS
from tvhte.config.robustness import RobustnessEntry, vary_with_locations
from tvhte.errors import ConfigError, suggest
from tvhte.files.paths import expand
from tvhte.spelling import as_key, spelling

BUILT_IN = "great_recession"
# With this, a replication package sets `county_table` for a config inside an author's Snakefile.
TABLE_VARIABLE = "TVHTE_COUNTY_TABLE"
Case = Literal["ar1", "case1", "case2", "case3", "case4"]


def _kind(entry: Any) -> str:
    counties = "bls" in entry if isinstance(entry, dict) else isinstance(entry, CountyDataset)
    return "<counties>" if counties else "<file>"


Dataset = Annotated[
    Annotated[CountyDataset, Tag("<counties>")] | Annotated[FileDataset, Tag("<file>")],
    Discriminator(_kind),
]


class Download(Strict):
    timeout: float = Field(default=30, gt=0)
    """Seconds to wait for a connection, or for more data."""
    attempts: int = Field(default=5, ge=1)
    backoff: float = Field(default=1, ge=0)
    """Seconds before the second attempt; each later wait is twice as long."""
    cache: str = "resources/downloads"


class MonteCarlo(Strict):
    draws: int = Field(default=100, ge=2)
    draws_per_shard: int = Field(default=100, ge=1)
    n_units: int = Field(default=1000, ge=50)
    last_period: int = Field(default=10, ge=5)
    """The paper's T; periods run from 0."""
    event: int = Field(default=5, ge=3)
    rho_y: float = 0.8
    sigma2_u: float | None = Field(default=None, gt=0)
    """By default this is 1 / T."""
    sigma2_eps: float | None = Field(default=None, ge=0)
    """By default this is 1 / T."""
    priors: list[Literal["normal", "non_normal"]] = Field(
        default=["normal", "non_normal"], min_length=1
    )
    coefficients: list[Literal["rc", "crc"]] = Field(default=["rc", "crc"], min_length=1)
    alpha: list[Literal["independent", "dependent"]] = Field(
        default=["independent", "dependent"], min_length=1
    )
    cases: list[Case] = Field(default=["ar1", "case1", "case2", "case3", "case4"], min_length=1)
    posteriors: bool = True
    """If false, draws stop after the QMLE and the tests, which is much faster."""

    @model_validator(mode="after")
    def _room_for_effects(self) -> Self:
        if self.event > self.last_period - 2:
            raise ValueError("event must be at least two periods before last_period.")
        return self


class PackageEntry(Strict):
    """What the replication package holds and says, beyond what the run shows."""

    title: str | None = None
    authors: Texts = []
    licence: str | None = None
    """The terms on which others may use your own files."""
    include: Texts = []
    """Your own files, folders or patterns, within the working folder."""
    requirements: Texts = []
    """The Python packages that those files need. Their installed versions are pinned."""


class Config(Strict):
    run: Texts = []
    """The datasets to run. By default these are yours, or the built-in one if you have none."""
    source: Literal["auto", "bls", "archive", "standin"] = "auto"
    contact: Annotated[str, Field(pattern=r"^[!-~]+@[!-~]+$")] | None = None
    """Your e-mail address, which BLS requires in the User-Agent. No other host gets it."""
    bls_location: str | None = None
    """A URL or a folder in place of BLS's own."""
    archive_location: str | None = None
    county_table: str | None = None
    """In place of a source, the folder in which a replication package holds the counties."""
    download: Download = Download()
    seed: int = Field(default=0, ge=0)
    datasets: dict[Name, Dataset] = {}
    monte_carlo: MonteCarlo = MonteCarlo()
    package: PackageEntry = PackageEntry()

    @property
    def selected(self) -> list[str]:
        return self.run or [name for name in self.datasets if name != BUILT_IN] or [BUILT_IN]

    @model_validator(mode="after")
    def _known_datasets(self) -> Self:
        for name in self.run:
            if name not in self.datasets:
                raise ValueError(
                    f"run: there is no dataset {name!r}. {suggest(name, self.datasets)}"
                )
        for name, entry in self.datasets.items():
            if name != BUILT_IN and (blank := entry.models.keys() - entry.active_models.keys()):
                raise ValueError(
                    f"datasets.{name}: model {min(blank)!r} is empty. Write {{}} for the defaults."
                )
        names = [name.lower() for name in self.datasets]
        if RESERVED & set(names) or len(set(names)) < len(names):
            raise ValueError(f"datasets need distinct names, other than {sorted(RESERVED)}.")
        return self


@spelling(OPTIONS, as_key)
def load_config(
    raw: dict[str, Any], folders: Sequence[Path] = (), files: Sequence[Path] = ()
) -> Config:
    """Validate a config, with its values as they are typed in the `files` that it was read from.

    A relative path is looked for in each of `folders` in turn.
    """
    if table := os.environ.get(TABLE_VARIABLE):
        raw = {"county_table": table} | raw
    try:
        return Config.model_validate(_with_resolved_paths(as_typed(raw, files), folders))
    except ValidationError as error:
        raise ConfigError("\n".join(["The config is not valid:", *explain(error)])) from None


def _with_resolved_paths(entry: Any, folders: Sequence[Path]) -> Any:
    """Return the config with each relative path resolved against `folders`."""
    if isinstance(entry, list):
        return [_with_resolved_paths(x, folders) if isinstance(x, dict) else x for x in entry]
    if not isinstance(entry, dict):
        return entry
    if isinstance(entry.get("vary"), dict) and entry.keys() <= RobustnessEntry.model_fields.keys():
        return entry | {
            "vary": vary_with_locations(entry["vary"], lambda x: _resolve_path(x, folders))
        }
    resolved = {key: _with_resolved_paths(value, folders) for key, value in entry.items()}
    for key in ("path", "bls_location", "archive_location", "county_table"):
        if key in resolved:
            resolved[key] = _resolve_path(resolved[key], folders)
    return resolved


def _resolve_path(place: Any, folders: Sequence[Path]) -> Any:
    """Resolve a path against the first of `folders` that contains it. A URL is left alone."""
    if isinstance(place, list):
        return [_resolve_path(path, folders) for path in place]
    if not isinstance(place, str) or "://" in place:
        return place
    path = Path(place).expanduser()
    containing = (
        folder for folder in folders if any(map(Path.exists, expand(folder / path, required=False)))
    )
    base = next(containing, Path.cwd()).resolve()
    return str(path if base == Path.cwd() else base / path)
