"""Which tests a fit reports, and what each one's null is."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tvhte.arrays import Array
from tvhte.display.verdicts import TESTS
from tvhte.estimators.qmle import hypotheses
from tvhte.estimators.qmle.effect_dynamics import effect_dynamics, n_restrictions
from tvhte.estimators.qmle.effect_mean import MeanPath
from tvhte.estimators.qmle.effects import QmleEffects
from tvhte.estimators.qmle.estimation import QmleEstimate
from tvhte.inference.sandwich import Statistic
from tvhte.sample.selection import Sample

if TYPE_CHECKING:
    from tvhte.posterior.calibrated.calibration import Calibration

# These compare the treated units' variances or slopes with those of the model's noise.
REST_ON_NOISE = (
    "random_coefficients",
    "independence",
    "state_dependence",
    "random_coefficients_all",
    "effect_dynamics",
)
WRONG_NOISE = "real noise differs by period and unit, which this test would take for effects"
NO_CONTROLS = "with no untreated units, a spread of the effects cannot be told from a noisy period"
MIN_COHORT_CLUSTERS = 30


def run_tests(
    effects: QmleEffects, mean_path: MeanPath | None, calibration: "Calibration | None"
) -> dict[str, Statistic]:
    """Return every test that applies to this model."""
    estimate = effects.estimate
    flexible, found = estimate.design.spec.flexible, hypotheses.wald_tests(estimate)
    cohorts = hypotheses.cohort_homogeneity(estimate)
    trusted = cohorts and _trusted_cohorts(estimate, cohorts)
    if cohorts and trusted:
        found["cohort_homogeneity"] = trusted if flexible else cohorts
    if estimate.layout.order:
        dynamics = (
            Statistic(np.nan, n_restrictions(estimate)) if flexible else effect_dynamics(estimate)
        )
        if dynamics.df:
            found["effect_dynamics"] = dynamics
    if flexible:
        withheld = {name: found[name].df for name in REST_ON_NOISE if name in found}
        found |= {name: Statistic(np.nan, df, WRONG_NOISE) for name, df in withheld.items()}
        if leads := found.get("no_anticipation"):
            sample = estimate.design.sample
            count = _effective_clusters(sample, sample.treated)
            found["no_anticipation"] = _hotelling(leads, count, leads.df + 1)
    if mean_path is not None:
        found["effect_mean"] = mean_path.statistic
    if calibration is not None:
        found["heterogeneity"] = heterogeneity(calibration)
    elif flexible:
        found["heterogeneity"] = Statistic(np.nan, 1, NO_CONTROLS)
    if not estimate.design.sample.relative:
        found["pre_trends"] = effects.pre_trends
    if estimate.design.spec.predetermined:
        from tvhte.estimators.qmle.feedback import (
            Feedback,
        )  # SciPy's sparse arrays are slow to import

        found["feedback"] = Feedback(estimate).test()
    return found


def test_table(statistics: dict[str, Statistic], size: float) -> pd.DataFrame:
    from scipy.special import chdtri

    values = np.array([each.value for each in statistics.values()], dtype=float)
    df = np.array([each.df for each in statistics.values()], dtype=int)
    p_value = np.array([each.p_value for each in statistics.values()], dtype=float)
    reject = pd.Series(p_value < size)
    if np.isnan(values).any():
        reject = reject.astype("boolean").mask(np.isnan(values))
    columns = {
        "statistic": values,
        "df": df,
        "p_value": p_value,
        "critical_value": chdtri(df, size),
        "reject": reject.array,
        "null": [TESTS[name].null for name in statistics],
        "note": [each.unavailable or "" for each in statistics.values()],
    }
    return pd.DataFrame(columns, index=pd.Index(list(statistics), name="test"))


def _effective_clusters(sample: Sample, units: Array) -> float:
    """Count these units' clusters, as fewer where their weights or sizes are unequal."""
    weights = sample.weights * units
    weights = weights if sample.clusters is None else np.bincount(sample.clusters, weights)
    return float(weights.sum() ** 2 / (weights**2).sum())


def _hotelling(wald: Statistic, count: float, needed: int) -> Statistic:
    """Allow for a covariance from `count` clusters, or withhold the test if they are too few."""
    from scipy.special import chdtri, fdtrc

    df = wald.df
    if wald.unavailable or count < needed:
        reason = f"it needs {needed} units or clusters of like size, and has in effect {count:.0f}"
        return Statistic(np.nan, df, wald.unavailable or reason)
    p_value = fdtrc(df, count - df, wald.value * (count - df) / (df * count))
    return Statistic(float(chdtri(df, max(p_value, 1e-300))), df)


def _trusted_cohorts(estimate: QmleEstimate, wald: Statistic) -> Statistic:
    """The smallest cohort decides how well the covariance is known."""
    sample = estimate.design.sample
    cohorts = (
        sample.treated & (sample.event == date) for date in np.unique(sample.event[sample.treated])
    )
    fewest = min(_effective_clusters(sample, each) for each in cohorts)
    found = _hotelling(wald, fewest, max(MIN_COHORT_CLUSTERS, 5 * wald.df))
    if found.unavailable and not wald.unavailable:
        return Statistic(np.nan, wald.df, f"in the smallest cohort, {found.unavailable}")
    return found


def heterogeneity(calibration: "Calibration") -> Statistic:
    """The statistic is the chi-squared value that has the test's p-value."""
    from scipy.special import chdtri

    if np.isnan(p_value := calibration.p_value):
        return Statistic(np.nan, 1, "it needs two treated and two untreated units")
    return Statistic(float(chdtri(1, np.clip(p_value, 1e-300, 1.0))), 1)
