"""The forecast estimator's numerics, against plain formulas and known truths."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import forecast, two_way, with_effect, with_spells
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import tvhte
from tvhte.estimators.forecast import estimation, prior
from tvhte.estimators.forecast.regressions import SequentialRegressions

pytestmark = pytest.mark.filterwarnings("ignore::tvhte.TvhteWarning")


def forecasts_of(result):
    return result._effects.forecasts


def with_gaps(data, share=0.1, late=0.3, seed=0):
    generator, n_units = np.random.default_rng(seed), data["unit"].nunique()
    entry = generator.integers(1, 4, n_units) * (generator.random(n_units) < late)
    kept = (generator.random(len(data)) > share) & (data["time"] >= entry[data["unit"]])
    return data.assign(outcome=data["outcome"].where(kept))


@pytest.fixture
def frozen(monkeypatch):
    """Keep the weights and the prior of the first fit, so that later ones are linear algebra."""
    first_run, kept = estimation._first_run, []

    def once(design, *options):
        kept.extend([] if kept else [(*first_run(design, *options), design.scales[0])])
        weights, chosen, beta, scale = kept[0]
        return weights, replace(chosen, psi=chosen.psi * (scale / design.scales[0]) ** 2), beta

    monkeypatch.setattr(estimation, "_first_run", once)


def test_the_marginal_likelihood_is_that_of_rows_drawn_one_by_one():
    generator, size = np.random.default_rng(0), 4
    rows, basis = generator.normal(size=(9, size)), prior._of_changes(prior.kernels(size + 1))

    def plain(logs):
        delta, total = np.exp(logs[-1]), 0.0
        scale = delta * np.tensordot(np.exp(logs[:-1]), basis, 1)
        for k, row in enumerate(rows):
            total += stats.multivariate_t.logpdf(row, shape=scale / (delta + k), df=delta + k)
            scale = scale + np.outer(row, row)
        return -total

    first, second = generator.normal(size=(2, 7))
    value, gradient = prior.loss(first, basis, rows.T @ rows, len(rows))
    second_value = prior.loss(second, basis, rows.T @ rows, len(rows))[0]
    assert value - second_value == pytest.approx(plain(first) - plain(second))
    assert gradient == pytest.approx(optimize.approx_fprime(first, plain), abs=1e-4)


def test_the_effects_are_those_of_a_plain_regression_in_each_period():
    data = with_effect(two_way(80, 8, rho=0.5))
    data["outcome"] += 0.2 * data["time"] * np.isfinite(data["event"])  # so that (4) matters
    result = forecast(data)
    weights, psi = forecasts_of(result).fit.weights, forecasts_of(result).prior.psi + 1e7
    assert weights.after.std() > 0.1
    values, since = (
        data.pivot(index="unit", columns="time")[x].to_numpy() for x in ("outcome", "since")
    )
    filled, psi = values.copy(), psi * forecasts_of(result).design.scales[0] ** 2
    for t in range(4, 8):
        rows = since[:, t] < 0
        in_slopes = (weights.after * weights.precision)[rows]
        centred = filled[rows, : t + 1] - np.average(filled[rows, : t + 1], 0, in_slopes)
        products = psi[: t + 1, : t + 1] + centred.T * in_slopes @ centred
        errors = values[:, t] - filled[:, :t] @ np.linalg.solve(products[:t, :t], products[:t, t])
        filled[~rows, t] -= (errors - np.average(errors[rows], weights=weights.after[rows]))[~rows]
    expected = [(values - filled)[since == j].mean() for j in range(4)]
    assert result.event_study((0, None))["estimate"].tolist() == pytest.approx(expected, abs=1e-4)


def test_gaps_and_spells_are_conditioned_on_exactly(monkeypatch):
    """Each error is that of a Gaussian forecast from the cells that the unit has."""
    slopes, step = np.zeros((9, 9)), SequentialRegressions._forecast

    def recording(self, t, period_slopes, *rest):
        slopes[t, :t] = period_slopes
        step(self, t, period_slopes, *rest)

    monkeypatch.setattr(SequentialRegressions, "_forecast", recording)
    fit = forecasts_of(forecast(with_gaps(with_spells(two_way(60, 9, rho=0.6))))).fit
    carry = np.linalg.inv(np.eye(9) - slopes)
    covariance, design = carry * np.r_[1e8, fit.variances[1:]] @ carry.T, fit.design
    untreated, errors = design.by_unit(design.patterns.untreated), fit.errors[0]
    assert (~untreated[:-1] & untreated[1:]).sum() > 60
    coefficients, right_sides = [], []
    for t, unit in zip(*np.nonzero(errors), strict=True):
        past, row = np.flatnonzero(untreated[:t, unit]), np.eye(9)[t]
        row[past] -= np.linalg.solve(covariance[np.ix_(past, past)], covariance[past, t])
        coefficients.append(row)
        right_sides.append(row @ design.series[0, :, unit] - errors[t, unit])
    # What is left must be the nine period effects, passed through each forecast.
    means = np.linalg.lstsq(coefficients, right_sides)[0]
    assert np.array(coefficients) @ means == pytest.approx(np.array(right_sides), abs=1e-5)


@pytest.mark.parametrize(("gaps", "tolerance"), [(False, 0.01), (True, 0.12)])
def test_a_controls_weight_is_the_estimates_derivative(frozen, gaps, tolerance):
    data = two_way(240, 8, rho=0.5).assign(
        region=lambda x: x["unit"] % 2, size=lambda x: 1 + x["unit"] % 5
    )
    data = with_gaps(with_spells(data), late=0.6) if gaps else data
    options = {"strata": "region", "weights": "size"}
    effects = forecast(data, **options)._effects
    path, fit = effects.totals(effects.outcomes.treated), effects.forecasts.fit
    controls = fit.design.by_unit(fit.design.patterns.controls)
    shocks = np.zeros(controls.shape)  # in the last period, since they would pass into later ones
    shocks[7] = 1e-4 * controls[7] * (1 + fit.regressors[3] + fit.design.strata.codes)
    moved, cells = (
        data.set_index(["unit", "time"]),
        pd.DataFrame(shocks.T, effects.forecasts.sample.units).stack(),
    )
    moved["outcome"] += cells.reindex(moved.index, fill_value=0.0).to_numpy()
    after = forecast(moved.reset_index(), **options)._effects
    change = after.totals(after.outcomes.treated).statistics.values - path.statistics.values
    shocked = replace(
        effects, forecasts=replace(effects.forecasts, held_out=shocks / fit.design.scales[0])
    )
    expected = sum(
        effects.outcomes.weights[x] @ y for x, y in shocked.scores(path.statistics.gradient)
    )
    assert change == pytest.approx(expected, rel=tolerance, abs=1e-9)
    assert np.abs(change).max() > 1e-5


@pytest.mark.parametrize("cluster", [None, "state"])
def test_a_held_out_error_is_the_shift_that_would_zero_the_error(frozen, cluster):
    data = two_way(40, 6, (4, np.inf)).assign(state=lambda x: x["unit"] // 4)
    before = forecasts_of(forecast(data, cluster=cluster))
    units = [1] if cluster is None else [0, 1, 2, 3]
    shift = before.held_out[3, units].mean() * before.design.scales[0]
    assert abs(before.held_out[3, units].mean() / before.fit.errors[0, 3, units].mean()) > 1.02
    data.loc[data["unit"].isin(units) & (data["time"] == 3), "outcome"] -= shift
    after = forecasts_of(forecast(data, cluster=cluster)).fit.errors[0, 3, units].mean()
    assert abs(after) < (0.02 if cluster is None else 1e-8) * abs(shift)


def test_a_pre_event_estimate_shows_the_whole_of_an_early_effect(frozen):
    """Two thirds of the controls are the treated themselves, which would hide as much of it."""
    data = with_gaps(two_way(90, 8, (5, 5, np.inf), rho=0.5)).assign(region=lambda x: x["unit"] % 2)
    before = forecast(data, strata="region").event_study()["estimate"][-1]
    data["outcome"] += 0.3 * (data["since"] == -1)
    after = forecast(data, strata="region").event_study()["estimate"][-1]
    assert after - before == pytest.approx(0.3, abs=0.003)


@settings(max_examples=40)
@given(
    seed=st.integers(0, 10_000),
    dates=st.sampled_from([(4, np.inf), (3, 5, 7), (2, 6, np.inf), (5, *[np.inf] * 59)]),
    skipped=st.sets(st.integers(1, 7), max_size=2),
    share=st.sampled_from([0, 0.15]),
    spells=st.booleans(),
    options=st.fixed_dictionaries(
        {},
        optional={
            "leads": st.just(1),
            "horizon": st.just(2),
            "weights": st.just("size"),
            "cluster": st.just("state"),
            "strata": st.just("region"),
            "covariates": st.just("price"),
            "prior_covariates": st.just("size"),
            "dose": st.just("size"),
        },
    ),
)
def test_it_finds_a_constant_effect_whatever_the_levels_units_and_order(
    seed, dates, skipped, share, spells, options
):
    data, generator = two_way(60, 9, dates, noise=0.01, seed=seed), np.random.default_rng(seed)
    data = with_gaps(with_spells(data) if spells else data, share, 2 * share, seed)
    data = data.assign(
        size=1 + data["unit"] % 4, state=data["unit"] // 5, region=data["unit"] // 30
    )
    data["price"] = generator.normal(size=len(data)) + (data["since"] >= 0)
    data["outcome"] += 2 * (data["since"] >= 0) * (data["size"] if "dose" in options else 1)
    data["outcome"] += 3 * data["price"] * ("covariates" in options)
    data["outcome"] += data["region"] * np.sin(data["time"]) * ("strata" in options)
    data["outcome"] += 5 * (data["since"] == -1) * (data["time"] < 8) * ("leads" in options)
    data["outcome"] = data["outcome"].mask(data["time"].isin(skipped))
    try:
        table = forecast(data, **options).event_study()
    except tvhte.TvhteError:
        assert skipped or share
        return
    assert table["estimate"].loc[0:].to_numpy() == pytest.approx(2, abs=0.1)
    assert table["estimate"].loc[:-2].to_numpy() == pytest.approx(0, abs=0.1)
    data["outcome"] = 50 * data["outcome"] + 30 * data["unit"] ** 1.5 + data["time"] ** 3
    transformed = forecast(data.assign(unit=-data["unit"]), **options).event_study()
    for column in ("estimate", "std_error"):
        assert transformed[column].to_numpy() / 50 == pytest.approx(
            table[column], abs=2e-4, nan_ok=True
        )


def test_untreated_outcomes_with_no_noise_give_the_effect_exactly():
    assert forecast(with_effect(two_way(30, noise=0))).overall_effect()[
        "estimate"
    ] == pytest.approx(2)
    data = two_way(30).assign(outcome=lambda x: 1.0 * (x["since"] >= 0) * (x["unit"] % 2))
    assert forecast(data).overall_effect()["estimate"] == pytest.approx(0.5)


def test_units_chosen_for_a_bad_year_get_no_effect_from_its_passing():
    data = two_way(4000, 8, (np.inf,), rho=0.6)
    wide = data.pivot(index="unit", columns="time", values="outcome")
    chosen = (
        wide[4] - wide.loc[:, :3].mean(axis=1) + np.random.default_rng(1).normal(size=4000) < -1
    )
    data["event"] = np.where(chosen[data["unit"]], 5, np.inf)
    table = forecast(data).compare_overall(estimators="callaway_santanna")
    assert abs(table["estimate"]["tvhte"]) < 3.5 * table["std_error"]["tvhte"] < 0.2
    assert table["estimate"]["callaway_santanna"] > 0.5


@pytest.mark.long
@pytest.mark.parametrize(
    ("n_units", "n_periods", "dates", "change", "options"),
    [
        (200, 8, (3, 5, 7), with_gaps, {}),
        (120, 9, (4, np.inf), with_spells, {}),
        (12, 25, (20, *[np.inf] * 11), pd.DataFrame.copy, {}),
        (150, 6, [4] * 5 + [np.inf] * 145, pd.DataFrame.copy, {"cluster": "state"}),
    ],
    ids=["none never treated", "spells", "one unit and few controls", "one cluster"],
)
def test_the_errors_have_their_size(n_units, n_periods, dates, change, options):
    ratios = []
    for seed in range(50):
        data = two_way(n_units, n_periods, dates, rho=0.5, seed=seed).eval("state = unit // 5")
        shocks = np.random.default_rng([1, seed]).normal(size=(n_units, n_periods))
        data["outcome"] += shocks[data["state"], data["time"]] * bool(options)
        table = forecast(change(data), **options).event_study((-2, 1))
        ratios.append((table["estimate"] / table["std_error"]).to_numpy())
    assert 0.7 < np.std(np.concatenate(ratios)) < 1.2


def test_counts_and_a_rare_binary_outcome():
    generator, data = np.random.default_rng(0), two_way(3000, 8)
    rate = (generator.gamma(1, 0.1, 3000) * (generator.random(3000) < 0.5))[data["unit"]]
    rate = rate + 0.2 * (data["since"] >= 0)
    for outcome in (generator.poisson(rate), generator.random(len(data)) < rate):
        row = forecast(data.assign(outcome=1.0 * outcome)).overall_effect()
        assert abs(row["estimate"] - 0.2) < 3.5 * row["std_error"] < 0.04


def test_a_covariates_slope_and_its_error():
    ratios = []
    for seed in range(30):
        data = with_effect(two_way(150, 8, rho=0.7, seed=seed))
        data["price"] = np.random.default_rng([2, seed]).normal(size=len(data)) + 4 * (
            data["since"] >= 0
        )
        result = forecast(data.eval("outcome = outcome + 10 * price"), covariates="price")
        slope, row = result.params.loc["price"], result.overall_effect()
        ratios.append([(x["estimate"] - y) / x["std_error"] for x, y in ((slope, 10), (row, 2))])
    assert np.sqrt(np.mean(np.square(ratios), axis=0)) == pytest.approx(1, abs=0.4)


@pytest.mark.parametrize("option", ["strata", "prior_covariates"])
def test_a_groups_own_shocks_are_no_effect(option):
    data = two_way(600, 9, (5, 5, np.inf, np.inf, np.inf, np.inf))
    data["coastal"] = (data["unit"] % 6 < 3) * 1
    data["outcome"] += 2 * data["coastal"] * (data["time"] >= 5)
    assert forecast(data).overall_effect()["estimate"] > 1
    row = forecast(data, **{option: "coastal"}).overall_effect()
    assert abs(row["estimate"]) < 3.5 * row["std_error"] < 0.5
