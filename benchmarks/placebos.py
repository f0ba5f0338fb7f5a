"""Score both presets on real outcomes, with randomly assigned events and known effects.

TVHTE_TEST_DATA=... OMP_NUM_THREADS=1 python benchmarks/placebos.py [DRAWS] [SETTING ...]
"""

import sys
import warnings
import zlib
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from measure import hardware, print_table
from numpy.random import Generator
from real_panels import COLUMNS, murders, study, unemployment

import tvhte

N_SCORED = 4  # event times that are scored, from 0 on
NULL_DRAWS = 4  # the multiple of the draws that is run with no effect, to measure the test's size
PRESETS = {"paper": "paper's model", "flexible": "flexible"}
TABLES = [
    [
        *(f"Coverage of averages, {label} (%)" for label in PRESETS.values()),
        *(f"Coverage of units, {label} (%)" for label in PRESETS.values()),
        *(f"MSE, {label}" for label in PRESETS.values()),
    ],
    [
        *(f"SD with no effect, {label}" for label in PRESETS.values()),
        "Coverage of the SD (%)",
        "Size of the test (%)",
        "Power of the test (%)",
    ],
    ["Fits that warn, paper's model (%)", *(f"Failed fits, {label}" for label in PRESETS.values())],
]


def _no_effect(generator: Generator, n: int, times: np.ndarray) -> tuple[Any, Any]:
    return 0.0 * times, np.zeros((n, 1))


def _permanent(generator: Generator, n: int, times: np.ndarray) -> tuple[Any, Any]:
    return 1.0 + 0 * times, generator.normal(0, 0.5, (n, 1))


def _hump(generator: Generator, n: int, times: np.ndarray) -> tuple[Any, Any]:
    """The mean effect is hump-shaped, and the units deviate from it in level and in slope."""
    level, slope = generator.normal(0, [[[0.4]], [[0.6]]], (2, n, 1))
    return 2 * (times + 1) * 0.6 ** (times + 1), level + slope * np.tanh(times / 2)


def _sparse(generator: Generator, n: int, times: np.ndarray) -> tuple[Any, Any]:
    """One unit in five has an effect."""
    return 0.4 + 0 * times, 2.0 * (generator.random((n, 1)) < 0.2) - 0.4


def _rare(generator: Generator, n: int, times: np.ndarray) -> tuple[Any, Any]:
    """One unit in 25 has a very large effect."""
    return 0.24 + 0 * times, 6.0 * (generator.random((n, 1)) < 0.04) - 0.24


# Each function gives the mean path of the total effect, and the units' deviations from it. The keys
# seed the draws, so renaming one would change the results.
EFFECTS = {"none": _no_effect, "lasting": _permanent, "hump": _hump, "sparse": _sparse}
ALL_EFFECTS = EFFECTS | {"rare": _rare}


@dataclass(frozen=True)
class Setting:
    label: str  # the name of its rows in the docs
    outcomes: Callable[[], pd.DataFrame]
    dates: tuple[int, ...]
    share: float = 1 / 3  # of the units that are treated
    by_state: bool = False
    size_power: float = 0.0  # the odds of treatment are the rank in population to this power
    weighted: bool = False
    missing: float = 0.0
    n_units: int | None = None  # the size of a random subsample, which is redrawn each time


def _mortality() -> pd.DataFrame:
    return study("medicaid").untreated()


def _suicides() -> pd.DataFrame:
    wide = study("divorce").data.pivot(index="unit", columns="time", values="outcome")
    return wide.iloc[:, :30]


SETTINGS = {
    "counties": Setting("Unemployment", unemployment, (4, 6, 8)),
    "recession": Setting("Unemployment, event in 2009", unemployment, (6,)),
    "states": Setting("Unemployment, whole states", unemployment, (4, 6, 8), by_state=True),
    "gaps": Setting("Unemployment, 5% missing", unemployment, (4, 6, 8), missing=0.05),
    "all_treated": Setting("Unemployment, all treated", unemployment, (4, 6, 8, 10), share=1.0),
    "mortality": Setting("Mortality", _mortality, (4, 6, 8)),
    "few_controls": Setting("Mortality, 2% untreated", _mortality, (6,), share=0.98),
    "small_places": Setting("Mortality, small counties", _mortality, (4, 6, 8), size_power=-0.7),
    "large_places": Setting("Mortality, large counties", _mortality, (4, 6, 8), size_power=1.0),
    "weighted": Setting("Mortality, weighted", _mortality, (4, 6, 8), weighted=True),
    "murders": Setting("Murders", murders, (4, 6, 8)),
    "teen_jobs": Setting("Teen employment", lambda: study("minimum_wage").untreated(), (2, 3)),
    "long_suicides": Setting("Suicides, 50 states", _suicides, (10, 15, 20), n_units=50),
    "long_quarters": Setting(
        "Quarterly unemployment, 50 counties",
        lambda: unemployment(4).iloc[:, 8:38],
        (10, 15, 20),
        n_units=50,
    ),
}


@cache
def outcomes(name: str) -> pd.DataFrame:
    """Return the panel in standard deviations of a period's change, net of period effects."""
    wide = SETTINGS[name].outcomes()
    return wide / (wide - wide.mean()).diff(axis=1).stack().std()


def assign_events(
    name: str, effect: str, number: int
) -> tuple[pd.DataFrame, dict[str, str], Any, Any]:
    """Assign events and add effects to a setting's outcomes.

    Returns:
        The long frame, the options for `fit`, the true mean effects, and each unit's true effects
            by event time.
    """
    setting, wide = SETTINGS[name], outcomes(name)
    generator = np.random.default_rng([zlib.crc32(f"{name} {effect}".encode()), number])
    if setting.n_units:
        wide = wide.sample(setting.n_units, random_state=generator)
    n, times = len(wide), np.arange(wide.shape[1])
    block = pd.factorize(wide.index // 1000)[0] if setting.by_state else np.arange(n)
    size = np.ones(n)
    if setting.size_power or setting.weighted:
        size = study("medicaid").data.groupby("unit")["size"].max()[wide.index].to_numpy()
    odds = pd.Series(size).rank().groupby(block).mean() ** setting.size_power
    chosen = (
        (generator.exponential(size=len(odds)) / odds)
        .nsmallest(round(setting.share * len(odds)))
        .index
    )
    dates = pd.Series(np.resize(setting.dates, len(chosen)), generator.permutation(chosen), float)
    event = dates.reindex(block, fill_value=np.inf).to_numpy(float)

    mean, deviations = ALL_EFFECTS[effect](generator, n, times)
    truth, relative_time = mean + deviations, times - event[:, None]
    added = np.take_along_axis(truth, relative_time.clip(0).astype(int), axis=1) * (
        relative_time >= 0
    )
    observed = np.where(generator.random(wide.shape) < setting.missing, np.nan, wide + added)
    unit, time = np.indices(wide.shape).reshape(2, -1)
    columns = dict(zip(COLUMNS, (unit, time, observed.ravel(), event[unit]), strict=True))
    data = pd.DataFrame(columns).assign(state=block[unit], size=size[unit])
    options = {"cluster": "state"} if setting.by_state else {}
    return data, options | ({"weights": "size"} if setting.weighted else {}), mean, truth


def score(name: str, effect: str, number: int, preset: str, **more: Any) -> dict[str, float]:
    data, options, mean, truth = assign_events(name, effect, number)
    with warnings.catch_warnings(action="ignore"):
        fit = tvhte.fit(data, *COLUMNS, preset=preset, **options | more)
        if not fit.converged:
            return {"failed": 1.0}
        averages, post = fit.average_effects().head(N_SCORED), fit.posterior()
        rejects = fit.tests()["reject"].dropna() if preset == "flexible" else pd.Series()
    units = post.total_effects.query("event_time < @N_SCORED")
    true = truth[units["unit"], units["event_time"]]
    errors = (averages["total"] - mean[averages.index]).abs()
    spread, true_spread = post.spread(total=True).iloc[0], truth[:, 0].std()
    return {
        "failed": 0.0,
        "averages": (errors <= averages["total_upper"] - averages["total"]).mean(),
        "units": ((units["lower"] <= true) & (true <= units["upper"])).mean(),
        "mse": ((units["estimate"] - true) ** 2).mean(),
        "spread": spread["sd"],
        "spread_covered": float(spread["sd_lower"] <= true_spread <= spread["sd_upper"]),
        "warned": float(any("flexible" in warning for warning in fit.warnings)),
        **rejects.filter(["heterogeneity", "cohort_homogeneity"]).astype(float),
    }


def summarise(name: str, draws: int) -> dict[str, str]:
    """Return a setting's scores, under the headings of `TABLES`."""
    jobs = [(name, effect, k, "paper") for effect in EFFECTS for k in range(draws)]
    jobs += [
        (name, effect, k, "flexible")
        for effect in EFFECTS
        for k in range(draws * (NULL_DRAWS if effect == "none" else 1))
    ]
    outcomes(name)  # read once, before the workers are forked
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(score, *zip(*jobs, strict=True), chunksize=5))
    scores = pd.DataFrame(rows, pd.MultiIndex.from_tuples(jobs))
    by_effect = scores.groupby(level=[3, 1]).mean()
    print(name, by_effect.round(3).to_string(), sep="\n", file=sys.stderr, flush=True)
    means, flexible = by_effect.groupby(level=0).mean(), by_effect.loc["flexible"]

    failed = scores["failed"].groupby(level=3).sum()
    row = {
        "Setting": SETTINGS[name].label,
        "Coverage of the SD (%)": f"{100 * flexible['spread_covered'].drop('none').mean():.0f}",
        "Size of the test (%)": f"{100 * flexible['heterogeneity']['none']:.0f}",
        "Power of the test (%)": f"{100 * flexible['heterogeneity']['lasting']:.0f}",
        "Fits that warn, paper's model (%)": f"{100 * means['warned']['paper']:.0f}",
    }
    for preset, label in PRESETS.items():
        row |= {
            f"Coverage of averages, {label} (%)": f"{100 * means['averages'][preset]:.0f}",
            f"Coverage of units, {label} (%)": f"{100 * means['units'][preset]:.0f}",
            f"MSE, {label}": f"{means['mse'][preset]:.2f}",
            f"SD with no effect, {label}": f"{by_effect['spread'][preset, 'none']:.2f}",
            f"Failed fits, {label}": f"{failed[preset]:.0f}",
        }
    return row


def under_the_model(draws: int) -> list[list[str]]:
    """Compare the flexible preset with the paper's mixture where the paper's model is true."""
    rows = []
    for prior in ("normal", "bimodal", "heavy_tailed"):
        scores = []
        for seed in range(draws):
            data, truth = tvhte.simulate(
                2000, event=(4, 6, 7, None), selection=0.5, prior=prior, seed=seed
            )
            for options in ({"effect_order": 2}, {"preset": "flexible"}):
                post = tvhte.fit(data, *COLUMNS, **options).posterior()
                for table, kind in ((post.effects, "direct"), (post.total_effects, "total")):
                    both = table.merge(truth.effects)
                    covered = both[kind].between(both["lower"], both["upper"]).mean()
                    scores.append([((both["estimate"] - both[kind]) ** 2).mean(), covered])
        mixture, flexible = np.reshape(scores, (draws, 2, 2, 2)).mean(axis=0)
        ratios = (f"{ratio:.2f}" for ratio in flexible[:, 0] / mixture[:, 0])
        coverage = (f"{100 * share:.1f}" for share in flexible[:, 1])
        rows.append([prior.replace("_", "-").capitalize(), *ratios, *coverage])
    return rows


def main(draws: int, names: list[str]) -> None:
    print(f"{draws} draws of each effect; {hardware()}\n")
    rows = [summarise(name, draws) for name in names if name != "model"]
    for headings in TABLES:
        header = ["Setting", *headings]
        print_table(header, [[row[heading] for heading in header] for row in rows])
    if "model" in names:
        header = ["Distribution of the coefficients"]
        header += ["MSE ratio, direct effects", "MSE ratio, total effects"]
        header += ["Coverage, direct effects (%)", "Coverage, total effects (%)"]
        print_table(header, under_the_model(draws))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 25, sys.argv[2:] or [*SETTINGS, "model"])
