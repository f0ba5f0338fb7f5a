"""A few draws of the benchmarks, which add known effects to real outcomes."""

import warnings

import agreement
import numpy as np
import pandas as pd
import placebos
import pytest
from real_panels import COLUMNS, STUDIES, study, unemployment

import tvhte
from tvhte.estimators.qmle.estimation import STARTS, starting_values
from tvhte.estimators.qmle.optimiser import Newton

pytestmark = [pytest.mark.long, pytest.mark.early, pytest.mark.usefixtures("real_data")]


def means(setting, effect, draws, preset="flexible", **options):
    rows = (placebos.score(setting, effect, k, preset, **options) for k in range(draws))
    return pd.DataFrame(rows).mean()


def fit_study(name, **options):
    with warnings.catch_warnings(action="ignore", category=tvhte.TvhteWarning):
        return tvhte.fit(study(name).data, *COLUMNS, **options)


# With these numbers of draws, each expected value is about three standard errors or more inside its
# limit. The spurious SD of the effects under the paper's model varies most in `states`, where it
# has a mean of 0.7 and a standard deviation of 0.3.
@pytest.mark.parametrize("setting", ["recession", "states", "small_places", "gaps"])
def test_the_flexible_preset_is_right_where_the_papers_model_is_not(setting):
    n_flexible, n_paper = {"recession": (6, 2), "states": (6, 12)}.get(setting, (4, 2))
    none, permanent = means(setting, "none", 4), means(setting, "lasting", n_flexible)
    paper = means(setting, "none", n_paper, "paper")
    assert none["spread"] < 0.15 < 0.4 < paper["spread"]
    assert paper["warned"] == 1
    assert min(none["units"], permanent["units"]) > 0.93
    assert permanent["spread"] == pytest.approx(0.5, abs=0.1)
    assert permanent["heterogeneity"] == 1
    assert permanent["mse"] < means(setting, "lasting", min(n_paper, 6), "paper")["mse"]


def test_fifty_units_over_thirty_periods():
    scores = means("long_suicides", "lasting", 30)
    assert scores["failed"] == 0
    assert scores["units"] > 0.92


def test_the_heterogeneity_test_keeps_its_size():
    rejections = 0
    for draw in range(60):
        data, options, *_ = placebos.assign_events("mortality", "none", draw)
        with warnings.catch_warnings(action="ignore", category=tvhte.TvhteWarning):
            fit = tvhte.fit(data, *COLUMNS, preset="flexible", **options)
            rejections += fit.tests()["reject"]["heterogeneity"]
    assert rejections <= 6


def test_unit_variances_invent_no_average_effect():
    assert means("mortality", "none", 4, "paper", heteroskedastic=True)["averages"] > 0.8
    impact = fit_study("medicaid", heteroskedastic=True).average_effects().iloc[0]
    assert abs(impact["total"]) < impact["total_se"]
    late = study("hospital").data.query("event == 11 and time < 11")
    for seed in range(3):
        placebo_dates = np.where(np.random.default_rng(seed).random(10**4) < 0.4, 9, np.inf)
        data = late.assign(event=placebo_dates[pd.factorize(late["unit"])[0]])
        with warnings.catch_warnings(action="ignore", category=tvhte.TvhteWarning):
            assert tvhte.fit(data, *COLUMNS, heteroskedastic=True).converged


def test_a_higher_maximum_that_scoring_approaches_is_reached():
    """Newton's steps from all four starts end 735 points lower, at another local maximum."""
    rates = unemployment().loc[:, 2003:2013].stack().rename("rate").reset_index()
    with warnings.catch_warnings(action="ignore", category=tvhte.TvhteWarning):
        result = tvhte.fit(
            rates, "fips", "time", "rate", 2008, outcome_order=2
        )._estimation.estimate
    newton = Newton(result.likelihood, result.layout.gaussian, 200)
    ends = [newton.maximise(starting_values(result.layout, *start)).loglik for start in STARTS]
    assert result.optimum.converged
    assert result.optimum.loglik > max(ends) + 100


def test_the_minimum_wage_has_no_sure_county():
    assert "explosive" in " ".join(fit_study("minimum_wage").warnings)
    effects = fit_study("minimum_wage", preset="flexible").posterior().total_effects
    assert effects.eval("lower < 0 < upper").all()


def test_our_callaway_and_santanna_gives_their_published_values():
    effects = agreement.callaway_santanna(study("minimum_wage"), never_only=True)
    np.testing.assert_allclose(effects["estimate"], [-0.0199, -0.051, -0.1373, -0.1008], atol=5e-5)


@pytest.mark.parametrize("name", STUDIES)
def test_flexible_averages_are_near_callaway_and_santannas(name):
    gaps = agreement.compare(name)["gap"].abs()
    if name == "fracking":  # later, only one cohort remains, and it has its own trend
        gaps = gaps.loc[:9]
    assert gaps.max() < 1.5
