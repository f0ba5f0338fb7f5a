"""Read the county file of the Bureau of Labor Statistics' Local Area Unemployment Statistics."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from tvhte.counties.rates import FIRST_TERRITORY, Rates, Selection, annualise
from tvhte.errors import DataError, DownloadError
from tvhte.files.checksum import checksum
from tvhte.files.download import Downloader, NotFound, Refused, is_url

LOCATION = "https://download.bls.gov/pub/time.series/la/"
AREAS, COUNTY_FILE = "la.area", "la.data.64.County"
HEADER = ["series_id", "year", "period", "value", "footnote_codes"]
BLOCK = 1 << 22


def load(location: str, downloader: Downloader, selection: Selection) -> Rates:
    """Fetch and read the county file, or its gzipped copy."""
    area_file = _fetch(location, AREAS, downloader, read_areas)
    names = read_areas(area_file)
    # Checking a new file parses it, so the result is kept to avoid parsing it twice.
    parsed: list[tuple[pd.DataFrame, str]] = []

    def check(path: Path) -> None:
        parsed.append(read_county_file(path, names))

    path = _fetch(location, COUNTY_FILE, downloader, check)
    annual, last_month = parsed[0] if parsed else read_county_file(path, names)
    if shortfall := selection.missing_years(annual["year"].min(), annual["year"].max()):
        if parsed:  # The file was just downloaded, or is the user's own.
            remedy = "Change the years" if is_url(location) else "Replace it, or change the years"
            raise DataError(f"BLS's county file in {location} {shortfall}. {remedy}.")
        raise DataError(
            f"The cached copy of BLS's county file, {path}, {shortfall}. To get today's file, "
            "delete that copy and run again."
        )
    vintage = f"data through {last_month}"
    description = f"BLS Local Area Unemployment Statistics, {vintage}"
    checksums = {file.name: checksum(file) for file in (area_file, path)}
    return Rates(annual, "bls", description, vintage, checksums)


def is_reachable(location: str, downloader: Downloader) -> bool:
    return any(
        downloader.is_reachable(place, identified=True) for place in _places(location, AREAS)
    )


def _places(location: str, name: str) -> list[str]:
    """Return the places where a file may be. A browser adds .txt to the name when it saves one."""
    endings = ("", ".gz") if is_url(location) else ("", ".gz", ".txt", ".txt.gz")
    return [f"{location.rstrip('/')}/{name}{ending}" for ending in endings]


def _fetch(
    location: str, name: str, downloader: Downloader, check: Callable[[Path], object]
) -> Path:
    """Fetch the file from the first place that has it, trying any cached copy first."""
    places, missing = _places(location, name), []
    places.sort(key=lambda place: not (is_url(place) and downloader.cached(place).exists()))
    for place in places:
        try:
            return downloader.fetch(place, check=check, identified=True)
        except NotFound as error:
            missing.append(error)
        except Refused as error:
            raise DownloadError(f"{error.reason} {_after_refusal(downloader.contact)}") from None
    raise missing[0]


def _after_refusal(contact: str | None) -> str:
    """Return the advice to give when BLS refuses a request."""
    by_hand = (
        f"save {AREAS} and {COUNTY_FILE} from {LOCATION} with a browser into one folder, where "
        "their names may end in .txt, and run with `--config bls_location=FOLDER`."
    )
    if contact:
        return (
            f"BLS turns some programs away although they send an address, as we did. So {by_hand}"
        )
    return f"BLS needs a contact e-mail address: `--config contact=you@example.org`. Or {by_hand}"


def read_areas(path: Path) -> pd.Series:
    """Return county names by FIPS code."""
    try:
        with _opened(path) as stream:
            text = stream.read().decode("utf-8-sig", errors="replace")
    except OSError:
        text = ""
    rows = [[cell.strip() for cell in line.split("\t")] for line in text.splitlines()]
    if not rows or rows[0][:3] != ["area_type_code", "area_code", "area_text"] or text[-1] != "\n":
        raise DataError(f"{path} is not a whole BLS area file. Get {AREAS} again.")
    return pd.Series(
        {row[1][2:7]: row[2] for row in rows if row[0] == "F" and len(row) > 2}, dtype=str
    )


def read_county_file(path: Path, names: pd.Series) -> tuple[pd.DataFrame, str]:
    """Return annual rates and the last month, reading block by block to keep memory small."""
    parts: list[pd.DataFrame] = []
    try:
        blocks, ending = _blocks(path), []
        with ThreadPoolExecutor(2) as pool:
            while batch := list(islice(blocks, 4)):
                parts += pool.map(_monthly_rates, batch)
                ending = batch[-1].rsplit(b"\n", 2)[-2].split(b"\t")
    except (pa.ArrowInvalid, OSError) as error:
        raise _broken(path, str(error)[:120]) from None
    if all(part.empty for part in parts):
        raise _broken(path, "it holds no county rates")
    monthly = pd.concat(parts)
    annual = annualise(monthly, names, str(path))

    # If the file was cut off at the end of a line, its last series stops early or its last counties
    # are missing.
    final_year = annual.groupby("fips")["year"].max().median()
    listed = names.index[names.index < FIRST_TERRITORY].sort_values().isin(annual["fips"])
    reached = np.flatnonzero(listed).max(initial=-1) + 1
    stops_early = ending[0].startswith(b"LAUCN") and int(ending[1]) < final_year
    if stops_early or (0 < reached < len(listed) and listed[:reached].mean() > 0.9):
        raise _broken(path, "it is cut off before the last county's last year")
    year = monthly["year"].max()
    return annual, f"{year}-{monthly['month'][monthly['year'] == year].max():02d}"


def _opened(path: Path) -> pa.NativeFile:
    with path.open("rb") as file:
        compression = "gzip" if file.read(2) == b"\x1f\x8b" else None
    return pa.input_stream(path, compression=compression)


def _blocks(path: Path) -> Iterator[bytes]:
    """Yield the file's data in blocks that each end with a complete line."""
    with _opened(path) as stream:
        header, _, rest = stream.read(4096).partition(b"\n")
        if header.decode("utf-8-sig", errors="replace").split() != HEADER:
            raise _broken(path, "its header is not BLS's")
        while True:
            block = stream.read(BLOCK)
            text = rest + block
            end = text.rfind(b"\n") + 1
            rest = text[end:]
            if end and not text[:end].isspace():
                yield text[:end]
            if not block:
                break
    if rest.strip():
        raise _broken(path, "it is cut off within a line")


def _monthly_rates(block: bytes) -> pd.DataFrame:
    """Return the monthly unemployment rates in one block.

    These are the series LAUCN<fips>0000000003. The period M13, BLS's annual average, is dropped.
    """
    types = dict.fromkeys(HEADER[:4], pa.binary())
    table = csv.read_csv(
        pa.BufferReader(block),
        csv.ReadOptions(column_names=HEADER, use_threads=False, block_size=len(block) + 1),
        csv.ParseOptions(delimiter="\t", quote_char=False),
        csv.ConvertOptions(column_types=types, include_columns=list(types)),
    )
    table = table.filter(pc.equal(pc.binary_slice(table["series_id"], 18, 20), b"03"))
    series, year, period, value = (
        pc.ascii_trim_whitespace(column.cast(pa.string())) for column in table.columns
    )
    is_monthly_rate = pc.and_(pc.starts_with(series, "LAUCN"), pc.not_equal(period, "M13"))
    series, year, period, value = (
        column.filter(is_monthly_rate) for column in (series, year, period, value)
    )
    columns = {
        "fips": pc.utf8_slice_codeunits(series, 5, 10).cast(pa.int32()),
        "year": year.cast(pa.int16()),
        "month": pc.utf8_slice_codeunits(period, 1).cast(pa.int8()),
        "rate": pc.if_else(pc.equal(value, "-"), None, value).cast(pa.float64()),
    }
    return pd.DataFrame({name: column.to_numpy() for name, column in columns.items()})


def _broken(path: Path, reason: str) -> DataError:
    name = str(path).removesuffix(".part").removesuffix(".whole")
    return DataError(f"{name} is not a whole BLS county file: {reason}. Get it again.")
