"""The model-based posteriors, checked against exact formulas, the oracle and the truth."""

import numpy as np
import pandas as pd
import plain
import pytest
from helpers import STAGGERED, fit
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import tvhte
from tvhte.estimators.qmle.averages import mean_effect_variances
from tvhte.monte_carlo.oracle import oracle
from tvhte.posterior.model_based import density, mixture
from tvhte.posterior.model_based.posteriors import METHODS
from tvhte.posterior.model_based.statistics import CoefficientLikelihood
from tvhte.posterior.quantiles import mixture_quantile

pytestmark = pytest.mark.early
HARD = {
    "event": (4, 7, 10, None),
    "missing": 0.08,
    "dose": "continuous",
    "covariates": (1,),
    "random_slope": 0.5,
    "time_effects": 0.5,
}
EVERYTHING = {"effect_order": 2, "dose": "dose", "covariates": "x1", "random_slopes": "s"}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"effect_shocks": "transitory"},
        {"effect_mean": "free", "leads": 1},
        pytest.param({"ma_order": 1}, marks=pytest.mark.long),
        pytest.param({"effect_order": "free"}, marks=pytest.mark.long),
    ],
    ids=str,
)
def test_the_parametric_posterior_is_the_gaussian_conditional(options):
    result = fit(tvhte.simulate(300, **HARD).data, **EVERYTHING | options)
    estimate, effects = (
        result._estimation.estimate,
        result.posterior("parametric", level=0.9).effects,
    )
    scale = estimate.design.scale / estimate.design.dose_scale
    added = mean_effect_variances(estimate)
    for unit, rows in list(effects.groupby("unit"))[:40]:
        row = estimate.design.sample.units.get_loc(unit)
        reference = plain.PlainUnit(estimate.layout, estimate.values, row)
        mean, sd = (scale * moment[: len(rows)] for moment in reference.effects())
        np.testing.assert_allclose(rows["estimate"], mean, atol=1e-6)
        sd = np.sqrt(sd**2 + added[1][added[0][row], options.get("leads", 0) :][: len(rows)])
        np.testing.assert_allclose(rows["upper"], mean + norm.ppf(0.95) * sd, atol=1e-6)


def test_silverman_with_ols_is_the_papers_formula():
    data = tvhte.simulate(150, rho_delta=0.5).data
    result = fit(data)
    rho_y, rho_delta, sigma2_u, sigma2_eps = result.params["estimate"]
    y = data["outcome"].to_numpy().reshape(150, 11)
    relative_time = np.arange(1, 11)[:, None] - 5 - np.arange(6)
    powers = np.where(relative_time >= 0, rho_delta ** np.abs(relative_time), 0)
    inverse = np.linalg.pinv(np.column_stack([np.ones(10), powers[:, 0]]))
    noise = (
        inverse @ (sigma2_u * np.eye(10) + sigma2_eps * powers[:, 1:] @ powers[:, 1:].T) @ inverse.T
    )
    points = np.column_stack([(y[:, 1:] - rho_y * y[:, :-1]) @ inverse.T, y[:, 0]])
    width = points.std(axis=0, ddof=1) * (4 / (5 * 150)) ** (1 / 7)
    expected = []
    for i, point in enumerate(points):
        neighbours = np.delete(points, i, axis=0)
        kernel = norm.pdf((neighbours - point) / width).prod(axis=1)
        gradient = kernel @ (neighbours - point) / width**2 / kernel.sum()
        expected.append(point[:2] + (noise + np.diag(width[:2] ** 2)) @ gradient[:2])
    np.testing.assert_allclose(
        result.posterior("kernel_silverman", statistic="ols").units, expected, atol=1e-6
    )


@pytest.mark.long
@pytest.mark.parametrize("prior", ["normal", "bimodal", "heavy_tailed"])
def test_risk_is_near_the_oracles(prior):
    loss = dict.fromkeys(["oracle", "kernel", "mixture"], 0.0)
    for seed in range(10):
        simulation = tvhte.simulate(prior=prior, seed=seed)
        result, truth = fit(simulation.data, effect_order=2), simulation.truth.units.iloc[:, :3]
        for method in loss:
            estimates = (
                oracle(simulation).coefficients
                if method == "oracle"
                else result.posterior(method).units
            )
            loss[method] += ((truth - estimates) ** 2).sum(axis=None)
    assert 1 < loss["mixture"] / loss["oracle"] <= 1.06
    assert 1 < loss["kernel"] / loss["oracle"] <= 1.25


def squared_error(post, truth):
    both = post.effects.merge(truth.effects)
    return ((both["estimate"] - both["direct"]) ** 2).mean()


@pytest.mark.long
def test_every_method_works_with_everything_together():
    errors = dict.fromkeys(METHODS, 0.0)
    for seed in (0, 1):  # a few outliers decide Silverman's error in any one panel
        data, truth = tvhte.simulate(1200, **HARD, prior="bimodal", sd_log_sigma2_u=0.7, seed=seed)
        data["size"] = 1 + data["unit"] % 2
        result = fit(data, **EVERYTHING, heteroskedastic=True, weights="size")
        treated = np.isfinite(data.groupby("unit")["event"].first())
        for method in METHODS:
            post = result.posterior(method)
            errors[method] += squared_error(post, truth) / 2
            assert list(post.units) == ["alpha", "delta0", "delta1", "s", "sigma2_u"]
            assert post.units["delta1"].notna().equals(treated[post.units.index].rename("delta1"))
            assert post.units["alpha"].corr(truth.units["alpha"]) > 0.8
            assert post.effects["lower"].isna().all() == method.startswith("kernel")
    assert errors["mixture"] < errors["parametric"] < 0.08
    assert errors["kernel"] < 1.05 * errors["parametric"]
    assert errors["kernel_silverman"] < 0.5


@pytest.mark.filterwarnings("ignore:The noise of the untreated outcomes contradicts")
def test_unit_variances_and_gls_lower_the_risk():
    data, truth = tvhte.simulate(2000, sd_log_sigma2_u=1.2)
    equal, unit_specific = (
        fit(data, effect_order=2, heteroskedastic=flag) for flag in (False, True)
    )
    for method in ("parametric", "kernel", "mixture"):
        assert squared_error(unit_specific.posterior(method), truth) < 0.9 * squared_error(
            equal.posterior(method), truth
        )
    gls, ols = (
        squared_error(equal.posterior("parametric", statistic=statistic), truth)
        for statistic in ("gls", "ols")
    )
    assert gls < ols


@pytest.fixture(scope="module")
def bimodal():
    simulation = tvhte.simulate(
        4000, event=STAGGERED, prior="bimodal", correlated=False, dose="discrete"
    )
    return simulation, fit(simulation.data, effect_order=2, dose="dose")


def test_intervals_probabilities_and_spread_are_calibrated(bimodal):
    (_, truth), result = bimodal
    post = result.posterior()
    assert post.n_components == 2
    for kind, table in (("direct", post.effects), ("total", post.total_effects)):
        assert 0.93 < truth.effects[kind].between(table["lower"], table["upper"]).mean() < 0.97
    probability = post.probability_positive()["probability"]
    bands = pd.DataFrame({"predicted": probability, "positive": truth.effects["direct"] > 0})
    for _, band in bands.groupby(pd.cut(probability, 4)):
        sd = np.sqrt((band["predicted"] * (1 - band["predicted"])).sum())
        assert abs((band["positive"] - band["predicted"]).sum()) < 3 * sd
    spread, true = post.spread(), truth.effects.groupby("event_time")["direct"]
    assert (spread["sd"] > spread["sd_of_estimates"]).all()
    np.testing.assert_allclose(spread["sd"], true.std(), rtol=0.04)
    np.testing.assert_allclose(
        spread[["q5", "q75"]], true.quantile([0.05, 0.75]).unstack(), atol=0.07
    )


def test_the_counterfactual_is_the_path_without_the_event(bimodal):
    (data, truth), result = bimodal
    effects = (
        data.assign(event_time=(data["time"] - data["event"]).clip(-99).astype(int))
        .merge(truth.effects, how="left")
        .fillna({"total": 0})
    )
    both = result.posterior().counterfactual.merge(
        effects.assign(true=effects["outcome"] - effects["dose"] * effects["total"])
    )
    before, after = both[both["event_time"] < 0], both[both["event_time"] >= 0]
    assert (before["estimate"] == before["outcome"]).all()
    assert 0.93 < after["true"].between(after["lower"], after["upper"]).mean() < 0.97


def test_the_mixture_depends_on_the_seed_and_not_on_the_row_order(bimodal):
    (data, _), result = bimodal
    shuffled = fit(data.sample(frac=1, random_state=0), effect_order=2, dose="dose")
    pd.testing.assert_frame_equal(shuffled.posterior(seed=4).units, result.posterior(seed=4).units)


def test_each_plot_is_a_labelled_figure(bimodal):
    _, result = bimodal
    post = result.posterior()
    figures = [
        post.plot_paths(),
        post.plot_distribution(),
        post.plot_spread(),
        post.plot_probability(),
    ]
    figures += [
        post.plot_counterfactual(post.effects["unit"][0]),
        result.plot_average_effects("cohort"),
    ]
    for figure in figures:
        assert figure._repr_png_().startswith(b"\x89PNG")
        assert figure.axes[0].get_xlabel()
        assert figure.axes[0].get_ylabel()
    with pytest.raises(tvhte.SpecificationError, match="posterior means only"):
        result.posterior("kernel").plot_spread()


@given(st.integers(0, 999), st.integers(1, 5), st.sampled_from([0.001, 0.025, 0.5, 0.975]))
def test_mixture_quantiles_invert_the_distribution(seed, count, probability):
    generator = np.random.default_rng(seed)
    shares = generator.dirichlet(np.full(count, 0.3), 50).T
    means, sds = (
        5 * generator.standard_normal(shares.shape),
        generator.lognormal(0, 1.5, shares.shape),
    )
    quantiles = mixture_quantile(shares, means, sds, probability)
    np.testing.assert_allclose(
        (shares * norm.cdf(quantiles, means, sds)).sum(axis=0), probability, atol=2e-4
    )


def test_the_mixtures_gradient_equals_differences():
    normal = np.random.default_rng(0).standard_normal
    roots = normal((4, 2, 2))
    signal = CoefficientLikelihood(
        np.arange(30) % 4, roots @ roots.mT, normal((30, 2)), np.exp(normal(30))
    )
    prior, features = (
        mixture.MixturePrior(*map(normal, (3, (3, 2), (3, 2, 2), (2, 1), (2, 2)))),
        normal((30, 1)),
    )

    def value(vector):
        return (
            mixture._Update(prior.with_parameters(vector), signal, features).loglik
            + mixture._log_hyperprior(prior.with_parameters(vector))[0]
        )

    gradient = (
        mixture._Update(prior, signal, features).gradient().vector()
        + mixture._log_hyperprior(prior)[1].vector()
    )
    differences = [
        (value(prior.vector() + s) - value(prior.vector() - s)) / 2e-6
        for s in 1e-6 * np.eye(len(gradient))
    ]
    np.testing.assert_allclose(gradient, differences, rtol=1e-5, atol=1e-5)


@pytest.mark.long
@pytest.mark.parametrize("prior", ["bimodal", "heavy_tailed"])
def test_approximations_for_large_samples_add_under_one_percent_to_the_risk(prior, monkeypatch):
    data, truth = tvhte.simulate(30_000, prior=prior)
    result = fit(data, effect_order=2)

    def risks():
        return np.array(
            [
                ((result.posterior(method).units - truth.units) ** 2).sum().sum()
                for method in ("kernel", "mixture")
            ]
        )

    approximate = risks()
    monkeypatch.setattr(density, "MAX_CENTRES", 10**6)
    monkeypatch.setattr(mixture, "MAX_FITTED", 10**6)
    ratio = approximate / risks()
    assert (ratio != 1).all()
    assert (ratio < 1.01).all()


@pytest.mark.long
def test_sampled_centres_in_place_of_the_kernels_grid_add_under_one_percent(monkeypatch):
    data, truth = tvhte.simulate(24_000, prior="heavy_tailed")
    result = fit(data, effect_order=2)
    monkeypatch.setattr(density, "MAX_GRID", 0)
    risks = []
    for n_centres in (density.MAX_CENTRES, 10**6):
        monkeypatch.setattr(density, "MAX_CENTRES", n_centres)
        risks.append(((result.posterior("kernel").units - truth.units) ** 2).sum().sum())
    assert risks[0] != risks[1]
    assert risks[0] < 1.01 * risks[1]


def test_a_posterior_that_cannot_fit_in_memory_is_refused(monkeypatch):
    fitted = fit(tvhte.simulate(200, missing=0.1).data, effect_order=2)
    monkeypatch.setattr("tvhte.memory.UNCHECKED", 0)
    monkeypatch.setattr("tvhte.memory.available", lambda: 1000)
    with pytest.raises(tvhte.DataError, match=r"A posterior for \d+ patterns.*horizon"):
        fitted.posterior("parametric")
