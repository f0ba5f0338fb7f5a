"""Compare the flexible preset's total effects with Callaway and Sant'Anna's, on five real studies.

TVHTE_TEST_DATA=... python benchmarks/agreement.py
"""

import warnings

import numpy as np
import pandas as pd
from measure import print_table
from real_panels import COLUMNS, STUDIES, Study, study

import tvhte


def callaway_santanna(panel: Study, *, never_only: bool = False) -> pd.DataFrame:
    """Average each cohort's change since its last untreated period, minus its controls' change."""
    wide = panel.data.pivot(index="unit", columns="time", values="outcome")
    units = panel.data.groupby("unit").first().assign(one=1.0)
    weights, event = units[panel.options.get("weights", "one")], units["event"]
    clusters = units[panel.options["cluster"]] if "cluster" in panel.options else units.index
    rows = {}
    for event_time in range(wide.shape[1]):
        comparisons = []
        for date in sorted({*event} & {*(wide.columns[1 : len(wide.columns) - event_time])}):
            change = wide[date + event_time] - wide[date - 1]
            is_control = event > (wide.columns[-1] if never_only else date + event_time)
            treated, controls = (
                weights * flags * change.notna() for flags in (event == date, is_control)
            )
            if treated.any() and controls.any():
                comparisons.append((change.fillna(0.0), treated, controls / controls.sum()))
        if not comparisons:
            continue
        mass = sum(treated.sum() for _, treated, _ in comparisons)
        estimate = (
            sum(treated @ (change - controls @ change) for change, treated, controls in comparisons)
            / mass
        )
        influence = sum(
            treated * (change - controls @ change - estimate)
            - treated.sum() * controls * (change - controls @ change)
            for change, treated, controls in comparisons
        )
        rows[event_time] = estimate, np.linalg.norm(influence.groupby(clusters).sum()) / mass
    return pd.DataFrame(rows, index=["estimate", "std_error"]).T


def compare(name: str) -> pd.DataFrame:
    """Return both estimates on our sample, as effects of the doses that the units received."""
    panel = study(name)
    with warnings.catch_warnings(action="ignore"):
        fit = tvhte.fit(panel.data, *COLUMNS, preset="flexible", **panel.options)
    flexible = fit.average_effects(per_dose="dose" not in panel.options)
    sample = panel.data[~panel.data["unit"].isin(fit.sample["unit"])]
    reference = callaway_santanna(Study(sample, panel.options))
    both = flexible[["total", "total_se"]].join(reference, how="inner")
    return both.assign(gap=(both["total"] - both["estimate"]) / both["std_error"])


if __name__ == "__main__":
    table = []
    for name in STUDIES:
        both = compare(name)
        first = both.iloc[0]
        table.append(
            [
                name,
                "{total:.3g} ({total_se:.3g})".format(**first),
                "{estimate:.3g} ({std_error:.3g})".format(**first),
                str(both.index[-1]),
                f"{both['gap'].abs().max():.1f}",
            ]
        )
    header = ["Study", "Flexible preset, event time 0", "Callaway and Sant'Anna, event time 0"]
    print_table([*header, "Last event time", "Largest difference, in standard errors"], table)
