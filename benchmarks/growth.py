"""Measure how the cost grows with the units and with the periods.

python benchmarks/growth.py [units] [forecasts] [periods] [gaps]
"""

import tempfile
import time
from functools import partial
from itertools import product
from pathlib import Path

import pandas as pd
from forecasts import FORECAST
from measure import median_seconds, peak_memory, print_table, run_parts
from speed import COLUMNS, FLEXIBLE, fit, paths, staggered

from tvhte.analysis.computing import result_files
from tvhte.config.workflow import load_config
from tvhte.report import contents
from tvhte.stages.plan import Plan
from tvhte.stages.preparing import RecordSource
from tvhte.stages.sharing import Downloads
from tvhte.storage.files import Files
from tvhte.storage.folders import Folders

SIZES = (100_000, 1_000_000)
Costs = dict[str, tuple[float, float]]  # the seconds and MB of each kind of work


def costs(n_units: int, folder: Path) -> Costs:
    balanced, with_gaps = staggered(n_units), staggered(n_units, missing=0.05)
    balanced.to_parquet(folder / "panel.parquet")
    entry = {"path": str(folder / "panel.parquet"), **COLUMNS, "models": {"main": FLEXIBLE}}
    plan = Plan("data", Downloads(load_config({"datasets": {"data": entry}})))
    folders = Folders(folder / "results", folder / "work")
    files = folders.panel("plain") | result_files(folders, "main") | {"source": folders.source}
    stored = Files(files | {"estimates": folders.estimates("main"), "units": folders.units("main")})
    plan.file_panel(plan.panels["plain"]).run(Files(plan.local_files()), stored)
    for step in (RecordSource(), plan.fit("main")):
        step.run(stored, stored)
    overview = contents.of_overview(folders, plan.outline) | {"pieces": folders.pieces()}
    plan.overview().run(stored, Files(overview))
    exhibits = {
        part: Files(
            contents.of_model(folders, "main", part) | {"pieces": folders.pieces("main", part)}
        )
        for part in plan.outline.requirements("main")
    }
    pieces = {"source": folders.source, "overview": folders.pieces()}
    shown = Files({**pieces, "exhibits": contents.model_pieces(folders, plan.outline)})
    work = {
        "Flexible fit": partial(fit, balanced, **FLEXIBLE),
        "The same, 5% missing": partial(fit, with_gaps, **FLEXIBLE),
        "Fit and `calibrated`, 5% missing": partial(paths, with_gaps, "calibrated"),
        "Fit and `mixture`, 5% missing": partial(paths, with_gaps, "mixture"),
        "Figures and tables": lambda: [
            plan.exhibits("main", part).run(stored, outputs) for part, outputs in exhibits.items()
        ],
        "Page": partial(plan.page().run, shown, Files(folders.page_files)),
    }
    measured = {name: (median_seconds(task)[0], peak_memory(task)) for name, task in work.items()}
    print(f"The page for {n_units:,} units has {folders.page.stat().st_size / 1e6:.1f} MB.")
    return measured


def units() -> None:
    with tempfile.TemporaryDirectory() as folder:
        _print_growth(*(costs(n_units, Path(folder)) for n_units in SIZES))


def forecasts() -> None:
    small, large = {}, {}
    for name, missing in (("Forecast fit", 0.0), ("Forecast fit, 5% missing", 0.05)):
        panels = [staggered(n_units, missing=missing) for n_units in SIZES]
        work = [partial(fit, data, **FORECAST) for data in panels]
        small[name], large[name] = zip(
            median_seconds(*work, rounds=9), map(peak_memory, work), strict=True
        )
    print(f"The larger frame has {panels[1].memory_usage().sum() / 1e6:.0f} MB.")
    _print_growth(small, large)


def _print_growth(small: Costs, large: Costs) -> None:
    rows = []
    for name in small:
        seconds, memory = zip(small[name], large[name], strict=True)
        rows.append([name, *(f"{x:.2f}" for x in seconds), *(f"{x:,.0f}" for x in memory)])
    sizes = ("100,000 units", "a million")
    headings = [f"{cost}, {size}" for cost in ("Seconds", "Peak MB") for size in sizes]
    print_table(["Work", *headings], rows)


def periods() -> None:
    lengths, rows = (25, 50, 100, 200), []
    for cohorts, missing in ((5, 0), (5, 0.01), (10, 0.05)):
        panels = (staggered(10_000, n_periods, cohorts, missing=missing) for n_periods in lengths)
        seconds = (median_seconds(partial(fit, data), rounds=1)[0] for data in panels)
        rows.append([f"{cohorts} cohorts, {missing:.0%} missing", *(f"{x:.2g}" for x in seconds)])
    print_table(["Seconds at N = 10,000", *(f"T = {n_periods}" for n_periods in lengths)], rows)


def gaps() -> None:
    """Compare the calibrated posterior of a long panel with gaps and without."""

    def seconds(data: pd.DataFrame) -> tuple[float, float]:
        start = time.process_time()
        fitted = fit(data, **FORECAST)
        between = time.process_time()
        assert len(fitted.posterior().total_effects)
        return between - start, time.process_time() - between

    rows = []
    for cohorts, missing in product((1, 5), (0, 0.03)):
        data = staggered(2000, 200, cohorts, missing=missing)
        name = f"{cohorts} cohort{'s' * (cohorts > 1)}, {missing:.0%} missing"
        memory = peak_memory(partial(seconds, data))
        rows.append([name, *(f"{x:.1f}" for x in seconds(data)), f"{memory:,.0f}"])
    print_table(["N = 2,000, T = 200", "Fit (s)", "Posterior (s)", "Peak memory (MB)"], rows)


if __name__ == "__main__":
    run_parts(units, forecasts, periods, gaps)
