"""Seasons are noticed, and `seasons` removes each unit's own pattern and nothing else."""

import numpy as np
import pandas as pd
import pytest
from helpers import flexible, forecast, two_way, with_effect

import tvhte
from tvhte.errors import kind_of

pytestmark = pytest.mark.filterwarnings("ignore::tvhte.TvhteWarning")
BOTH = pytest.mark.parametrize("fit", [forecast, flexible])


def seasonal(data, length=4, column="outcome", size=5.0):
    """Give each unit a pattern that sums to zero, and that differs on average if it is treated."""
    patterns = np.random.default_rng(1).normal(size=(data["unit"].max() + 1, length))
    patterns[data["unit"][np.isfinite(data["event"])].unique(), 1] += 2
    patterns -= patterns.mean(axis=1, keepdims=True)
    added = size * patterns[data["unit"], data["time"] % length]
    return data.assign(**{column: data[column] + added})


def kinds(fit):
    return set(map(kind_of, fit.warnings))


@BOTH
@pytest.mark.parametrize("length", [2, 4, 12])
def test_the_adjusted_changes_do_not_depend_on_the_patterns(fit, length):
    data = two_way(90, 2 * length + 9, (2 * length + 3, 2 * length + 5, np.inf), rho=0.5)
    data = with_effect(data).sample(frac=0.96, random_state=0)
    plain, adjusted = (fit(x, seasons=length) for x in (data, seasonal(data, length)))
    changes = (np.diff(x._estimation.sample.outcome) for x in (plain, adjusted))
    np.testing.assert_allclose(*changes, atol=1e-3)
    assert adjusted.overall_effect()["estimate"] == pytest.approx(2, abs=0.8)


def test_a_trend_and_a_common_shock_do_not_pass_for_seasons():
    data = two_way(60, 24, (13, np.inf)).sample(frac=0.95, random_state=0)
    trends = (data["unit"] % 7) * data["time"]
    shock = 100.0 * (data["time"] == 14)
    samples = [
        forecast(data.assign(outcome=data["outcome"] + x), seasons=4)._estimation.sample
        for x in (0, trends, shock)
    ]
    removed = [sample.given_outcome - sample.outcome for sample in samples]
    np.testing.assert_allclose(removed[1], removed[0], atol=1e-3)
    np.testing.assert_allclose(removed[2], removed[0], atol=1e-3)


def test_adjusted_changes_are_no_quieter_before_the_event_than_after():
    """Random walks adjusted in sample would give a ratio of 0.5 with these three years."""
    data = two_way(2000, 17, (13, np.inf))
    steps = pd.Series(np.random.default_rng(0).normal(size=len(data)), data.index)
    data["outcome"] = steps.groupby(data["unit"]).cumsum()
    sample = forecast(seasonal(data), seasons=4)._estimation.sample
    variances = np.diff(sample.outcome[sample.treated]).var(axis=0)
    assert 0.95 < variances[-8:-4].mean() / variances[-4:].mean() < 1.25


def test_a_seasonal_covariate_keeps_its_slope():
    data = two_way(200, 18, (14, np.inf))
    data = seasonal(data.assign(x=np.random.default_rng(2).normal(size=len(data))), column="x")
    found = forecast(data.eval("outcome = outcome + 3 * x"), covariates="x", seasons=4)
    assert found.params["estimate"]["x"] == pytest.approx(3, abs=0.15)


@BOTH
def test_results_are_on_the_scale_of_the_given_outcome(fit):
    data = seasonal(with_effect(two_way(60, 15, (13, np.inf)))).eval("outcome = outcome + 50")
    found = fit(data, seasons=4)
    shown = found.posterior().counterfactual.merge(data, on=["unit", "time"])
    np.testing.assert_allclose(shown["outcome_x"], shown["outcome_y"])
    mean, effect = data.query("time >= event")["outcome"].mean(), found.overall_effect()["estimate"]
    percent = found.overall_effect(scale="percent")["estimate"]
    assert percent == pytest.approx(100 * effect / (mean - effect))
    assert "seasonal pattern of 4 periods" in found.methods_paragraph()


@BOTH
def test_an_event_in_the_first_year_is_refused(fit):
    with pytest.raises(tvhte.IdentificationError, match="more than a year"):
        fit(two_way(40, 12, (4, np.inf)), seasons=4)


@BOTH
@pytest.mark.parametrize(("length", "frequency"), [(4, "Q"), (12, "M"), (4, None)])
def test_the_warning_gives_the_number_of_seasons(fit, length, frequency):
    def dated(data):
        if frequency is None:
            return data
        labels = pd.period_range("2010", periods=21, freq=frequency).astype(str)
        event = np.where(np.isfinite(data["event"]), labels[17], None)
        return data.assign(time=labels[data["time"]], event=event)

    data = two_way(60, 20, (17, np.inf), rho=0.5)
    trending = data.eval("outcome = outcome + unit // 2 % 5 * time")
    assert "seasons" not in kinds(fit(dated(trending)))
    rows = dated(seasonal(data, length, size=1.0))
    assert f"seasons={length} " in " ".join(fit(rows).warnings)
    assert "seasons" not in kinds(fit(rows, seasons=length))


def test_a_common_season_is_told_only_if_no_time_effects_absorb_it():
    data = two_way(60, 30, (27, np.inf))
    data["outcome"] += np.take([20, -20, 10, -10], data["time"] % 4)
    assert "seasons" not in kinds(flexible(data))
    assert "seasons" in kinds(flexible(data.query("event == 27")))


@BOTH
def test_a_volatile_start_that_dies_away_is_not_a_season(fit):
    # With two lags, the first changes are large and of opposite signs, and echo in the later ones.
    data = tvhte.simulate(2000, event=(6, 7, None), rho_y=(0.5, 0.2), ma=(0.4,), seed=1).data
    assert "seasons" not in kinds(fit(data))
    assert "seasons" in kinds(fit(seasonal(data, size=1.0)))
