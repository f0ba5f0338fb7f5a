"""The likelihood against a plain one, and its derivatives against differences."""

import numpy as np
import plain
import pytest
from helpers import STAGGERED, design_of
from hypothesis import given, reject, settings
from hypothesis import strategies as st

import tvhte
from tvhte.arrays import invert
from tvhte.estimators.qmle.compression import compress
from tvhte.estimators.qmle.estimation import estimate, starting_values
from tvhte.estimators.qmle.identification import check_design
from tvhte.estimators.qmle.likelihood import Likelihood
from tvhte.estimators.qmle.parameters import Layout
from tvhte.estimators.qmle.unit_variances import UnitVarianceLikelihood

EXTENSIONS = {
    "effect_order": [2, 3, "free"],
    "effect_shocks": ["transitory"],
    "effect_mean": ["free"],
    "outcome_order": [0, 2],
    "time_effects": [True, False],
    "horizon": [3],
    "leads": [1],
    "covariates": ["x1", ("x1", "x2")],
    "predetermined": ["w"],
    "random_slopes": ["s"],
    "prior_covariates": ["size"],
    "cohort_prior": [False],
    "dose": ["dose"],
    "heteroskedastic": [True],
    "ma_order": [1, 2],
    "weights": ["size"],
}
OPTIONS = st.fixed_dictionaries(
    {}, optional={key: st.sampled_from(choices) for key, choices in EXTENSIONS.items()}
)
WORLDS = st.fixed_dictionaries(
    {
        "event": st.sampled_from([5, STAGGERED]),
        "missing": st.sampled_from([0, 0.05, 0.25]),
        "dose": st.sampled_from(["discrete", "continuous"]),
        "seed": st.integers(0, 1000),
    }
)


def at_random_values(world, options, n_units=50):
    data = tvhte.simulate(
        n_units, 10, covariates=(1, -1), predetermined=0.3, random_slope=1, **world
    ).data
    design = design_of(data.assign(size=1 + data["unit"] % 7), **options)
    check_design(design)
    layout = Layout(design)
    values = starting_values(layout, 0.6, 1.0, 0.4)
    values += np.random.default_rng(world["seed"]).uniform(-0.02, 0.02, layout.size)
    values[layout.ma], values[layout.dispersion] = 0.3, 0.6
    return Likelihood(layout, compress(design)), values


def check_unit_variances(layout, values):
    def at(values):
        return UnitVarianceLikelihood(layout, values)

    tau, weights = values[layout.dispersion[0]], layout.design.sample.weights
    assert weights @ at(values).logliks(tau) == pytest.approx(plain.loglik(layout, values), 1e-9)
    gradient = at(values).gradient(tau)
    step = 1e-6 * np.random.default_rng(0).standard_normal(layout.size)
    rise = weights @ (at(values + step).logliks(tau) - at(values - step).logliks(tau))
    assert rise == pytest.approx(2 * gradient @ step, abs=1e-6 * np.abs(gradient * step).sum())


def check(likelihood, values):
    layout = likelihood.layout
    if len(layout.dispersion):
        check_unit_variances(layout, values)
        return
    point = likelihood.at(values)
    assert point.loglik == pytest.approx(plain.loglik(layout, values), rel=1e-9)

    gradient, hessian = point.derivatives()
    step = 1e-6 * np.random.default_rng(0).standard_normal(layout.size)
    above, below = likelihood.at(values + step), likelihood.at(values - step)
    rise = above.loglik - below.loglik
    assert rise == pytest.approx(2 * gradient @ step, abs=1e-6 * np.abs(gradient * step).sum())
    change = above.derivatives()[0] - below.derivatives()[0]
    assert (
        np.abs(change - 2 * hessian @ step) <= 1e-5 * np.abs(hessian) @ np.abs(step) + 1e-9
    ).all()

    linear, (slope, information) = likelihood.linear, point.normal_equations()
    for actual, wanted in ((slope, gradient), (information[:, linear], -hessian[:, linear])):
        np.testing.assert_allclose(actual[linear], wanted[linear], atol=1e-9 * np.abs(wanted).max())

    total = np.zeros(layout.size)
    for units, scores in likelihood.unit_scores(values, np.eye(layout.size)):
        total += layout.design.sample.weights[units] @ scores
        for k in {0, layout.design.observed[units].sum(axis=1).argmin()}:
            up, down = (plain.unit_loglik(layout, values + x, units[k]) for x in (step, -step))
            assert up - down == pytest.approx(2 * scores[k] @ step, rel=1e-4, abs=1e-10)
    np.testing.assert_allclose(total, gradient, rtol=1e-7, atol=1e-8 * np.abs(gradient).max())


@pytest.mark.parametrize(
    "options",
    [{}, *({key: choice} for key, choices in EXTENSIONS.items() for choice in choices)],
    ids=str,
)
def test_each_extension_alone(options):
    check(
        *at_random_values(
            {"event": STAGGERED, "missing": 0.1, "dose": "continuous", "seed": 1}, options
        )
    )


@pytest.mark.long
@settings(max_examples=60)
@given(WORLDS, OPTIONS)
def test_extensions_together(world, options):
    try:
        model = at_random_values(world, options)
    except tvhte.SpecificationError:
        reject()
    check(*model)


@pytest.mark.parametrize(
    ("world", "options"),
    [
        ({"event": 5}, {"effect_order": 2}),
        ({"event": 5}, {"dose": "dose", "weights": "size"}),
        ({"event": (5, None), "missing": 0.12}, {"outcome_order": 2}),
    ],
    ids=["one cross-product", "interpolated doses", "gaps and entry strata"],
)
def test_compressed_samples(world, options):
    likelihood, values = at_random_values({"dose": "continuous", "seed": 2, **world}, options, 1500)
    rows = sum(np.count_nonzero(batch.weight) for batch in likelihood.batches)
    assert rows < likelihood.layout.design.n_units
    assert (likelihood.layout.design.n_strata > 1) == ("missing" in world)
    check(likelihood, values)


def test_the_expected_hessian_is_the_hessians_mean_at_the_truth():
    data = tvhte.simulate(200_000, event=(4, 6, None), covariates=(1,), time_effects=0.5).data
    result = estimate(design_of(data, covariates="x1", effect_order=2))
    point, free = result.likelihood.at(result.values), np.ix_(*[result.layout.free] * 2)
    observed, expected = (point.derivatives(expected=flag)[1][free] for flag in (False, True))
    scale = np.sqrt(-observed.diagonal())
    assert np.abs((expected - observed) / scale / scale[:, None]).max() < 0.02


def test_rows_with_different_gaps_share_a_covariance_group():
    likelihood, values = at_random_values(
        {"event": 5, "missing": 0.2, "dose": "discrete", "seed": 3}, {}, 200
    )
    n_groups = sum(len(batch.weight) for batch in likelihood.batches)
    assert 4 * n_groups < len(np.unique(likelihood.layout.design.patterns))
    check(likelihood, values)


def test_the_dispersions_error_is_that_of_a_two_step_sandwich():
    data = tvhte.simulate(200, 7, 4, missing=0.05, seed=1).data
    data["outcome"] += np.random.default_rng(0).normal(size=len(data)) * (data["unit"] % 3) / 2
    result = estimate(design_of(data, heteroskedastic=True))
    layout, values, step = result.layout, result.values, 1e-4

    def scores(values):
        likelihood, tau = UnitVarianceLikelihood(layout, values), values[layout.dispersion[0]]
        return (likelihood.logliks(tau + step) - likelihood.logliks(tau - step)) / (2 * step)

    moves = step * np.eye(layout.size)
    slopes = np.array([(scores(values + x) - scores(values - x)).sum() for x in moves]) / (2 * step)
    influence = scores(values)
    for units, first_step in result.likelihood.unit_scores(values, result.bread):
        influence[units] += first_step @ slopes
    expected = np.linalg.norm(influence) / abs(slopes[layout.dispersion[0]])
    std_error = result.unit_variances.std_error(result.likelihood, result.bread)
    assert std_error == pytest.approx(expected, rel=1e-4)


def test_reported_likelihood_is_in_the_users_units():
    data = tvhte.simulate(100, missing=0.1).data
    result = estimate(design_of(data))
    n_equations = result.design.observed.sum() - result.design.n_units
    expected = plain.loglik(result.layout, result.values) - n_equations * np.log(
        result.design.scale
    )
    assert result.loglik == pytest.approx(expected, rel=1e-10)


def test_the_prior_conditions_on_what_the_paper_says():
    data = tvhte.simulate(
        300, event=(5, None), covariates=(1,), predetermined=0.2, dose="continuous"
    ).data
    design = design_of(data, covariates="x1", predetermined="w", dose="dose")
    wide = data.pivot(index="unit", columns="time")
    treated = np.isfinite(wide["event"][0])
    wanted = np.column_stack(
        [treated, ~treated, wide["outcome"][0], wide["dose"][0], wide["w"][0], wide["x1"]]
    )
    features = design.unit_features(np.arange(300))
    ranks = [
        np.linalg.matrix_rank(matrix)
        for matrix in (wanted, features, np.hstack([wanted, features]))
    ]
    assert ranks == [16, 16, 16]


@given(st.integers(1, 14), st.sampled_from([1, 2000]))
def test_batched_inverse(size, count):
    roots = np.random.default_rng(size).standard_normal((count, size, size))
    matrices = roots @ roots.mT + np.eye(size)
    inverse, log_det = invert(matrices)
    np.testing.assert_allclose(inverse, np.linalg.inv(matrices), atol=1e-10)
    np.testing.assert_allclose(log_det, np.linalg.slogdet(matrices)[1], atol=1e-10)
