"""The warnings of a drift and of an outlier, and the advice to cluster."""

import re

import numpy as np
import pytest
import yaml
from helpers import build_panel, flexible, forecast, two_way, with_effect

import tvhte
from tvhte.config.draft import draft_config
from tvhte.errors import kind_of
from tvhte.files.file import PeriodOptions
from tvhte.model.specification import Specification
from tvhte.results.fit import FitResults

pytestmark = pytest.mark.filterwarnings("ignore::tvhte.TvhteWarning")
BOTH = pytest.mark.parametrize("fit", [forecast, flexible])


def told(fit, kind):
    return " ".join(warning for warning in fit.warnings if kind_of(warning) == kind)


def summary(fit):
    return " ".join(fit.summary().split())


def mistyped(data, unit, time, size):
    return data.assign(
        outcome=data["outcome"] + size * data.eval(f"unit == {unit} & time == {time}")
    )


def test_the_forecast_estimator_warns_of_a_drift():
    data = with_effect(two_way(120, 30, (20, np.inf, np.inf, np.inf), rho=0.5))
    assert not forecast(data).warnings
    data["outcome"] += 0.1 * data["time"] * np.isfinite(data["event"])
    assert "pre_trends" in told(forecast(data), "drift")


@BOTH
@pytest.mark.parametrize(("treated", "time"), [(True, 7), (True, 4), (False, 7)])
def test_a_typing_error_is_named_with_the_estimate_without_it(fit, treated, time):
    data = with_effect(two_way(100, 9, (5, np.inf), rho=0.5))
    unit = data["unit"][np.isfinite(data["event"]) == treated].iloc[-1]
    without = fit(data[data["unit"] != unit]).overall_effect()["estimate"]
    assert not told(fit(data), "influence")
    found = fit(mistyped(data, unit, time, 300))
    assert f"One unit, {unit}, moves" in told(found, "influence")
    assert f"estimate is {without:.3g}," in told(found, "influence")


@BOTH
def test_the_summary_names_the_unit_that_moves_the_estimate_most(fit):
    data = two_way(200, 9, (5, np.inf)).eval("outcome = outcome + 5 * (unit == 8) * (time >= 5)")
    stated = re.search(r"effect most is 8\. Without it, [a-z ]+ (\S+) ", summary(fit(data)))
    without = fit(data.query("unit != 8")).overall_effect()["estimate"]
    assert float(stated[1]) == pytest.approx(without, abs=0.01)


def test_the_screen_of_a_large_panel_passes_a_unit_with_a_lasting_shift():
    data = two_way(6000, 12, (5, np.inf))
    data["outcome"] += 90 * data.eval("unit == 0 & time >= 5")
    assert "One unit, 0, moves" in told(forecast(data), "influence")


def test_a_typing_error_in_a_unit_of_little_weight_is_told():
    data = two_way(200, 9, (5, np.inf)).eval("size = 1 + 1e5 * (unit != 8)")
    found = forecast(mistyped(data, 8, 2, 1000), weights="size")
    assert "One unit, 8, has the outcome" in told(found, "outlier")


def test_few_treated_units_are_no_outliers():
    dates = (6,) * 3 + (np.inf,) * 27
    fits = [forecast(two_way(30, 9, dates, seed=seed)) for seed in range(30)]
    assert sum(bool(told(fit, "influence") or told(fit, "outlier")) for fit in fits) <= 2


def by_state():
    data = two_way(120, 9, (np.inf,)).assign(code=lambda rows: rows["unit"] % 12)
    data["event"] = np.take([5, 6, np.inf], data["code"] % 3)
    return data.assign(State="state " + data["code"].astype(str))


def test_the_summary_advises_clustering_by_the_column_that_assigns_the_dates():
    data = by_state()
    assert 'Set cluster="State"' in summary(forecast(data))
    data["outcome"] += 20 * data.eval("code == 3 & time >= 5")
    clustered = summary(forecast(data, cluster="State"))
    assert "dates come by" not in clustered
    assert "The cluster that moves the overall effect most is state 3." in clustered


@BOTH
def test_a_unit_that_leaves_before_its_states_event_does_not_hide_the_advice(fit):
    assert 'Set cluster="State"' in summary(fit(by_state().query("unit != 0 or time < 4")))


def test_columns_that_follow_from_the_dates_are_no_clusters():
    data = (
        two_way(120, 9, (5, np.inf)).eval("ever = event < 9").eval("dose = ever * (unit % 7 + 1)")
    )
    data = data.assign(name=data["unit"].astype(str), region=data["unit"] // 30)
    assert "dates come by" not in summary(forecast(data))


@pytest.mark.parametrize("way", ["event", "join"])
def test_the_key_of_a_second_file_is_advised(way, tmp_path, monkeypatch):
    """Two states could be no more than labels of the cohorts, so only the key shows it."""
    monkeypatch.chdir(tmp_path)
    data = by_state().query("code in (0, 2)")
    data[["unit", "time", "outcome", "State"]].to_csv("panel.csv", index=False)
    data[["State", "event"]].drop_duplicates().replace(np.inf, np.nan).to_csv(
        "laws.csv", index=False
    )
    file = {"path": "laws.csv", "key": "State"}
    entry = {"path": "panel.csv", "unit": "unit", "time": "time", "outcome": "outcome"}
    entry["event"] = file | {"column": "event"} if way == "event" else "event"
    entry |= {"join": file | {"columns": "event"}} if way == "join" else {}
    problem = build_panel({"datasets": {"own": entry}}).problem(Specification(estimator="forecast"))
    assert "dates come by State" in summary(FitResults(problem))


def test_init_writes_the_cluster(tmp_path):
    def draft(data):
        data.to_csv(tmp_path / "panel.csv", index=False)
        return draft_config(tvhte.File(tmp_path / "panel.csv"), PeriodOptions())

    models = yaml.safe_load(draft(by_state()))["datasets"]["panel"]["models"]
    assert models["main"] == {"estimator": "forecast", "cluster": "State"}
    assert "`cluster: state`" in draft(by_state()[["unit", "time", "outcome", "State"]])
