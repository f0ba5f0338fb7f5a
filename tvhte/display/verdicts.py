"""The wording of each hypothesis test and of its result."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class HypothesisWording:
    """How a report words one test."""

    title: str
    null: str  # This is also a cell of `tests()` and of its CSV file, so it must not change.
    rejected: str  # The conclusion if the test rejects.
    claim: str  # If the test does not reject, this follows "There is no clear evidence that".
    caveat: str = ""  # This follows either conclusion.


TESTS = {
    "random_coefficients": HypothesisWording(
        "Random coefficients (Test 1)",
        "Effects are unrelated to the first outcome",
        "Units with different initial outcomes have different effects.",
        "the effects depend on the initial outcome",
    ),
    "independence": HypothesisWording(
        "Independence (Test 2)",
        "Effects are unrelated to a unit's baseline",
        "A unit's treatment effects are related to its initial outcome or its unit effect.",
        "the effects are related to the initial outcome or the unit effect",
    ),
    "state_dependence": HypothesisWording(
        "State dependence (Test 3)",
        "Effects do not carry over",
        "Effects carry over from one period to the next.",
        "effects carry over from one period to the next",
    ),
    "parallel_trends": HypothesisWording(
        "Persistence of the outcome",
        "Outcome lags are zero (not a pre-trend test)",
        "Outcomes depend on their own past, so TWFE mixes the direct effect with that persistence.",
        "outcomes depend on their own past",
        " This is not a test of trends before the event.",
    ),
    "random_coefficients_all": HypothesisWording(
        "Random coefficients, with the unit effect",
        "No unit coefficient is related to the first outcome",
        "The unit effect or the treatment effects are related to the initial outcome.",
        "any unit coefficient is related to the initial outcome",
    ),
    "no_anticipation": HypothesisWording(
        "Anticipation",
        "The leads are zero",
        "Outcomes move before the event.",
        "outcomes move before the event",
    ),
    "cohort_homogeneity": HypothesisWording(
        "Differences between cohorts",
        "Cohorts have the same mean effects",
        "Mean effects differ between cohorts.",
        "cohorts differ in their mean effects",
    ),
    "effect_dynamics": HypothesisWording(
        "Form of the effects' dynamics",
        "Effects follow the autoregression",
        "The autoregression of the effects is too restrictive. Try a higher order, a free mean "
        "path or a free effect path.",
        "the effects depart from the autoregression",
    ),
    "effect_mean": HypothesisWording(
        "Form of the mean path",
        "The mean effect follows the autoregression",
        "The mean effect does not follow the autoregression, so imposing it distorts the average "
        "effects. A free mean path avoids that.",
        "the mean effect departs from the autoregression",
    ),
    "heterogeneity": HypothesisWording(
        "Differences between units",
        "All units have the same effects",
        "The effects differ between units by more than the noise in the untreated units' "
        "outcomes can explain.",
        "the effects differ between units",
    ),
    "pre_trends": HypothesisWording(
        "Trends before the event",
        "The treated follow the model's path before the event",
        "The treated units departed from the model's path before the event, so they might have "
        "done so after it even without treatment.",
        "the treated units were on a different trend before the event",
    ),
    "feedback": HypothesisWording(
        "Feedback to the covariates",
        "Given the past, the covariates do not depend on the unit effect",
        "The predetermined covariates depend on the unit effect, or on longer lags.",
        "the predetermined covariates depend on the unit effect",
    ),
}


def verdicts(tests: pd.DataFrame) -> list[str]:
    """Return the conclusion of each test that was computed."""
    sentences = []
    for name, reject in tests.dropna(subset="statistic")[["test", "reject"]].to_numpy():
        wording = TESTS[name]
        not_rejected = f"There is no clear evidence that {wording.claim}."
        sentences.append(f"{wording.rejected if reject else not_rejected}{wording.caveat}")
    return sentences


def not_reported(tests: pd.DataFrame) -> str:
    """Return sentences that name the tests that were not computed, grouped by the reason."""
    by_reason = tests[tests["note"] != ""].groupby("note", sort=False)["test"]
    return "".join(
        f" The following {'is' if len(names) == 1 else 'are'} not reported, since {reason}: "
        f"{'; '.join(TESTS[name].title for name in names)}."
        for reason, names in by_reason
    )
