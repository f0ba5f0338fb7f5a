"""Set the paper's estimator beside a global search on real windows, and time its check.

python benchmarks/optima.py [windows] [alarms] [cost]

It needs TVHTE_TEST_DATA. In each window every unit is treated at one date. A window has a higher
maximum if the global search exceeds the fit by the margin of (2c) in docs/method.md.
"""

import re
import tarfile
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from global_search import Profile
from measure import median_seconds, print_table, run_parts
from real_panels import COLUMNS, folder, murders, other_panel, study
from scipy.stats import chi2

import tvhte
from tvhte.counties import archive, extract
from tvhte.errors import kind_of
from tvhte.estimators.qmle import explosive

OUTCOMES = (
    *("windows", "at the maximum", "a little below", "far below, warned", "far below, missed"),
    *("false alarms", "unbounded", "explosive", "other failures", "remedy failed"),
)


@dataclass(frozen=True)
class Window:
    """Outcomes with a row for each unit, and the position of the event among their columns."""

    outcomes: pd.DataFrame
    event: int
    order: int = 2
    time_effects: bool = False
    shocks: str = "persistent"

    def fit(self, **changes: Any) -> tvhte.Fit:
        values = self.outcomes.to_numpy()
        unit, time = np.indices(values.shape).reshape(2, -1)
        data = pd.DataFrame({"unit": unit, "time": time, "outcome": values.ravel()})
        options = {"effect_order": self.order, "effect_shocks": self.shocks} | changes
        return tvhte.fit(data, *COLUMNS[:3], self.event, time_effects=self.time_effects, **options)

    def outcomes_of_search(self) -> list[str]:
        """Return those of `OUTCOMES` that apply."""
        fit, model = self.fit(), (self.order, self.time_effects, self.shocks == "transitory")
        best = Profile(self.outcomes.to_numpy(), self.event, *model).maximum()
        kinds, gap = {kind_of(x): x for x in fit.warnings}, best.loglik - fit.loglik
        # These are rho_delta, the effects' intercepts and slopes, and their covariances.
        count = self.order * (4 - self.time_effects) + self.order * (self.order + 1) // 2
        if not fit.converged:
            found = kind_of(fit.warnings[0]) or "other failures"
        elif "local_maximum" in kinds:
            stated = re.findall(r"is ([\d,]+) higher", kinds["local_maximum"])[0]
            exists = float(stated.replace(",", "")) <= gap + 1
            found = "far below, warned" if exists else "false alarms"
        elif 2 * gap > chi2.isf(explosive.SIZE, count):
            found = "far below, missed"
        else:
            found = "a little below" if gap > 0.5 else "at the maximum"
        advised = kinds.keys() & {"unbounded", "explosive", "local_maximum"}
        failed = advised and not self.fit(effect_order="free", effect_shocks="persistent").converged
        return ["windows", found, *["remedy failed"] * bool(failed)]


@cache
def counties() -> dict[str, pd.DataFrame]:
    """Return the annual means of the rate and of employment, with the years as columns."""
    wanted = extract.spanning(["rate", "employed"], 1990, 2023)
    names = archive.file_names(wanted)
    with tempfile.TemporaryDirectory() as scratch:
        with tarfile.open(folder() / "bls/archive_all_years.tar.xz") as packed:
            packed.extractall(scratch, (x for x in packed if x.name in names), filter="data")
        months = archive.read({name: Path(scratch, name) for name in names}, wanted)
    annual = months.groupby(["fips", months["month"].dt.year])[list(wanted)].mean()
    return {measure: annual[measure].unstack() for measure in wanted}


def sliding(
    outcomes: pd.DataFrame, before: int, after: int, step: int, **model: Any
) -> Iterator[Window]:
    for first in range(0, outcomes.shape[1] - before - after, step):
        yield Window(outcomes.iloc[:, first : first + before + after + 1].dropna(), before, **model)


def other_panels() -> Iterator[pd.DataFrame]:
    for name, *columns in (
        ("CPS", "state", "year", "log_wage"),
        ("CPS", "state", "year", "urate"),
        ("PENN", "country", "year", "log_gdp"),
        ("california_prop99", "State", "Year", "PacksPerCapita"),
        ("favara_imbs", "county", "year", "Dl_hpi"),
    ):
        yield other_panel(name).pivot_table(columns[2], *columns[:2])
    yield murders()
    for name in ("medicaid", "fracking"):
        yield study(name).data.pivot_table("outcome", "unit", "time")


def families() -> dict[str, list[Window]]:
    rates, employed = counties().values()
    of_rates = partial(sliding, rates, 5, 5)
    others = list(other_panels())
    windows = {
        "County rates, the paper's model": of_rates(1),
        "with an AR(1)": of_rates(1, order=1),
        "with an AR(3)": of_rates(2, order=3),
        "with time effects": of_rates(1, time_effects=True),
        "with transitory shocks": of_rates(1, shocks="transitory"),
        "in 8 years": sliding(rates, 4, 3, 1),
        "in 15 years": sliding(rates, 6, 8, 1),
        "Log employment": sliding(np.log(employed.where(employed > 0)), 5, 5, 1),
        "Eight other outcomes, AR(2)": (x for y in others for x in sliding(y, 4, 4, 4)),
        "with an AR(1) and time effects": (
            x for y in others for x in sliding(y, 4, 4, 4, order=1, time_effects=True)
        ),
    }
    return {name: list(each) for name, each in windows.items()}


def windows() -> None:
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for name, family in families().items():
        for window in family:
            counts[name].update(window.outcomes_of_search())
    counts["All"] = sum(counts.values(), Counter())
    rows = [[name, *(str(each[key]) for key in OUTCOMES)] for name, each in counts.items()]
    print_table(["", *OUTCOMES], rows)


def alarms() -> None:
    """Count the warnings where the model is true, with effects and with none."""
    rows = []
    for name, n_units, effect in (("Effects", 1000, 1), ("Effects", 100, 1), ("None", 1000, 0)):
        warned = 0
        for seed in range(draws := 100):
            data, truth = tvhte.simulate(n_units, event=5, seed=seed)
            if not effect:
                data.loc[data["time"] >= 5, "outcome"] -= truth.effects["total"].to_numpy()
            fit = tvhte.fit(data, *COLUMNS[:3], 5, effect_order=2)
            warned += "local_maximum" in map(kind_of, fit.warnings)
        rows.append([name, str(n_units), str(draws), str(warned)])
    print_table(["", "units", "fits", "warned"], rows)


def cost() -> None:
    """Time `tvhte.fit` with the check for a higher maximum, and without it."""
    paper = list(sliding(counties()["rate"], 5, 5, 1))
    dates = (4, 5, 6, 7, None)
    simulated = {
        "Simulated, 1,000 units, one date": tvhte.simulate(1000).data,
        "Simulated, 3,000 units, staggered": tvhte.simulate(3000, event=dates).data,
        "Simulated, 5,000 x 40, 2% missing": tvhte.simulate(5000, 40, dates, missing=0.02).data,
    }
    tasks = {
        name: partial(tvhte.fit, data, *COLUMNS, effect_order=2) for name, data in simulated.items()
    }
    medicaid = study("medicaid")
    tasks["Medicaid"] = partial(tvhte.fit, medicaid.data, *COLUMNS, **medicaid.options)
    tasks["The application"] = paper[2008 - 1995].fit
    tasks["All 24 windows"] = lambda: [window.fit() for window in paper]
    rows = []
    for name, task in tasks.items():
        unchecked = mock.patch.object(explosive, "higher_point", new=mock.Mock(return_value=None))(
            task
        )
        before, after = median_seconds(unchecked, task, rounds=5)
        rows.append([name, f"{1000 * before:,.0f}", f"{1000 * after:,.0f}"])
    print_table(["", "ms without", "ms with"], rows)


if __name__ == "__main__":
    run_parts(windows, alarms, cost)
