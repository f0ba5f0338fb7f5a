"""The usual estimators beside ours, and the inputs of HonestDiD."""

import diff_diff
import numpy as np
import pytest
from helpers import flexible, two_way, with_effect

import tvhte

pytestmark = pytest.mark.filterwarnings("ignore::tvhte.TvhteWarning")


def diff_diffs(data, controls="not_yet_treated", **options):
    rows = data.assign(time=data["time"] + 1, event=(data["event"] + 1).replace(np.inf, 0))
    estimator = diff_diff.CallawaySantAnna(
        controls, estimation_method="reg", base_period="universal", **options
    )
    fitted = estimator.fit(rows.astype({"event": int}), "outcome", "unit", "time", "event")
    return fitted.aggregate("event_study")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("controls", ["not_yet_treated", "never_treated"])
@pytest.mark.parametrize(("missing", "cluster"), [(0, None), (0, "c"), (0.1, None)])
def test_callaway_and_santanna_equals_diff_diffs(controls, missing, cluster):
    data = two_way(150).assign(c=lambda x: x["unit"] % 25)
    data = with_effect(data, data["event"].clip(upper=9)).sample(frac=1 - missing, random_state=0)
    result = flexible(data, outcome_order=0, cluster=cluster)
    ours = result.compare(controls=controls).loc["callaway_santanna"]
    expected = diff_diffs(
        data[~data["unit"].isin(result.sample["unit"])], controls, cluster=cluster
    )
    estimated = expected.event_time != -1
    np.testing.assert_allclose(ours["estimate"], expected.att[estimated])
    np.testing.assert_allclose(ours["std_error"], expected.se[estimated])


def test_weights_and_clusters_that_say_nothing_move_no_estimate():
    data = two_way().assign(w=lambda x: 1 + 1e-10 * x["unit"], c=lambda x: x["unit"] % 40)
    data = with_effect(data, data["event"].clip(upper=9)).query(
        "event > 4 or time < 6 or unit < 50"
    )
    plain = flexible(data, outcome_order=0).compare()["estimate"]
    for options in ({"weights": "w"}, {"cluster": "c"}):
        estimates = flexible(data, outcome_order=0, **options).compare()["estimate"]
        np.testing.assert_allclose(estimates, plain, atol=1e-5)


def test_the_inputs_of_honest_did_have_one_base_period():
    data = two_way(300, dates=(5, np.inf), rho=0.7)
    inputs = flexible(data).honest_did_inputs()
    assert (inputs["numPrePeriods"], inputs["numPostPeriods"]) == (4, 5)
    wide = data.pivot(index=["event", "unit"], columns="time", values="outcome")
    changes = wide.sub(wide.pop(4), axis=0).groupby("event")
    np.testing.assert_allclose(inputs["betahat"], -changes.mean().diff().iloc[1])
    np.testing.assert_allclose(inputs["sigma"], sum(x.cov(ddof=0) / len(x) for _, x in changes))
    shorter = flexible(data, leads=1).honest_did_inputs((-4, 2))
    assert (shorter["numPrePeriods"], shorter["numPostPeriods"]) == (2, 4)


@pytest.mark.parametrize(("restriction", "size"), [("smoothness", 0), ("relative_magnitude", 1)])
def test_honest_did_finds_no_effect_in_a_pure_trend(restriction, size):
    data = two_way(2000, dates=(5, np.inf), rho=0.5, noise=0.3)
    data["outcome"] += 0.1 * data["time"] * (data["event"] == 5)
    result = flexible(data)
    row = result.honest_did([size], restriction=restriction, level=0.99).loc[size]
    assert row["lower"] < 0 < row["upper"]
    assert result.honest_did().loc[0, "lower"] > 0.2  # as if trends were parallel
    expected = diff_diff.HonestDiD(restriction, alpha=0.01).fit(diff_diffs(data), M=size)
    if restriction == "smoothness":
        ends = [expected.ci_lb, expected.ci_ub]
        assert row[["lower", "upper"]].tolist() == pytest.approx(ends, rel=1e-4)
    else:  # diff-diff's interval leaves out the error of the estimates before the event
        assert row["lower"] < expected.ci_lb < expected.ci_ub < row["upper"]
        narrow = result.honest_did([size], level=1e-6).loc[size, ["lower", "upper"]]
        assert narrow.tolist() == pytest.approx([expected.lb, expected.ub], abs=1e-5)


def test_honest_did_stops_at_a_missing_period():
    data = with_effect(two_way(200, dates=(5, np.inf)))
    with pytest.warns(tvhte.TvhteWarning, match="leaves out event times 3, 4"):
        inputs = flexible(data.query("time != 7")).honest_did_inputs()
    assert inputs["numPostPeriods"] == 2
    with pytest.raises(tvhte.IdentificationError, match="consecutive periods"):
        flexible(data.query("time != 5")).honest_did()
    with pytest.raises(tvhte.SpecificationError, match="zero or more"):
        flexible(data).honest_did(-1)
