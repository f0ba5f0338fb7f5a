"""The test of whether the cohorts' average effects differ, which enters equation (17)."""

from dataclasses import replace

import numpy as np

from tvhte.estimators.effects import Effects, Linearised, join
from tvhte.inference.errors import errors_of


def cohorts_p_value(effects: Effects) -> float:
    """Compare each cohort's mean effect with the largest cohort's, with Bonferroni's correction.

    Each comparison uses the event times that both cohorts have. The result is NaN if there is none.
    """
    outcomes = effects.outcomes
    dates, sizes = np.unique(outcomes.onset[outcomes.treated], return_counts=True)
    if len(dates) < 2:
        return np.nan
    cohorts = (
        outcomes.treated & (outcomes.onset == dates[k]) for k in np.argsort(-sizes, kind="stable")
    )
    base, contrasts = effects.totals(next(cohorts)), list[Linearised]()
    for path in map(effects.totals, cohorts):
        shared = np.intersect1d(path.event_times[path.event_times >= 0], base.event_times)
        if len(shared):
            cohort_mean, base_mean = (
                x.statistics.combined(np.isin(x.event_times, shared)[:, None] / len(shared))
                for x in (path, base)
            )
            # The smaller cohort decides the degrees of freedom.
            contrasts.append(
                replace(
                    join([cohort_mean, base_mean]).combined(np.array([[1.0], [-1.0]])),
                    counted=cohort_mean.counted,
                )
            )
    if not contrasts:
        return np.nan
    statistics = join(contrasts)
    p_values = errors_of(effects, statistics).p_values(statistics.values)
    return float(np.minimum(np.fmin.reduce(p_values) * np.isfinite(p_values).sum(), 1.0))
