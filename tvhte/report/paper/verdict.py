"""How close the replication is, in words that follow from the numbers.

`rows` has the columns published, as_described and closest, and a row for each quantity.
"""

import math

import pandas as pd

from tvhte.report import published

COUNTS = ("none of the", "one of the", "two of the", "three of the", "four of the", "all")


def verdict(rows: pd.DataFrame) -> str:
    ours, closest = rows["as_described"], rows["closest"]
    if ours["note"]:
        return f"The paper's model could not be fitted. {ours['note']}."
    near = sum(abs(ours[name] - x) <= 2 * error for name, (x, error) in published.ESTIMATES.items())
    text = (
        f"Fitted as its text describes, the paper's model gives {COUNTS[near]} five published "
        f"estimates to within two standard errors; the largest gap is {ours['largest_gap']:.1f}."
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
    theirs, ours = rows["published"], rows["closest"]
    if ours["note"]:
        return []

    def ratios(prefix: str) -> str:
        errors = [f"{name}_se" for name in published.ESTIMATES if name.startswith(prefix)]
        ratio = theirs[errors] / ours[errors]
        return f"{ratio.min():.1f} to {ratio.max():.1f}"

    gaps = (ours[list(published.WALD)] / theirs[list(published.WALD)] - 1).abs()
    caveat = " The stand-in's differ from those of the real data." if simulated else ""
    return [
        f"The count of counties. The paper has {theirs['units']:,}, and we {ours['units']:,}.",
        f"The standard errors. The published ones are {ratios('rho')} times ours for the "
        f"autoregressive coefficients, and {ratios('sigma')} times for the variances.{caveat}",
        f"The test statistics. Ours differ from the published ones by {gaps.min():.0%} to "
        f"{gaps.max():.0%}.{caveat}",
    ]
