"""Score the warnings of faults in the data, and the option `seasons`, on real outcomes.

TVHTE_TEST_DATA=... python benchmarks/data_checks.py [PART ...]

The parts are false_alarms, typing_errors and seasons. Events are invented, and assigned at random.
"""

import tarfile
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from forecasts import PANELS, outcomes_of
from measure import print_table, run_parts
from real_panels import folder, murders, study

import tvhte
from tvhte.errors import kind_of

DRAWS, SEASONAL_DRAWS = 100, 10
ESTIMATORS: dict[str, dict[str, Any]] = {
    "forecast": {"estimator": "forecast"},
    "flexible": {"preset": "flexible"},
}
KINDS = ("drift", "seasons", "influence", "outlier")


@cache
def medicaid() -> pd.DataFrame:
    """Return the death rates of the counties that were never treated, by county and population."""
    rows = study("medicaid").data.query("event > 2019").dropna(subset="size")
    return rows.pivot(index=["unit", "size"], columns="time", values="outcome").dropna()


@cache
def employment(per_year: int) -> pd.DataFrame:
    """Return 100 times the logarithm of the counties' employment, from 2012 to 2019."""
    names = {f"employment_{year}.csv" for year in range(2012, 2020)}
    with tarfile.open(folder() / "bls/archive_all_years.tar.xz") as archive:
        files = (archive.extractfile(x) for x in archive if x.name.rpartition("/")[2] in names)
        months = pd.concat(map(pd.read_csv, files)).drop_duplicates(["fips", "year", "month"])
    month = pd.factorize(months["month"], sort=True)[0]
    months["time"] = (months["year"] - 2012) * per_year + month * per_year // 12
    months["value"] = pd.to_numeric(months["value"], errors="coerce")
    return 100 * np.log(months.pivot_table("value", "fips", "time").dropna())


def show(table: pd.DataFrame) -> None:
    table = table.reset_index()
    print_table(list(table.columns), table.astype(str).to_numpy().tolist())


def long(values: np.ndarray, dates: np.ndarray) -> pd.DataFrame:
    unit, time = np.indices(values.shape).reshape(2, -1)
    return pd.DataFrame(
        {"unit": unit, "time": time, "outcome": values.ravel(), "event": dates[unit]}
    )


def fit(rows: pd.DataFrame, **options: Any) -> tvhte.Fit:
    weights = "size" if "size" in rows else None
    with warnings.catch_warnings(action="ignore"):
        return tvhte.fit(rows, "unit", "time", "outcome", "event", weights=weights, **options)


def invented(
    wide: pd.DataFrame, shape: tuple[int, int, int, int], generator: np.random.Generator
) -> pd.DataFrame:
    """Draw units and consecutive periods. `shape` is (units, treated, periods before, after)."""
    n_units, n_treated, before, after = shape
    start = generator.integers(wide.shape[1] - before - after + 1)
    chosen = wide.iloc[generator.permutation(len(wide))[:n_units], start : start + before + after]
    rows = long(chosen.to_numpy(), np.where(np.arange(len(chosen)) < n_treated, before, np.inf))
    if "size" in wide.index.names:
        rows["size"] = chosen.index.get_level_values("size")[rows["unit"]]
    return rows


def _of(name: str, n_units: int, n_treated: int) -> tuple[Callable[[], pd.DataFrame], Any]:
    return lambda: outcomes_of(name), (n_units, n_treated, PANELS[name].before, PANELS[name].after)


# All of these are annual but the trips, whose seasons are real.
DESIGNS = [
    ("State wages", *_of("State wages", 50, 5)),
    ("Countries' GDP", *_of("Countries' GDP", 111, 20)),
    ("House prices", *_of("House prices", 40, 10)),
    ("House prices", *_of("House prices", 1000, 200)),
    ("Workers' wages", *_of("Workers' wages", 40, 10)),
    ("Workers' wages", *_of("Workers' wages", 545, 110)),
    ("County unemployment", *_of("County unemployment", 3000, 600)),
    ("County murder rates", murders, (100, 20, 7, 3)),
    ("County deaths, weighted", medicaid, (1000, 300, 7, 3)),
    ("Tourist trips, quarterly", *_of("Tourist trips", 304, 60)),
]


def _rates(draws: int, change: Callable[[pd.DataFrame, np.random.Generator], None]) -> pd.DataFrame:
    """Return the percentage of fits that get each kind of warning, after a change to the data."""
    table = {}
    for name, read, shape in DESIGNS:
        found = []
        for number in range(draws):
            rows = invented(read(), shape, generator := np.random.default_rng(number))
            change(rows, generator)
            kinds = {x: set(map(kind_of, fit(rows, **ESTIMATORS[x]).warnings)) for x in ESTIMATORS}
            found.append({f"{kind}, {x}": kind in kinds[x] for kind in KINDS for x in ESTIMATORS})
        table[f"{name}: {shape[1]} of {rows['unit'].nunique()}"] = 100 * pd.DataFrame(found).mean()
    return pd.DataFrame(table).T.round().astype(int).rename_axis("Panel")


def false_alarms() -> None:
    show(_rates(DRAWS, lambda rows, generator: None))


def typing_errors() -> None:
    """Add 1,000 standard deviations of the outcome to one treated observation, chosen at random."""

    def mistype(rows: pd.DataFrame, generator: np.random.Generator) -> None:
        after = rows.index[rows["time"] >= rows["event"]]
        rows.loc[generator.choice(after), "outcome"] += 1000 * rows["outcome"].std()

    show(_rates(DRAWS // 10, mistype).filter(regex="influence|outlier"))


# Each has the periods in a year, the units, the dates in years, the years after the last date, the
# share of units that are treated, the share of missing outcomes, and the options.
SEASONAL = {
    "Quarters, no controls": (4, 1000, [4.25], 0.75, 1.0, 0.0, "flexible"),
    "Quarters, flexible": (4, 1000, [4.25], 0.75, 0.3, 0.0, "flexible"),
    "Quarters, forecast": (4, 1000, [4.25], 0.75, 0.3, 0.0, "forecast"),
    "Quarters, two years before": (4, 1000, [2], 1, 0.3, 0.0, "forecast"),
    "Quarters, staggered with gaps": (4, 1000, [2.5, 3.25, 4], 2, 0.3, 0.05, "forecast"),
    "Months, 100 counties": (12, 100, [3.25], 0.5, 0.3, 0.0, "forecast"),
}


def seasonal_scores(design: str, seasons: bool, size: float, number: int) -> dict[str, float]:
    """Give a lasting effect of this size to a fifth of the treated counties, and score one fit."""
    per_year, n_units, years, after, share, missing, estimator = SEASONAL[design]
    generator, wide = np.random.default_rng(number), employment(per_year)
    length = round((years[-1] + after) * per_year)
    start = generator.integers(wide.shape[1] - length + 1)
    values = wide.to_numpy()[generator.permutation(len(wide))[:n_units], start : start + length]
    dates = generator.choice(years, n_units) * float(per_year)
    dates[round(share * n_units) :] = np.inf
    effects = size * (generator.random(n_units) < 0.2) * np.isfinite(dates)
    on = np.arange(length) >= dates[:, None]
    values = np.where(generator.random(on.shape) < missing, np.nan, values + effects[:, None] * on)
    found = fit(long(values, dates), seasons=per_year if seasons else 1, **ESTIMATORS[estimator])
    with warnings.catch_warnings(action="ignore"):
        post = found.posterior()
        selected, units = post.discoveries()["selected"], post.total_effects.dropna()
        large = post.discoveries(1.0)["selected"]
    overall, truth = found.overall_effect(), effects[units["unit"]]
    real = effects[selected.index] != 0
    return {
        "warned": "seasons" in map(kind_of, found.warnings),
        "overall covers": overall["lower"] <= truth.mean() <= overall["upper"],
        "units cover": np.mean((units["lower"] <= truth) & (truth <= units["upper"])),
        "error": np.sqrt(np.mean((units["estimate"] - truth) ** 2)),
        "width": np.mean(units["upper"] - units["lower"]),
        "false": np.sum(selected & ~real),
        "false above 1": np.sum(large & ~real),
        "true": np.sum(selected & real),
    }


def seasons() -> None:
    table = {
        (design, size, option): pd.DataFrame(
            seasonal_scores(design, option, size, number) for number in range(SEASONAL_DRAWS)
        ).mean()
        for design in SEASONAL
        for size in (0, 10)
        for option in (False, True)
    }
    scores = pd.DataFrame(table).T.astype(float).round(2)
    show(scores.rename_axis(["Design", "Effect", "seasons"]))


if __name__ == "__main__":
    run_parts(false_alarms, typing_errors, seasons)
