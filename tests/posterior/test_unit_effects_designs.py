"""The calibrated posterior for outcomes that jump, for small strata, and for long gappy panels."""

import numpy as np
import pandas as pd
import pytest
from helpers import forecast, two_way

from tvhte.posterior.calibrated import gaps
from tvhte.posterior.calibrated.location import location_slopes
from tvhte.posterior.calibrated.paths import ErrorPaths
from tvhte.posterior.calibrated.pooling import _quasi_demeaned

pytestmark = pytest.mark.filterwarnings("ignore::tvhte.TvhteWarning")


def scored(data, effects, **options):
    """Add each unit's lasting effect, and return the fit and its units' errors and coverage."""
    added = effects[data["unit"]] * (data["since"] >= 0)
    fit = forecast(data.assign(outcome=data["outcome"] + added), **options)
    table = fit.posterior().total_effects.dropna()
    true = effects[table["unit"]]
    covered = (table["lower"] <= true) & (true <= table["upper"])
    return fit, table.assign(error=table["estimate"] - true, covered=covered)


def rmse(table):
    return np.sqrt((table["error"] ** 2).mean())


def test_intervals_cover_for_a_share_that_seldom_changes():
    generator, data = np.random.default_rng(3), two_way(1200, 8, (5, np.inf, np.inf))
    redrawn = (generator.random(len(data)) < 0.12) | (data["time"] == 0)
    data["outcome"] = pd.Series(generator.beta(0.5, 0.5, len(data))).where(redrawn).ffill()
    effects = generator.normal(0.2, 0.1, 1200)
    table = scored(data, effects)[1]
    assert table["covered"].mean() > 0.9
    # The mean effect alone would be off by this much for the median unit.
    assert table["error"].abs().median() < 0.67 * effects.std()


def paths_of(errors):
    count, identity = len(errors), np.eye(errors.shape[1])[None]
    pattern, scale = np.zeros(count, dtype=int), np.ones(count)
    return ErrorPaths(errors, pattern, identity, identity, scale, 0 * scale)


def test_the_centre_is_the_mode_of_skewed_noise_and_zero_for_symmetric_noise():
    generator, units = np.random.default_rng(0), np.arange(3000)
    x = np.column_stack([np.ones(3000), generator.choice([-1.0, 1.0], 3000)])
    noise = generator.normal(0, 0.3, (3000, 2))
    assert not location_slopes(paths_of(noise), x, units).any()
    # The mean is zero given x, but nine errors in ten lie around 0.5 x.
    skewed = noise + x[:, 1:] * np.where(generator.random((3000, 1)) < 0.9, 0.5, -4.5)
    slopes = location_slopes(paths_of(skewed), x, units)
    np.testing.assert_allclose(slopes, [[0, 0], [0.5, 0.5]], atol=0.05)


def pairs(n_pairs, seed=0):
    """Return matched pairs whose shocks are three times as large as a unit's own noise."""
    data = two_way(2 * n_pairs, 9, (6, np.inf), seed=seed).eval("pair = unit // 2")
    shocks = np.random.default_rng([seed, 1]).normal(0, 3, (n_pairs, 9))
    return data.assign(outcome=data["outcome"] + shocks[data["pair"], data["time"]])


def test_large_effects_are_found_in_matched_pairs():
    effects = 10.0 * (np.arange(300) % 10 == 0)
    fit, table = scored(pairs(150), effects, strata="pair")
    selected = fit.posterior().discoveries(5.0)["selected"]
    assert selected.tolist() == (effects[selected.index] > 0).tolist()
    assert table["covered"].mean() > 0.9
    assert rmse(table) < np.sqrt(2)  # the noise in one period's difference within a pair


@pytest.mark.long
def test_the_heterogeneity_test_keeps_its_size_in_matched_pairs():
    fits = (forecast(pairs(60, seed), strata="pair") for seed in range(40))
    assert sum(fit.tests()["reject"]["heterogeneity"] for fit in fits) <= 5


def test_the_share_of_a_stratums_mean_is_that_of_the_random_effects_estimator():
    values = pairs(3000).pivot(index="unit", columns="time", values="outcome").to_numpy()
    values = values - values.mean(axis=0)
    means = values.reshape(3000, 2, -1).mean(axis=1).repeat(2, axis=0)
    removed = values - _quasi_demeaned(values, np.arange(6000) // 2)
    share = 1 - np.sqrt(1 / (1 + 2 * 3**2))
    np.testing.assert_allclose(np.diff(removed), share * np.diff(means), rtol=0.02, atol=1e-9)


def test_filled_values_are_a_normal_vectors_conditional_means():
    generator = np.random.default_rng(0)
    root = generator.normal(size=(7, 7))
    covariance, values = root @ root.T + np.eye(7), generator.normal(5, 1, (30, 7))
    covariance += 1e7  # The unit's level has a flat prior.
    values[:, 1:][generator.random((30, 6)) < 0.3] = np.nan
    expected, total = values.copy(), np.zeros((7, 7))
    for row, lost in zip(expected, np.isnan(values), strict=True):
        slopes = np.linalg.solve(covariance[~lost][:, ~lost], covariance[~lost][:, lost]).T
        row[lost] = slopes @ row[~lost]
        total[np.ix_(lost, lost)] += covariance[lost][:, lost] - slopes @ covariance[~lost][:, lost]
    filled, errors = gaps._expectations(values, np.linalg.inv(covariance))
    np.testing.assert_allclose(filled, expected, atol=1e-4)
    np.testing.assert_allclose(errors, total, atol=1e-3)


def test_a_random_walks_gap_is_filled_by_its_neighbours_unless_it_borders_the_event():
    values = np.random.default_rng(0).normal(size=(1000, 30)).cumsum(axis=1)
    values[:100, [0, 8, 20, 25]] = np.nan
    values[0, 2:7] = np.nan  # too many gaps for one unit
    filled = gaps.filled(values, np.tile(np.arange(30) < 20, (1000, 1)))
    assert np.isnan(filled[:100, [0, 20]]).all()
    np.testing.assert_array_equal(filled[[0, 500]], values[[0, 500]])
    midpoints = (values[1:100, [7, 24]] + values[1:100, [9, 26]]) / 2
    np.testing.assert_allclose(filled[1:100, [8, 25]], midpoints, atol=0.3)


def test_filling_gaps_stays_near_the_exact_posterior(monkeypatch):
    generator = np.random.default_rng(1)
    data, effects = two_way(200, 30, (24, np.inf), rho=0.6), generator.normal(2, 1.5, 200)
    data["outcome"] = data["outcome"].mask(generator.random(len(data)) < 0.03)
    exact_fit, exact = scored(data, effects)
    monkeypatch.setattr(gaps, "MAX_EXACT_ELEMENTS", 0)
    fit, filled = scored(data, effects)
    pd.testing.assert_frame_equal(fit.event_study(), exact_fit.event_study())
    assert 0 < (filled["estimate"] - exact["estimate"]).std() < 0.2 * rmse(exact)
    assert filled["covered"].mean() == pytest.approx(exact["covered"].mean(), abs=0.02)
