"""Score the calibrated posterior on real outcomes, and measure its sensitivity to the constants.

TVHTE_TEST_DATA=... OMP_NUM_THREADS=1 python benchmarks/units.py [scores] [sensitivity]
"""

import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from measure import print_table, run_parts
from placebos import ALL_EFFECTS, N_SCORED, assign_events, outcomes
from placebos import SETTINGS as ALL_SETTINGS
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
    data, options, _, truth = assign_events(setting, effect, draw)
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
        "power": np.sum(selected & affected) / max(affected.sum(), 1),
        "affected": np.nan if method == "mixture" else post.share_affected(),
        "rejects": float(rejects),
    }


def means_of(settings: Any, effects: Any, draws: int, *arguments: Any) -> pd.DataFrame:
    """Return the mean scores by setting and effect."""
    jobs = list(product(settings, effects, range(draws)))
    for setting in settings:
        outcomes(setting)  # read once, before the workers are forked
    with ProcessPoolExecutor() as pool:
        columns = *zip(*jobs, strict=True), *([argument] * len(jobs) for argument in arguments)
        rows = list(pool.map(score, *columns, chunksize=draws))
    return pd.DataFrame(rows, pd.MultiIndex.from_tuples(jobs)).groupby(level=[0, 1]).mean()


def scores() -> None:
    effects = "sparse", "rare"
    results = {method: means_of(SETTINGS, effects, 15, method) for method in METHODS}

    def entry(name: str, method: str, setting: str, effect: str) -> str:
        value = results[method][name][setting, effect]
        return f"{value:.2f}" if name == "mse" else f"{100 * value:.0f}"

    for headings in (
        {"mse": "MSE, {}", "covered": "Coverage, {} (%)"},
        {"false": "FDR, {} (%)", "power": "Power, {} (%)"},
    ):
        columns = list(product(headings, METHODS))
        rows = [
            [f"{effect.capitalize()}: {ALL_SETTINGS[setting].label.lower()}"]
            + [entry(name, method, setting, effect) for name, method in columns]
            for effect, setting in product(effects, SETTINGS)
        ]
        header = [headings[name].format(method) for name, method in columns]
        print_table(["Effects and setting", *header], rows)

    columns = list(product(effects, ("flexible", "forecast")))
    rows = [
        [ALL_SETTINGS[setting].label]
        + [entry("affected", method, setting, effect) for effect, method in columns]
        for setting in SETTINGS
    ]
    header = [f"{effect.capitalize()} effects, {method} (%)" for effect, method in columns]
    print_table(["Share affected", *header], rows)


def sensitivity() -> None:
    """Print the change in each score when each constant is halved, and when it is doubled."""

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
    header = ["MSE, other than rare effects (%)", "MSE, rare effects (%)", "Coverage (points)"]
    header += ["Interval width (%)", "False discovery rate (points)", "Power (points)"]
    print("Baseline:", dict(zip(header, np.round(summary(base), 1).tolist(), strict=True)))
    for name, value in DEFAULTS.items():
        for word, factor in (("halved", 0.5), ("doubled", 2)):
            changed = summary(run((name, type(value)(value * factor))))
            changes = np.subtract(changed, summary(base)).round() + 0  # adding 0 turns -0 into 0
            rows.append([f"`{name}` {word}", *(f"{change:.0f}" for change in changes)])
    print_table(["Constant and change", *header], rows)


if __name__ == "__main__":
    run_parts(scores, sensitivity)
