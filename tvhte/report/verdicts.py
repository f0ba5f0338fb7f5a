"""What each test says, in plain words."""

import pandas as pd

MEANINGS = {  # if the null is rejected, and if it is not
    "random_coefficients": (
        "Units that start from different outcomes have different effects.",
        "the effects depend on the initial outcome",
    ),
    "independence": (
        "A unit's effect is related to its baseline.",
        "the effects are related to the initial outcome or the unit effect",
    ),
    "state_dependence": ("Effects carry over from one period to the next.", "effects carry over"),
    "parallel_trends": (
        "Outcomes depend on their own past, so TWFE mixes the direct effect with that persistence.",
        "outcomes depend on their own past",
    ),
    "random_coefficients_all": (
        "The unit effect or the treatment effects are related to the initial outcome.",
        "any unit coefficient is related to the initial outcome",
    ),
    "no_anticipation": ("Outcomes move before the event.", "outcomes move before the event"),
    "cohort_homogeneity": (
        "Mean effects differ between cohorts.",
        "cohorts differ in their mean effects",
    ),
    "effect_dynamics": (
        "The autoregression is too simple: try a higher order, or a free mean or path.",
        "the effects depart from the autoregression",
    ),
}


def verdicts(tests: pd.DataFrame) -> list[str]:
    """Give a sentence for each test that was computed."""
    return [
        f"{name} rejects. {MEANINGS[name][0]}"
        if reject
        else f"{name} does not reject. There is no clear evidence that {MEANINGS[name][1]}."
        for name, reject in tests.dropna(subset="statistic")[["test", "reject"]].to_numpy()
    ]
