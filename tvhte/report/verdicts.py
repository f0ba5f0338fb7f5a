"""What each test says, in plain words."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class Hypothesis:
    null: str
    rejection: str  # what a rejection says, in plain words


HYPOTHESES = {
    "random_coefficients": Hypothesis(
        "the effects are uncorrelated with the initial outcome",
        "Units that start from different outcomes have different effects.",
    ),
    "independence": Hypothesis(
        "the effects are uncorrelated with the initial outcome and the unit effect",
        "A unit's effect is related to its baseline.",
    ),
    "state_dependence": Hypothesis(
        "an effect does not depend on earlier effects",
        "Effects carry over from one period to the next.",
    ),
    "parallel_trends": Hypothesis(
        "the outcome does not depend on its own past",
        "Outcomes persist, so TWFE mixes the direct effect with that persistence.",
    ),
    "random_coefficients_all": Hypothesis(
        "all unit coefficients are uncorrelated with the initial outcome",
        "Unit coefficients are related to the initial outcome.",
    ),
    "no_anticipation": Hypothesis(
        "the mean effect is zero before the event",
        "Outcomes move before the event.",
    ),
    "cohort_homogeneity": Hypothesis(
        "all cohorts have the same mean effects",
        "Mean effects differ between cohorts.",
    ),
    "effect_dynamics": Hypothesis(
        "the effects follow the autoregression, not a free path",
        "The autoregression is too simple: try a higher order, or a free mean or path.",
    ),
}


def verdicts(tests: pd.DataFrame) -> list[str]:
    """Give a sentence or two for each computed test."""
    return [
        f"{HYPOTHESES[name].rejection} The data reject that {HYPOTHESES[name].null}."
        if reject
        else f"The data do not reject that {HYPOTHESES[name].null}."
        for name, reject in tests.dropna(subset="statistic")[["test", "reject"]].to_numpy()
    ]
