"""Average monthly county rates to annual ones, and select the counties of the sample."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from tvhte.errors import DataError, SpecificationError, listing
from tvhte.options import option

# The FIPS state codes from here on are territories, such as Guam and Puerto Rico.
FIRST_TERRITORY = "60"
SIMULATED_TERRITORY = "simulated-pr-"  # The ids of the stand-in's municipios begin like this.


@dataclass(frozen=True)
class Selection:
    """Which counties and years make the panel."""

    first_year: int = option(2003, "The panel's first year.")
    last_year: int = option(2013, "The panel's last year.")
    min_months: int = option(1, "A county needs this many months in every year.", least=1)
    territories: bool = option(False, "Whether Puerto Rico is included.")

    def __post_init__(self) -> None:
        if self.first_year >= self.last_year:
            raise SpecificationError("first_year must come before last_year.")
        if self.min_months > 12:
            raise SpecificationError("min_months must be at most 12.")

    def missing_years(self, first: int, last: int) -> str:
        """Describe how data for the years `first` to `last` fall short, or else return ""."""
        if first <= self.first_year and self.last_year <= last:
            return ""
        return f"covers {first} to {last}, not {self.first_year} to {self.last_year}"


@dataclass(frozen=True)
class Rates:
    """Annual rates, and where they came from."""

    annual: pd.DataFrame  # Its columns are fips, county, year, rate and months.
    source: str
    description: str
    vintage: str
    checksums: dict[str, str]
    skipped: dict[str, str] = field(default_factory=dict)  # This says why earlier sources failed.

    def joined(self, addition: "Rates") -> "Rates":
        """Return these rates together with those of further counties, such as Puerto Rico's."""
        annual = pd.concat([self.annual, addition.annual], ignore_index=True)
        description = f"{self.description}; {addition.description}"
        checksums = self.checksums | addition.checksums
        return replace(self, annual=annual, description=description, checksums=checksums)


def in_territory(ids: pd.Series) -> pd.Series:
    return (ids.str.isdigit() & (ids >= FIRST_TERRITORY)) | ids.str.startswith(SIMULATED_TERRITORY)


def annualise(monthly: pd.DataFrame, names: pd.Series, origin: str) -> pd.DataFrame:
    """Average each county's available months within each year.

    `monthly` has the integer columns `fips`, `year` and `month`, and the column `rate`. `origin`
    names the source in an error message.
    """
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
        counties = listing(
            f"{fips_code:05d}" for fips_code in np.unique(key[repeats[~same]] // 120_000)
        )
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


def select_counties(
    annual: pd.DataFrame, selection: Selection
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the balanced panel, and a table of the counties left out of it, with the reasons."""
    years, min_months = range(selection.first_year, selection.last_year + 1), selection.min_months
    months = annual.pivot(index="fips", columns="year", values="months").reindex(columns=years)
    incomplete = ~(months >= min_months)
    shortfall = "no month" if min_months == 1 else f"fewer than {min_months} months"
    left_out = pd.DataFrame({"unit": months.index, "reason": f"{shortfall} in some year"})
    left_out["name"] = left_out["unit"].map(annual.groupby("fips")["county"].first())
    left_out["detail"] = [
        ", ".join(map(str, months.columns[row])) if row.any() else ""
        for row in incomplete.to_numpy()
    ]
    territory = in_territory(left_out["unit"]) & (not selection.territories)
    left_out.loc[territory, ["reason", "detail"]] = "in a territory", ""
    left_out = left_out[territory.to_numpy() | incomplete.any(axis=1).to_numpy()]
    included = annual["year"].isin(years) & ~annual["fips"].isin(left_out["unit"])
    return annual[included].reset_index(drop=True), left_out.reset_index(drop=True)
