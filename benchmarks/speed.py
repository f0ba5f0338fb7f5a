"""Time tvhte against pyfixest's clustered TWFE event study, and measure how its cost grows.

python benchmarks/speed.py [fits] [posteriors] [reading] [scaling] [growth]

`reading` needs TVHTE_TEST_DATA, the folder with bls/rebuilt.
"""

import gzip
import os
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measure import hardware, peak_memory, print_table, race
from pyarrow import csv

import tvhte
from tvhte.config.workflow import load_config
from tvhte.counties import bls
from tvhte.files.download import Downloader
from tvhte.stages.plan import Plan

COLUMNS = {"unit": "unit", "time": "time", "outcome": "outcome"}
COVARIATES = ["x1", "x2", "x3"]


def common(n_units: int, **world: Any) -> pd.DataFrame:
    return tvhte.simulate(n_units, prior="heavy_tailed", **world).data.drop(columns="event")


def fit(data: pd.DataFrame, event: Any = 5, **options: Any) -> tvhte.Fit:
    result = tvhte.fit(data, **COLUMNS, event=event, effect_order=2, **options)
    assert result.converged
    return result


def yardstick(data: pd.DataFrame, formula: str) -> object:
    import pyfixest

    return pyfixest.feols(formula, data, vcov={"CRV1": "unit"})


def floor(data: pd.DataFrame) -> object:
    wide = data.pivot(index="unit", columns="time", values="outcome").to_numpy()
    return wide.T @ wide


def fits() -> None:
    staggered = tvhte.simulate(
        100_000,
        event=(4, 5, 6, 7, 8, None),
        time_effects=0.5,
        covariates=(1, -1, 0.5),
        missing=0.05,
    ).data
    staggered["lapse"] = (staggered["time"] - staggered["event"]).replace(-np.inf, -1).astype(int)
    plain = "outcome ~ i(time, ref=4) | unit"
    cases = {
        "AR(2), N = 3,136": (common(3136), {}, plain, 15),
        "AR(2), N = 500,000": (common(500_000), {}, plain, 3),
        "Staggered, 5 cohorts, 3 covariates, 5% missing, N = 100,000": (
            staggered,
            {"event": "event", "covariates": COVARIATES},
            f"outcome ~ i(lapse, ref=-1) + {' + '.join(COVARIATES)} | unit + time",
            5,
        ),
        "Continuous dose, N = 100,000": (
            common(100_000, dose="continuous"),
            {"dose": "dose"},
            "outcome ~ i(time, dose, ref=4) | unit",
            5,
        ),
    }
    rows = []
    for name, (data, options, formula, rounds) in cases.items():
        ours, theirs = partial(fit, data, **options), partial(yardstick, data, formula)
        own, other, least = race(ours, theirs, partial(floor, data), rounds=rounds)
        row = [name, f"{own:.3f}", f"{other:.3f}", f"{other / own:.1f}", f"{own / least:.1f}"]
        rows.append([*row, f"{peak_memory(ours):,.0f}"])
    print_table(
        ["Fit", "tvhte (s)", "pyfixest (s)", "Times faster", "Times the floor", "Peak MB"], rows
    )


def paths(fitted: tvhte.Fit, method: Any) -> object:
    return fitted.posterior(method).effects


def posteriors() -> None:
    data = common(1_000_000)
    fitted, size = fit(data), data.memory_usage().sum() / 1e6
    work = {"Fit": partial(fit, data)}
    work |= {
        f"{each.capitalize()}, with paths": partial(paths, fitted, each)
        for each in ("parametric", "kernel", "mixture")
    }
    seconds = race(*work.values())
    rows = []
    for (name, each), own in zip(work.items(), seconds, strict=True):
        peak = peak_memory(each)
        rows.append(
            [name, f"{own:.2f}", f"{own / seconds[0]:.1f}", f"{peak:,.0f}", f"{peak / size:.1f}"]
        )
    print_table(
        [
            "N = 1,000,000",
            "Seconds",
            "Times the fit",
            "Peak MB",
            f"Times the frame ({size:.0f} MB)",
        ],
        rows,
    )


def calibrated() -> None:
    rows = []
    for n_units in (3136, 100_000, 1_000_000):
        data = tvhte.simulate(n_units, event=(4, 6, 7, None), time_effects=0.5).data
        fitting = partial(tvhte.fit, data, **COLUMNS, event="event", preset="flexible")

        def both(fitting: Any = fitting) -> object:  # a fit keeps the noise that it has learned
            return paths(fitting(), "calibrated")

        own, total = race(fitting, both)
        rows.append(
            [f"{n_units:,}", f"{own:.2f}", f"{total - own:.2f}", f"{peak_memory(both):,.0f}"]
        )
    print_table(["Units", "Flexible fit (s)", "Calibrated, with paths (s)", "Peak MB"], rows)


def reading() -> None:
    rebuilt = Path(os.environ["TVHTE_TEST_DATA"], "bls", "rebuilt")
    header, _, body = gzip.decompress((rebuilt / f"{bls.COUNTY_FILE}.gz").read_bytes()).partition(
        b"\n"
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, bls.COUNTY_FILE)
        with path.open("wb") as file:
            file.write(header + b"\n")
            for year in range(1976, 2014):
                model = b"\t%d\t" % (2003 + (year - 2003) % 11)
                lines = (line for line in body.splitlines(keepends=True) if model in line)
                file.write(b"".join(lines).replace(model, b"\t%d\t" % year))
        ours = partial(bls.read_county_file, path, bls.read_areas(rebuilt / bls.AREAS))
        own, bare = race(
            ours, partial(csv.read_csv, path, parse_options=csv.ParseOptions(delimiter="\t"))
        )
        program = (
            "import sys; from pathlib import Path; from tvhte.counties import bls;"
            "bls.read_county_file(Path(sys.argv[1]), bls.read_areas(Path(sys.argv[2])));"
            "print(Path('/proc/self/status').read_text().partition('VmHWM:')[2].split()[0])"
        )
        peak = int(
            subprocess.check_output([sys.executable, "-c", program, path, rebuilt / bls.AREAS])
        )
        row = [
            f"{path.stat().st_size / 1e6:.0f} MB",
            f"{own:.2f}",
            f"{bare:.2f}",
            f"{own / bare:.1f}",
            f"{peak / 1e3:.0f}",
        ]
    print_table(
        [
            "BLS county file",
            "tvhte (s)",
            "Bare pyarrow (s)",
            "Ratio",
            "Peak MB of the whole process",
        ],
        [row],
    )


def stages(n_units: int, folder: Path) -> dict[str, list[float]]:
    """Return the seconds and MB of each kind of work, and the size of the page."""
    data = common(n_units)
    data.to_parquet(folder / "panel.parquet")
    entry = {
        "path": str(folder / "panel.parquet"),
        **COLUMNS,
        "event": 5,
        "models": {"main": {"effect_order": 2}},
    }
    plan = Plan(load_config({"datasets": {"data": entry}}), "data", folder)
    for request in (plan.file_panel(), plan.fit("main"), plan.overview()):
        request.run_with(Downloader(folder))
    fitted = fit(data)
    work = {
        "Fit": partial(fit, data),
        "Kernel posterior": partial(paths, fitted, "kernel"),
        "Mixture posterior": partial(paths, fitted, "mixture"),
        "Figures and tables": plan.exhibits("main").run,
        "Page": plan.page().run,
    }
    found = {name: [race(each)[0], peak_memory(each)] for name, each in work.items()}
    print(f"The page for {n_units:,} units has {plan.folders.page.stat().st_size / 1e6:.1f} MB.")
    return found


def scaling() -> None:
    with tempfile.TemporaryDirectory() as folder:
        small, large = (stages(each, Path(folder)) for each in (100_000, 1_000_000))
    rows = [
        [
            name,
            *(
                f"{a:.{d}f} to {b:.{d}f} ({b / a:.1f}x)"
                for a, b, d in zip(small[name], large[name], (2, 0), strict=True)
            ),
        ]
        for name in small
    ]
    print_table(["From 100,000 to 1,000,000 units", "Seconds", "Peak MB"], rows)


def growth() -> None:
    rows = []
    for n_periods, n_cohorts, missing in (
        (11, 1, 0),
        (50, 1, 0),
        (100, 1, 0),
        (50, 5, 0),
        (50, 20, 0),
        (50, 40, 0),
        (100, 40, 0),
        (11, 1, 0.01),
        (50, 1, 0.01),
        (100, 1, 0.01),
    ):
        dates = (
            [*np.linspace(5, n_periods - 5, n_cohorts).round(), None]
            if n_cohorts > 1
            else n_periods // 2
        )
        data = tvhte.simulate(10_000, n_periods, dates, missing=missing).data
        seconds = race(partial(fit, data, "event"), rounds=1)[0]
        rows.append([str(n_periods), str(n_cohorts), f"{missing:.0%}", f"{seconds:.2f}"])
    print_table(["Periods", "Cohorts", "Missing", "Seconds at N = 10,000"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {
        each.__name__: each for each in (fits, posteriors, calibrated, reading, scaling, growth)
    }
    print(hardware(), end="\n\n")
    for part in [parts[name] for name in sys.argv[1:]] or parts.values():
        part()
