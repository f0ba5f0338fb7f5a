"""What a fit by the forecast estimator takes, gives and refuses."""

import pickle

import numpy as np
import pytest
from helpers import fit, flexible, forecast, two_way, with_effect, with_spells

import tvhte
from tvhte.results import overviews

pytestmark = pytest.mark.filterwarnings("ignore::tvhte.TvhteWarning")


def near(row, truth):
    return abs(row["estimate"] - truth) < 3.5 * row["std_error"] < 0.7


def test_an_effect_that_outlasts_its_spell_shows_in_the_exit_study():
    data = with_spells(two_way(900, 14), length=2, pause=4)
    after = (data["time"] >= data["event"]) & (data["since"] < 0)
    data["outcome"] += 2 * data["on"] + 1.5 * (after & (data["since"] == -4))
    assert forecast(data).overall_effect()["estimate"] < 1.9
    result = forecast(data, carryover=1)
    assert near(result.overall_effect(), 2)
    assert result.trimmed["reason"].unique().tolist() == ["within the carryover"]
    exits = result.exit_study()
    assert exits.columns.equals(result.event_study().columns)
    assert exits.index.tolist() == [0, 1, 2, 3]
    assert [near(row, 1.5 * (time == 0)) for time, row in exits.iterrows()] == [True] * 4
    assert result.exit_study((0, 1)).index.tolist() == [0, 1]


def test_event_time_starts_anew_with_each_spell():
    data = with_spells(two_way(900, 12))
    table = forecast(data.eval("outcome = outcome + on * (1 + 2 * since)")).event_study((0, None))
    assert [near(row, 1 + 2 * time) for time, row in table.iterrows()] == [True, True]
    assert table["n_units"].tolist() == [600, 600]


def test_every_unit_and_outcome_that_is_not_used_is_counted():
    data = with_effect(two_way(60, 8, (4, np.inf))).eval("on = 1.0 * (since >= 0)")
    unit, time = data["unit"], data["time"]
    data.loc[(unit == 0) | ((unit == 2) & (time < 2)), "on"] = 1.0
    data.loc[(unit == 1) | ((unit == 4) & (time == 4)), "on"] = np.nan
    data.loc[(unit == 3) & (time > 0), "outcome"] = np.nan
    with pytest.warns(tvhte.TvhteWarning, match=r"In 1 unit \(4\), a gap hides the start"):
        result = forecast(data)
    assert result.sample.to_numpy().tolist() == [
        [0, "too few periods before the event"],
        [1, "the treatment is missing"],
        [3, "too few periods"],
    ]
    assert result.trimmed.groupby("reason")["count"].sum().to_dict() == {
        "no untreated outcome comes before": 2,
        "the treatment is missing": 1,
    }
    statuses = overviews.treatment_table(result._problem, result._estimation.sample)
    named = statuses.map(overviews.STATUSES.__getitem__)
    assert named.loc["2"].tolist()[1:5] == [
        "treated, left out",
        "untreated",
        "untreated",
        "treated",
    ]
    assert named.loc["3"].tolist()[:2] == ["untreated, left out", "missing"]


def test_a_unit_that_lacks_a_covariate_throughout_costs_nothing_else():
    data = with_effect(two_way(90))
    data["price"] = np.where(data["unit"] == 2, np.nan, np.sin(data.index))
    result = forecast(data, covariates="price")
    assert result.sample["unit"].tolist() == [2]
    assert result.event_study().equals(forecast(data.dropna(), covariates="price").event_study())


def test_controls_who_enter_after_the_event_do_not_stand_for_the_periods_before():
    data = with_effect(two_way(300, 8, (3, 5, np.inf)))
    data = data[np.isfinite(data["event"]) | (data["time"] >= 5)]
    result = forecast(data.eval("outcome = outcome + 10 * time"))
    assert result.horizon == 1
    assert near(result.overall_effect(), 2)


@pytest.mark.parametrize("lacking", ["since == 0", "time == 5"])
def test_a_missing_period_costs_only_its_own_estimate(lacking):
    with pytest.warns(tvhte.TvhteWarning, match="no estimate at event time 0"):
        result = forecast(with_effect(two_way(800, 9, (5, np.inf))).query(f"not ({lacking})"))
    assert near(result.overall_effect(), 2)


def test_each_group_has_its_own_controls():
    data = two_way(800, 9, (5, 5, np.inf, np.inf)).eval("group = unit % 2")
    data["outcome"] += data["group"] * (0.5 * data["time"] + 3 * (data["since"] >= 0))
    table = forecast(data, strata="group", prior_covariates="group").average_effects("group")
    assert table["total"].groupby(level=0).mean().tolist() == pytest.approx([0, 3], abs=0.35)
    assert (table["total_upper"] - table["total"]).tolist() == pytest.approx(
        1.96 * table["total_se"], 1e-4
    )
    assert table["direct"].isna().all()


def test_cohorts_and_a_balanced_study_agree_with_the_whole():
    result = forecast(two_way().eval("outcome = outcome + (event == 4) * (since >= 0)"))
    cohorts, whole = result.average_effects("cohort")["total"], result.event_study()["estimate"]
    sizes = result.cohorts["units"].iloc[:2]
    assert whole[0] == pytest.approx(np.average(cohorts.xs(0, level=1), weights=sizes))
    balanced = result.event_study(balanced=True)
    assert balanced["estimate"].loc[0:].tolist() == pytest.approx(cohorts[4].tolist())
    assert balanced.index[0] == -3


@pytest.mark.parametrize("estimate", [forecast, flexible])
def test_effects_in_percent_and_cumulated(estimate):
    data = with_effect(two_way(dates=(6, np.inf))).eval("outcome = outcome + 20")
    result, means = estimate(data), data.groupby("since")["outcome"].mean()
    level, covariance = result.event_study(), result.event_study_covariance().loc[0:, 0:]
    percent, cumulative = (result.event_study(scale=x) for x in ("percent", "cumulative"))
    counterfactual = means[level.index] - level["estimate"]
    assert percent["estimate"].tolist() == pytest.approx(100 * level["estimate"] / counterfactual)
    assert percent["std_error"].tolist() == pytest.approx(
        100 * level["std_error"] / counterfactual, 0.15
    )
    assert cumulative["estimate"].loc[0:].tolist() == pytest.approx(
        level["estimate"].loc[0:].cumsum()
    )
    assert cumulative["estimate"][-2] == level["estimate"][-2]
    assert cumulative["std_error"][3] == pytest.approx(covariance.sum().sum() ** 0.5, 0.03)
    total = result.overall_effect(scale="cumulative")
    assert total.iloc[:4].tolist() == pytest.approx(cumulative.iloc[-1, :4].tolist())
    share = 100 * level["estimate"].loc[0:].sum() / counterfactual.loc[0:].sum()
    assert result.overall_effect(scale="percent")["estimate"] == pytest.approx(share)
    narrow = result.event_study(level=0.9)
    assert (narrow["upper"] - narrow["estimate"]).tolist() == pytest.approx(
        1.645 * level["std_error"], 0.01
    )
    assert (narrow["band_upper"] < level["band_upper"]).all()
    with pytest.raises(tvhte.IdentificationError, match="not above zero"):
        estimate(data.eval("outcome = outcome - 40")).overall_effect(scale="percent")


def test_doses_of_either_sign():
    data = two_way(900, dates=(5, 5, 5, np.inf)).assign(
        dose=lambda x: np.resize([-1, 0.01, 3, 0], 900)[x["unit"]]
    )
    result = forecast(data.eval("outcome = outcome + 20 + 2 * dose * (since >= 0)"), dose="dose")
    assert near(result.overall_effect(), 2)
    assert result.average_effects(per_dose=False)["total"].mean() == pytest.approx(
        2.01 * 2 / 3, abs=0.3
    )
    assert result.overall_effect(scale="percent")["estimate"] == pytest.approx(10, abs=1.2)


def test_a_drift_is_found_before_the_event():
    data = two_way(600)
    assert forecast(data).tests()["p_value"]["pre_trends"] > 0.01
    data["outcome"] += 0.2 * data["time"] * (data["event"] == 6)
    assert forecast(data).tests()["p_value"]["pre_trends"] < 1e-4


def test_each_estimator_is_compared_with_the_other():
    data = with_effect(two_way(60, 8, (5, np.inf), rho=0.3))
    ours, papers = forecast(data), flexible(data)
    table = ours.compare_overall(estimators=["qmle", "synthetic_did", "twfe", "imputation"])
    assert table.columns.equals(ours.compare().columns)
    assert table["estimate"]["qmle"] == pytest.approx(papers.overall_effect()["estimate"])
    assert table["estimate"]["twfe"] == pytest.approx(table["estimate"]["imputation"])
    assert table["estimate"]["synthetic_did"] == pytest.approx(table["estimate"]["tvhte"], abs=0.2)
    assert papers.compare()["estimate"]["forecast"].equals(ours.event_study()["estimate"])
    assert ours.compare(estimators="synthetic_did").loc["synthetic_did"].index.tolist() == [0, 1, 2]
    assert "differ by more than chance" not in f"{ours}{papers}"


def test_the_summary_says_when_our_two_estimators_disagree():
    data = tvhte.simulate(6000, event=(4, 6, None), selection=1.0, time_effects=0.3).data
    for result in (forecast(data), fit(data, effect_order=2)):
        text = " ".join(str(result).split())
        assert "differ by more than chance" in text
        assert "The forecast estimator assumes" in text


def test_under_spells_the_estimators_that_cannot_run_are_named():
    result = forecast(with_effect(with_spells(two_way())))
    with pytest.warns(tvhte.TvhteWarning) as caught:
        table = result.compare_overall()
    assert [str(warning.message).split()[3] for warning in caught] == [
        "callaway_santanna.",
        "qmle.",
    ]
    assert table["estimate"].tolist() == pytest.approx([2] * 3, abs=0.25)


@pytest.mark.parametrize("spells", [False, True])
def test_placebo_events_have_no_effect(spells):
    data = two_way().eval("region = unit % 2")
    data = with_effect(with_spells(data) if spells else data)
    table = forecast(data, strata="region").placebo(8, progress=False)
    assert table.index.tolist() == list(range(2 if spells else 6))
    assert table["average"].abs().max() < 0.3
    assert table["average_covers"].mean() > 0.75


def test_the_plots_show_the_estimates_and_a_fit_can_be_saved():
    data = with_effect(two_way(dates=(6, np.inf)))
    result = pickle.loads(pickle.dumps(forecast(data)))
    treated, counterfactual, controls = (
        x.get_ydata() for x in result.plot_outcomes().axes[0].lines[:3]
    )
    means = data.groupby(["event", "time"])["outcome"].mean()
    assert treated == pytest.approx(means[6].to_numpy())
    assert controls == pytest.approx(means[np.inf].to_numpy())
    assert (treated - counterfactual)[1:] == pytest.approx(
        result.event_study()["estimate"].to_numpy()
    )
    assert result.plot_treatment().axes[0].images[0].get_array().sum() == 200 * 4
    assert len(result.plot_average_effects().axes) == 1
    assert "Log-likelihood" not in str(tvhte.table(result))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: forecast(x.assign(event=5)), 'No unit is untreated after.*estimator="qmle"'),
        (lambda x: forecast(x, effect_order=2), "effect_order belongs to the paper's model"),
        (lambda x: forecast(x, preset="flexible"), "preset belongs to the paper's model"),
        (lambda x: forecast(x, time_effects=False), "always has time effects"),
        (lambda x: fit(x, strata="event"), "strata needs the forecast estimator"),
        (lambda x: fit(x, carryover=1), "carryover needs the forecast estimator"),
        (lambda x: fit(x.query("unit < 2 or event > 9")), "one treated unit is enough"),
        (lambda x: forecast(x, strata="event"), "No stratum of 'event' has treated and untreated"),
        (lambda x: forecast(x.assign(z=x["time"] ** 2), covariates="z"), "'z' is not identified"),
        (
            lambda x: forecast(x.assign(z=x["since"] >= 0), covariates="z"),
            "'z.*' is not identified",
        ),
        (
            lambda x: forecast(
                x.assign(z=x["event"].replace(np.inf, np.nan)).query("event != 6"), cluster="z"
            ),
            "'z'",
        ),
        (lambda x: forecast(x.assign(unit=np.arange(len(x)))), "cross-sections"),
        (lambda x: forecast(x).exit_study(), "needs a treatment that switches off"),
        (lambda x: forecast(x).compare_orders(), "compare_orders.. needs the paper's dynamic"),
        (lambda x: forecast(x).posterior("mixture"), 'Fit again with estimator="qmle"'),
        (lambda x: forecast(x).compare(estimators="synthetic"), "Did you mean 'synthetic_did'"),
        (lambda x: forecast(x).event_study(scale="percentage"), "Did you mean 'percent'"),
        (lambda x: forecast(with_spells(x)).honest_did(), "needs a treatment that stays"),
    ],
)
def test_refusals_name_the_cause(call, message):
    with pytest.raises(tvhte.TvhteError, match=message):
        call(two_way(60))


def test_real_studies(real_data):
    from forecasts import real_studies

    fits = real_studies()
    imputation = fits["Asian candidates"].compare_overall(sample="full", estimators="imputation")
    assert imputation["estimate"]["imputation"] == pytest.approx(0.1271, abs=1e-4)  # as in fect
    known = {
        "Proposition 99": -15.6,  # by synthetic DiD
        "Asian candidates": 0.127,
        "Minimum wage": -0.0477,  # by imputation
        "Officers": -0.0052,  # by Callaway and Sant'Anna's estimator
    }
    for name, value in known.items():
        row = fits[name].overall_effect()
        assert abs(row["estimate"] - value) < row["std_error"], name
    assert (
        fits["Democracy"].sample["reason"].value_counts()["too few periods before the event"] == 45
    )


@pytest.mark.long
@pytest.mark.parametrize("case", [("trend", ""), ("states", "gaps"), ("everyone", "late entry")])
def test_intervals_cover_a_known_effect_on_house_prices(real_data, case):
    from forecasts import coverage

    error, covers, _ = coverage("House prices", *case, draws=25)
    assert covers >= 0.8
    assert error < 0.7
