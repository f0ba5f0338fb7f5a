"""Score the intervals of the estimators that we compare with, and of `honest_did`.

TVHTE_TEST_DATA=... python benchmarks/comparisons.py [PART ...]

The parts are few_clusters, synthetic and trends. All give invented events with no effect to real
outcomes, which are in standard deviations of a period's change.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from diff_diff import SyntheticDiD
from forecasts import outcomes_of
from measure import print_table, run_parts
from scipy.special import ndtri

import tvhte

NEVER = np.inf
CONVENTIONAL = ["callaway_santanna", "imputation", "twfe"]
# Each design has the units' event dates, and the number of neighbouring units that form a stratum.
DESIGNS: dict[str, tuple[list[float], int | None]] = {
    "3 treated and 100 controls": ([6] * 3 + [NEVER] * 100, None),
    "8 treated and 100 controls": ([6] * 8 + [NEVER] * 100, None),
    "12 treated and 100 controls": ([6] * 12 + [NEVER] * 100, None),
    "50 treated and 50 controls": ([6, NEVER] * 50, None),
    "100 treated and 3 controls": ([6] * 100 + [NEVER] * 3, None),
    "Three cohorts of 33, and one control": ([2, 4, 6] * 33 + [NEVER], None),
    "50 strata of 1 treated and 1 control": ([6, NEVER] * 50, 2),
    "30 strata of 5 treated and 1 control": (([6] * 5 + [NEVER]) * 30, 6),
    "10 strata of 10 treated and 10 controls": ([6, NEVER] * 100, 20),
}
# Synthetic DiD gets 50 units of each panel, and so many periods before and after the event.
SHAPES = {
    "State wages": (18, 6),
    "Countries' GDP": (18, 6),
    "Tourist trips": (20, 4),
    "Workers' wages": (6, 2),
    "House prices": (7, 3),
}


def sample_of(name: str, n_units: int, n_periods: int, seed: int) -> np.ndarray:
    """Return some consecutive periods of some of a panel's units, in a random order."""
    generator, wide = np.random.default_rng([29, seed]), outcomes_of(name).to_numpy()
    start = generator.integers(wide.shape[1] - n_periods + 1)
    return wide[generator.permutation(len(wide))[:n_units], start : start + n_periods]


def fit(values: np.ndarray, dates: Any, stratum_size: int | None = None) -> tvhte.Fit:
    unit, time = np.indices(values.shape).reshape(2, -1)
    rows = pd.DataFrame({"unit": unit, "time": time, "outcome": values.ravel()})
    rows = rows.assign(event=np.take(dates, unit), stratum=unit // (stratum_size or 1))
    strata = "stratum" if stratum_size else None
    return tvhte.fit(rows, "unit", "time", "outcome", "event", estimator="forecast", strata=strata)


def coverage(rows: pd.DataFrame) -> str:
    return f"{100 * ((rows['lower'] <= 0) & (rows['upper'] >= 0)).mean():.0f}"


def few_clusters(draws: int = 200) -> None:
    """Print the coverage of the overall effect, with a star where the comparison warns of it."""
    table = []
    for label, (dates, stratum_size) in DESIGNS.items():
        found = []
        for draw in range(draws):
            result = fit(sample_of("County unemployment", len(dates), 9, draw), dates, stratum_size)
            with warnings.catch_warnings(record=True, action="always") as caught:
                found.append(result.compare_overall(estimators=CONVENTIONAL))
        # The warning depends only on the design, so the last draw stands for all.
        said, rows = " ".join(str(each.message) for each in caught), pd.concat(found)
        table.append([label, *(coverage(rows.loc[x]) + "*" * (x in said) for x in CONVENTIONAL)])
    print_table(["Design", *CONVENTIONAL], table)


def synthetic_draws(name: str) -> Iterator[dict[str, Any]]:
    """Yield synthetic DiD's estimates and jackknife errors, under both kinds of assignment."""
    generator, (before, after) = np.random.default_rng(1), SHAPES[name]
    wide = outcomes_of(name).to_numpy()
    values = wide[generator.permutation(len(wide))[:50], -before - after :]
    changes = np.diff(values - values.mean(axis=0))
    ranks = pd.Series(changes[:, : before - 1].std(axis=1)).rank().to_numpy()
    unit, time = np.indices(values.shape).reshape(2, -1)
    rows = pd.DataFrame({"unit": unit, "time": time, "y": values.ravel() / changes.std()})
    estimator = SyntheticDiD(variance_method="jackknife", n_bootstrap=2, seed=0)
    for count in (1, 2, 3, 5, 7, 10):
        for volatile, draws in ((False, 150), (True, 60)):
            odds = np.exp(volatile * ndtri(ranks / 51))
            for _ in range(draws):
                chosen = generator.choice(50, count, replace=False, p=odds / odds.sum())
                treated = np.isin(np.arange(50), chosen).astype(int)
                periods = list(range(before, before + after))
                found = estimator.fit(
                    rows.assign(on=treated[unit]), "y", "on", "unit", "time", periods
                )
                design = {"panel": name, "count": count, "volatile": volatile, "treated": treated}
                yield design | {"estimate": found.att, "jackknife": found.se}


def synthetic() -> None:
    print_synthetic(pd.DataFrame(draw for name in SHAPES for draw in synthetic_draws(name)))


def print_synthetic(draws: pd.DataFrame) -> None:
    """Print each method's coverage, and its width in root mean squared errors.

    The placebo method would refit 200 times for each draw. We approximate it by the spread of those
    other random draws that share the fewest treated units with this one.
    """
    for _, group in draws.groupby(["panel", "count"]):
        pool = group[~group["volatile"]]
        shared = np.stack(group["treated"]) @ np.stack(pool["treated"]).T
        apart = shared <= np.quantile(shared, 0.25, axis=1, keepdims=True)
        draws.loc[group.index, "placebo"] = [pool["estimate"][row].std(ddof=0) for row in apart]
    errors = draws[["jackknife", "placebo"]]
    margins = 1.96 * errors.assign(larger=errors.max(axis=1))
    squares = (draws["estimate"] ** 2).groupby([draws[x] for x in ("panel", "count", "volatile")])
    keys = [draws["count"], draws["volatile"]]
    covers = margins.ge(draws["estimate"].abs(), axis=0).groupby(keys).mean()
    widths = (2 * margins).div(squares.transform("mean") ** 0.5, axis=0).groupby(keys).mean()
    cells = covers.map("{:.0%}".format) + widths.map(" ({:.1f})".format)
    table = cells.where(widths.notna(), "").unstack().sort_index(axis=1, level=1)
    header = [f"{method}, {'volatile' if volatile else 'random'}" for method, volatile in table]
    print_table(["Treated", *header], table.reset_index().astype(str).to_numpy().tolist())


def trends(draws: int = 200) -> None:
    """Score the bounds on relative magnitudes, with 100 treated counties and 100 controls.

    At the edge of the restriction, the treated units rise by 0.6 in the last period before the
    event, which is about three standard errors. They then rise or fall by M times that a period.
    """
    dates, periods, table = np.array([7, NEVER] * 100), np.arange(10), []
    for size in (1, 2):
        cells = {n_before: [str(size), str(n_before)] for n_before in (1, 6)}
        for before, after in ((0, 0), (0.6, 0.6 * size), (0.6, -0.6 * size)):
            path = before * (periods >= 6) + after * (periods - 6).clip(0)
            samples = (sample_of("County unemployment", 200, 10, draw) for draw in range(draws))
            fits = [fit(values + np.outer(dates == 7, path), dates) for values in samples]
            for n_before, row in cells.items():
                span = -1 - n_before, None
                found = pd.concat([each.honest_did(size, event_times=span) for each in fits])
                row.append(f"{coverage(found)} ({(found['upper'] - found['lower']).mean():.1f})")
        table += cells.values()
    print_table(["M", "Pre-event estimates", "Parallel trends", "Rising", "Falling"], table)


if __name__ == "__main__":
    run_parts(few_clusters, synthetic, trends)
