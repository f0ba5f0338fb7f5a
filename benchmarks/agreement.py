"""The flexible total effects beside Callaway and Sant'Anna's, on five real studies.

TVHTE_TEST_DATA=... python benchmarks/agreement.py
"""

import warnings

import numpy as np
import pandas as pd
from measure import print_table
from real_panels import COLUMNS, STUDIES, Study, study

import tvhte


def callaway_santanna(found: Study, *, never_only: bool = False) -> pd.DataFrame:
    """Average each cohort's change since its last untreated period, less its controls'."""
    wide = found.data.pivot(index="unit", columns="time", values="outcome")
    units = found.data.groupby("unit").first().assign(one=1.0)
    weights, event = units[found.options.get("weights", "one")], units["event"]
    clusters = units[found.options["cluster"]] if "cluster" in found.options else units.index
    rows = {}
    for event_time in range(wide.shape[1]):
        cells = []
        for date in sorted({*event} & {*(wide.columns[1 : len(wide.columns) - event_time])}):
            change = wide[date + event_time] - wide[date - 1]
            is_control = event > (wide.columns[-1] if never_only else date + event_time)
            own, other = (weights * each * change.notna() for each in (event == date, is_control))
            if own.any() and other.any():
                cells.append((change.fillna(0.0), own, other / other.sum()))
        if not cells:
            continue
        mass = sum(own.sum() for _, own, _ in cells)
        estimate = sum(own @ (change - other @ change) for change, own, other in cells) / mass
        influence = sum(
            own * (change - other @ change - estimate)
            - own.sum() * other * (change - other @ change)
            for change, own, other in cells
        )
        rows[event_time] = estimate, np.linalg.norm(influence.groupby(clusters).sum()) / mass
    return pd.DataFrame(rows, index=["estimate", "std_error"]).T


def compare(name: str) -> pd.DataFrame:
    """Return both on our sample. Ours are those of the doses received, as theirs are."""
    found = study(name)
    with warnings.catch_warnings(action="ignore"):
        fit = tvhte.fit(found.data, *COLUMNS, preset="flexible", **found.options)
    ours = fit.average_effects(per_dose="dose" not in found.options)
    kept = found.data[~found.data["unit"].isin(fit.sample["unit"])]
    theirs = callaway_santanna(Study(kept, found.options))
    both = ours[["total", "total_se"]].join(theirs, how="inner")
    return both.assign(gap=(both["total"] - both["estimate"]) / both["std_error"])


if __name__ == "__main__":
    table = []
    for each in STUDIES:
        both = compare(each)
        first = both.iloc[0]
        table.append(
            [
                each,
                "{total:.3g} ({total_se:.3g})".format(**first),
                "{estimate:.3g} ({std_error:.3g})".format(**first),
                f"0 to {both.index[-1]}",
                f"{both['gap'].abs().max():.1f}",
            ]
        )
    print_table(["Study", "Ours at impact", "Theirs", "Event times", "Largest gap"], table)
