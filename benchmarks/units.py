"""Score the calibrated posterior on real outcomes, and see how much its constants matter.

TVHTE_TEST_DATA=... OMP_NUM_THREADS=1 python benchmarks/units.py [scores] [sensitivity]
"""

import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from measure import print_table, run_parts
from placebos import ALL_EFFECTS, N_SCORED, invent, outcomes
from real_panels import COLUMNS

import tvhte
from tvhte.posterior.calibrated import constants

FDR = 0.1
METHODS = {
    "mixture": ({"preset": "flexible"}, "mixture"),
    "flexible": ({"preset": "flexible"}, "calibrated"),
    "forecast": ({"estimator": "forecast"}, "calibrated"),
}
SETTINGS = "counties", "recession", "states", "gaps", "small_places", "murders", "teen_jobs"
FEW_SETTINGS = "recession", "states", "small_places", "teen_jobs"
DEFAULTS = {name: value for name, value in vars(constants).items() if name.isupper()}


def score(setting: str, effect: str, draw: int, method: str, changed: Any = ()) -> dict[str, float]:
    vars(constants).update(DEFAULTS | dict(changed))
    data, options, _, truth = invent(setting, effect, draw)
    with warnings.catch_warnings(action="ignore"):
        fit = tvhte.fit(data, *COLUMNS, **METHODS[method][0], **options)
        post = fit.posterior(METHODS[method][1])
        rejects = fit.tests()["p_value"]["heterogeneity"] < 0.05
    units = post.total_effects[post.total_effects["event_time"] < N_SCORED]
    true = truth[units["unit"], units["event_time"]]
    chosen = post.discoveries(fdr=FDR)
    affected, selected = truth[chosen.index, 0] > 1e-9, chosen["selected"].to_numpy()
    return {
        "mse": np.mean((units["estimate"] - true) ** 2),
        "covered": np.mean((units["lower"] <= true + 1e-9) & (true - 1e-9 <= units["upper"])),
        "width": np.mean(units["upper"] - units["lower"]),
        "false": np.sum(selected & ~affected) / max(selected.sum(), 1),
        "found": np.sum(selected & affected) / max(affected.sum(), 1),
        "affected": np.nan if method == "mixture" else post.share_affected(),
        "rejects": float(rejects),
    }


def means_of(settings: Any, effects: Any, draws: int, *others: Any) -> pd.DataFrame:
    """Return the mean scores by setting and effect."""
    jobs = list(product(settings, effects, range(draws)))
    for setting in settings:
        outcomes(setting)  # read once, before the workers are forked
    with ProcessPoolExecutor() as pool:
        columns = *zip(*jobs, strict=True), *([other] * len(jobs) for other in others)
        rows = list(pool.map(score, *columns, chunksize=draws))
    return pd.DataFrame(rows, pd.MultiIndex.from_tuples(jobs)).groupby(level=[0, 1]).mean()


def scores() -> None:
    results = [means_of(SETTINGS, ("sparse", "rare"), 15, method) for method in METHODS]

    def cell(key: tuple[str, str], name: str, factor: float, form: str) -> str:
        values = factor * np.array([result[name][key] for result in results])
        return ", ".join(f"{value:{form}}" for value in values[~np.isnan(values)])

    rows = [
        [f"`{key[0]}`, {key[1]}", cell(key, "mse", 1, ".2f")]
        + [cell(key, name, 100, ".0f") for name in ("covered", "false", "found", "affected")]
        for key in product(SETTINGS, ("sparse", "rare"))
    ]
    print_table(["Setting, effects", "MSE", "Covered", "False", "Found", "Affected"], rows)


def sensitivity() -> None:
    def run(*changed: tuple[str, float]) -> pd.DataFrame:
        return means_of(FEW_SETTINGS, ALL_EFFECTS, 3, "forecast", changed)

    def summary(result: pd.DataFrame) -> list[float]:
        ratios = np.log((result["mse"] + 0.05) / (base["mse"] + 0.05)).groupby(level=1).mean()
        by_effect = result.groupby(level=1).mean()
        return [
            100 * np.expm1(ratios.drop("rare").mean()),
            100 * np.expm1(ratios["rare"]),
            100 * by_effect["covered"][["lasting", "hump"]].mean(),
            100 * (result["width"] / base["width"]).mean() - 100,
            100 * by_effect["false"][["sparse", "rare"]].mean(),
            100 * by_effect["rejects"].drop("none").mean(),
        ]

    base, rows = run(), []
    header = ["MSE", "MSE, rare", "Covered", "Width", "False", "Power"]
    print("As they are:", dict(zip(header, np.round(summary(base), 1).tolist(), strict=True)))
    for name, value in DEFAULTS.items():
        halved, doubled = (
            np.subtract(summary(run((name, type(value)(value * factor)))), summary(base))
            for factor in (0.5, 2)
        )
        pairs = zip(halved.round() + 0, doubled.round() + 0, strict=True)
        rows.append([f"`{name}`", f"{value:g}", *(f"{x:.0f}, {y:.0f}" for x, y in pairs)])
    print_table(["Constant", "Value", *header], rows)


if __name__ == "__main__":
    run_parts(scores, sensitivity)
