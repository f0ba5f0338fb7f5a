"""The steps in the county series from December to January, and the two that stand out."""

import numpy as np
import pandas as pd

# We found these in the archive, and know of no statement by BLS that dates them.
YEARS = (2000, 2010)


def notes(first_year: int, last_year: int) -> list[str]:
    """Return a note if these years hold the months on both sides of a break."""
    if not (spanned := [year for year in YEARS if first_year < year <= last_year]):
        return []
    when = " and ".join(f"from December {year - 1} to January {year}" for year in spanned)
    return [
        f"BLS's county series appear to break {when}: within states, the counties' labour forces "
        "step by far more than at the turn of an ordinary year. A model cannot tell such a step "
        "from an effect or a shock. We found this in the archived data, and know of no statement "
        "of it by BLS. The target `other_years` measures it."
    ]


def january_steps(months: pd.DataFrame) -> pd.DataFrame:
    """Return the unusual part of the steps in `labor_force` and `rate`, by county and year.

    A step is the change from the previous December to January, in 100 times the log of the labour
    force, or in the rate. Its unusual part is net of the state's mean step in that year, and then
    of the county's median step over the years, which is its season.
    """
    year, month = months["month"].dt.year.astype(int).rename("year"), months["month"].dt.month
    labour_force = months["labor_force"].where(months["labor_force"] > 0)
    values = pd.DataFrame({"labor_force": 100 * np.log(labour_force), "rate": months["rate"]})
    values.index = pd.MultiIndex.from_arrays(
        [months["state"], months["fips"], year + (month == 12)], names=["state", "fips", "year"]
    )
    steps = (values[(month == 1).to_numpy()] - values[(month == 12).to_numpy()]).dropna()
    steps -= steps.groupby(["state", "year"]).transform("mean")
    return (steps - steps.groupby("fips").transform("median")).droplevel("state")
