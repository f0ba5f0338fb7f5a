"""Measure the coverage of intervals, and the size and power of tests, under each extension.

OMP_NUM_THREADS=1 python benchmarks/inference.py [DRAWS] [DESIGN ...]
"""

import sys
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from measure import hardware, print_table

import tvhte
from tvhte.inference.sandwich import critical_value

COLUMNS = {"unit": "unit", "time": "time", "outcome": "outcome", "event": "event"}
N_UNITS, N_CLUSTERS, CLUSTER_VARIANCE = 2000, 200, 0.01
POSTERIOR_DRAWS = 100  # fewer draws suffice, since each scores thousands of units
STAGGERED: dict[str, Any] = {"event": (4, 6, 7, None), "time_effects": 0.5}
SELECTED = STAGGERED | {"selection": 0.5}
NULLS = {"rho_y": 0.0, "rho_delta": (0.0, 0.0), "correlated": False, "independent_alpha": True}
# Each design has the arguments of `simulate` and those of `fit`.
DESIGNS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "common": ({"prior": "heavy_tailed"}, {}),
    "staggered": (SELECTED | {"prior": "bimodal"}, {}),
    "unbalanced": (
        SELECTED | {"missing": 0.05, "covariates": (1.0,), "predetermined": 0.3, "rho_y": 0.6},
        {"covariates": "x1", "predetermined": "w"},
    ),
    "gaps_clusters": (SELECTED | {"missing": 0.05}, {"weights": "weight", "cluster": "cluster"}),
    "dose_free_mean": (
        SELECTED | {"dose": "discrete", "mean_shifts": {3: 0.5}},
        {"dose": "dose", "effect_mean": "free"},
    ),
    "dynamics": (
        STAGGERED | {"event": (6, 7, None), "rho_y": (0.5, 0.2), "ma": (0.4,)},
        {"outcome_order": 2, "ma_order": 1},
    ),
    "unit_variances": ({"sd_log_sigma2_u": 1.0, "prior": "bimodal"}, {"heteroskedastic": True}),
    "nulls": (STAGGERED | NULLS | {"event": (5, 6, 7, None)}, {"leads": 2}),
    "alternatives": (
        SELECTED | {"event": (5, 6, 7, None), "mean_shifts": {-1: 0.1, 3: 0.1}},
        {"leads": 2},
    ),
}


def panel(name: str, number: int) -> tvhte.Simulation:
    simulation, options = DESIGNS[name]
    seed = [zlib.crc32(name.encode()), number]
    data, truth = tvhte.simulate(N_UNITS, **simulation, seed=seed)
    if "cluster" in options:  # shocks that a cluster shares in a period
        shocks = np.random.default_rng([*seed, 1]).normal(
            0, CLUSTER_VARIANCE**0.5, (N_CLUSTERS, 11)
        )
        shocks[:, 0] = 0
        for period in range(1, 11):
            shocks[:, period] += truth.params["rho_y"] * shocks[:, period - 1]
        data["cluster"] = data["unit"] % N_CLUSTERS
        data["weight"] = 1 + data["unit"] // N_CLUSTERS % 3
        data["outcome"] += shocks[data["cluster"], data["time"]]
        truth.params["sigma2_u"] += CLUSTER_VARIANCE
    return tvhte.Simulation(data, truth)


def one_draw(name: str, population: pd.DataFrame, number: int) -> dict[tuple[str, str], float]:
    warnings.simplefilter("ignore")
    (data, truth), options = panel(name, number), DESIGNS[name][1]
    fit = tvhte.fit(data, **COLUMNS, effect_order=2, **options)
    row = {("failed", ""): float(not fit.converged)}
    if not fit.converged:
        return row
    if "leads" in options:
        rejects = fit.tests()["reject"].dropna().drop("heterogeneity")  # effects differ in both
        return row | {("reject", test): rejected for test, rejected in rejects.items()}
    params = fit.params.loc[truth.params.index]
    covered = (params["lower"] <= truth.params) & (truth.params <= params["upper"])
    row |= {("parameters", key): covers for key, covers in covered.items()}
    averages = fit.average_effects()
    for kind in ("direct", "total"):
        covered = (averages[kind] - population[kind]).abs() <= critical_value(
            averages["df" if kind == "total" else "direct_df"]
        ) * averages[f"{kind}_se"]
        row |= {("averages", f"{kind} {j}"): covers for j, covers in covered.items()}
    row["warns", ""] = float(bool(fit.warnings))
    if number >= POSTERIOR_DRAWS:
        return row
    for method in ("parametric", "mixture"):
        row["units", method], row["risk", method] = score(fit.posterior(method), truth)
    if options.get("heteroskedastic"):
        homoskedastic = tvhte.fit(data, **COLUMNS, effect_order=2)
        row["risk", "ignoring unit variances"] = score(homoskedastic.posterior("mixture"), truth)[1]
    return row


def score(post: tvhte.Posterior, truth: tvhte.Truth) -> tuple[float, float]:
    both = post.effects.merge(truth.effects)
    covered = both["direct"].between(both["lower"], both["upper"])
    return covered.mean(), ((both["estimate"] - both["direct"]) ** 2).mean()


def mean_effects(name: str) -> pd.DataFrame:
    """Return the true mean effects of the units that stay in the sample, from a large panel."""
    simulation, options = DESIGNS[name]
    data, truth = tvhte.simulate(1_000_000 if "leads" not in options else 1000, **simulation)
    if "missing" not in simulation:
        return truth.effects.groupby("event_time").mean()
    fit = tvhte.fit(data, **COLUMNS, predetermined=options.get("predetermined"))
    reached = fit.posterior("parametric").effects[["unit", "event_time"]]
    return reached.merge(truth.effects).groupby("event_time").mean()


def study(name: str, draws: int) -> pd.Series:
    population = mean_effects(name)
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(partial(one_draw, name, population), range(draws), chunksize=10))
    means = pd.DataFrame(rows).astype(float).mean()
    means.index = pd.MultiIndex.from_tuples(means.index)
    print(
        name,
        {" ".join(key): round(mean, 4) for key, mean in means.items()},
        file=sys.stderr,
        flush=True,
    )
    return means


def main(draws: int, names: list[str]) -> None:
    results = {name: study(name, draws) for name in names}
    print(f"{draws} draws of {N_UNITS} units; {hardware()}\n")
    rows = [
        [
            name,
            *(
                f"{100 * means[kind].min():.1f} to {100 * means[kind].max():.1f}"
                for kind in ("parameters", "averages")
            ),
            *(f"{100 * rate:.1f}" for rate in means["units"]),
            f"{100 * means['warns', '']:.1f}",
            f"{draws * means['failed', '']:.0f}",
        ]
        for name, means in results.items()
        if "units" in means
    ]
    print_table(
        [
            "Design",
            "Parameters",
            "Average effects",
            "Units, parametric",
            "Units, mixture",
            "Fits that warn",
            "Failed fits",
        ],
        rows,
    )
    rates = pd.DataFrame(
        {name: means["reject"] for name, means in results.items() if "reject" in means}
    )
    print_table(
        ["Test", *rates],
        [[test, *(f"{100 * rate:.1f}" for rate in row)] for test, row in rates.iterrows()],
    )
    if "unit_variances" in results:
        print(
            "Mean squared error of the paths:", results["unit_variances"]["risk"].round(4).to_dict()
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000, sys.argv[2:] or list(DESIGNS))
