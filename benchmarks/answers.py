"""Score the methods of docs/answers.md on real outcomes, and `feedback()` on simulated ones.

TVHTE_TEST_DATA=... OMP_NUM_THREADS=1 python benchmarks/answers.py [DRAWS] [SETTING ... | feedback]
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import placebos
from measure import hardware, print_table
from real_panels import COLUMNS
from scipy import stats

import tvhte

SETTINGS = [
    "counties",
    "recession",
    "states",
    "gaps",
    "mortality",
    "small_places",
    "weighted",
    "murders",
    "teen_jobs",
]
TREND, SLOPE = 0.2, 0.5  # in standard deviations of a period's change
FDR, N_FEW = 0.1, 5


def fit(data: pd.DataFrame, options: dict[str, str]) -> tvhte.Fit:
    with warnings.catch_warnings(action="ignore"):
        return tvhte.fit(data, *COLUMNS, preset="flexible", **options)


def rejects(result: tvhte.Fit, test: str) -> float:
    with warnings.catch_warnings(action="ignore"):
        p_value = result.tests()["p_value"][test]
    return np.nan if np.isnan(p_value) else float(p_value < 0.05)


def with_no_effect(name: str, number: int) -> dict[str, float]:
    """Score the bands and the tests of pre-trends on placebo events, without and with a trend."""
    data, options, *_ = placebos.assign_events(name, "none", number)
    result = fit(data, options)
    study, overall = result.event_study().dropna(), result.overall_effect()
    trend = TREND * data["time"] * np.isfinite(data["event"])
    drifting = fit(data.assign(outcome=data["outcome"] + trend), options)
    return {
        "bands": float(((study["band_lower"] <= 0) & (study["band_upper"] >= 0)).all()),
        "overall": float(overall["lower"] <= 0 <= overall["upper"]),
        "size": rejects(result, "pre_trends"),
        "power": rejects(drifting, "pre_trends"),
        "plain size": float(result._effects.unadjusted_drift < 0.05),
        "plain power": float(drifting._effects.unadjusted_drift < 0.05),
        "false, no effect": float(result.posterior().discoveries(fdr=FDR)["selected"].any()),
    }


def with_effects(name: str, number: int) -> dict[str, float]:
    """Score the discoveries, the ranks and `explain()`.

    The effects are permanent, with mean 1 and standard deviation 1.5, and are correlated with the
    unit's first outcome.
    """
    data, options, *_ = placebos.assign_events(name, "none", number)
    first = data.groupby("unit")["outcome"].first()
    trait = (first - first.mean()) / first.std()
    truth = 1 + SLOPE * trait + np.random.default_rng(number).normal(0, 2**0.5, len(trait))
    data["outcome"] += data["unit"].map(truth) * (data["time"] >= data["event"])
    result = fit(data.assign(trait=data["unit"].map(trait)), options)
    post = result.posterior()
    discoveries, ranks = post.discoveries(1, FDR), post.ranks()
    truth, selected = truth[discoveries.index], discoveries["selected"]
    with warnings.catch_warnings(action="ignore"):
        slope = result.explain("trait").loc["trait"]
    return {
        "false": (selected & (truth <= 1)).sum() / max(selected.sum(), 1),
        "found": selected[truth > 1].mean(),
        "ranks": truth.rank(ascending=False).between(ranks["lower"], ranks["upper"]).mean(),
        "slope": float(slope["lower"] <= SLOPE <= slope["upper"]),
        "share": slope["share_explained"],
    }


def with_few_clusters(name: str, number: int) -> dict[str, float]:
    """Return the coverage of the average effects when only five clusters are treated."""
    data, options, *_ = placebos.assign_events(name, "none", number)
    treated = data["state"][np.isfinite(data["event"])].unique()
    chosen = np.random.default_rng(number).choice(treated, N_FEW, replace=False)
    result = fit(
        data.assign(event=data["event"].where(data["state"].isin(chosen), np.inf)), options
    )
    means = result.average_effects().head(placebos.N_SCORED).dropna()
    return {"few": (means["total"].abs() <= means["total_upper"] - means["total"]).mean()}


def score(name: str, number: int) -> dict[str, float]:
    return (
        with_no_effect(name, number) | with_effects(name, number) | with_few_clusters(name, number)
    )


def two_worlds(n_units: int, seed: int, loading: float = 0.0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a panel whose two covariates respond to the event, and the true unit-level effects.

    The total, indirect and combined effects are differences between three simulations with the same
    shocks: with the event, without it, and with the event but the covariates that would have
    occurred without it. A nonzero `loading` makes the covariates depend on alpha, which violates
    the assumption of `feedback()`.
    """
    generator, n_periods = np.random.default_rng(seed), 9
    normal, event = generator.standard_normal, generator.choice([4, 6, np.inf], n_units)
    first = normal((3, n_units))
    shocks = 0.5 * normal((n_periods, 3, n_units))
    common = normal((n_periods, 3, 1))
    alpha, effect = 0.3 * first[0] + 0.5 * normal(n_units), 1 + 0.5 * normal(n_units)
    transition, beta = np.array([[0.5, 0.1], [-0.2, 0.3]]), np.array([0.5, -0.3])

    def simulate(on: bool, fixed_covariates: np.ndarray | None = None) -> np.ndarray:
        path = [first]
        for time in range(1, n_periods):
            relative_time, noise = time - event, shocks[time] + 0.3 * common[time]
            treated, decay = on * (relative_time >= 0), 0.7 ** relative_time.clip(0)
            covariates = transition @ path[-1][1:] + np.outer([0.15, -0.1], path[-1][0]) + noise[1:]
            covariates += np.outer([0.8, 0.3], treated * decay) + loading * alpha
            covariates = covariates if fixed_covariates is None else fixed_covariates[time, 1:]
            outcome = (
                0.5 * path[-1][0] + alpha + beta @ covariates + treated * effect * decay + noise[0]
            )
            path.append(np.vstack([outcome, covariates]))
        return np.array(path)

    real, without = simulate(True), simulate(False)
    time, unit = np.indices((n_periods, n_units)).reshape(2, -1)
    data = pd.DataFrame({"unit": unit, "time": time, "event": event[unit]})
    total, combined = ((x[:, 0] - without[:, 0]).ravel() for x in (simulate(True, without), real))
    truth = data.assign(
        event_time=time - event[unit], total=total, indirect=combined - total, combined=combined
    )
    series = dict(zip(("outcome", "w", "v"), real.swapaxes(0, 1).reshape(3, -1), strict=True))
    return data.assign(**series), truth.query("event_time >= 0").astype({"event_time": int})


def feedback_draw(seed: int) -> tuple[pd.DataFrame, float, float]:
    result, broken = (
        fit(two_worlds(1000, seed, x)[0], {"predetermined": ["w", "v"]}) for x in (0, 0.2)
    )
    return result.feedback(), rejects(result, "feedback"), rejects(broken, "feedback")


def feedback(draws: int) -> None:
    truth = two_worlds(400_000, 0)[1].groupby("event_time").mean()
    with ProcessPoolExecutor() as pool:
        tables, size, power = zip(
            *pool.map(feedback_draw, range(1, draws + 1), chunksize=10), strict=True
        )
    rows = []
    for part in ("total", "indirect", "combined"):
        errors = np.array([table[part] - truth[part] for table in tables])
        margins = [stats.t.ppf(0.975, x[f"{part}_df"]) * x[f"{part}_se"] for x in tables]
        covered = 100 * (np.abs(errors) <= np.array(margins)).mean(axis=0)
        rows.append(
            [
                part,
                f"{np.abs(errors.mean(axis=0)).max():.3f}",
                f"{covered.min():.1f} to {covered.max():.1f}",
            ]
        )
    print_table(["Part", "Largest bias", "Covered"], rows)
    print(f"The test has size {np.mean(size):.1%} and power {np.mean(power):.1%}.")


if __name__ == "__main__":
    count, names = int(sys.argv[1]) if sys.argv[1:] else 100, sys.argv[2:] or SETTINGS
    print(f"{count} draws; {hardware()}\n")
    if names == ["feedback"]:
        sys.exit(feedback(count))
    table = []
    for name in names:
        placebos.outcomes(name)  # read once, before the workers are forked
        with ProcessPoolExecutor() as pool:
            means = 100 * pd.DataFrame(pool.map(score, [name] * count, range(count))).mean()
        table.append([placebos.SETTINGS[name].label, *(f"{mean:.0f}" for mean in means)])
        print(table[-1], file=sys.stderr, flush=True)
    print_table(["Setting", *means.index], table)
