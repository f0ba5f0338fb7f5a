"""Monthly county rates as annual ones, and those as the sample."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from tvhte.errors import DataError, SpecificationError, listing
from tvhte.options import option

FIRST_TERRITORY = "60"  # FIPS state codes from here on: American Samoa, Guam, Puerto Rico, ...
SIMULATED_TERRITORY = "simulated-pr-"  # how the ids of the stand-in's municipios begin


@dataclass(frozen=True)
class Selection:
    """Which counties and years make the panel."""

    first_year: int = option(2003, "The panel's first year.")
    last_year: int = option(2013, "Its last year.")
    min_months: int = option(1, "A county needs this many months in every year.", least=1)
    territories: bool = option(False, "Whether Puerto Rico is included.")

    def __post_init__(self) -> None:
        if self.first_year >= self.last_year:
            raise SpecificationError("first_year must come before last_year.")
        if self.min_months > 12:
            raise SpecificationError("min_months must be at most 12.")

    def lack(self, first: int, last: int) -> str:
        """Say how data from the year `first` to `last` fall short, if they do."""
        if first <= self.first_year and self.last_year <= last:
            return ""
        return f"covers {first} to {last}, not {self.first_year} to {self.last_year}"


@dataclass(frozen=True)
class Rates:
    """Annual rates, and where they came from."""

    annual: pd.DataFrame  # columns fips, county, year, rate, months
    source: str
    description: str
    vintage: str
    checksums: dict[str, str]
    skipped: dict[str, str] = field(default_factory=dict)  # why earlier sources did not work

    def joined(self, other: "Rates") -> "Rates":
        annual = pd.concat([self.annual, other.annual], ignore_index=True)
        description = f"{self.description}; {other.description}"
        checksums = self.checksums | other.checksums
        return replace(self, annual=annual, description=description, checksums=checksums)


def in_territory(ids: pd.Series) -> pd.Series:
    return (ids.str.isdigit() & (ids >= FIRST_TERRITORY)) | ids.str.startswith(SIMULATED_TERRITORY)


def annualise(monthly: pd.DataFrame, names: pd.Series, origin: str) -> pd.DataFrame:
    """Average the available months of rows with integer `fips`, `year`, `month`, and `rate`."""
    key = (
        (monthly["fips"].to_numpy(np.int64) * 10_000 + monthly["year"].to_numpy()) * 12
        + monthly["month"].to_numpy()
        - 1
    )
    order = np.argsort(key, kind="stable")
    key, rate = key[order], monthly["rate"].to_numpy()[order]
    repeats = np.flatnonzero(key[1:] == key[:-1]) + 1
    same = np.isclose(rate[repeats], rate[repeats - 1], rtol=0, atol=0, equal_nan=True)
    if not same.all():
        counties = listing(f"{each:05d}" for each in np.unique(key[repeats[~same]] // 120_000))
        raise DataError(
            f"{origin} has two different rates for one month in {counties}. Get it again."
        )
    key, rate = np.delete(key, repeats) // 12, np.delete(rate, repeats)

    first = np.flatnonzero(np.diff(key, prepend=-1))
    months = np.add.reduceat(~np.isnan(rate), first, dtype=int)
    mean = np.add.reduceat(np.nan_to_num(rate), first) / np.where(months, months, np.nan)
    fips = pd.Series(key[first] // 10_000).astype(str).str.zfill(5)
    columns = {"fips": fips, "county": fips.map(names).fillna(fips), "year": key[first] % 10_000}
    return pd.DataFrame({**columns, "rate": mean, "months": months})


def select_counties(annual: pd.DataFrame, wanted: Selection) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the balanced panel, and each county that is not in it, with the reason."""
    years, min_months = range(wanted.first_year, wanted.last_year + 1), wanted.min_months
    months = annual.pivot(index="fips", columns="year", values="months").reindex(columns=years)
    short = ~(months >= min_months)
    lack = "no month" if min_months == 1 else f"fewer than {min_months} months"
    left_out = pd.DataFrame({"unit": months.index, "reason": f"{lack} in some year"})
    left_out["name"] = left_out["unit"].map(annual.groupby("fips")["county"].first())
    left_out["detail"] = [
        ", ".join(map(str, months.columns[row])) if row.any() else "" for row in short.to_numpy()
    ]
    territory = in_territory(left_out["unit"]) & (not wanted.territories)
    left_out.loc[territory, ["reason", "detail"]] = "in a territory", ""
    left_out = left_out[territory.to_numpy() | short.any(axis=1).to_numpy()]
    kept = annual["year"].isin(years) & ~annual["fips"].isin(left_out["unit"])
    return annual[kept].reset_index(drop=True), left_out.reset_index(drop=True)
