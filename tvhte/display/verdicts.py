"""What each test says, in plain words."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class Meaning:
    title: str
    null: str
    rejected: str
    claim: str  # what there is no evidence of, if it does not reject
    caveat: str = ""


TESTS = {
    "random_coefficients": Meaning(
        "Random coefficients (Test 1)",
        "Effects are unrelated to the first outcome",
        "Units that start from different outcomes have different effects.",
        "the effects depend on the initial outcome",
    ),
    "independence": Meaning(
        "Independence (Test 2)",
        "Effects are unrelated to a unit's baseline",
        "A unit's effect is related to its baseline.",
        "the effects are related to the initial outcome or the unit effect",
    ),
    "state_dependence": Meaning(
        "State dependence (Test 3)",
        "Effects do not carry over",
        "Effects carry over from one period to the next.",
        "effects carry over",
    ),
    "parallel_trends": Meaning(
        "Persistence of the outcome",
        "Outcome lags are zero (not a pre-trend test)",
        "Outcomes depend on their own past, so TWFE mixes the direct effect with that persistence.",
        "outcomes depend on their own past",
        " That says nothing about trends before the event.",
    ),
    "random_coefficients_all": Meaning(
        "Random coefficients, with the unit effect",
        "No unit coefficient is related to the first outcome",
        "The unit effect or the treatment effects are related to the initial outcome.",
        "any unit coefficient is related to the initial outcome",
    ),
    "no_anticipation": Meaning(
        "Anticipation",
        "The leads are zero",
        "Outcomes move before the event.",
        "outcomes move before the event",
    ),
    "cohort_homogeneity": Meaning(
        "Differences between cohorts",
        "Cohorts have the same mean effects",
        "Mean effects differ between cohorts.",
        "cohorts differ in their mean effects",
    ),
    "effect_dynamics": Meaning(
        "Form of the effects' dynamics",
        "Effects follow the autoregression",
        "The autoregression is too simple: try a higher order, or a free mean or path.",
        "the effects depart from the autoregression",
    ),
    "effect_mean": Meaning(
        "Form of the mean path",
        "The mean effect follows the autoregression",
        "The autoregression bends the average effects, which a free mean path would not.",
        "the mean effect departs from the autoregression",
    ),
    "heterogeneity": Meaning(
        "Differences between units",
        "All units have the same effects",
        "The effects differ between units, by more than the untreated units' noise explains.",
        "the effects differ between units",
    ),
    "pre_trends": Meaning(
        "Trends before the event",
        "The treated follow the model's path before the event",
        "The treated drift from the model's path before the event, so they may do so after it too.",
        "the treated drift before the event",
    ),
    "feedback": Meaning(
        "Feedback to the covariates",
        "Given the past, the covariates do not depend on the unit effect",
        "The predetermined covariates depend on the unit effect, or on longer lags.",
        "the predetermined covariates depend on the unit effect",
    ),
}


def verdicts(tests: pd.DataFrame) -> list[str]:
    """Give a sentence for each test that was computed."""
    sentences = []
    for name, reject in tests.dropna(subset="statistic")[["test", "reject"]].to_numpy():
        meaning = TESTS[name]
        doubt = f"There is no clear evidence that {meaning.claim}."
        sentences.append(f"{meaning.rejected if reject else doubt}{meaning.caveat}")
    return sentences


def withheld(tests: pd.DataFrame) -> str:
    """Name the tests that were not computed, by reason."""
    by_reason = tests[tests["note"] != ""].groupby("note", sort=False)["test"]
    return "".join(
        f" Not reported, since {reason}: {'; '.join(TESTS[name].title for name in names)}."
        for reason, names in by_reason
    )
