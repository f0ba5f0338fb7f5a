"""A fixed vintage of the county rates, with which results can be reproduced exactly."""

import pandas as pd

from tvhte.counties.rates import Rates, annualise
from tvhte.files.download import Downloader

LOCATION = (
    "https://raw.githubusercontent.com/guillelozabala/lmos_opioids/"
    "b6c755c16c186bfd6b4613920b91b7667264782d/data/intermediate/labor_market_outcomes/"
)
VINTAGE = "April 2024"
CHECKSUMS = {
    2003: "58e49e882db85ffd06e05daa5bf2583b00f39778dcc72ce9f5b74bcbe216a941",
    2004: "b0df36fddad5bf67656e1a73e892891f2f7f0ed2684d73dec5442e7b27e1985f",
    2005: "3f0254b1beb58232b723876a0949c1db0b892fd548d85c44706a4c4f62989558",
    2006: "04d780fed2e1643e1ac2d6a97995ebff0b49471412220cd302670c426d34be2c",
    2007: "c8cab7c75647eacd5b8c5b78cac2a9bbecd9bdd1031ce203360e1202b743256c",
    2008: "fc1cbb9e615cc9345646b53e268228b7579dc75e5bbd3188b723d885ba4fd97d",
    2009: "29be31b11fec1ce6a1bfaa81f965547ebc7ff6de798168f1ee18de588efdc0f3",
    2010: "2cc89f8e76482e1dc69655ebc2da64e75cc288af72a23f8ac786789a6b00cf4a",
    2011: "a4ada33ccd396a6e9a7707ed657f7e87e523627ce20e6122fd6367ae80c0b8b5",
    2012: "644f5447a6f0380ef558af492f22903657b81500d9f630b2c2f7c02c2590c6f4",
    2013: "8b61683d43b4c76b2fbb4d3ccc04e7889a65327049b803e425d369f0ee4dd3d3",
}
WORKBOOK = "Unemployment2023.xlsx"
WORKBOOK_LOCATION = (
    "https://raw.githubusercontent.com/ethanmcbride/Applied-Public-Policy-Project/"
    "b7b29830052b18cad2db87abbcad21cbb14127d9/data/"
)
WORKBOOK_CHECKSUM = "27e7008c4a3bdbeb031930a47b6e4992ba14be78a94b19f85859d7f9021f1889"


def file_name(year: int) -> str:
    return f"unemployment_rate_{year}.csv"


def load(location: str, downloader: Downloader) -> Rates:
    """Fetch and read the yearly files. They repeat the District of Columbia, which counts once."""
    checksums = {file_name(year): digest for year, digest in CHECKSUMS.items()}
    paths = [
        downloader.fetch(f"{location.rstrip('/')}/{name}", digest)
        for name, digest in checksums.items()
    ]
    monthly = pd.concat(pd.read_csv(path, na_values="-", skipinitialspace=True) for path in paths)
    counties = monthly.drop_duplicates("fips", keep="last")
    names = counties["county_name"] + (", " + counties["state_abbr"]).fillna("")
    names = names.str.replace("DoÐa", "Doña")  # The archive garbles its only non-ASCII name.
    names.index = counties["fips"].astype(str).str.zfill(5)
    annual = annualise(monthly.rename(columns={"value": "rate"}), names, "The archive")
    description = f"BLS Local Area Unemployment Statistics, archive of {VINTAGE}"
    return Rates(annual, "archive", description, VINTAGE, checksums)


def workbook_place(location: str | None) -> str:
    """Return the workbook's location. In a user's own archive, it is beside the yearly files."""
    return f"{(location or WORKBOOK_LOCATION).rstrip('/')}/{WORKBOOK}"


def load_puerto_rico(location: str | None, downloader: Downloader) -> Rates:
    """Read BLS's annual averages for Puerto Rico's 78 municipios, which the yearly files lack."""
    from python_calamine import CalamineWorkbook

    path = downloader.fetch(workbook_place(location), WORKBOOK_CHECKSUM)
    with path.open("rb") as file:
        rows = CalamineWorkbook.from_filelike(file).get_sheet_by_index(0).to_python()
    header = next(row for row in rows if row[0] == "FIPS_Code")
    municipios = [row for row in rows if row[1] == "PR" and row[0] != "72000"]
    annual = pd.DataFrame(
        [
            (row[0], row[2], year, row[header.index(f"Unemployment_rate_{year}")], 12)
            for row in municipios
            for year in CHECKSUMS
        ],
        columns=["fips", "county", "year", "rate", "months"],
    ).round({"rate": 1})
    description = "Puerto Rico from BLS's annual averages, through USDA's Economic Research Service"
    return Rates(annual, "archive", description, "January 2025", {WORKBOOK: WORKBOOK_CHECKSUM})
