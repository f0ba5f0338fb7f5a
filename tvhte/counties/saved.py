"""The table of months that a study used, as a replication package holds it.

BLS overwrites its file every month, so the package cannot send its reader there.
"""

import io
import json
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import reduce
from hashlib import sha256
from pathlib import Path

import pandas as pd

from tvhte.counties import monthly
from tvhte.counties.extract import Extract, covers, name_of, union
from tvhte.counties.puerto_rico import PuertoRico
from tvhte.errors import DataError
from tvhte.files.manifest import Manifest
from tvhte.files.paths import checksum

TABLE, ORIGIN, PUERTO_RICO = NAMES = "monthly.parquet", "origin.json", "puerto_rico.json"
DESCRIBED = ("source", "description", "vintage", "preliminary")


def pack(
    downloads: Sequence[tuple[Manifest, pd.DataFrame]], added: Sequence[PuertoRico]
) -> dict[str, bytes]:
    """Return the folder's files, from the manifest and the table of each download in use."""
    manifests = [manifest for manifest, _ in downloads]
    if len({(each.source, each.vintage) for each in manifests}) > 1:
        raise DataError(
            "The county datasets rest on downloads of different vintages, and a package holds one. "
            "Delete resources/sources, and run the target `lock` again."
        )
    keys = [*monthly.TRAITS, "month"]
    tables = [table for _, table in downloads]
    table = reduce(
        lambda one, other: one.set_index(keys).combine_first(other.set_index(keys)).reset_index(),
        tables,
    )
    table.to_parquet(content := io.BytesIO())
    origin = {key: getattr(manifests[0], key) for key in DESCRIBED}
    origin["checksums"] = {name: x for each in manifests for name, x in each.checksums.items()}
    origin["extract"] = union(each.asked["extract"] for each in manifests)
    origin["table"] = sha256(content.getvalue()).hexdigest()
    files = {TABLE: content.getvalue(), ORIGIN: json.dumps(origin, indent=1).encode()}
    if found := [each for each in added if each.columns]:
        rows = pd.concat(pd.DataFrame(each.columns) for each in found)
        rows = rows.groupby(["fips", "year"], sort=False, as_index=False).first()[rows.columns]
        merged = replace(found[0], columns=rows.to_dict("list"), attempt=0)
        files[PUERTO_RICO] = json.dumps(asdict(merged)).encode()
    return files


def manifest(folder: Path, source: str, extract: Extract) -> Manifest:
    """Describe a saved table as the download from which it was made."""
    try:
        origin = json.loads((folder / ORIGIN).read_text(encoding="utf-8"))
        described = {key: origin[key] for key in (*DESCRIBED, "checksums")}
        held, digest = origin["extract"], checksum(folder / TABLE)
    except (OSError, ValueError, KeyError, TypeError):
        raise DataError(
            f"county_table: {folder} lacks a whole {TABLE} or {ORIGIN}. Unzip the replication "
            "package again, or remove that key to download the data."
        ) from None
    if source not in ("auto", origin["source"]) or not covers(held, extract):
        raise DataError(
            f"county_table: {folder} holds {name_of(held)} from the source {origin['source']}, and "
            f"the config asks for {name_of(extract)} from {source}. Remove that key to download "
            "them."
        )
    if digest != origin.get("table"):
        described["description"] += ", as edited"
        described |= {"vintage": f"{origin['vintage']}, as edited", "checksums": {TABLE: digest}}
    files = {name: str(folder / name) for name in NAMES if (folder / name).is_file()}
    return Manifest(files=files, **described)


def read_table(path: Path) -> pd.DataFrame:
    try:
        return pd.read_parquet(path)
    except (OSError, ValueError):
        raise DataError(f"{path} is damaged. Unzip the replication package again.") from None


def read_puerto_rico(saved: Manifest) -> PuertoRico:
    if PUERTO_RICO not in saved.files:
        return PuertoRico(missing="The saved table of counties has no rates for Puerto Rico.")
    return PuertoRico(**json.loads(saved.paths[PUERTO_RICO].read_text(encoding="utf-8")))
