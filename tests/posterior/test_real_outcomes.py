"""Real outcomes with known effects: a few draws of the benchmarks."""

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

pytestmark = pytest.mark.usefixtures("real_data")


def means(setting, effect, draws, preset="flexible", **options):
    rows = (placebos.score(setting, effect, k, preset, **options) for k in range(draws))
    return pd.DataFrame(rows).mean()


def fit_study(name, **options):
    with warnings.catch_warnings(action="ignore", category=tvhte.TvhteWarning):
        return tvhte.fit(study(name).data, *COLUMNS, **options)


# The draws put each expectation about three standard errors, or more, inside its limit. The paper's
# invented spread varies most in `states`, with a mean of 0.7 and a standard deviation of 0.3.
@pytest.mark.parametrize("setting", ["recession", "states", "small_places", "gaps"])
def test_the_flexible_preset_is_right_where_the_papers_model_is_not(setting):
    n_flexible, n_paper = {"recession": (6, 2), "states": (6, 12)}.get(setting, (4, 2))
    none, lasting = means(setting, "none", 4), means(setting, "lasting", n_flexible)
    paper = means(setting, "none", n_paper, "paper")
    assert none["spread"] < 0.15 < 0.4 < paper["spread"]
    assert paper["warned"] == 1
    assert min(none["units"], lasting["units"]) > 0.93
    assert lasting["spread"] == pytest.approx(0.5, abs=0.1)
    assert lasting["heterogeneity"] == 1
    assert lasting["mse"] < means(setting, "lasting", min(n_paper, 6), "paper")["mse"]


def test_fifty_units_over_thirty_periods():
    found = means("long_suicides", "lasting", 30)
    assert found["failed"] == 0
    assert found["units"] > 0.92


def test_the_heterogeneity_test_keeps_its_size():
    assert means("mortality", "none", 60)["heterogeneity"] <= 0.1


def test_unit_variances_invent_no_average_effect():
    assert means("mortality", "none", 4, "paper", heteroskedastic=True)["averages"] > 0.8
    impact = fit_study("medicaid", heteroskedastic=True).average_effects().iloc[0]
    assert abs(impact["total"]) < impact["total_se"]
    late = study("hospital").data.query("event == 11 and time < 11")
    for seed in range(3):
        invented = np.where(np.random.default_rng(seed).random(10**4) < 0.4, 9, np.inf)
        data = late.assign(event=invented[pd.factorize(late["unit"])[0]])
        with warnings.catch_warnings(action="ignore", category=tvhte.TvhteWarning):
            assert tvhte.fit(data, *COLUMNS, heteroskedastic=True).converged


def test_a_higher_peak_that_scoring_touches_is_climbed():
    """Newton's steps from all four starts end 735 points lower, at another local maximum."""
    rates = unemployment().loc[:, 2003:2013].stack().rename("rate").reset_index()
    with warnings.catch_warnings(action="ignore", category=tvhte.TvhteWarning):
        result = tvhte.fit(
            rates, "fips", "time", "rate", 2008, outcome_order=2
        )._estimation.estimate
    newton = Newton(result.likelihood, result.layout.gaussian, 200)
    ends = [newton.maximise(starting_values(result.layout, *each)).loglik for each in STARTS]
    assert result.optimum.converged
    assert result.optimum.loglik > max(ends) + 100


def test_the_minimum_wage_has_no_sure_county():
    assert "explosive" in " ".join(fit_study("minimum_wage").warnings)
    effects = fit_study("minimum_wage", preset="flexible").posterior().total_effects
    assert effects.eval("lower < 0 < upper").all()


def test_our_callaway_and_santanna_gives_their_published_values():
    found = agreement.callaway_santanna(study("minimum_wage"), never_only=True)
    np.testing.assert_allclose(found["estimate"], [-0.0199, -0.051, -0.1373, -0.1008], atol=5e-5)


@pytest.mark.parametrize("name", STUDIES)
def test_flexible_averages_are_near_callaway_and_santannas(name):
    gaps = agreement.compare(name)["gap"].abs()
    if name == "fracking":  # later, one cohort with a trend of its own is left; see the docs
        gaps = gaps.loc[:9]
    assert gaps.max() < 1.5
