"""An extract of the county data: the years that are needed of each of BLS's four measures."""

from collections.abc import Iterable
from itertools import groupby
from typing import TypeAlias

MEASURES = ("rate", "unemployed", "employed", "labor_force")
Extract: TypeAlias = dict[str, list[int]]


def spanning(measures: Iterable[str], first_year: int, last_year: int) -> Extract:
    return {measure: list(range(first_year, last_year + 1)) for measure in measures}


def union(extracts: Iterable[Extract]) -> Extract:
    years: dict[str, set[int]] = {measure: set() for measure in MEASURES}
    for extract in extracts:
        for measure in extract:
            years[measure].update(extract[measure])
    return {measure: sorted(years[measure]) for measure in MEASURES if years[measure]}


def covers(extract: Extract, part: Extract) -> bool:
    return all(set(part[measure]) <= set(extract.get(measure, ())) for measure in part)


def years_of(extract: Extract) -> list[int]:
    return sorted({year for years in extract.values() for year in years})


def name_of(extract: Extract) -> str:
    """Return a name for a folder, such as rate.2003-2013+employed.2017-2022."""
    return "+".join(".".join([measure, *_spans(years)]) for measure, years in extract.items())


def missing_years(extract: Extract, first: int, last: int) -> str:
    """Describe how data for the years `first` to `last` fall short, or else return ""."""
    years = years_of(extract)
    if first <= years[0] and years[-1] <= last:
        return ""
    return f"covers {first} to {last}, not {years[0]} to {years[-1]}"


def _spans(years: list[int]) -> list[str]:
    runs = (list(run) for _, run in groupby(enumerate(years), lambda pair: pair[1] - pair[0]))
    return [f"{run[0][1]}-{run[-1][1]}" for run in runs]
