"""Sentences on how close the replication is, which are derived from the numbers.

`rows` has the columns published, as_described and closest, and a row for each quantity.
"""

import math

import pandas as pd

from tvhte.report import published

COUNTS = ("none of the", "one of the", "two of the", "three of the", "four of the", "all")


def verdict(rows: pd.DataFrame) -> str:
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


def unexplained(rows: pd.DataFrame, *, simulated: bool) -> list[str]:
    """List what still differs between the closest specification and the published values."""
    paper, closest = rows["published"], rows["closest"]
    if closest["note"]:
        return []

    def ratios(prefix: str) -> str:
        errors = [f"{name}_se" for name in published.ESTIMATES if name.startswith(prefix)]
        ratio = paper[errors] / closest[errors]
        return f"{ratio.min():.1f} to {ratio.max():.1f}"

    gaps = (closest[list(published.WALD)] / paper[list(published.WALD)] - 1).abs()
    caveat = (
        " On the simulated stand-in, ours differ from those on the real data." if simulated else ""
    )
    return [
        f"The number of counties. The paper has {paper['units']:,}, and we have "
        f"{closest['units']:,}.",
        f"The standard errors. The published ones are {ratios('rho')} times ours for the "
        f"autoregressive coefficients, and {ratios('sigma')} times for the variances.{caveat}",
        f"The test statistics. Ours differ from the published ones by {gaps.min():.0%} to "
        f"{gaps.max():.0%}.{caveat}",
    ]
