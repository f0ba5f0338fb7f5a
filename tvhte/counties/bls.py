"""Read the county file of the Bureau of Labor Statistics' Local Area Unemployment Statistics."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import compress, islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from tvhte.counties import monthly
from tvhte.counties.extract import Extract, missing_years
from tvhte.counties.selection import FIRST_TERRITORY
from tvhte.errors import DataError
from tvhte.files.download import Downloader, NotFound, Refused, is_url
from tvhte.files.manifest import Manifest
from tvhte.files.paths import checksum

LOCATION = "https://download.bls.gov/pub/time.series/la/"
AREAS, COUNTY_FILE = "la.area", "la.data.64.County"
HEADER = ["series_id", "year", "period", "value", "footnote_codes"]
CODES = {"rate": 3, "unemployed": 4, "employed": 5, "labor_force": 6}  # A series' id ends in one.
BLOCK = 1 << 22


@dataclass(frozen=True)
class Coverage:
    first_year: int
    last_month: str
    preliminary: list[str]


def fetch(where: Mapping[str, list[str]], downloader: Downloader, extract: Extract) -> Manifest:
    """Get the area file and the county file, each from the first of its places that has it."""
    area_file = _fetch(where[AREAS], downloader, read_areas)
    names, checked = read_areas(area_file), list[Coverage]()
    path = _fetch(where[COUNTY_FILE], downloader, lambda new: checked.append(check(new, names)))
    coverage = checked[0] if checked else check(path, names)
    if shortfall := missing_years(extract, coverage.first_year, int(coverage.last_month[:4])):
        if checked:  # The file was just downloaded, or is the user's own.
            place = where[COUNTY_FILE][0]
            remedy = "Change the years" if is_url(place) else "Replace it, or change the years"
            raise DataError(f"BLS's county file {place} {shortfall}. {remedy}.")
        raise DataError(
            f"The cached copy of BLS's county file, {path}, {shortfall}. To get today's file, "
            "delete that copy and run again."
        )
    vintage = f"data through {coverage.last_month}"
    return Manifest(
        "bls",
        {file.name: str(file) for file in (area_file, path)},
        {file.name: checksum(file) for file in (area_file, path)},
        f"BLS Local Area Unemployment Statistics, {vintage}",
        vintage,
        coverage.preliminary,
    )


def places(location: str, name: str) -> list[str]:
    """Return the places where a file may be. A browser adds .txt to the name when it saves one."""
    endings = ("", ".gz") if is_url(location) else ("", ".gz", ".txt", ".txt.gz")
    return [f"{location.rstrip('/')}/{name}{ending}" for ending in endings]


def _fetch(where: list[str], downloader: Downloader, check: Callable[[Path], object]) -> Path:
    """Fetch a file from the first place that has it, trying any cached copy first."""
    missing = []
    cached = [place for place in where if is_url(place) and downloader.cached(place).exists()]
    for place in dict.fromkeys(cached + where):
        try:
            return downloader.fetch(place, check=check, identified=True)
        except NotFound as error:
            missing.append(error)
        except Refused:
            raise Refused(place, _after_refusal(downloader.contact)) from None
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


def check(path: Path, names: pd.Series) -> Coverage:
    """Refuse a county file that is damaged or cut off, and say which months it covers."""
    rates, ending = _read(path, {"rate": None})
    if rates.empty:
        raise _broken(path, "it holds no county rates")

    # If the file was cut off at the end of a line, its last series stops early or its last counties
    # are missing.
    final_years = rates.groupby("fips")["year"].max()
    states = names.index[names.index < FIRST_TERRITORY].sort_values()
    listed = states.isin(final_years.index.map("{:05d}".format))
    reached = np.flatnonzero(listed).max(initial=-1) + 1
    stops_early = ending[0].startswith(b"LAUCN") and int(ending[1]) < final_years.median()
    if stops_early or (0 < reached < len(listed) and listed[:reached].mean() > 0.9):
        raise _broken(path, "it is cut off before the last county's last year")
    flagged = rates.groupby(["year", "month"])["preliminary"].any()
    months = [f"{year}-{month:02d}" for year, month in flagged.index]
    return Coverage(int(months[0][:4]), months[-1], list(compress(months, flagged)))


def read_county_file(path: Path, names: pd.Series, extract: Extract) -> pd.DataFrame:
    """Return the tidy table of an extract."""
    rows = _read(path, extract)[0]
    measures = {measure: rows[rows["measure"] == CODES[measure]] for measure in extract}
    for measure in extract:
        if measures[measure].empty:
            raise _broken(path, f"it holds no county series of the measure {measure}")
    return monthly.tidy(measures, names, str(path))


def _read(path: Path, wanted: Mapping[str, list[int] | None]) -> tuple[pd.DataFrame, list[bytes]]:
    """Return the values in the wanted years of each measure, and the cells of the last line.

    The file is read block by block, to keep memory small. None stands for all years.
    """
    parts, ending = list[pd.DataFrame](), list[bytes]()
    try:
        blocks = _blocks(path)
        with ThreadPoolExecutor(2) as pool:
            while batch := list(islice(blocks, 4)):
                parts += pool.map(partial(_monthly_values, wanted=wanted), batch)
                ending = batch[-1].rsplit(b"\n", 2)[-2].split(b"\t")
    except (pa.ArrowInvalid, OSError) as error:
        raise _broken(path, str(error)[:120]) from None
    if not parts:
        raise _broken(path, "it holds no county rates")
    return pd.concat(parts), ending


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


def _monthly_values(block: bytes, wanted: Mapping[str, list[int] | None]) -> pd.DataFrame:
    """Return the counties' monthly values in one block.

    Their series are LAUCN<fips>00000000<measure>. The period M13, the annual average, is dropped.
    """
    table = csv.read_csv(
        pa.BufferReader(block),
        csv.ReadOptions(column_names=HEADER, use_threads=False, block_size=len(block) + 1),
        csv.ParseOptions(delimiter="\t", quote_char=False),
        csv.ConvertOptions(column_types=dict.fromkeys(HEADER, pa.binary())),
    )
    codes = pa.array([b"%02d" % CODES[measure] for measure in wanted])
    table = table.filter(pc.is_in(pc.binary_slice(table["series_id"], 18, 20), codes))
    of_counties = pc.starts_with(table["series_id"], "LAUCN")
    table = table.filter(pc.and_not(of_counties, pc.match_substring(table["period"], "M13")))
    series, year, period, footnotes = (
        pc.ascii_trim_whitespace(table[name].cast(pa.string()))
        for name in HEADER
        if name != "value"
    )
    columns = {
        "fips": pc.utf8_slice_codeunits(series, 5, 10).cast(pa.int32()),
        "measure": pc.utf8_slice_codeunits(series, 18, 20).cast(pa.int8()),
        "year": year.cast(pa.int16()),
        "month": pc.utf8_slice_codeunits(period, 1).cast(pa.int8()),
        "value": monthly.as_numbers(table["value"]),
        "preliminary": pc.match_substring(pc.ascii_upper(footnotes), "P"),
    }
    rows = pd.DataFrame({name: column.to_numpy() for name, column in columns.items()})
    for measure, years in wanted.items():
        if years is not None:
            rows = rows[(rows["measure"] != CODES[measure]) | rows["year"].isin(years)]
    return rows


def _broken(path: Path, reason: str) -> DataError:
    name = str(path).removesuffix(".part").removesuffix(".whole")
    return DataError(f"{name} is not a whole BLS county file: {reason}. Get it again.")
