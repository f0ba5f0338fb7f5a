"""The paper's Tables 3 and 4, the four specifications, and sentences on how close they come.

`rows` has the columns published, as_described and closest, and a row for each quantity.
"""

import math
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtri

from tvhte.display.rounding import number_text
from tvhte.display.tables import Sheet
from tvhte.display.verdicts import TESTS
from tvhte.report import paper, published
from tvhte.report.paper.index import Entry, write_index
from tvhte.storage.files import Files, read_json, write_json
from tvhte.storage.source import Source

HEADINGS = {"published": "Published", "as_described": "As described", "closest": "Closest"}
COLUMNS = (
    "The published values are from Botosaru and Liu (2025). The fit as described is ours, of the "
    "model and sample that their text describes. The closest specification, which we found by "
    "search, adds Puerto Rico and makes the shocks to the effects transitory."
)
NULLS = {  # Each null hypothesis comes with its number of restrictions.
    "random_coefficients": ("b1 = 0", 2),
    "independence": ("b1 = 0, Sigma_lambda12 = 0", 4),
    "state_dependence": ("rho_delta1 = rho_delta2 = 0", 2),
}
TITLES = {
    "table_3": "Common parameters by QMLE",
    "table_4": "Tests",
    "specifications": "The four specifications",
}
COUNTS = ("none of the", "one of the", "two of the", "three of the", "four of the", "all")
ENTRIES = (
    Entry("Table 3: common parameters", "table_3", "paper_tables"),
    Entry("Figure 5: joint distributions", "figure_5", "paper_figures"),
    Entry("Figure 6: event study", "figure_6", "paper_figures"),
    Entry("Table 4: tests", "table_4", "paper_tables"),
    Entry("Figure 5, closest specification", "figure_5_closest", "closest_figures"),
    Entry("Figure 6, closest specification", "figure_6_closest", "closest_figures"),
    Entry("The four specifications (ours)", "specifications", "paper_tables"),
)


def make_tables(files: Files, output: Files) -> None:
    source, fitted = Source.load(files["source"]), read_json(files["fits"])
    puerto_rico = fitted["puerto_rico"]
    combinations = _beside_published(fitted["specifications"])
    fits = {"as_described": combinations.iloc[0], "closest": combinations.iloc[-1]}
    rows = pd.DataFrame({"published": _published_row(), **fits})
    missing = "".join(
        f" {HEADINGS[name]}: {row['note']}." for name, row in fits.items() if row["note"]
    )
    sheets = (_table_3(rows, missing), _table_4(rows, missing), _specifications(combinations))
    citation = "; ".join(filter(None, [source.description, puerto_rico["description"]]))
    content: dict[str, Any] = {
        name: asdict(sheet.save(output.table(name), TITLES[name], citation))
        for name, sheet in zip(paper.TABLES, sheets, strict=True)
    }
    content |= {
        "verdict": _verdict(rows),
        "unexplained": _unexplained(rows, simulated=source.simulated),
        "missing": puerto_rico["missing"],
        "checksums": puerto_rico["checksums"],
    }
    write_json(output["pieces"], content)
    note = f"{COLUMNS}{missing} [The page](../index.html) shows them all. Source: {citation}."
    write_index(output["index_md"], "The paper's exhibits: the Great Recession", ENTRIES, note)


def _beside_published(fits: list[dict[str, Any]]) -> pd.DataFrame:
    """Give the fits the columns of the published values, and their largest gap from those."""
    columns = ["puerto_rico", "effect_shocks", *_published_row()]
    frame = pd.DataFrame(fits).reindex(columns=columns).astype({"units": "Int64"})
    gaps = [(frame[name] - value).abs() / se for name, (value, se) in published.ESTIMATES.items()]
    return frame.assign(largest_gap=pd.concat(gaps, axis=1).max(axis=1))


def _published_row() -> dict[str, Any]:
    row: dict[str, Any] = {"units": published.N_COUNTIES}
    for name, (value, error) in published.ESTIMATES.items():
        row |= {name: value, f"{name}_se": error}
    return row | {"largest_gap": np.nan, **published.WALD, "loglik": np.nan, "note": ""}


def _table_3(rows: pd.DataFrame, missing: str) -> Sheet:
    frame = pd.DataFrame({"parameter": list(published.ESTIMATES)})
    shown = frame.set_axis([""], axis=1)
    for column in HEADINGS:
        for end in ("", "_se"):
            frame[column + end] = rows[column][frame["parameter"] + end].to_numpy(dtype=float)
        shown[f"Est.|{column}"] = frame[column]
        errors = (number_text(error, 3) for error in frame[f"{column}_se"])
        shown[f"SD|{column}"] = [error and f"({error})" for error in errors]
    counts = (
        f"{count:,} ({HEADINGS[name].lower()})"
        for name, count in rows.loc["units"].dropna().items()
    )
    note = (
        f"{COLUMNS} SD is the robust standard error. The numbers of counties are "
        f"{', '.join(counts)}.{missing}"
    )
    spans = {0: [("", 1), *((heading, 2) for heading in HEADINGS.values())]}
    return Sheet(frame, note, shown, dict.fromkeys(shown.columns, 3), spans=spans)


def _table_4(rows: pd.DataFrame, missing: str) -> Sheet:
    nulls, df = zip(*NULLS.values(), strict=True)
    frame = pd.DataFrame({"test": [1, 2, 3], "name": list(NULLS), "null": nulls, "df": df})
    frame[list(HEADINGS)] = rows.loc[list(NULLS)].to_numpy(dtype=float)
    frame["critical_value"] = chdtri(df, 0.05)
    decisions = []
    for column in HEADINGS:
        reject = (frame[column] > frame["critical_value"]).astype("boolean")
        frame[f"{column}_reject"] = reject = reject.mask(frame[column].isna())
        decisions.append(reject.map({True: "Y", False: "N"}).astype(object).fillna("-"))
    shown = frame[["test", "null", *HEADINGS]].assign(test=[f"Test {k}" for k in frame["test"]])
    shown["Crit. val."] = frame["critical_value"]
    shown["Reject?"] = [" ".join(row) for row in zip(*decisions, strict=True)]
    words = " ".join(f"Test {k}: {TESTS[name].null.lower()}." for k, name in enumerate(NULLS, 1))
    note = (
        "These are Wald tests with robust standard errors, at the 5% level. The last column has "
        "the decision for each of the three statistics, in order. The null hypotheses are as "
        f"follows. {words} {COLUMNS}{missing}"
    )
    decimals = dict.fromkeys(HEADINGS, 1) | {"Crit. val.": 2}
    return Sheet(frame, note, shown, decimals, spans={0: [("", 2), ("Test statistic", 3), ("", 2)]})


def _specifications(frame: pd.DataFrame) -> Sheet:
    labels = [
        f"{'With Puerto Rico' if territories else 'States'}, {shocks}"
        for territories, shocks in frame[["puerto_rico", "effect_shocks"]].to_numpy()
    ]
    shown = pd.concat([pd.DataFrame([_published_row()]), frame], ignore_index=True)
    shown = shown[["units", *published.ESTIMATES, "largest_gap"]]
    shown.insert(0, "Sample and shocks", ["Published", *labels])
    note = (
        "The second row is the specification that the paper's text describes, and the last is "
        "the closest to its estimates. Persistent shocks enter the effects' autoregression, and "
        "transitory ones do not. The largest gap is the largest difference from a published "
        "estimate, in published standard errors."
    )
    note += "".join(f" {reason}." for reason in frame["note"].unique() if reason)
    decimals = dict.fromkeys(published.ESTIMATES, 3) | {"largest_gap": 1}
    return Sheet(frame, note, shown, decimals)


def _verdict(rows: pd.DataFrame) -> str:
    """Say how close the replication is, in words that are derived from the numbers."""
    described, closest = rows["as_described"], rows["closest"]
    if described["note"]:
        return f"The paper's model could not be fitted. {described['note']}."
    n_close = sum(
        abs(described[name] - value) <= 2 * error
        for name, (value, error) in published.ESTIMATES.items()
    )
    text = (
        f"Fitted as its text describes, the paper's model reproduces {COUNTS[n_close]} five "
        "published estimates to within two standard errors; the largest gap is "
        f"{described['largest_gap']:.1f} standard errors."
    )
    if closest["note"]:
        return f"{text} Our closest specification could not be fitted here."
    bound = math.ceil(100 * closest["largest_gap"]) / 100
    return (
        f"{text} Adding Puerto Rico and making the effects' shocks transitory brings all five "
        f"within {bound:.2f} standard errors. We found those two changes by search, they are not "
        "what the paper describes, and they explain neither its standard errors nor its test "
        "statistics."
    )


def _unexplained(rows: pd.DataFrame, *, simulated: bool) -> list[str]:
    """List what still differs between the closest specification and the published values."""
    theirs, closest = rows["published"], rows["closest"]
    if closest["note"]:
        return []

    def ratios(prefix: str) -> str:
        errors = [f"{name}_se" for name in published.ESTIMATES if name.startswith(prefix)]
        ratio = theirs[errors] / closest[errors]
        return f"{ratio.min():.1f} to {ratio.max():.1f}"

    gaps = (closest[list(published.WALD)] / theirs[list(published.WALD)] - 1).abs()
    caveat = (
        " On the simulated stand-in, ours differ from those on the real data." if simulated else ""
    )
    return [
        f"The number of counties. The paper has {theirs['units']:,}, and we have "
        f"{closest['units']:,}.",
        f"The standard errors. The published ones are {ratios('rho')} times ours for the "
        f"autoregressive coefficients, and {ratios('sigma')} times for the variances.{caveat}",
        f"The test statistics. Ours differ from the published ones by {gaps.min():.0%} to "
        f"{gaps.max():.0%}.{caveat}",
    ]
